"""Names the facts that an access diff has to see."""

from collections.abc import Iterable

import asyncpg

from app.long_work import drained, off_loop, slices
from app.policy.diff.reach import Reach
from app.policy.names import ANONYMOUS, AUTHENTICATED, DELETED, SYSTEM, USER, id_of
from app.sql_files import read_sql
from app.store import tables
from app.store.cache.view import CUSTOM_ROLE, RESOURCE, SUBJECT, CacheKey
from app.store.connections import Connection

_NAMES_AT_ONCE = 5000


async def _reached(connection: Connection, query: str, names: Iterable[str]) -> list[asyncpg.Record]:
    rows: list[asyncpg.Record] = []
    async for some in slices(names, _NAMES_AT_ONCE):
        rows += await connection.fetch(read_sql(__package__, query), some)
    return rows


async def add_redefined_grants(connection: Connection, reach: Reach) -> None:
    query = f"SELECT subject, resource FROM grantline.grants WHERE {tables.OF_CUSTOM_ROLE} AND role = ANY ($1::text[])"
    async for some in slices(reach.redefined, _NAMES_AT_ONCE):
        rows = await connection.fetch(query, some)
        await off_loop(reach.add_grants, ((row[0], row[1]) for row in drained(rows)))


async def cache_keys(
    connection: Connection, reach: Reach, more_subjects: set[str], more_resources: set[str], *, with_links: bool
) -> list[CacheKey]:
    """Where rules follow links, any resource may be affected by any other."""
    if reach.everyone:
        subjects = await connection.fetch("SELECT 'user:' || id FROM grantline.users")
    else:
        subjects = await _reached(connection, "reached_subjects", reach.by_holder)
    tops = await off_loop(lambda: reach.tops)
    if SYSTEM in tops or (tops and with_links):
        resources = await connection.fetch("SELECT name FROM grantline.resources")
    else:
        resources = await _reached(connection, "reached_resources", tops)

    def gather() -> list[CacheKey]:
        subject_names = {ANONYMOUS, AUTHENTICATED, *reach.by_holder, *reach.joined, *more_subjects}
        # Only a user whom the changes name can be absent on one side, where it matters whether they were deleted.
        subject_names.update(DELETED + id_of(name) for name in reach.by_holder if name.startswith(USER))
        subject_names.update(row[0] for row in drained(subjects))
        resource_names = {SYSTEM, *tops, *reach.new_parents, *more_resources, *(row[0] for row in drained(resources))}
        by_kind = {SUBJECT: subject_names, RESOURCE: resource_names, CUSTOM_ROLE: reach.granted}
        return [(kind, name) for kind, names in by_kind.items() for name in names]

    return await off_loop(gather)
