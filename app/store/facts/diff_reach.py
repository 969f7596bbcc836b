"""Names the facts that an access diff has to see."""

from app.long_work import drained, off_loop
from app.policy.diff.reach import Reach
from app.policy.names import ANONYMOUS, AUTHENTICATED, SYSTEM
from app.sql_files import read_sql
from app.store.cache.view import RESOURCE, SUBJECT, CacheKey
from app.store.connections import Connection


async def cache_keys(connection: Connection, reach: Reach, *, with_links: bool) -> list[CacheKey]:
    """Where rules follow links, any resource may be affected by any other."""
    if reach.everyone:
        subjects = await connection.fetch("SELECT 'user:' || id FROM grantline.users")
    else:
        subjects = await connection.fetch(read_sql(__package__, "reached_subjects"), list(reach.by_holder))
    tops = await off_loop(lambda: reach.tops)
    if SYSTEM in tops or (tops and with_links):
        resources = await connection.fetch("SELECT name FROM grantline.resources")
    else:
        resources = await connection.fetch(read_sql(__package__, "reached_resources"), list(tops))

    def gather() -> list[CacheKey]:
        subject_names = {ANONYMOUS, AUTHENTICATED, *reach.by_holder, *reach.joined}
        subject_names.update(row[0] for row in drained(subjects))
        resource_names = {SYSTEM, *tops, *reach.new_parents, *(row[0] for row in drained(resources))}
        return [*((SUBJECT, name) for name in subject_names), *((RESOURCE, name) for name in resource_names)]

    return await off_loop(gather)
