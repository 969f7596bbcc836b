"""One revision of the store, held still by a transaction."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from app.policy.compiled import Policy
from app.store.connections import Connection
from app.store.loading import Head, Loaded, load_facts
from app.store.view import Label, Missing, View

T = TypeVar("T")

Question = Callable[[View], T]
"""Reads facts and nothing else. It runs without yielding, so all that it reads is of one revision."""

Foresight = Callable[[], Iterable[Label]]
"""Names the facts that a question is likely to read, so that one round trip can bring them all."""

BEGIN = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"


class Snapshot:
    def __init__(self, connection: Connection, head: Head, policy: Policy) -> None:
        self.connection = connection
        self.head = head
        self.policy = policy
        self.loaded = Loaded(head.revision, head.stamp, {})
        self._view = View(policy, head.revision)

    async def read(self, question: Question[T], foresee: Foresight = tuple) -> T:
        attempt = 0
        while True:
            attempt += 1
            try:
                return question(self._view)
            except Missing as missing:
                labels = self._view.lacking([*missing.labels, *foresee()], link_depth=attempt)
            facts = (await load_facts(self.connection, labels)).facts
            self.loaded.facts.update(facts)
            for label, (fact, _) in facts.items():
                self.keep(label, fact)

    def keep(self, label: Label, fact: object) -> None:
        self._view.shelves[label[0]][label[1]] = fact
