"""Viewer, Editor and Manager of a whole schema or database, as privileges on what is there and on what is to come."""

from collections.abc import Collection, Sequence

from app.pg.default_privileges import alter_defaults_sql, future_objects
from app.pg.manage import effective, objects, roles
from app.pg.manage.granting import levels, privileges, tier_exceptions
from app.pg.manage.granting.privileges import WantedPrivileges
from app.pg.manage.objects import IN_SCHEMAS, Object, Target
from app.pg.manage.session import Finding, Session
from app.pg.manage.tier_privileges import FutureObjects, Tier, future_privileges, tier_privileges
from app.pg.names import quote_stored


async def set_tier(
    session: Session, schema: str | None, role: str, tier: Tier, exceptions: Sequence[str], cascade: bool
) -> None:
    """On one schema or, with none, on the database."""
    root = await levels.owned_for(session, Target(schema), role)
    schemas = [root] if schema else await objects.search(session, ["schema"])
    covered = [*([] if schema else [root]), *schemas, *await objects.search(session, IN_SCHEMAS, schema)]
    excepted = await tier_exceptions.excepted(session, exceptions, schema, covered)
    closed = {(on.kind, on.oid) for on in excepted}
    closed_schemas = {on.name for on in excepted if on.kind == "schema"}
    open_anyway = await _open_by_another_path(session, role, schemas)

    wishes = []
    # PUBLIC starts out with every function and type, which is worth a finding only where the role can call them.
    moot = set()
    for on in covered:
        wanted = tier_privileges("none" if (on.kind, on.oid) in closed else tier, on.kind, session.major)
        if wanted is None:
            continue
        enters = on.schema in open_anyway or (tier != "none" and on.schema not in closed_schemas)
        if on.kind == "type" or (on.kind == "function" and not enters):
            if not on.held_by(role):
                continue
            moot.add(("public", str(on)))
        wishes.append(privileges.exactly(session, on, wanted))
    if schema and tier != "none" and not await roles.can_connect(session, role):
        wishes.append(WantedPrivileges(await objects.get(session, Target()), frozenset(["CONNECT"])))
    await levels.settle(session, role, wishes, None, cascade)
    session.remaining[:] = [each for each in session.remaining if (each.cause, each.object) not in moot]
    await _cover_the_future(session, schema, schemas, role, tier, closed_schemas)
    if tier == "none" and not schema:
        for (other,) in await session.fetch("other_privileges", role):
            session.remaining.append(Finding("direct", other, [], "No tier covers this kind of object."))


async def _open_by_another_path(session: Session, role: str, schemas: Sequence[Object]) -> set[str]:
    """The schemas that the role could enter with no privilege of its own."""
    reach = (await effective.reaches(session, [role], schemas, None))[role]
    return {
        on.name for on in schemas if any(held.path != "direct" for held in effective.privileges_of(session, reach, on))
    }


async def _cover_the_future(
    session: Session, schema: str | None, schemas: Sequence[Object], role: str, tier: Tier, excepted: Collection[str]
) -> None:
    """Default privileges belong to the role that runs CREATE, never to its groups, so each creator needs its own."""
    rows = await session.fetch("default_privileges", role)
    held = {FutureObjects(row["creator"], row["schema"], row["kind"]): set(row["privileges"]) for row in rows}
    found = await session.fetch("creators", [each.oid for each in schemas], schema is None)
    ours = {row["creator"] for row in rows if row["inherited"]} | {row["name"] for row in found if row["inherited"]}
    # Every server has a superuser, so reporting those would put a finding on every call.
    creators = [row["name"] for row in found if row["name"] != role and (row["inherited"] or not row["superuser"])]
    needed = dict.fromkeys(key for name in creators for key in future_privileges(tier, schema, name, session.major))

    for key in dict.fromkeys([*needed, *held]):
        creator, place, kind = key
        wanted = tier_privileges("none" if place in excepted else tier, kind, session.major)
        if wanted is None:
            continue
        has = held.get(key, set())
        lacking, excess = sorted(wanted - has if key in needed else ()), sorted(has - wanted)
        future = future_objects(f"{kind}s", place)
        if schema and place != schema:
            if place is None and excess and kind != "schema":
                detail = f"It gets this on what {creator!r} creates anywhere in the database."
                session.remaining.append(Finding("default_privileges", future, excess, detail))
        elif creator in ours:
            start = alter_defaults_sql(creator, place)
            for verb, listed, towards in (("REVOKE", excess, "FROM"), ("GRANT", lacking, "TO")):
                if listed:
                    await session.run(
                        f"{start} {verb} {', '.join(listed)} ON {kind.upper()}S {towards} {quote_stored(role)}"
                    )
        elif lacking or excess:
            detail = f"Only {creator!r} or its members can set this for what {creator!r} creates."
            session.not_applied.append(Finding("other_creator", future, sorted(lacking + excess), detail))
