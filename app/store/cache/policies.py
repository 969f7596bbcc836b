"""The compiled policy of each revision, which a process compiles at most once, and not on its event loop.

A new policy is built on one that the process has, from the entries that the change log names between the two.
"""

import asyncio
from collections.abc import Awaitable, Iterable, Sequence
from typing import NamedTuple
from uuid import UUID

from app import json_slices
from app.long_work import free_gradually, off_loop
from app.policy.compiler.compiled import Policy
from app.policy.compiler.compiler import compile_policy
from app.policy.document.models import POLICY_SECTIONS, PolicyEntries
from app.sql_files import read_sql
from app.store.cache.loading import Head
from app.store.connections import Connection

_KEPT = 2  # A snapshot that began just before an edit still asks for the one before.

# Past this many changes of any kind, the log takes longer to search than a large policy does to read.
_SEARCHED = 50_000

_ALL_ENTRIES = "SELECT section, name, entry FROM grantline.policy_entries"
_CHANGED_ENTRIES = read_sql(__package__, "changed_policy_entries")


class _Known(NamedTuple):
    """A policy, and one revision that has it."""

    policy: Policy
    revision: int
    stamp: UUID


def _compile(rows: Iterable[Sequence[str]], unchanged: PolicyEntries, earlier: Policy | None) -> Policy:
    """A row with no entry removes one."""
    entries = {section: dict(named) for section, named in unchanged.items()}
    for section, name, entry in rows:
        if entry is None:
            entries[section].pop(name, None)
        else:
            entries.setdefault(section, {})[name] = json_slices.loads(entry)
    return compile_policy(entries, earlier=earlier)


class Policies:
    def __init__(self) -> None:
        self._by_stamp: dict[UUID, asyncio.Future[Policy]] = {}
        self._known: _Known | None = None

    async def at(self, connection: Connection, head: Head) -> Policy:
        policy = await (await self.fetch(connection, head))
        self.note(policy, head.revision, head.stamp)
        return policy

    def note(self, policy: Policy, revision: int, stamp: UUID) -> None:
        """This is the policy of that revision, so the log before it need not be searched for the next one."""
        if self._known and self._known.policy is not policy:
            free_gradually(self._known)
        self._known = _Known(policy, revision, stamp)

    async def fetch(self, connection: Connection, head: Head) -> Awaitable[Policy]:
        """`connection` is in the transaction that read `head`. Waiting for the result needs neither."""
        stamp = head.policy_stamp
        if not self._has(stamp):
            known, rows = self._known, []
            if known and 0 < head.revision - known.revision <= _SEARCHED:
                span = (known.revision, known.stamp, head.revision)
                rows = await connection.fetch(_CHANGED_ENTRIES, *span, POLICY_SECTIONS, _SEARCHED)
            unchanged = known.policy.entries if known and rows else {}
            rows = rows or await connection.fetch(_ALL_ENTRIES)
            if not self._has(stamp):
                compiling = off_loop(_compile, map(tuple, rows), unchanged, known.policy if known else None)
                self._keep(stamp, asyncio.ensure_future(compiling))
        return asyncio.shield(self._by_stamp[stamp])

    def adopt(self, stamp: UUID, policy: Policy) -> None:
        """What a write compiled. If it then fails to commit, nobody ever asks for its stamp."""
        ready: asyncio.Future[Policy] = asyncio.get_running_loop().create_future()
        ready.set_result(policy)
        self._keep(stamp, ready)

    def _has(self, stamp: UUID) -> bool:
        known = self._by_stamp.get(stamp)
        return known is not None and not (known.done() and (known.cancelled() or known.exception()))

    def _keep(self, stamp: UUID, policy: asyncio.Future[Policy]) -> None:
        self._by_stamp[stamp] = policy
        if len(self._by_stamp) > _KEPT:
            free_gradually(self._by_stamp.pop(next(iter(self._by_stamp))))
