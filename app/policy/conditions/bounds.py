"""How large a value can be."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

from app.policy.conditions import patterns

ITEM = 50
"""The size of a place in a list or a map."""
_MOST_TEXTS = 64


class Bound(NamedTuple):
    """No value that an expression can have is larger than this."""

    size: float = 0
    length: float = 0
    """Of a list or a map."""
    item: "Bound | None" = None
    """Covers each item, key and value."""
    swell: float = 1
    """See `patterns.swell`."""
    number: float = math.inf
    """Its distance from zero."""
    texts: tuple[str, ...] | None = None
    """Every text that it can be, where those are known and few."""


SCALAR = Bound()


def widest(bounds: list[Bound]) -> Bound:
    if len(bounds) < 2:
        return bounds[0] if bounds else SCALAR
    sizes, lengths, items, swells, numbers, texts = zip(*set(bounds), strict=True)
    inner = [item for item in items if item]
    known = None not in texts and sum(map(len, texts)) <= _MOST_TEXTS
    return Bound(
        max(sizes),
        max(lengths),
        widest(inner) if inner else None,
        max(swells),
        max(numbers),
        sum(texts, ()) if known else None,
    )


def collection(items: list[Bound], length: int) -> Bound:
    return Bound(sum(item.size for item in items) + ITEM * len(items), length, widest(items))


def measure(value: Any) -> Bound:
    if isinstance(value, Bound):
        return value
    if isinstance(value, str):
        return Bound(len(value), 0, None, patterns.swell(value), math.inf, (value,))
    if isinstance(value, bytes):
        return measure(value.decode("latin-1"))._replace(texts=None)
    if isinstance(value, dict):
        return collection([*map(measure, value), *map(measure, value.values())], len(value))
    return collection([*map(measure, value)], len(value)) if isinstance(value, list) else SCALAR


@lru_cache(maxsize=4096)
def measure_literal(text: str | bytes) -> Bound:
    """In bytes, as the runtime holds it."""
    in_bytes = measure((text.encode() if isinstance(text, str) else text).decode("latin-1"))
    return in_bytes._replace(texts=(text,)) if isinstance(text, str) else in_bytes
