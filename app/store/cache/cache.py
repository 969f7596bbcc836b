"""The cache that is never stale.

Invariant: whenever control returns to the event loop and `_whole` is set, every fact in `_view` is true of
`_view.revision`. `confirm` moves that revision up to the store's, and `_admit` brings what was loaded up to it.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import AbstractAsyncContextManager
from itertools import islice
from time import monotonic, perf_counter
from typing import TypeVar
from uuid import UUID

from app import tracing
from app.long_work import free_gradually, slices
from app.policy import budget
from app.policy.compiler.compiled import Policy
from app.policy.compiler.compiler import compile_policy
from app.store.cache import snapshot
from app.store.cache.history import History
from app.store.cache.loading import Loaded, is_heavy_group, load_facts, read_head
from app.store.cache.policies import Policies
from app.store.cache.shared_call import SharedCall
from app.store.cache.snapshot import MANY_FACTS, Prefetch, Snapshot, ViewReader
from app.store.cache.view import CacheKey, CacheMiss, View, copy_of
from app.store.change_log import following
from app.store.change_log.following import POLICY, Logged
from app.store.connections import OUTAGES, QUICK_SECONDS, Connection, Connections, connect, unavailable, without_jit
from app.store.hang_detector import stall_proof_timeout

T = TypeVar("T")

_LOADS = 2  # the miss, and one retry
_LEVELS = 200
"""Relations show what they need one level at a time, so there a load of what was never asked for is no retry."""
_SNAPSHOTS = 3  # so that long questions leave connections for short ones
_ADMITTED_AT_ONCE = 1000
_APPLIED_AT_ONCE = 500
_APPLYING_SECONDS = 0.005

# Every decision waits while the cache catches up, and a change costs about what reloading this much weight does.
_WEIGHT_PER_CHANGE = 100
_CATCH_UP_CHANGES = (10_000, 50_000)
"""So many are always worth applying, and more than so many never."""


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
        self._history = History(Logged(-1, UUID(int=0)))
        """Up to the view's revision, and nothing from before the view was last emptied."""
        self._whole = asyncio.Event()
        """Clear while a long run of changes is half applied."""
        self._whole.set()
        self._confirmed_at = -float("inf")
        self._log_connection: Connection | None = None
        self._log_read = SharedCall(self._read_log)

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
        attempt = 0
        asked: frozenset[CacheKey] = frozenset()
        for _ in range(_LEVELS):
            while not self._whole.is_set():
                await self._whole.wait()
            try:
                return budget.in_one_turn(question, self._view)
            except budget.TurnOver:
                break
            except CacheMiss as missing:
                self.misses += 1
                likely = list(islice(prefetch(), MANY_FACTS))
                deeper = self._view.policy.has_relations and asked.isdisjoint(missing.cache_keys)
                attempt += not (deeper and attempt)
                if attempt > _LOADS or len(likely) == MANY_FACTS:
                    break
                if self._view.policy.has_relations and len(asked := asked.union(missing.cache_keys)) > MANY_FACTS:
                    break
                self._wanted |= self._view.lacking([*missing.cache_keys, *likely], link_depth=attempt)
            budget.restore(left)
            with tracing.span("grantline.cache_miss"):
                await self._fact_read.join()
        # The question is long, writes keep outdating what was loaded, or it doesn't fit. Nothing disturbs a snapshot.
        budget.restore(left)
        with tracing.span("grantline.snapshot"):
            async with self._snapshots, self._open_snapshot() as held:
                answer = await held.read(question, prefetch)
        await self._admit(held.loaded)
        return answer

    def lend(self, held: Loaded, cache_keys: Iterable[CacheKey]) -> dict[CacheKey, object]:
        """Copies of those of these facts that are cached, and as true of a snapshot's revision as of the cache's."""
        if not self._whole.is_set() or not self._history.includes(held):
            return {}
        by_kind = self._view.by_kind
        cached = {cache_key: fact for cache_key in cache_keys if (fact := by_kind[cache_key[0]].peek(cache_key[1]))}
        changed = self._history.changes_since(held, cached)
        return {cache_key: copy_of(fact) for cache_key, fact in cached.items() if cache_key not in changed}

    async def _read_wanted(self) -> None:
        view, wanted, self._wanted = self._view, self._wanted, set()
        cache_keys = [cache_key for cache_key in wanted if not view.by_kind[cache_key[0]].holds(cache_key[1])]
        if not cache_keys:
            return
        self._heavy_groups = set(filter(view.subjects.holds, self._heavy_groups))
        async with self._connections.borrow() as connection:
            loaded = await load_facts(connection, cache_keys, list(self._heavy_groups))
        if not self._history.includes(loaded):
            await self.confirm()
        await self._admit(loaded)

    async def _admit(self, loaded: Loaded) -> None:
        """Keep what was loaded, with the changes since its revision. The log may run on between two slices."""
        async for facts in slices(loaded.facts.items(), _ADMITTED_AT_ONCE):
            while not self._whole.is_set():
                await self._whole.wait()
            if not self._history.includes(loaded):
                return
            changed = self._history.changes_since(loaded, (cache_key for cache_key, _ in facts))
            for cache_key, (fact, weight) in facts:
                kind, name = cache_key
                if self._view.by_kind[kind].holds(name):
                    continue  # Summaries may rest on the one that is there.
                self._view.by_kind[kind].put(name, copy_of(fact), weight)
                if cache_key in changed:
                    self._view.apply(cache_key, changed[cache_key])
                if is_heavy_group(fact):
                    self._heavy_groups.add(name)

    async def _read_log(self) -> None:
        began = monotonic()
        self.log_reads += 1
        try:
            if self._log_connection is not None:
                try:
                    await self._catch_up(self._log_connection)
                except TimeoutError:
                    raise
                except OUTAGES:
                    self._disconnect()  # It may only have been cut while idle.
            if self._log_connection is None:
                async with stall_proof_timeout(QUICK_SECONDS):
                    self._log_connection = await connect(self._connections.url)
                    await following.prepare(self._log_connection)
                await self._catch_up_with_policy(self._log_connection, None)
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

    async def _catch_up(self, connection: Connection) -> None:
        logged = await following.since(connection, self._history.latest, self._worth_applying())
        if logged is None or any(POLICY in entry.changes for entry in logged):
            await self._catch_up_with_policy(connection, logged)
        elif logged:
            await self._advance(logged, self._view.policy)

    def _worth_applying(self) -> int:
        """With more changes than this ahead of it, the cache is better off starting empty."""
        fewest, most = _CATCH_UP_CHANGES
        weight = self._view.subjects.weight + self._view.resources.weight + self._view.relations.weight
        return min(most, max(fewest, int(weight / _WEIGHT_PER_CHANGE)))

    async def _catch_up_with_policy(self, connection: Connection, logged: list[Logged] | None) -> None:
        """`logged` is what has been read so far, or None to start empty."""
        async with stall_proof_timeout(QUICK_SECONDS):
            await connection.execute(snapshot.BEGIN + without_jit(connection))
            head = await read_head(connection)
            compiling = await self._policies.fetch(connection, head)
        rest = await following.since(connection, logged[-1], self._worth_applying()) if logged else None
        async with stall_proof_timeout(QUICK_SECONDS):
            await connection.execute("COMMIT")
        # Outside the deadline: compiling is this process's work, and says nothing about the store.
        policy = await compiling
        if logged is None or rest is None:
            self._start_empty(policy, Logged(head.revision, head.stamp))
        else:
            await self._advance(logged + rest, policy)

    def _start_empty(self, policy: Policy, start: Logged) -> None:
        free_gradually(self._view, self._history)
        self._view = View(policy, start.revision, self._capacity)
        self._history = History(start)
        self._policies.note(policy, start.revision, start.stamp)
        self.resets += 1

    async def _advance(self, logged: list[Logged], policy: Policy) -> None:
        view, known = self._view, self._history.latest
        self._whole.clear()
        try:
            turn_ends = perf_counter() + _APPLYING_SECONDS
            for _ in self._apply(logged):
                if perf_counter() > turn_ends:
                    await asyncio.sleep(0)
                    turn_ends = perf_counter() + _APPLYING_SECONDS
            view.policy, view.revision = policy, logged[-1].revision
            self._policies.note(policy, logged[-1].revision, logged[-1].stamp)
        except BaseException:
            self._start_empty(view.policy, Logged(known.revision, known.stamp))
            raise
        finally:
            self._whole.set()
        if sum(entry.count for entry in logged) > _APPLIED_AT_ONCE:
            free_gradually(logged)

    def _apply(self, logged: list[Logged]) -> Iterator[None]:
        """In short steps."""
        for entry in logged:
            for cache_key, changes in entry.changes.items():
                for start in range(0, len(changes) if changes else 1, _APPLIED_AT_ONCE):
                    self._view.apply(cache_key, changes and changes[start : start + _APPLIED_AT_ONCE])
                    yield
            self._history.append(entry)
