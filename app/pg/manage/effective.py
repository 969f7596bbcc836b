"""What each PostgreSQL role holds on an object, and by which path."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from app.pg.manage.objects import DirectPrivilege, Object
from app.pg.manage.session import Session
from app.pg.manage.tier_privileges import acl_kind, privileges_on

PrivilegePath = Literal["direct", "public", "group", "set_role", "owner", "superuser"]
MissingStep = Literal["no_connect", "no_schema_usage"]

# Built-in roles whose privileges show in no access list.
_IMPLIED = {
    "pg_read_all_data": {"schema": ["USAGE"], "table": ["SELECT"], "sequence": ["SELECT"]},
    "pg_write_all_data": {"schema": ["USAGE"], "table": ["INSERT", "UPDATE", "DELETE"], "sequence": ["UPDATE"]},
    "pg_maintain": {"table": ["MAINTAIN"]},
}


@dataclass(frozen=True)
class EffectivePrivilege:
    """`via` is the role that holds it, where that is another."""

    privilege: str
    path: PrivilegePath
    via: str | None = None
    column: str | None = None


@dataclass(frozen=True)
class UsableRoles:
    """Whose privileges a role can use. A `role` of None is PUBLIC."""

    role: str | None
    superuser: bool
    inherits: list[str]
    becomes: list[str]
    missing_step: MissingStep | None


@dataclass(frozen=True)
class Holder:
    """A role, or PUBLIC (null). With a `missing_step` it cannot get to the object, whatever it holds."""

    role: str | None
    direct: list[DirectPrivilege]
    effective: list[EffectivePrivilege]
    missing_step: MissingStep | None


async def reaches(
    session: Session, names: Sequence[str] | None, among: Sequence[Object], schema: str | None
) -> dict[str | None, UsableRoles]:
    """Of the named roles (None: all) and of PUBLIC, as far as it bears on these objects."""
    sources = {*_IMPLIED, *(each.owner for each in among)}
    sources |= {held.role for each in among for held in each.privileges if held.role}
    return {
        name: UsableRoles(
            name, superuser, inherits, becomes, "no_connect" if not connects else None if enters else "no_schema_usage"
        )
        for name, superuser, inherits, becomes, connects, enters in await session.fetch(
            "reach", names, list(sources), schema
        )
    }


def privileges_of(session: Session, reach: UsableRoles, on: Object) -> list[EffectivePrivilege]:
    return list(dict.fromkeys(_paths(session, reach, on)))


def _paths(session: Session, reach: UsableRoles, on: Object) -> Iterator[EffectivePrivilege]:
    if reach.superuser:
        yield from (EffectivePrivilege(privilege, "superuser") for privilege in privileges_on(on.kind, session.major))
        return
    kind = acl_kind(on.kind)
    entries = [(held.role, held.privilege, held.column) for held in on.privileges]
    entries += [(role, privilege, None) for role, implied in _IMPLIED.items() for privilege in implied.get(kind, ())]
    for role, privilege, column in entries:
        if role == reach.role:
            yield EffectivePrivilege(privilege, "owner" if role == on.owner else "direct", None, column)
        elif role is None:
            yield EffectivePrivilege(privilege, "public", None, column)
        elif role in reach.inherits:
            yield EffectivePrivilege(privilege, "owner" if role == on.owner else "group", role, column)
        elif role in reach.becomes:
            yield EffectivePrivilege(privilege, "set_role", role, column)


async def holders(session: Session, on: Object) -> list[Holder]:
    """Everyone who holds anything on it."""
    found = await reaches(session, None, [on], on.within)
    return [
        Holder(role, on.held_by(role), effective, reach.missing_step)
        for role, reach in found.items()
        if (effective := privileges_of(session, reach, on))
    ]
