"""The levels of access to one object, or to some columns of a table."""

from collections.abc import Sequence

from app.errors import Conflict, InvalidRequest, NotFound
from app.pg.manage import objects, roles
from app.pg.manage.granting import partitions, prerequisites, privileges
from app.pg.manage.granting.partitions import Partitions
from app.pg.manage.granting.privileges import WantedPrivileges
from app.pg.manage.objects import TABLES, Object, Target
from app.pg.manage.session import Session
from app.pg.manage.tier_privileges import LEVELS, acl_kind, privileges_on


async def owned_for(session: Session, target: Target, role: str | None) -> Object:
    """The object, if the session may set the role's privileges on it. A grant option is not enough."""
    on = await objects.get(session, target)
    on.require_owned()
    if role is not None:
        await roles.get(session, role)
    if role == on.owner:
        raise Conflict(f"{role!r} owns {on}, so no level applies to it; transfer the ownership first", code="is_owner")
    return on


async def set_level(
    session: Session,
    target: Target,
    role: str | None,
    level: str,
    custom: Sequence[str] | None,
    columns: Sequence[str] | None,
    cascade: bool,
) -> None:
    """Make the level's privileges the only direct ones of the role (None: PUBLIC)."""
    on = await owned_for(session, target, role)
    if columns is None:
        wish = privileges.exactly(session, on, _privileges(session, on.kind, level, custom))
    else:
        wish = await _on_columns(session, on, role, _privileges(session, "column", level, custom), columns)
    await settle(session, role, [wish], on.within, cascade)


async def settle(
    session: Session,
    role: str | None,
    wishes: Sequence[WantedPrivileges],
    schema: str | None,
    cascade: bool,
) -> None:
    """Apply the wishes and what follows from them, and report. `schema` is one that the role must be able to enter.

    Nothing follows for an object that has a wish of its own.
    """
    below = await Partitions.below(session, role, wishes)
    done = [*wishes, *below.narrowed()]
    await privileges.apply(session, role, done, cascade)
    privileges.intend(session, role, done)
    decided = {(wish.on.kind, wish.on.oid) for wish in done}
    for needed_by in (prerequisites.sequences, prerequisites.functions):
        more = [wish for wish in await needed_by(session, role, done) if (wish.on.kind, wish.on.oid) not in decided]
        await privileges.apply(session, role, more, cascade)
        # What a statement needs is never named by it, so it may lie in a schema that the role cannot enter.
        privileges.intend(session, role, [wish for wish in more if not wish.wanted])
        done += more
    await privileges.report(session, role, done, schema)
    await below.report_open(session)
    await partitions.report_unguarded(session, wishes)


async def _on_columns(
    session: Session, on: Object, role: str | None, wanted: Sequence[str], columns: Sequence[str]
) -> WantedPrivileges:
    """`wanted` on these columns and nothing else. With nothing wanted, the role keeps what it has on the others."""
    if on.kind not in TABLES:
        raise InvalidRequest(f"only a table or a view takes `columns`, and this is {on}")
    every = [row["name"] for row in await session.fetch("columns", on.oid)]
    named = set(columns)
    if unknown := named.difference(every):
        raise NotFound(f"{on} has no column {min(unknown)!r}", code="unknown_object")
    if wanted:
        chosen = [column for column in every if column in named]
        unwanted = frozenset(privileges_on(on.kind, session.major))
        return WantedPrivileges(on, frozenset(wanted), unwanted, dict.fromkeys(wanted, chosen))
    others = [column for column in every if column not in named]
    divisible = frozenset(privileges_on("column", session.major))
    whole = divisible.intersection(entry.privilege for entry in on.held_by(role) if entry.column is None)
    if not others:
        return WantedPrivileges(on, frozenset(), divisible)
    return WantedPrivileges(on, whole, divisible, dict.fromkeys(divisible, others))


def _privileges(session: Session, kind: str, level: str, custom: Sequence[str] | None) -> Sequence[str]:
    if (level == "custom") != (custom is not None):
        raise InvalidRequest("the level `custom` needs `privileges`, and no other level takes them")
    levels = LEVELS[acl_kind(kind)]
    has_custom = kind in (*TABLES, "column")
    if custom is not None and has_custom:
        known = privileges_on(kind, session.major)
        if unknown := [privilege for privilege in custom if privilege not in known]:
            raise InvalidRequest(
                f"PostgreSQL {session.major} has no {unknown[0]!r} on a {acl_kind(kind)}, only {', '.join(known)}"
            )
        return custom
    if level not in levels:
        names = [*levels, "custom"] if has_custom else list(levels)
        raise InvalidRequest(f"{level!r} is no level of a {kind}, which has {', '.join(names)}")
    return levels[level]
