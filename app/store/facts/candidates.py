"""Narrows a lookup to the resources or users that could be allowed. It may keep too many, and never too few."""

import json
from collections.abc import Collection, Sequence
from typing import NamedTuple

from app.policy.lookup import NeededRoles
from app.policy.names import AUTHENTICATED, GRANT, GROUP, SYSTEM, USER
from app.policy.narrowing.selections import ByAttributes
from app.sql_files import read_sql
from app.store import tables
from app.store.connections import Connection
from app.store.facts.name_streams import Candidates, among

# Past this, reading the scope in order is cheaper than working out, for each page, which parts to skip.
_CONTAINERS = 5000
# The index of attributes gives no order. Past this many, walking the names in order meets a page of them sooner.
_MATCHES = 2000
_NOTHING_NEEDED = NeededRoles([], [], [], [])

_ALL_RESOURCES = "SELECT name FROM grantline.resources WHERE name > $1 AND name < $2 ORDER BY name LIMIT $3"
_ALL_USERS = "SELECT 'user:' || id FROM grantline.users WHERE id > $1 ORDER BY id LIMIT $2"
_COLLABORATORS = "SELECT 'user:' || user_id FROM grantline.collaborators WHERE database = $1"
_NAMED_USERS = "SELECT 'user:' || id FROM grantline.users WHERE id = ANY ($1::text[])"
_NAMED_RESOURCES = "SELECT name FROM grantline.resources WHERE name = ANY ($1::text[])"
_CUSTOM_ROLES = """
SELECT place, role.name FROM unnest($1::text[]) AS place, LATERAL (
    SELECT name FROM grantline.custom_roles WHERE home = place AND name > $2 ORDER BY name LIMIT $3
) AS role"""
_MATCHING = (
    f"attributes IS NOT NULL AND {tables.ATTRIBUTE_VALUES} @> ANY ((SELECT $1::text[]::jsonb[])::jsonb[]) "
    f"OR {tables.HAS_INNER_MAP} AND {tables.INNER_KEYS} ?| $2::text[]"
)


class _Attributed(NamedTuple):
    table: str
    name: str

    def statement(self, rest: str, *, in_order: bool = False) -> str:
        """`IS TRUE` hides the indexes of attributes, which leaves the planner that of the names."""
        matching = f"({_MATCHING}){' IS TRUE' * in_order}"
        return f"SELECT {self.name} FROM grantline.{self.table} WHERE {matching} AND {rest.format(name=self.name)}"


_RESOURCES, _USERS = _Attributed("resources", "name"), _Attributed("users", "'user:' || id")


async def _names(connection: Connection, statement: str, *arguments: object) -> list[str]:
    return [row[0] for row in await connection.fetch(statement, *arguments)]


def _slot_columns(needed: NeededRoles) -> tuple[list[str], list[str]]:
    return [scope for scope, _ in needed.slots], [slot for _, slot in needed.slots]


def _id_in(name: str) -> str:
    return name.removeprefix(USER) if name.startswith(USER) else ""


async def resources(
    connection: Connection,
    scope: str,
    above: Sequence[str],
    tops: Sequence[str],
    holders: Sequence[str] = (),
    needed: NeededRoles = _NOTHING_NEEDED,
) -> Candidates:
    """Resources of `scope` at or below one of `tops`, or one where a holder has a needed role."""
    first, end = f"{scope}:", f"{scope};"

    async def everything(after: str, count: int) -> list[str]:
        return await _names(connection, _ALL_RESOURCES, max(after, first), end, count)

    if SYSTEM in tops:
        return everything
    arguments = (above, tops, holders, needed.roles, *_slot_columns(needed), _CONTAINERS, needed.permissions)
    containers = await _names(connection, read_sql(__package__, "lookup_containers"), *arguments)
    if len(containers) == _CONTAINERS:
        return everything
    slots = [slot for at, slot in needed.slots if at == scope]
    return _in_order(connection, scope, tops, containers, holders, needed.roles, slots, needed.permissions)


def children(connection: Connection, scope: str, parents: Sequence[str]) -> Candidates:
    return _in_order(connection, scope, (), parents, (), (), (), ())


def _in_order(connection: Connection, scope: str, *narrowing: Sequence[str]) -> Candidates:
    async def reached(after: str, count: int) -> list[str]:
        statement = read_sql(__package__, "lookup_resources")
        return await _names(connection, statement, max(after, f"{scope}:"), f"{scope};", count, *narrowing)

    return reached


