"""What a write records in the change log. Processes of release 0.1 follow it by `touched`."""

import json
from collections.abc import Sequence
from uuid import uuid4

from app.long_work import runner_for
from app.policy.document.models import POLICY_SECTIONS
from app.policy.edits.changes import Change
from app.store import statements
from app.store.cache.loading import Head
from app.store.cache.view import CacheKey
from app.store.change_log.following import POLICY, cache_key_of
from app.store.connections import Connection
from app.store.tables import ChangeRow, table_of

TOUCHED_LIMIT = 1000

_APPEND = """
WITH raised AS (UPDATE grantline.head SET revision = $1, stamp = $2, policy_stamp = $3)
INSERT INTO grantline.revisions (revision, stamp, at, actor, touched) VALUES ($1, $2, clock_timestamp(), $4, $5)"""


def _encoded(entry: object) -> str | None:
    return None if entry is None else json.dumps(entry)


def touched_by(changes: Sequence[Change]) -> set[CacheKey]:
    """Past the limit the whole cache is outdated, and all that still matters is whether the policy is."""
    cache_keys: set[CacheKey] = set()
    for change in changes:
        if (len(cache_keys) <= TOUCHED_LIMIT or change.kind in POLICY_SECTIONS) and (cache_key := cache_key_of(change)):
            cache_keys.add(cache_key)
    return cache_keys


async def append(connection: Connection, head: Head, actor: str | None, changes: Sequence[Change]) -> Head:
    """Raise the revision, whose row `connection` has locked, and log the changes. Returns the new head."""
    revision, stamp = head.revision + 1, uuid4()
    cache_keys = await runner_for(items=len(changes))(touched_by, changes)
    touched = [kind + name for kind, name in cache_keys] if len(cache_keys) <= TOUCHED_LIMIT else None
    raised = Head(revision, stamp, stamp if POLICY in cache_keys else head.policy_stamp)
    await connection.execute(_APPEND, *raised, actor, touched)
    rows = (
        (revision, position, kind, key, _encoded(before), _encoded(after))
        for position, (kind, key, before, after) in enumerate(changes)
    )
    await statements.insert(connection, table_of(ChangeRow), rows)
    return raised
