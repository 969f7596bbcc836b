"""A fact's weight estimates its bytes in memory, from the length of its text."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields

from app.policy.edits.changes import Change
from app.policy.engine.facts import AnyFact

BASE_WEIGHT = 600
"""Also that of knowing that a fact does not exist."""
_WEIGHT_PER_CHARACTER = 8


def weight_of(text: str) -> int:
    return BASE_WEIGHT + _WEIGHT_PER_CHARACTER * len(text)


def _length_at(resources: Iterable[str], held: Mapping[str, object]) -> int:
    return sum(len(repr((resource, held[resource]))) for resource in resources if resource in held)


def reweighed(weight: float, old: AnyFact | None, new: AnyFact | None, changes: Sequence[Change]) -> float:
    """The weight of `new`, which `changes` made of `old`. It reads only the parts that they have replaced."""
    if new is None:
        return BASE_WEIGHT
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
