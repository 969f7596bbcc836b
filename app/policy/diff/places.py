"""Every place where a check can be judged, numbered, so that a set of places is the bits of an integer."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from app.policy.compiler.compiled import Policy
from app.policy.engine import cascade
from app.policy.engine.facts import Chain, World
from app.policy.names import SYSTEM, scope_of

BEFORE, AFTER = SIDES = (0, 1)

# No id holds a control character, so this one is never registered.
_ANY_ID = "\x01"

Sort = Literal["registered", "unregistered", "ancestor"]
"""`unregistered` stands for every resource of one scope that a request could put under one parent. `ancestor` is a
pair of resources: where a higher scope's permissions were judged for some resource, and where they would be."""

Chains = tuple[Chain | None, Chain | None]


class Place(NamedTuple):
    name: str
    sort: Sort
    chains: Chains


def mask_of(numbers: list[int]) -> int:
    if len(numbers) == 1:
        return 1 << numbers[0]
    bits = bytearray(max(numbers, default=0) // 8 + 1)
    for number in numbers:
        bits[number >> 3] |= 1 << (number & 7)
    return int.from_bytes(bits, "little")


def numbers_in(mask: int) -> Iterator[int]:
    digits = f"{mask:b}"[::-1]
    number = -1
    while (number := digits.find("1", number + 1)) >= 0:
        yield number


def _names(chain: Chain | None) -> list[str]:
    return [resource.name for resource in chain or ()]


def _judged_from(policy: Policy, chain: Chain | None, scope: str) -> Chain | None:
    if chain is None or scope in policy.scopes[chain[0].scope].here_and_below:
        return chain
    return next((chain[level:] for level, resource in enumerate(chain) if resource.scope == scope), None)


class Places:
    def __init__(self, worlds: tuple[World, World], resources: Iterable[str], tick: Callable[[], None]) -> None:
        self._worlds = worlds
        self._tick = tick
        self.all: list[Place] = []
        self.numbers: dict[str, int] = {}
        """Of the registered ones, by name."""
        self._below = (defaultdict[str, list[int]](list), defaultdict[str, list[int]](list))
        self._at = (defaultdict[str, list[int]](list), defaultdict[str, list[int]](list))
        self._kinds = defaultdict[tuple[Sort, str], list[int]](list)
        self._linked_from = defaultdict[str, set[int]](set)
        for name in sorted(resources):
            self.numbers[name] = len(self.all)
            self._add(Place(name, "registered", self._chains(name, None)))
        self._add_unregistered()
        first_ancestor = len(self.all)
        self._add_ancestors()

        self.ancestors = (1 << len(self.all)) - (1 << first_ancestor)
        self.kinds = {kind: mask_of(numbers) for kind, numbers in self._kinds.items()}
        """By sort and scope."""
        self.linking = mask_of(list(set[int]().union(*self._linked_from.values())))
        self.below = lru_cache(4096)(self._find_below)
        self.around = lru_cache(256)(self._find_around)

    def _chains(self, name: str, parent: str | None) -> Chains:
        return cascade.chain_of(self._worlds[BEFORE], name, parent), cascade.chain_of(self._worlds[AFTER], name, parent)

    def _add(self, place: Place) -> None:
        self._tick()
        number = len(self.all)
        self.all.append(place)
        self._kinds[place.sort, scope_of(place.name)].append(number)
        for side, chain in enumerate(place.chains):
            if chain is None:
                continue
            self._at[side][chain[0].name].append(number)
            for resource in chain:
                self._below[side][resource.name].append(number)
            for targets in chain[0].links.values():
                for target in targets:
                    self._linked_from[target].add(number)

    def _add_unregistered(self) -> None:
        children = defaultdict[str, set[str]](set)
        for world in self._worlds:
            for scope in world.policy.scopes.values():
                for parent in scope.parents:
                    children[parent].add(scope.name)
        # A parent need not be registered either, if it can only be under `system`.
        for parent in [*self.numbers, *(f"{scope}:{_ANY_ID}{_ANY_ID}" for scope in sorted(children[SYSTEM]))]:
            for child in sorted(children[scope_of(parent)]):
                name = f"{child}:{_ANY_ID}"
                if any(chains := self._chains(name, parent)):
                    self._add(Place(name, "unregistered", chains))

    def _add_ancestors(self) -> None:
        before, after = (world.policy for world in self._worlds)
        same_scopes = before.entries["scopes"] == after.entries["scopes"]
        seen = set()
        for _, _, (old, new) in self.all[:]:
            self._tick()
            if new is None or (same_scopes and _names(old) == _names(new)):
                continue
            for scope in {resource.scope for resource in new} - after.scopes[new[0].scope].here_and_below:
                chains = _judged_from(before, old, scope), _judged_from(after, new, scope)
                was, will_be = (tuple(_names(chain)) for chain in chains)
                if was[:1] != will_be[:1] and (was, will_be) not in seen:
                    seen.add((was, will_be))
                    self._add(Place(will_be[0], "ancestor", chains))

    def at(self, side: int, name: str) -> int:
        """The places that are judged at this very resource."""
        return mask_of(self._at[side].get(name, []))

    def _find_below(self, side: int, name: str) -> int:
        """The resource and all that is under it."""
        return mask_of(self._below[side].get(name, []))

    def _find_around(self, tops: frozenset[str]) -> int:
        """What is at or below these resources on either side, and what links there, however indirectly."""
        found = {number for below in self._below for top in tops for number in below.get(top, ())}
        waiting = list(found) if self._linked_from else []
        while waiting:
            linking = self._linked_from.get(self.all[waiting.pop()].name, set()) - found
            found |= linking
            waiting += linking
        return mask_of(list(found))
