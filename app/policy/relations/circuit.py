"""Nodes that feed one another, cycles and all, and their values under the well-founded semantics."""

from collections.abc import Collection, Container, Iterable
from typing import NamedTuple

from app.policy import budget

Gate = str | int
"""A relation or a role at a resource is RESOURCE#NAME. A bracket is a number."""

_STEP_COST = 300
_MANY = 1000


class Solution(NamedTuple):
    value: bool | None
    """None is undecided."""
    true: dict[Gate, Gate | None]
    """Each with the node that made it so, if it is not true of itself."""
    possible: dict[Gate, Gate | None]
    """True or undecided."""


class Circuit:
    """A node is true if any node that feeds it is, but for those in `needs` and `unless`."""

    __slots__ = ("feeds", "needs", "true", "undecided", "unless")

    def __init__(self) -> None:
        self.feeds: dict[Gate, list[Gate]] = {}
        self.needs: dict[Gate, int] = {}
        """`and`: how many must feed it."""
        self.unless: dict[Gate, Gate] = {}
        """`but not`: the node that must be false."""
        self.true: list[Gate] = []
        self.undecided: list[tuple[Gate, str]] = []
        """Each with the cause."""

    def solve(self, root: Gate, unread: Iterable[Gate] = ()) -> Solution:
        """By the alternating fixpoint: what is true only grows, and what is possible only shrinks.

        What is `unread` counts as undecided, so a true or a false stays so however those turn out.
        """
        hopeful = [*self.true, *[node for node, _ in self.undecided], *unread]
        true: dict[Gate, Gate | None] = {}
        while True:
            possible = self._spread(hopeful, barring=true)
            if root not in possible:
                return Solution(False, true, possible)
            before, true = len(true), self._spread(self.true, barring=possible)
            if root in true or len(true) == before:
                return Solution(root in true or None, true, possible)

    def _spread(self, starts: Collection[Gate], barring: Container[Gate]) -> dict[Gate, Gate | None]:
        """The least set that `starts` lead to. A cycle alone adds nothing to it."""
        feeds, needs, unless = self.feeds, self.needs.copy(), self.unless
        budget.spend((len(starts) + len(feeds)) * _STEP_COST)
        reached: dict[Gate, Gate | None] = {}
        waiting: list[tuple[Collection[Gate], Gate | None]] = [(starts, None)]
        for nodes, cause in waiting:
            if len(nodes) > _MANY or len(waiting) > _MANY:
                budget.spend(len(nodes) * _STEP_COST)
            for node in nodes:
                if node in reached or (node in unless and unless[node] in barring):
                    continue
                if node in needs:
                    needs[node] -= 1
                    if needs[node]:
                        continue
                reached[node] = cause
                if node in feeds:
                    waiting.append((feeds[node], node))
        return reached
