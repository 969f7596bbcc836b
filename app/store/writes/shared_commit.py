"""Small writes in one transaction. Each is judged in order, against what those before it left.

What they change is kept in memory and stored by one statement at the end, so a refusal has nothing to undo. A write
that runs SQL of its own first gets the tables brought up to date, and a savepoint.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import partial
from itertools import takewhile
from time import perf_counter
from typing import Any, TypeVar, cast

import asyncpg

from app.long_work import Runner
from app.policy.compiler.compiled import Policy
from app.policy.document.models import POLICY_SECTIONS, Entry
from app.policy.edits.changes import FACT_KINDS, Change, Key, Needs, Stored
from app.store.cache.cache import Cache
from app.store.cache.loading import Head
from app.store.cache.snapshot import Prefetch, ViewReader
from app.store.change_log import revisions
from app.store.connections import OUTAGES, Connection, without_jit
from app.store.facts import entries, planning
from app.store.statements import SqlBatch
from app.store.writes.uncommitted import Uncommitted
from app.store.writes.waiting import WaitingWrite
from app.store.writes.write import Write

T = TypeVar("T")

_MOST_FACTS = 200
"""For one write to read or change."""
_TURN_SECONDS = 0.005


class _NotSmall(Exception):
    """Those ahead of this write must not wait for it, and those behind it can't be judged in memory."""


class _Flushing:
    """Stands for the connection, and has `before` run ahead of each statement."""

    def __init__(self, connection: Connection, before: Callable[[], Awaitable[None]]) -> None:
        self._connection = connection
        self._before = before

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._connection, name)

        async def call(*arguments: Any, **options: Any) -> Any:
            await self._before()
            return await method(*arguments, **options)

        return call if callable(method) else method


class SharedWrite(Write):
    def __init__(self, commit: "SharedCommit") -> None:
        connection = cast(Connection, _Flushing(commit.connection, self._flush))
        super().__init__(connection, commit.head, commit.policy, commit.state.lend)
        self._commit = commit
        self._state = commit.state
        self.unsaved: list[Change] = []
        self.has_savepoint = False

    async def _flush(self) -> None:
        if not self.has_savepoint:
            self.has_savepoint = True
            await self._commit.flush(self._commit.unsaved)
            await self._commit.connection.execute("SAVEPOINT write")
        await self._commit.flush(self.unsaved)

    async def read(self, question: ViewReader[T], prefetch: Prefetch = tuple, run: Runner | None = None) -> T:
        return await self._state.read(question, prefetch, run)

    async def find(self, kind: str, key: Key) -> Entry | None:
        needs = Needs()
        needs.keys[kind].add(key)
        return (await self.gather(needs)).entries[kind].get(key)

    async def gather(self, needs: Needs) -> Stored:
        if sum(map(len, needs.keys.values())) > _MOST_FACTS:
            raise _NotSmall
        rows = self._state.rows
        await rows.read([needs])
        if self.changes:
            return await super().gather(needs)  # The rows follow a write only once it has passed.
        stored = rows.stored(needs)
        placed = [name for name in needs.placed if (name,) in stored.entries["resources"]]
        await planning.add_surroundings(
            self.connection, needs, stored, placed if rows.may_have_children(placed) else []
        )
        return stored

    def lacks_account(self, user: Key) -> bool:
        return not self.changes and user in self._state.rows.accountless

    async def save(self, changes: Sequence[Change]) -> None:
        if len(changes) > _MOST_FACTS or any(change.kind not in FACT_KINDS for change in changes):
            raise _NotSmall
        self.unsaved += changes
        self.changes += changes

    def record(self, change: Change) -> None:
        if change.kind in POLICY_SECTIONS:
            raise _NotSmall
        super().record(change)


class SharedCommit:
    def __init__(self, connection: Connection, head: Head, policy: Policy, cache: Cache) -> None:
        self.connection = connection
        self.head = head
        """As the writes judged so far leave it."""
        self.policy = policy
        self.state = Uncommitted(connection, head, policy, cache.lend)
        self.unsaved: list[Change] = []
        self._cache = cache
        self._revisions: list[revisions.NewRevision] = []

    async def run(self, group: list[WaitingWrite]) -> int:
        """Judge and store the writes up to the first that must be alone, and say how many. The commit is left to do."""
        group = list(takewhile(lambda waiting: not waiting.alone, group))
        await self._prepare(waiting.needs for waiting in group)
        judged, turn_ends = 0, perf_counter() + _TURN_SECONDS
        for waiting in group:
            await self._judge(waiting)
            if waiting.alone:
                break
            judged += 1
            if perf_counter() > turn_ends:
                await asyncio.sleep(0)
                turn_ends = perf_counter() + _TURN_SECONDS
        if self._revisions:
            batch = SqlBatch()
            entries.add_to_batch(batch, self.unsaved)
            await revisions.append(self.connection, self._revisions, batch)
        return judged

    async def _prepare(self, all_needs: Iterable[Needs]) -> None:
        # The cache lends facts only to a revision that it has seen. Through a pooler, its read could wait for a
        # backend that is held by a write that waits for this one.
        behind = self._cache.revision < self.head.revision and not without_jit(self.connection)
        caught_up = asyncio.ensure_future(self._cache.confirm()) if behind else None
        try:
            await self.state.rows.read(all_needs)
            if caught_up:
                await caught_up
        finally:
            if caught_up:
                caught_up.cancel()

    async def _judge(self, waiting: WaitingWrite) -> None:
        write = SharedWrite(self)
        await waiting.run(partial(waiting.work, write))
        if isinstance(waiting.error, (asyncpg.PostgresError, *OUTAGES)):
            raise waiting.error  # It may have ended the transaction, and may be another write's fault.
        waiting.alone = isinstance(waiting.error, _NotSmall)
        undone = waiting.error is not None or waiting.answer.cancelled()
        if write.has_savepoint:
            await self.connection.execute("ROLLBACK TO write; " * undone + "RELEASE write")
        if not write.changes:
            return
        if not undone:
            self._revisions.append(await revisions.next_revision(self.head, write.actor, write.changes))
            self.head = self._revisions[-1].head
            write.revision = self.head.revision
            self.unsaved += write.unsaved
        # What was read after a change that is now undone may show that change.
        if write.has_savepoint if undone else not self.state.apply(write.changes):
            await self.flush(self.unsaved)
            self.state.forget(self._revisions)

    async def flush(self, changes: list[Change]) -> None:
        """Empties `changes`."""
        batch = SqlBatch()
        entries.add_to_batch(batch, changes)
        await batch.run(self.connection)
        changes.clear()
