"""Narrows a lookup to the resources or users that could be allowed. It may keep too many, and never too few."""

from collections.abc import Awaitable, Callable, Sequence

from app.policy.lookup import NeededRoles
from app.policy.names import AUTHENTICATED, GROUP, SYSTEM, USER
from app.sql_files import read_sql
from app.store.connections import Connection

Candidates = Callable[[str, int], Awaitable[list[str]]]
"""Gives so many names after this one, in order. Fewer means that there are no more. "" is before them all."""

# Past this, reading the scope in order is cheaper than working out, for each page, which parts to skip.
_CONTAINERS = 5000
_NOTHING_NEEDED = NeededRoles([], [], [])

_ALL_RESOURCES = "SELECT name FROM grantline.resources WHERE name > $1 AND name < $2 ORDER BY name LIMIT $3"
_ALL_USERS = "SELECT 'user:' || id FROM grantline.users WHERE id > $1 ORDER BY id LIMIT $2"
_COLLABORATORS = "SELECT 'user:' || user_id FROM grantline.collaborators WHERE database = $1"


async def _names(connection: Connection, statement: str, *arguments: object) -> list[str]:
    return [row[0] for row in await connection.fetch(statement, *arguments)]


def _slot_columns(needed: NeededRoles) -> tuple[list[str], list[str]]:
    return [scope for scope, _ in needed.slots], [slot for _, slot in needed.slots]


async def resources(
    connection: Connection,
    scope: str,
    above: Sequence[str],
    within: str,
    holders: Sequence[str],
    needed: NeededRoles | None,
) -> Candidates:
    """Resources of `scope` at or below one where a holder has a needed role. With no `needed`, at or below `within`."""
    first, end = f"{scope}:", f"{scope};"

    async def everything(after: str, count: int) -> list[str]:
        return await _names(connection, _ALL_RESOURCES, max(after, first), end, count)

    if needed is None and within == SYSTEM:
        return everything
    tops = [within] if needed is None else []
    needed = needed or _NOTHING_NEEDED
    arguments = (above, tops, holders, needed.roles, *_slot_columns(needed), _CONTAINERS)
    containers = await _names(connection, read_sql(__package__, "lookup_containers"), *arguments)
    if len(containers) == _CONTAINERS:
        return everything
    narrowing = (tops, containers, holders, needed.roles, [slot for at, slot in needed.slots if at == scope])

    async def reached(after: str, count: int) -> list[str]:
        return await _names(
            connection, read_sql(__package__, "lookup_resources"), max(after, first), end, count, *narrowing
        )

    return reached


async def users(connection: Connection, places: Sequence[str], needed: NeededRoles | None) -> Candidates:
    """Admins, and users who hold a needed role at one of `places`. With no `needed`, all of them."""

    def id_in(name: str) -> str:
        return name.removeprefix(USER) if name.startswith(USER) else ""

    async def everyone(after: str, count: int) -> list[str]:
        return await _names(connection, _ALL_USERS, id_in(after), count)

    if needed is None:
        return everyone
    held = (places, needed.roles, *_slot_columns(needed))
    holders = await _names(connection, read_sql(__package__, "lookup_groups"), *held)
    if AUTHENTICATED in holders:
        return everyone
    narrowing = (needed.user_types, [name.removeprefix(GROUP) for name in holders if name.startswith(GROUP)], *held)

    async def reached(after: str, count: int) -> list[str]:
        return await _names(connection, read_sql(__package__, "lookup_users"), id_in(after), count, *narrowing)

    return reached


async def collaborators(connection: Connection, database: str) -> list[str]:
    return await _names(connection, _COLLABORATORS, database)


async def databases(connection: Connection) -> list[str]:
    return await _names(connection, "SELECT name FROM grantline.databases")
