"""A fact's weight estimates its bytes in memory, from the length of its text."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from app.policy.edits.changes import Change
from app.policy.engine.facts import AnyFact, RelationFacts

BASE_WEIGHT = 600
"""Also that of knowing that a fact does not exist."""
NO_GRANT_WEIGHT = 200
"""Of knowing that a relation has no grant: a name, and two slots of a dict. Most that a check reads are such."""
_WEIGHT_PER_CHARACTER = 8


def weight_of(text: str) -> int:
    return BASE_WEIGHT + _WEIGHT_PER_CHARACTER * len(text)


def _length_at(resources: Iterable[str], held: Mapping[str, object]) -> int:
    return sum(len(repr((resource, held[resource]))) for resource in resources if resource in held)


def grants_in(fact: RelationFacts | None) -> int:
    return len(fact.usersets) + len(fact.subjects) if fact else 0


def _reweighed_relation(weight: float, had: int, has: int, changes: Sequence[Change]) -> float:
    """What a grant weighed is not known when it goes, so each takes an equal share along."""
    if has <= had:
        return BASE_WEIGHT + (weight - BASE_WEIGHT) * has / max(had, 1)
    characters = sum(len(repr((change.key[0], change.after))) for change in changes)
    return max(weight, BASE_WEIGHT) + _WEIGHT_PER_CHARACTER * characters * (has - had) / len(changes)


def reweighed(weight: float, old: Any, new: AnyFact | RelationFacts | None, changes: Sequence[Change]) -> float:
    """The weight of `new`, which `changes` made of `old`. It reads only the parts that they have replaced."""
    if new is None:
        return BASE_WEIGHT
    if isinstance(new, RelationFacts):
        return _reweighed_relation(weight, grants_in(old), grants_in(new), changes)
    characters = 0
    for part in fields(new):
        before, after = getattr(old, part.name, None), getattr(new, part.name)
        if before is after or not part.init:
            continue
        if part.name in ("grants", "memberships"):
            resources = {change.key[1] for change in changes if change.kind == part.name}
            characters += _length_at(resources, after) - _length_at(resources, before or {})
        else:
            characters += len(repr(after)) - len(repr(before))
    return max(BASE_WEIGHT, weight + _WEIGHT_PER_CHARACTER * characters)
