"""The lists of registered resources that a filter needs, and that no single fact holds.

A filter can't wait for the store. So a list that is not at hand is noted in `open` and taken as empty, which lets the
rest of the filter show what it needs too. A filter made while anything is open must be thrown away.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from app.errors import InvalidRequest
from app.policy import budget, limits
from app.policy.engine import cascade
from app.policy.engine.facts import Chain, SubjectFacts, World
from app.policy.names import scope_of

ID_COST = 2000
"""Of handling one resource's name."""
MOST_LISTED = 2 * limits.FILTER_IDS
"""A list has more than ends up in the filter, such as the containers on the way down."""


class Descendants(NamedTuple):
    """The resources below `tops`, reached by these steps from a parent's scope to a child's."""

    tops: frozenset[str]
    steps: frozenset[tuple[str, str]]


class WithAttribute(NamedTuple):
    """The resources of a scope that store this attribute or, with no `key`, any."""

    scope: str
    key: str | None
    usual: str | None = None
    """JSON. Those that store just this may be left out."""


class WithLink(NamedTuple):
    """The resources of a scope that store this link."""

    scope: str
    link: str


@dataclass(frozen=True)
class WithGrant:
    """The resources of a scope that grant one of `relations` to a userset or to one of `subjects`, or have an edge."""

    scope: str
    relations: frozenset[str]
    subjects: frozenset[str]
    edges: frozenset[str]


@dataclass(frozen=True)
class Unplaced:
    """The unregistered resources of a scope that a userset, or one of these edges or links, leads to."""

    scope: str
    edges: frozenset[str]
    links: frozenset[str]


@dataclass(frozen=True)
class MayHold:
    """The resources of a scope at which the subject could hold one of these relations."""

    scope: str
    relations: frozenset[str]
    covered: frozenset[str] | None = None
    """If given: those at which it could meet any one term of them, but for roles and `from` parents of these scopes."""


StoredListing = Descendants | WithAttribute | WithLink | WithGrant | Unplaced
Listing = StoredListing | MayHold

Entries = Sequence[Sequence[str]]
"""Each resource's name and, for `Descendants`, its parent."""


def too_large(advice: str, what: str = f"{limits.FILTER_IDS:,} ids") -> InvalidRequest:
    return InvalidRequest(f"this filter would need more than {what}; {advice}", code="filter_too_large")


class Listings:
    """Of one revision."""

    def __init__(self) -> None:
        self.answered: dict[Listing, Entries] = {}
        self.open: set[Listing] = set()
        self.likely: list[str] = []
        """The resources that are being read, so that one round trip can bring all that are lacking."""
        self.holders: list[SubjectFacts] = []
        """Likewise, those whose custom roles are being read."""

    def get(self, listing: Listing, advice: str) -> Entries:
        """`advice` says how to do without the list, should it be too long."""
        if (entries := self.answered.get(listing)) is None:
            self.open.add(listing)
            return ()
        if len(entries) > MOST_LISTED:
            raise too_large(advice)
        budget.spend(len(entries) * ID_COST)
        return entries

    def below(self, tops: Iterable[str], steps: frozenset[tuple[str, str]], advice: str) -> Entries:
        having_children = {scope for scope, _ in steps}
        starts = frozenset(top for top in tops if scope_of(top) in having_children)
        return self.get(Descendants(starts, steps), advice) if starts else ()

    def chains(self, world: World, names: Iterable[str], advice: str) -> list[Chain]:
        self.likely = [*names]
        if len(self.likely) > limits.FILTER_IDS:
            raise too_large(advice)
        chains = []
        for name in self.likely:
            budget.spend(ID_COST)
            if chain := cascade.chain_of(world, name):
                chains.append(chain)
        return chains
