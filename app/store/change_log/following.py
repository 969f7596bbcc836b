"""The change log as a cache reads it: what each later revision changed, by cached fact."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

from app import json_slices
from app.long_work import runner_for
from app.policy.document.models import POLICY_SECTIONS
from app.policy.edits.changes import Change
from app.policy.edits.overlay import facts_changed_by, with_implied
from app.sql_files import read_sql
from app.store.cache.view import CREDENTIAL, DATABASE, CacheKey
from app.store.connections import QUICK_SECONDS, Connection, without_jit
from app.store.hang_detector import stall_proof_timeout

POLICY: CacheKey = ("p", "")

_PAGE = 1000
_ENTRY_BYTES = 8192
"""A longer entry stays in the store, so that a page is small. Its fact is loaded again if anyone needs it."""
_WEIGHT_PER_CHANGE = 500
_WEIGHT_PER_CHARACTER = 4
_MOST_WEIGHT = 64 * 1024 * 1024

_REVISIONS = f"SELECT revision, stamp FROM grantline.revisions WHERE revision >= $1 ORDER BY revision LIMIT {_PAGE}"
_CHANGES = read_sql(__package__, "following")
_IS_BEYOND = "SELECT true FROM grantline.changes WHERE revision > $1 ORDER BY revision, position OFFSET $2 LIMIT 1"


@dataclass(slots=True)
class Logged:
    revision: int
    stamp: UUID
    changes: dict[CacheKey, list[Change] | None] = field(default_factory=dict)
    """In order, and without `before`. None where the log does not tell what the fact has become."""
    count: int = 0
    """Of all its changes, whether or not a cache holds their kind."""
    weight: float = 0
    """An estimate of its bytes in memory."""


def cache_keys_of(change: Change) -> list[CacheKey]:
    """The cached facts that a change alters. A kind that no cache holds has none."""
    match change.kind:
        case "credentials":
            return [(CREDENTIAL, change.key[1])]
        case "databases":
            return [(DATABASE, change.key[0])]
    return [POLICY] if change.kind in POLICY_SECTIONS else facts_changed_by(change)


async def prepare(connection: Connection) -> None:
    """For a connection that reads only the log and the policy. Through a pooler a setting would reach other clients.

    A plan made while the log was short would scan it whole as it grows, and a new plan costs more than the read.
    """
    if not without_jit(connection):
        await connection.execute("SET enable_seqscan = off; SET plan_cache_mode = force_generic_plan")


async def since(connection: Connection, latest: Logged, limit: int) -> list[Logged] | None:
    """The revisions after `latest`.

    None if they have more than `limit` changes, or if the log does not run on from it: a gap, or another history.
    """
    logged: list[Logged] = []
    while True:
        rows = await _fetch(connection, _REVISIONS, latest.revision)
        if not rows or rows[0][1] != latest.stamp or rows[-1][0] - latest.revision != len(rows) - 1:
            return None
        logged += (Logged(*row) for row in rows[1:])
        if len(logged) > limit:
            return None
        if len(rows) < _PAGE:
            return logged if not logged or await _read_changes(connection, logged, limit) else None
        latest = logged[-1]


async def _fetch(connection: Connection, statement: str, *arguments: object) -> Sequence[Any]:
    """Each statement has the deadline, as a long run of revisions says nothing about the store's health."""
    async with stall_proof_timeout(QUICK_SECONDS):
        return await connection.fetch(statement, *arguments)


async def _read_changes(connection: Connection, logged: list[Logged], limit: int) -> bool:
    """Fills in consecutive revisions. False if their changes are too many, or not all there."""
    first, last = logged[0], logged[-1]
    cursor = start = (first.revision, -1)
    weight = 0
    while True:
        arguments = (*cursor, last.revision, _PAGE, _ENTRY_BYTES, first.revision)
        ((*stamps, text),) = await _fetch(connection, _CHANGES, *arguments)
        rows = await runner_for(characters=len(text))(json_slices.loads, text)
        page_weight = _WEIGHT_PER_CHANGE * len(rows) + _WEIGHT_PER_CHARACTER * len(text)
        weight += page_weight
        if stamps != [first.stamp, last.stamp] or weight > _MOST_WEIGHT:
            return False
        for revision, position, kind, key, after in rows:
            entry = logged[revision - first.revision]
            if position != entry.count:
                return False
            entry.count += 1
            for change in with_implied([Change(kind, tuple(key), None, after)]):
                _add(entry, change)
            entry.weight += page_weight / len(rows)
        if len(rows) < _PAGE:
            return all(entry.count for entry in logged)
        if cursor == start and await _fetch(connection, _IS_BEYOND, first.revision - 1, limit):
            return False
        cursor = (rows[-1][0], rows[-1][1])


def _add(entry: Logged, change: Change) -> None:
    for cache_key in cache_keys_of(change):
        # The log holds no secret, so it has too little of a credential or a database.
        if change.after is False or cache_key[0] in (CREDENTIAL, DATABASE, POLICY[0]):
            entry.changes[cache_key] = None
        elif (changes := entry.changes.setdefault(cache_key, [])) is not None:
            changes.append(change)
