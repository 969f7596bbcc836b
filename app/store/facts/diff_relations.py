"""Finds the resources whose relations an access diff has to judge, and reads the grants that those can rest on."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from app import json_slices
from app.long_work import off_loop, slices
from app.policy.diff.relation_reach import RelationReach
from app.policy.edits.changes import Key
from app.policy.engine.facts import GrantTerms
from app.policy.names import ANONYMOUS, AUTHENTICATED, SYSTEM, USER
from app.policy.relations.grants import terms_of
from app.sql_files import read_sql
from app.store.connections import Connection

_NAMES_AT_ONCE = 2000
_FEW_USERS = 1000


class RelationArea(NamedTuple):
    judged: set[str]
    read: set[str]
    """The resources in `judged`, and all that their relations can read."""
    subjects: set[str]


async def _names(connection: Connection, query: str, starts: Iterable[str], *more: object) -> set[str]:
    # In one statement, as walks from several slices would cover the same ground again.
    rows = await connection.fetch(read_sql(__package__, query), await off_loop(list, starts), *more)
    return await off_loop(lambda: {row[0] for row in rows})


async def _every(connection: Connection, query: str) -> set[str]:
    rows = await connection.fetch(query)
    return await off_loop(lambda: {row[0] for row in rows})


async def find_area(connection: Connection, reach: RelationReach) -> RelationArea:
    tops, edges = set(reach.tops), [*reach.edges]
    if reach.wherever_granted and SYSTEM not in tops:
        tops |= await _names(connection, "relations_granted_to", reach.wherever_granted)
    if not tops:
        return RelationArea(set(), set(), set())
    if SYSTEM in reach.tops:
        judged = read = await _every(connection, "SELECT name FROM grantline.resources") | tops
    else:
        judged = await _names(connection, "relations_leading_to", tops, reach.descends, edges)
        read = await _names(connection, "relations_read_from", judged | reach.new_targets, edges)
    if AUTHENTICATED in reach.holders:
        subjects = await _every(connection, "SELECT 'user:' || id FROM grantline.users")
    else:
        subjects = await _names(connection, "reached_subjects", reach.holders)
    return RelationArea(judged, read, subjects | {ANONYMOUS, AUTHENTICATED})


async def read_grants(
    connection: Connection, reach: RelationReach, area: RelationArea, out_of_time: Callable[[], bool]
) -> dict[Key, GrantTerms] | None:
    """None if the time ran out. Where few users are compared, those of the others are left out."""
    few = len(area.subjects) <= _FEW_USERS and AUTHENTICATED not in reach.holders
    users = [name for name in area.subjects if name.startswith(USER)] if few else None
    grants: dict[Key, GrantTerms] = {}

    def add(text: str) -> None:
        grants.update(
            ((s, resource, role), terms_of(entry or {})) for s, resource, role, entry in json_slices.loads(text)
        )

    async for some in slices(area.read, _NAMES_AT_ONCE):
        if out_of_time():
            return None
        text = await connection.fetchval(read_sql(__package__, "relation_grants_at"), some, users, [*reach.edges])
        await off_loop(add, text)
    return grants