async def users(
    connection: Connection, places: Sequence[str], needed: NeededRoles | None, groups: Sequence[str] = ()
) -> Candidates:
    """Admins, users who hold a needed role at one of `places`, and those in `groups`. With no `needed`, all users."""

    async def everyone(after: str, count: int) -> list[str]:
        return await _names(connection, _ALL_USERS, _id_in(after), count)

    if needed is None:
        return everyone
    held = (places, needed.roles, *_slot_columns(needed), needed.permissions)
    holders = {*groups, *await _names(connection, read_sql(__package__, "lookup_groups"), *held)}
    if AUTHENTICATED in holders:
        return everyone
    narrowing = (needed.user_types, [name.removeprefix(GROUP) for name in holders if name.startswith(GROUP)], *held)

    async def reached(after: str, count: int) -> list[str]:
        return await _names(connection, read_sql(__package__, "lookup_users"), _id_in(after), count, *narrowing)

    return reached


async def registered_resources(connection: Connection, names: Sequence[str]) -> Candidates:
    return among(await _names(connection, _NAMED_RESOURCES, names))


async def registered_users(connection: Connection, names: Sequence[str]) -> Candidates:
    return among(await _names(connection, _NAMED_USERS, [*map(_id_in, names)]))


async def _few_matching(
    connection: Connection, table: _Attributed, kinds: Sequence[str], wanted: ByAttributes
) -> list[str] | None:
    """All whose names are of these kinds, or None if they are many. It costs the same for every page."""
    # With a LIMIT in sight the planner would bet on meeting the rows early in a scan of the table.
    await connection.execute("SET LOCAL enable_seqscan = off")
    statement = table.statement("split_part({name}, ':', 1) = ANY ($3::text[]) LIMIT $4")
    names = await _names(connection, statement, *_wanted(wanted), kinds, _MATCHES)
    return names if len(names) < _MATCHES else None


def _wanted(wanted: ByAttributes) -> tuple[list[str], Sequence[str]]:
    return [json.dumps(pattern) for pattern in wanted.patterns], wanted.keys


async def ancestors_with(connection: Connection, above: Sequence[str], wanted: ByAttributes) -> list[str]:
    """The resources of the scopes `above` that have these attributes. If they are many, `system` stands for them."""
    names = await _few_matching(connection, _RESOURCES, [*above, SYSTEM], wanted)
    return [SYSTEM] if names is None else names


async def resources_with(connection: Connection, scope: str, wanted: ByAttributes) -> Candidates:
    if (names := await _few_matching(connection, _RESOURCES, [scope], wanted)) is not None:
        return among(names)
    statement = _RESOURCES.statement("name > $3 AND name < $4 ORDER BY name LIMIT $5", in_order=True)

    async def walked(after: str, count: int) -> list[str]:
        return await _names(connection, statement, *_wanted(wanted), max(after, f"{scope}:"), f"{scope};", count)

    return walked


async def users_with(connection: Connection, wanted: ByAttributes) -> Candidates:
    if (names := await _few_matching(connection, _USERS, ["user"], wanted)) is not None:
        return among(names)
    statement = _USERS.statement("id > $3 ORDER BY id LIMIT $4", in_order=True)

    async def walked(after: str, count: int) -> list[str]:
        return await _names(connection, statement, *_wanted(wanted), _id_in(after), count)

    return walked


def custom_grants(connection: Connection, homes: Sequence[str]) -> Candidates:
    """`grant:ROLE` for each custom role of these homes."""

    async def following(after: str, count: int) -> list[str]:
        if after > GRANT and not after.startswith(GRANT):
            return []
        rows = await connection.fetch(_CUSTOM_ROLES, homes, after.removeprefix(GRANT) if after > GRANT else "", count)
        return sorted(GRANT + name for _, name in rows)[:count]

    return following


async def custom_roles_by_home(connection: Connection, homes: Collection[str], most: int) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {home: [] for home in homes}
    for home, name in await connection.fetch(_CUSTOM_ROLES, [*homes], "", most) if homes else ():
        found[home].append(name)
    return found


async def collaborators(connection: Connection, database: str) -> list[str]:
    return await _names(connection, _COLLABORATORS, database)


async def databases(connection: Connection) -> list[str]:
    return await _names(connection, "SELECT name FROM grantline.databases")
