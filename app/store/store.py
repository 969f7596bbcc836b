"""The store's front door: cached reads, snapshots, and the one place where a write commits."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from contextvars import Context
from typing import TypeVar

from app.errors import StoreUnavailable, Unavailable
from app.policy.compiler.compiled import Policy
from app.policy.edits.changes import Needs
from app.store.cache import snapshot
from app.store.cache.cache import Cache
from app.store.cache.loading import Head, read_head
from app.store.cache.policies import Policies
from app.store.cache.snapshot import Snapshot
from app.store.change_log import revisions
from app.store.connections import LONG_SECONDS, OUTAGES, READ_SECONDS, Connection, Connections, log
from app.store.statements import SqlBatch
from app.store.writes.shared_commit import SharedCommit
from app.store.writes.waiting import WaitingWrite, WriteWork
from app.store.writes.write import Write as Write

T = TypeVar("T")

_WAIT_SECONDS = 60
_WRITES_PER_COMMIT = 64
"""So many writes at most, which bounds how long one waits for those behind it, and other processes for the lock."""

# Once it has the lock, a write must see all that came before it, whatever the server's default isolation is.
# The idle limit frees the lock from a process that froze while holding it.
_BEGIN_WRITE = f"""
BEGIN ISOLATION LEVEL READ COMMITTED;
SET LOCAL lock_timeout = '{_WAIT_SECONDS}s';
SET LOCAL idle_in_transaction_session_timeout = '{2 * _WAIT_SECONDS}s'"""


class Store:
    def __init__(self, url: str, cache_bytes: float) -> None:
        self.connections = Connections(url, probe=lambda: self.cache.confirm())
        self._policies = Policies()
        self.cache: Cache = Cache(self.connections, self._policies, lambda: self.snapshot(READ_SECONDS), cache_bytes)
        # Writes queue here, not on the revision row, so that they never hold the connections that decisions need.
        self._turn = asyncio.Lock()
        self._open_group: list[WaitingWrite] | None = None
        """The last in that queue, if it is a shared commit that still takes writes."""
        self._commits: set[asyncio.Task[None]] = set()
        self._long_reads = asyncio.Semaphore(3)
        self._lookups = asyncio.Semaphore(4)

    async def open(self) -> None:
        await self.connections.open()

    async def close(self) -> None:
        for task in self._commits:
            task.cancel()
        await asyncio.gather(*self._commits, return_exceptions=True)
        await self.connections.hang_detector.close()
        await self.cache.close()
        await self.connections.close()

    @asynccontextmanager
    async def snapshot(self, seconds: float = READ_SECONDS) -> AsyncIterator[Snapshot]:
        """One revision to read from. It blocks no write."""
        async with self.connections.borrow(seconds, begin=snapshot.BEGIN) as connection:
            head = await read_head(connection)
            yield Snapshot(connection, head, await self._policies.at(connection, head), self.cache.lend)

    @asynccontextmanager
    async def long_snapshot(self) -> AsyncIterator[Snapshot]:
        """For work that grows with the store. Only a few run at once, which leaves connections for decisions."""
        async with self.connections.hang_detector.over(None), self._long_reads, self.snapshot(LONG_SECONDS) as held:
            yield held

    @asynccontextmanager
    async def lookup_snapshot(self) -> AsyncIterator[Snapshot]:
        """For one page of a lookup. These queue apart from exports, and leave connections for decisions too."""
        try:
            async with self.connections.hang_detector.over(READ_SECONDS):
                await self._lookups.acquire()
        except TimeoutError:
            raise Unavailable("too many lookups are waiting; try again shortly", code="busy") from None
        try:
            async with self.snapshot(_WAIT_SECONDS) as held:
                yield held
        finally:
            self._lookups.release()

    @asynccontextmanager
    async def write(self) -> AsyncIterator[Write]:
        """A write with a transaction to itself: for one that is large, changes the policy or can't be run twice."""
        self._open_group = None  # Or a later write would overtake this one.
        async with self._in_turn(), self._alone() as write:
            yield write

    async def share(self, work: WriteWork[T], needs: Needs) -> T:
        """A small write, in one transaction with the others that wait. It returns or raises once that is durable.

        `work` may be run again, so it changes nothing but its `Write`. `needs` is what it is likely to gather.
        """
        waiting = WaitingWrite(work, needs)
        if self._open_group is None or len(self._open_group) >= _WRITES_PER_COMMIT:
            self._open_group = []
            # A task of its own, so that a caller who goes away ends it for nobody else.
            task = asyncio.create_task(self._serve(self._open_group), context=Context())
            self._commits.add(task)
            task.add_done_callback(self._commits.discard)
        self._open_group.append(waiting)
        answer: T = await waiting.answer
        return answer

    async def _serve(self, group: list[WaitingWrite]) -> None:
        failure: Exception = StoreUnavailable("this process is stopping; try again shortly")
        try:
            async with self._in_turn():
                while group:
                    await self._commit_some(group)
        except Exception as error:
            failure = error
        finally:
            self._close_group(group)
            for waiting in group:
                waiting.fail(failure)

    def _close_group(self, group: list[WaitingWrite]) -> None:
        if self._open_group is group:
            self._open_group = None

    async def _commit_some(self, group: list[WaitingWrite]) -> None:
        """Answers the first of these writes, at least, and takes those that it answers out of the list."""
        if group[0].alone:
            await group[0].run(self._run_alone(group[0].work))
            group.pop(0).reply()
            return
        try:
            async with self._locked() as (connection, head, policy):
                self._close_group(group)
                try:
                    judged = await SharedCommit(connection, head, policy, self.cache).run(group)
                except OUTAGES as error:
                    # A deadlock, say, is one write's. If the store has really gone, the rollback finds that out.
                    raise RuntimeError("a statement failed") from error
        except Unavailable:
            raise
        except Exception as error:
            # Nothing was committed, and whose fault that is shows when each is tried by itself.
            cause = type(error.__cause__ or error).__name__
            log.warning("A shared commit failed with %s, so its writes are made one by one", cause)
            self._close_group(group)
            for waiting in group:
                waiting.alone = True
            return
        for waiting in group[:judged]:
            waiting.reply()
        del group[:judged]

    def _run_alone(self, work: WriteWork[T]) -> Callable[[], Awaitable[T]]:
        async def run() -> T:
            async with self._alone() as write:
                return await work(write)

        return run

    @asynccontextmanager
    async def _in_turn(self) -> AsyncIterator[None]:
        try:
            async with self.connections.hang_detector.over(_WAIT_SECONDS):
                await self._turn.acquire()
        except TimeoutError:
            raise Unavailable("other writes are taking too long; try again shortly", code="busy") from None
        try:
            yield
        finally:
            self._turn.release()

    @asynccontextmanager
    async def _locked(self) -> AsyncIterator[tuple[Connection, Head, Policy]]:
        """Revisions commit in order and with no gaps, because a transaction holds the revision row until it commits."""
        async with self.connections.borrow(LONG_SECONDS, begin=_BEGIN_WRITE) as connection:
            head = await read_head(connection, lock=True)
            yield connection, head, await self._policies.at(connection, head)

    @asynccontextmanager
    async def _alone(self) -> AsyncIterator[Write]:
        async with self._locked() as (connection, head, policy):
            write = Write(connection, head, policy, self.cache.lend)
            yield write
            if write.changes:
                revision = await revisions.next_revision(head, write.actor, write.changes)
                await revisions.append(connection, [revision], SqlBatch())
                write.revision = revision.head.revision
                if write.compiled and revision.head.policy_stamp != head.policy_stamp:
                    self._policies.adopt(revision.head.policy_stamp, write.compiled)
