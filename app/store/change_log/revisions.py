"""The change log: what a write records in it, and what a cache reads from it."""

import json
from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID, uuid4

from app.long_work import runner_for
from app.policy.document.models import POLICY_SECTIONS
from app.policy.edits.changes import Change
from app.policy.edits.overlay import subject_changed_by
from app.policy.names import USER
from app.store import statements
from app.store.cache.loading import Head
from app.store.cache.view import CREDENTIAL, DATABASE, RESOURCE, SUBJECT, CacheKey
from app.store.connections import Connection
from app.store.tables import ChangeRow, table_of

POLICY: CacheKey = ("p", "")
CATCH_UP_LIMIT = 1000
"""A cache that is this many revisions behind starts afresh."""

_TOUCHED_LIMIT = 1000

_SINCE = f"""
SELECT revision, stamp, CASE WHEN revision > $1 THEN touched END FROM grantline.revisions
WHERE revision >= $1 ORDER BY revision LIMIT {CATCH_UP_LIMIT}"""

_APPEND = """
WITH raised AS (UPDATE grantline.head SET revision = $1, stamp = $2, policy_stamp = $3)
INSERT INTO grantline.revisions (revision, stamp, at, actor, touched) VALUES ($1, $2, clock_timestamp(), $4, $5)"""


class Logged(NamedTuple):
    revision: int
    stamp: UUID
    touched: frozenset[CacheKey] | None
    """None means everything."""


def _cache_key(change: Change) -> CacheKey | None:
    """The cached fact that a change outdates. A kind that no cache holds has none."""
    if subject := subject_changed_by(change):
        return SUBJECT, subject
    match change.kind:
        case "resources":
            return RESOURCE, change.key[0]
        case "credentials":
            return CREDENTIAL, change.key[1]
        case "databases":
            return DATABASE, change.key[0]
        case "collaborators":
            return SUBJECT, USER + change.key[1]
    return POLICY if change.kind in POLICY_SECTIONS else None


def _encoded(entry: object) -> str | None:
    return None if entry is None else json.dumps(entry)


def _touched_by(changes: Sequence[Change]) -> set[CacheKey]:
    """Past the limit the whole cache is outdated, and all that still matters is whether the policy is."""
    cache_keys: set[CacheKey] = set()
    for change in changes:
        if (len(cache_keys) <= _TOUCHED_LIMIT or change.kind in POLICY_SECTIONS) and (cache_key := _cache_key(change)):
            cache_keys.add(cache_key)
    return cache_keys


async def append(connection: Connection, head: Head, actor: str | None, changes: Sequence[Change]) -> Head:
    """Raise the revision, whose row `connection` has locked, and log the changes. Returns the new head."""
    revision, stamp = head.revision + 1, uuid4()
    cache_keys = await runner_for(items=len(changes))(_touched_by, changes)
    touched = [kind + name for kind, name in cache_keys] if len(cache_keys) <= _TOUCHED_LIMIT else None
    raised = Head(revision, stamp, stamp if POLICY in cache_keys else head.policy_stamp)
    await connection.execute(_APPEND, *raised, actor, touched)
    rows = (
        (revision, position, kind, key, _encoded(before), _encoded(after))
        for position, (kind, key, before, after) in enumerate(changes)
    )
    await statements.insert(connection, table_of(ChangeRow), rows)
    return raised


async def since(connection: Connection, revision: int, stamp: UUID) -> list[Logged] | None:
    """The revisions after the given one. None if the log does not run on from it: a gap, or another history."""
    rows = await connection.fetch(_SINCE, revision)
    if not rows or rows[0][1] != stamp or len(rows) == CATCH_UP_LIMIT or rows[-1][0] - revision != len(rows) - 1:
        return None
    return [
        Logged(row[0], row[1], None if row[2] is None else frozenset((text[0], text[1:]) for text in row[2]))
        for row in rows[1:]
    ]
