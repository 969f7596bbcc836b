"""What a write records in the change log. Processes of release 0.1 follow it by `touched`."""

import json
from collections.abc import Sequence
from typing import NamedTuple
from uuid import uuid4

from app.long_work import runner_for
from app.policy.document.models import POLICY_SECTIONS
from app.policy.edits.changes import Change
from app.policy.edits.overlay import with_implied
from app.store import statements
from app.store.cache.loading import Head
from app.store.cache.view import CacheKey
from app.store.change_log.following import POLICY, cache_keys_of
from app.store.connections import Connection
from app.store.tables import ChangeRow, table_of

_TOUCHED_LIMIT = 1000
_MOST_BATCHED = 100
_CHANGES = table_of(ChangeRow)

_RAISE = "UPDATE grantline.head SET revision = {}, stamp = {}, policy_stamp = {}"
_LOG = """
INSERT INTO grantline.revisions (revision, stamp, at, actor, touched)
SELECT revision, stamp, clock_timestamp(), actor, touched
FROM json_to_recordset({}) AS given (revision bigint, stamp uuid, actor text, touched text[])"""


class NewRevision(NamedTuple):
    head: Head
    actor: str | None
    touched: set[CacheKey] | None
    """None means everything."""
    changes: Sequence[Change]


def _encoded(entry: object) -> str | None:
    return None if entry is None else json.dumps(entry)


def _touched_by(changes: Sequence[Change]) -> set[CacheKey]:
    """Past the limit the whole cache is outdated, and all that still matters is whether the policy is."""
    cache_keys: set[CacheKey] = set()
    for change in with_implied(changes):
        if len(cache_keys) <= _TOUCHED_LIMIT or change.kind in POLICY_SECTIONS:
            cache_keys.update(cache_keys_of(change))
    return cache_keys


async def next_revision(head: Head, actor: str | None, changes: Sequence[Change]) -> NewRevision:
    stamp, touched = uuid4(), await runner_for(items=len(changes))(_touched_by, changes)
    raised = Head(head.revision + 1, stamp, stamp if POLICY in touched else head.policy_stamp)
    return NewRevision(raised, actor, touched if len(touched) <= _TOUCHED_LIMIT else None, changes)


async def append(connection: Connection, revisions: Sequence[NewRevision], batch: statements.SqlBatch) -> None:
    """Raise the revision, whose row `connection` has locked, and log the changes. `batch` shares the round trip."""
    logged = [
        {
            "revision": head.revision,
            "stamp": str(head.stamp),
            "actor": actor,
            "touched": None if touched is None else [kind + name for kind, name in touched],
        }
        for head, actor, touched, _ in revisions
    ]
    batch.add(_RAISE, *revisions[-1].head)
    batch.add(_LOG, json.dumps(logged))
    rows = (
        (revision.head.revision, position, kind, key, _encoded(before), _encoded(after))
        for revision in revisions
        for position, (kind, key, before, after) in enumerate(revision.changes)
    )
    # An entry of the policy may be large, and a batch is encoded in one turn of the event loop.
    few = sum(len(revision.changes) for revision in revisions) <= _MOST_BATCHED
    if few and all(revision.head.policy_stamp != revision.head.stamp for revision in revisions):
        batch.add_rows("insert", _CHANGES, list(rows))
    else:
        await statements.insert(connection, _CHANGES, rows)
    await batch.run(connection)
