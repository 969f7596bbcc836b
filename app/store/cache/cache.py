"""The cache that is never stale.

Invariant: whenever control returns to the event loop, every fact in `_view` is true of `_view.revision`.
`confirm` moves that revision up to the store's, and `_admit` lets in only what is still true of it.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import AbstractAsyncContextManager, contextmanager
from itertools import islice
from time import monotonic
from typing import NamedTuple, TypeVar

from app.long_work import free_gradually, slices
from app.policy import budget
from app.policy.compiler.compiled import Policy
from app.policy.compiler.compiler import compile_policy
from app.store.cache import snapshot
from app.store.cache.loading import Head, Loaded, is_heavy_group, load_facts, read_head
from app.store.cache.policies import Policies
from app.store.cache.shared_call import SharedCall
from app.store.cache.snapshot import MANY_FACTS, Prefetch, Snapshot, ViewReader
from app.store.cache.view import CacheKey, CacheMiss, View
from app.store.change_log import revisions
from app.store.change_log.revisions import POLICY, Logged
from app.store.connections import OUTAGES, QUICK_SECONDS, Connection, Connections, connect, unavailable, without_jit
from app.store.hang_detector import stall_proof_timeout

T = TypeVar("T")

_LOADS = 2  # the miss, and one retry
_SNAPSHOTS = 3  # so that long questions leave connections for short ones
_CROWD = 16
_ADMITTED_AT_ONCE = 2000
_GIVE_WAY_SECONDS = 0.01


class _NewPolicy(NamedTuple):
    """A read of the log that can be applied only once its policy is compiled."""

    head: Head
    policy: Awaitable[Policy]
    logged: list[Logged] | None
    """None if the view must be emptied."""


class Cache:
    def __init__(
        self,
        connections: Connections,
        policies: Policies,
        open_snapshot: Callable[[], AbstractAsyncContextManager[Snapshot]],
        capacity: float,
    ) -> None:
        self._connections = connections
        self._policies = policies
        self._open_snapshot = open_snapshot
        self._snapshots = asyncio.Semaphore(_SNAPSHOTS)
        self._capacity = capacity

        self._view = View(compile_policy({}), -1, capacity)
        self._history: deque[Logged] = deque(maxlen=revisions.CATCH_UP_LIMIT)
        """The latest revisions, up to the view's, and none from before the view was last emptied."""
        self._confirmed_at = -float("inf")
        self._log_connection: Connection | None = None
        self._log_read = SharedCall(self._read_log)
        self._write_done: asyncio.Future[None] | None = None

        self.misses = self.resets = self.log_reads = 0
        self._wanted: set[CacheKey] = set()
        self._heavy_groups: set[str] = set()
        self._fact_read = SharedCall(self._read_wanted)

    async def close(self) -> None:
        await self._fact_read.close()
        await self._log_read.close()
        self._disconnect()

    @property
    def revision(self) -> int:
        return self._view.revision

    def confirm(self) -> Awaitable[None]:
        """Done once a read of the change log that began after this call has been applied."""
        return self._log_read.join()

    def confirmed_within(self, seconds: float) -> bool:
        return monotonic() - self._confirmed_at <= seconds

    async def read(self, question: ViewReader[T], prefetch: Prefetch = tuple) -> T:
        """Answer from one revision, no older than the last `confirm`."""
        left = budget.left()
        for attempt in range(1, _LOADS + 2):
            try:
                return budget.in_one_turn(question, self._view)
            except budget.TurnOver:
                break
            except CacheMiss as missing:
                self.misses += 1
                likely = list(islice(prefetch(), MANY_FACTS))
                if attempt > _LOADS or len(likely) == MANY_FACTS:
                    break
                self._wanted |= self._view.lacking([*missing.cache_keys, *likely], link_depth=attempt)
            budget.restore(left)
            await self._fact_read.join()
        # The question is long, writes keep outdating what was loaded, or it doesn't fit. Nothing disturbs a snapshot.
        budget.restore(left)
        async with self._snapshots, self._open_snapshot() as held:
            answer = await held.read(question, prefetch)
        await self._admit(held.loaded)
        return answer

    def lend(self, held: Loaded, cache_keys: Iterable[CacheKey]) -> dict[CacheKey, object]:
        """Those of these facts that are cached, and as true of a snapshot's revision as of the cache's."""
        outdated, by_kind = self._touched_since(held), self._view.by_kind
        if outdated is None:
            return {}
        return {
            cache_key: fact
            for cache_key in cache_keys
            if cache_key not in outdated and (fact := by_kind[cache_key[0]].peek(cache_key[1]))
        }

    async def _read_wanted(self) -> None:
        view, wanted, self._wanted = self._view, self._wanted, set()
        cache_keys = [cache_key for cache_key in wanted if not view.by_kind[cache_key[0]].holds(cache_key[1])]
        if not cache_keys:
            return
        self._heavy_groups = set(filter(view.subjects.holds, self._heavy_groups))
        async with self._connections.borrow() as connection:
            loaded = await load_facts(connection, cache_keys, list(self._heavy_groups))
        if self._position(loaded) is None:
            await self.confirm()
        await self._admit(loaded)

    def _position(self, loaded: Loaded) -> int | None:
        """Where the revision that a read saw stands in the history, if it is there at all."""
        position = len(self._history) - 1 - (self._view.revision - loaded.revision)
        return (
            position if 0 <= position < len(self._history) and self._history[position].stamp == loaded.stamp else None
        )

    def _touched_since(self, loaded: Loaded) -> set[CacheKey] | None:
        """What has changed between the revision that a read saw and the cache's. None if that is not known."""
        position = self._position(loaded)
        if position is None:
            return None
        later = range(position + 1, len(self._history))
        return {cache_key for index in later for cache_key in self._history[index].touched or ()}

    async def _admit(self, loaded: Loaded) -> None:
        """Keep the facts that the log since their revision leaves untouched. It may run on between two slices."""
        async for facts in slices(loaded.facts.items(), _ADMITTED_AT_ONCE):
            outdated = self._touched_since(loaded)
            if outdated is None:
                return
            for cache_key, (fact, weight) in facts:
                if cache_key not in outdated:
                    kind, name = cache_key
                    self._view.by_kind[kind].put(name, fact, weight)
                    if is_heavy_group(fact):
                        self._heavy_groups.add(name)

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """Around a write, which holds up every process's writes for as long as it takes.

        In a saturated process each of its round trips would wait for a whole round of decisions. So a crowd's next
        read of the log waits for the write, once and briefly.
        """
        done = self._write_done = asyncio.get_running_loop().create_future()
        try:
            yield
        finally:
            self._write_done = None
            done.set_result(None)

    async def _read_log(self) -> None:
        if self._write_done is not None and self._log_read.sharing >= _CROWD:
            done, self._write_done = self._write_done, None
            await asyncio.wait([done], timeout=_GIVE_WAY_SECONDS)
        began = monotonic()
        self.log_reads += 1
        new = None
        try:
            async with stall_proof_timeout(QUICK_SECONDS):
                if self._log_connection is not None:
                    try:
                        new = await self._catch_up(self._log_connection)
                    except OUTAGES:
                        self._disconnect()  # It may only have been cut while idle.
                if self._log_connection is None:
                    self._log_connection = await connect(self._connections.url)
                    new = await self._read_with_policy(self._log_connection, afresh=True)
            if new is not None:
                # Outside the deadline: compiling is this process's work, and says nothing about the store.
                self._change_policy(new, await new.policy)
        except BaseException as error:
            self._disconnect()
            if isinstance(error, OUTAGES):
                raise unavailable(error) from error
            raise
        self._confirmed_at = began

    def _disconnect(self) -> None:
        if self._log_connection is not None:
            self._log_connection.terminate()
            self._log_connection = None

    async def _new_revisions(self, connection: Connection) -> list[Logged] | None:
        """None if the view can't be brought up to date by dropping facts from it."""
        logged = await revisions.since(connection, self._view.revision, self._history[-1].stamp)
        return None if logged is None or any(entry.touched is None for entry in logged) else logged

    async def _catch_up(self, connection: Connection) -> _NewPolicy | None:
        logged = await self._new_revisions(connection)
        if logged is None or any(POLICY in (entry.touched or ()) for entry in logged):
            return await self._read_with_policy(connection, afresh=False)
        self._advance(logged)
        return None

    async def _read_with_policy(self, connection: Connection, *, afresh: bool) -> _NewPolicy:
        await connection.execute(snapshot.BEGIN + without_jit(connection))
        head = await read_head(connection)
        policy = await self._policies.fetch(connection, head)
        logged = None if afresh else await self._new_revisions(connection)
        await connection.execute("COMMIT")
        return _NewPolicy(head, policy, logged)

    def _change_policy(self, new: _NewPolicy, policy: Policy) -> None:
        head, _, logged = new
        if logged is None:
            free_gradually(self._view)
            self._view = View(policy, head.revision, self._capacity)
            self.resets += 1
            self._history.clear()
            self._history.append(Logged(head.revision, head.stamp, None))
        else:
            self._view.policy = policy
            self._advance(logged)

    def _advance(self, logged: list[Logged]) -> None:
        for entry in logged:
            for kind, name in (entry.touched or frozenset()) - {POLICY}:
                self._view.by_kind[kind].drop(name)
            self._history.append(entry)
            self._view.revision = entry.revision
