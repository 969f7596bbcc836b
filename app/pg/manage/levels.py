"""The levels of access to one database, schema or table."""

from collections.abc import Sequence

from app.errors import Conflict, InvalidRequest
from app.pg.manage import objects, privileges, roles
from app.pg.manage.effective import every_privilege
from app.pg.manage.objects import TABLES, Object, Target
from app.pg.manage.session import Session

LEVELS: dict[str, dict[str, tuple[str, ...]]] = {
    "database": {"connect": ("CONNECT",), "create": ("CONNECT", "CREATE"), "none": ()},
    "schema": {"use": ("USAGE",), "create": ("USAGE", "CREATE"), "none": ()},
    "table": {"view": ("SELECT",), "edit": ("SELECT", "INSERT", "UPDATE", "DELETE"), "none": ()},
}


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
    session: Session, target: Target, role: str | None, level: str, custom: Sequence[str] | None, cascade: bool
) -> None:
    """Make the level's privileges the only direct ones of the role (None: PUBLIC)."""
    on = await owned_for(session, target, role)
    wanted = _privileges(session, on, level, custom)
    wishes = [privileges.exactly(session, on, wanted)]
    if on.kind in TABLES:
        wishes += await privileges.sequences_of(session, [on], role, "INSERT" in wanted)
    await privileges.settle(session, role, wishes, on.schema if on.kind in TABLES else None, cascade)


def _privileges(session: Session, on: Object, level: str, custom: Sequence[str] | None) -> Sequence[str]:
    if (level == "custom") != (custom is not None):
        raise InvalidRequest("the level `custom` needs `privileges`, and no other level takes them")
    levels = LEVELS["table" if on.kind in TABLES else on.kind]
    if custom is not None and on.kind in TABLES:
        known = every_privilege(session, on.kind)
        if unknown := [privilege for privilege in custom if privilege not in known]:
            raise InvalidRequest(
                f"PostgreSQL {session.major} has no {unknown[0]!r} on a table, only {', '.join(known)}"
            )
        return custom
    if level not in levels:
        names = [*levels, "custom"] if on.kind in TABLES else list(levels)
        raise InvalidRequest(f"{level!r} is no level of a {on.kind}, which has {', '.join(names)}")
    return levels[level]
