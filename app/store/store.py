"""The store's front door: cached reads, snapshots, and the one place where a write commits."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from app.errors import Unavailable
from app.policy.compiler.compiled import Policy
from app.policy.edits.changes import Change
from app.store.cache import snapshot
from app.store.cache.cache import Cache
from app.store.cache.loading import Head, read_head
from app.store.cache.policies import Policies
from app.store.cache.snapshot import Lender, Snapshot
from app.store.change_log import revisions
from app.store.connections import LONG_SECONDS, READ_SECONDS, Connection, Connections
from app.store.facts import entries

_WAIT_SECONDS = 60

# Once it has the lock, a write must see all that came before it, whatever the server's default isolation is.
# The idle limit frees the lock from a process that froze while holding it.
_BEGIN_WRITE = f"""
BEGIN ISOLATION LEVEL READ COMMITTED;
SET LOCAL lock_timeout = '{_WAIT_SECONDS}s';
SET LOCAL idle_in_transaction_session_timeout = '{2 * _WAIT_SECONDS}s'"""


class Write(Snapshot):
    """The latest revision, with every other write kept out. Ask all questions of it before changing anything."""

    def __init__(self, connection: Connection, head: Head, policy: Policy, lender: Lender) -> None:
        super().__init__(connection, head, policy, lender)
        self.actor: str | None = None
        self.changes: list[Change] = []
        self.revision = head.revision
        """After the block: the new revision, or the old one if nothing changed."""
        self.compiled: Policy | None = None
        """Exactly what the stored policy compiles to after all of `changes`, if the writer knows."""

    async def save(self, changes: Sequence[Change]) -> None:
        await entries.save(self.connection, changes)
        self.changes += changes

    def record(self, change: Change) -> None:
        """Log a change that was made through `connection`. It must hold no secret."""
        self.changes.append(change)


class Store:
    def __init__(self, url: str, cache_bytes: float) -> None:
        self.connections = Connections(url, probe=lambda: self.cache.confirm())
        self._policies = Policies()
        self.cache: Cache = Cache(self.connections, self._policies, lambda: self.snapshot(READ_SECONDS), cache_bytes)
        # Writes queue here, not on the revision row, so that they never hold the connections that decisions need.
        self._turn = asyncio.Lock()
        self._long_reads = asyncio.Semaphore(3)
        self._lookups = asyncio.Semaphore(4)

    async def open(self) -> None:
        await self.connections.open()

    async def close(self) -> None:
        await self.connections.watch.close()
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
        async with self.connections.watch.over(None), self._long_reads, self.snapshot(LONG_SECONDS) as held:
            yield held

    @asynccontextmanager
    async def lookup_snapshot(self) -> AsyncIterator[Snapshot]:
        """For one page of a lookup. These queue apart from exports, and leave connections for decisions too."""
        try:
            async with self.connections.watch.over(READ_SECONDS):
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
        """Revisions commit in order and with no gaps, because each write holds the revision row until it commits."""
        try:
            async with self.connections.watch.over(_WAIT_SECONDS):
                await self._turn.acquire()
        except TimeoutError:
            raise Unavailable("other writes are taking too long; try again shortly", code="busy") from None
        try:
            async with self.connections.borrow(LONG_SECONDS, begin=_BEGIN_WRITE) as connection:
                with self.cache.giving_way():
                    head = await read_head(connection, lock=True)
                    write = Write(connection, head, await self._policies.at(connection, head), self.cache.lend)
                    yield write
                    if write.changes:
                        raised = await revisions.append(connection, head, write.actor, write.changes)
                        write.revision = raised.revision
                        if write.compiled and raised.policy_stamp != head.policy_stamp:
                            self._policies.adopt(raised.policy_stamp, write.compiled)
        finally:
            self._turn.release()
