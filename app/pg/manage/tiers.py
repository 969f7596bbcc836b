"""Viewer, Editor and Manager of a whole schema or database, as privileges on what is there and on what is to come."""

from collections.abc import Sequence
from typing import Literal

from app.pg.manage import levels, objects, privileges, roles
from app.pg.manage.effective import every_privilege
from app.pg.manage.levels import LEVELS
from app.pg.manage.objects import RELATIONS, TABLES, Object, Target
from app.pg.manage.privileges import WantedPrivileges
from app.pg.manage.session import Finding, Session
from app.pg.names import display, quote_stored

Tier = Literal["viewer", "editor", "manager", "none"]
ByKind = dict[str, Sequence[str]]


def _mapping(session: Session, tier: Tier) -> ByKind:
    if tier == "none":
        return dict.fromkeys(("database", "schema", "table", "sequence"), ())
    manages = tier == "manager"
    table = LEVELS["table"]["view" if tier == "viewer" else "edit"]
    return {
        "database": LEVELS["database"]["create" if manages else "connect"],
        "schema": LEVELS["schema"]["create" if manages else "use"],
        "table": every_privilege(session, "table") if manages else table,
        "sequence": every_privilege(session, "sequence") if manages else ["USAGE"] if tier == "editor" else [],
    }


async def set_tier(session: Session, schema: str | None, role: str, tier: Tier, cascade: bool) -> None:
    """On one schema or, with none, on the database."""
    root = await levels.owned_for(session, Target(schema), role)
    mapping = _mapping(session, tier)
    schemas = [root] if schema else await objects.search(session, ["schema"])
    relations = await objects.search(session, RELATIONS, schema)
    covered = [*([] if schema else [root]), *schemas, *relations]
    wishes = [privileges.exactly(session, on, mapping["table" if on.kind in TABLES else on.kind]) for on in covered]
    if schema:
        tables = [each for each in relations if each.kind in TABLES]
        drawn_on = await privileges.sequences_of(session, tables, role, "INSERT" in mapping["table"])
        wishes += [wish for wish in drawn_on if wish.on.schema != schema]
        if tier != "none" and not await roles.can_connect(session, role):
            wishes.append(WantedPrivileges(await objects.get(session, Target()), frozenset(["CONNECT"])))
    await privileges.settle(session, role, wishes, None, cascade)
    await _cover_the_future(session, schema, schemas, role, mapping)


async def _cover_the_future(
    session: Session, schema: str | None, schemas: Sequence[Object], role: str, mapping: ByKind
) -> None:
    """Default privileges belong to the role that runs CREATE, never to its groups, so each creator needs its own."""
    rows = await session.fetch("default_privileges", role)
    held = {(row["creator"], row["schema"], row["kind"]): set(row["privileges"]) for row in rows}
    found = await session.fetch("creators", [each.oid for each in schemas], schema is None)
    ours = {row["creator"] for row in rows if row["inherited"]} | {row["name"] for row in found if row["inherited"]}
    # Every server has a superuser, so reporting those would put a finding on every call.
    creators = [row["name"] for row in found if row["name"] != role and (row["inherited"] or not row["superuser"])]
    kinds = ("table", "sequence") if schema else ("schema", "table", "sequence")
    needed = [(creator, schema, kind) for creator in creators for kind in kinds]

    for key in dict.fromkeys([*needed, *held]):
        creator, place, kind = key
        has, wanted = held.get(key, set()), set(mapping[kind])
        lacking, excess = sorted(wanted - has if key in needed else ()), sorted(has - wanted)
        future = f"future {kind}s" + (f" in schema {display(place)}" if place else "")
        if schema and place != schema:
            if place is None and excess and kind != "schema":
                detail = f"It gets this on what {creator!r} creates anywhere in the database."
                session.remaining.append(Finding("default_privileges", future, excess, detail))
        elif creator in ours:
            within = f" IN SCHEMA {quote_stored(place)}" if place else ""
            start = f"ALTER DEFAULT PRIVILEGES FOR ROLE {quote_stored(creator)}{within}"
            for verb, listed, towards in (("REVOKE", excess, "FROM"), ("GRANT", lacking, "TO")):
                if listed:
                    await session.run(
                        f"{start} {verb} {', '.join(listed)} ON {kind.upper()}S {towards} {quote_stored(role)}"
                    )
        elif lacking or excess:
            detail = f"Only {creator!r} or its members can set this for what {creator!r} creates."
            session.not_applied.append(Finding("other_creator", future, sorted(lacking + excess), detail))
