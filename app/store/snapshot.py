"""One revision of the store, held still by a transaction."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from app.policy.compiled import Policy
from app.store.connections import Connection
from app.store.loading import Head, Loaded, is_heavy_group, load_facts
from app.store.view import Label, Missing, View

T = TypeVar("T")

Question = Callable[[View], T]
"""Reads facts and nothing else. It runs without yielding, so all that it reads is of one revision."""

Foresight = Callable[[], Iterable[Label]]
"""Names the facts that a question is likely to read, so that one round trip can bring them all."""

Lender = Callable[[Loaded, Iterable[Label]], dict[Label, object]]
"""Gives those of some facts that are already in memory and true of a revision."""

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

    async def read(self, question: Question[T], foresee: Foresight = tuple) -> T:
        attempt = 0
        while True:
            attempt += 1
            try:
                return question(self._view)
            except Missing as missing:
                wanted = [*missing.labels, *foresee()]
            labels = self._view.lacking(wanted, link_depth=attempt)
            while lent := self._lender(self.loaded, labels):
                self._keep(lent.items())
                labels = self._view.lacking(wanted, link_depth=attempt)
            if labels:
                facts = (await load_facts(self.connection, labels, list(self._heavy_groups))).facts
                self.loaded.facts.update(facts)
                self._keep((label, fact) for label, (fact, _) in facts.items())

    def _keep(self, facts: Iterable[tuple[Label, object]]) -> None:
        for (shelf, name), fact in facts:
            self._view.shelves[shelf][name] = fact
            if is_heavy_group(fact):
                self._heavy_groups.add(name)
