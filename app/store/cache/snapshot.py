"""One revision of the store, held still by a transaction."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import TypeVar

from app.long_work import Runner, off_loop, on_loop, slices
from app.policy import budget
from app.policy.compiler.compiled import Policy
from app.store.cache.loading import Head, Loaded, is_heavy_group, load_facts
from app.store.cache.turns import Turns
from app.store.cache.view import CacheKey, CacheMiss, View
from app.store.connections import Connection

T = TypeVar("T")

ViewReader = Callable[[View], T]
"""Reads facts and nothing else. All that it reads is of one revision, and it may be started again, in a thread."""

Prefetch = Callable[[], Iterable[CacheKey]]
"""Names the facts that a question is likely to read, so that one round trip can bring them all."""

Lender = Callable[[Loaded, Iterable[CacheKey]], dict[CacheKey, object]]
"""Gives those of some facts that are already in memory and true of a revision."""

_LOADED_AT_ONCE = 2000
MANY_FACTS = 4000
"""More than a full batch names, and too many to sort out in one turn of the event loop."""

BEGIN = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"


class Snapshot:
    def __init__(self, connection: Connection, head: Head, policy: Policy, lender: Lender) -> None:
        self.connection = connection
        self.head = head
        self.policy = policy
        self.loaded = Loaded(head.revision, head.stamp, {})
        self._lender = lender
        self._view = View(policy, head.revision)
        self._heavy_groups: set[str] = set()
        self._turns = Turns()

    async def read(self, question: ViewReader[T], prefetch: Prefetch = tuple, run: Runner | None = None) -> T:
        """Nothing else changes a snapshot's view, so a question that outlasts a turn can go on off the loop."""
        attempt, left = 0, budget.left()
        while True:
            attempt += 1
            try:
                return await (run or self._turns)(question, self._view)
            except CacheMiss as missing:
                wanted = [*missing.cache_keys]
            budget.restore(left)
            likely = iter(await (run or on_loop)(prefetch))
            wanted += islice(likely, MANY_FACTS)
            sort_out = run or (off_loop if len(wanted) > MANY_FACTS else on_loop)
            await sort_out(wanted.extend, likely)
            cache_keys = await sort_out(self._view.lacking, wanted, attempt)
            while await self._borrow(cache_keys):
                cache_keys = await sort_out(self._view.lacking, wanted, attempt)
            async for some in slices(cache_keys, _LOADED_AT_ONCE):
                facts = (await load_facts(self.connection, some, list(self._heavy_groups))).facts
                self.loaded.facts.update(facts)
                self._keep((cache_key, fact) for cache_key, (fact, _) in facts.items())

    async def _borrow(self, cache_keys: Iterable[CacheKey]) -> bool:
        """Whether the cache had any."""
        borrowed = False
        async for some in slices(cache_keys, _LOADED_AT_ONCE):
            lent = self._lender(self.loaded, some)
            self._keep(lent.items())
            borrowed |= bool(lent)
        return borrowed

    def _keep(self, facts: Iterable[tuple[CacheKey, object]]) -> None:
        for (kind, name), fact in facts:
            self._view.by_kind[kind][name] = fact
            if is_heavy_group(fact):
                self._heavy_groups.add(name)
