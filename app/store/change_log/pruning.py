"""Removes the oldest part of the change log. Any number of processes may do so at once.

Invariant: the revisions that remain run without a gap up to the latest. A revision's row goes first, which hides all
its changes from readers at once, so those can follow in batches however many they are.
"""

from datetime import timedelta

from app.store.connections import BEGIN_READ_COMMITTED, Connections

_BATCH = 1000
_LOCK = int.from_bytes(b"gl-prune")

_DROP_REVISIONS = f"""
WITH oldest AS (SELECT revision, at FROM grantline.revisions ORDER BY revision LIMIT {_BATCH})
DELETE FROM grantline.revisions
WHERE revision < (
    SELECT coalesce(min(revision) FILTER (WHERE at >= now() - $1::interval), max(revision)) FROM oldest)"""

_DROP_CHANGES = f"""
DELETE FROM grantline.changes WHERE ctid = ANY(ARRAY(
    SELECT ctid FROM grantline.changes WHERE revision < (SELECT min(revision) FROM grantline.revisions)
    ORDER BY revision, position LIMIT {_BATCH}))"""


async def prune_some(connections: Connections, age: timedelta) -> bool:
    """One batch of what is older than `age`. False if there was none, or another process is at it."""
    async with connections.borrow(begin=BEGIN_READ_COMMITTED) as connection:
        if not await connection.fetchval("SELECT pg_try_advisory_xact_lock($1)", _LOCK):
            return False
        outcomes = {await connection.execute(_DROP_REVISIONS, age), await connection.execute(_DROP_CHANGES)}
    return outcomes != {"DELETE 0"}
