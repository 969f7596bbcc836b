"""What a subject holds, by resource: a mapping that is never changed, and is cheap to copy with a change.

A small one is a dict, which is the quickest to read. A large one is a persistent map, which shares with its changed
copy all but a few nodes. It has no order.
"""

from collections.abc import Mapping
from typing import TypeVar

from immutables import Map

T = TypeVar("T")

_COPIED_WHOLE = 256


def frozen(held: dict[str, T]) -> Mapping[str, T]:
    """The caller gives up `held`."""
    if len(held) <= _COPIED_WHOLE:
        return held
    large = Map[str, T]().mutate()
    for resource, value in held.items():  # `Map(held)` would be one long call into C.
        large[resource] = value
    return large.finish()


def updated(held: Mapping[str, list[T]], edits: Mapping[str, list[T]]) -> Mapping[str, list[T]]:
    """A copy with these values. An empty one removes its resource."""
    if not edits:
        return held
    if not isinstance(held, Map):
        return frozen({resource: value for resource, value in {**held, **edits}.items() if value})
    large: Map[str, list[T]] = held
    for resource, value in edits.items():
        if value:
            large = large.set(resource, value)
        elif resource in large:
            large = large.delete(resource)
    return large
