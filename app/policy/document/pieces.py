"""Cuts a document's plain values into small pieces, each nested as the whole is."""

from collections.abc import Iterator
from typing import Any

_LEVELS = 6  # As deep as the format goes. Below that there are only attributes.


def size_of(value: Any, levels: int = _LEVELS) -> int:
    """How many values it is made of."""
    if not levels or not isinstance(value, dict | list):
        return 1
    inner = value.values() if isinstance(value, dict) else value
    return 1 + sum(1 if type(each) is str else size_of(each, levels - 1) for each in inner)


def pieces_of(value: Any, most: int, levels: int = _LEVELS) -> Iterator[Any]:
    """Together they hold every value, and each holds about `most` of them or fewer."""

    def like_value(items: list[tuple[Any, Any]]) -> Any:
        return dict(items) if isinstance(value, dict) else [inner for _, inner in items]

    gathered: list[tuple[Any, Any]] = []
    size = 0
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        own = size_of(inner, levels - 1)
        if own > most:
            yield from (like_value([(key, piece)]) for piece in pieces_of(inner, most, levels - 1))
            continue
        if size + own > most:
            yield like_value(gathered)
            gathered, size = [], 0
        gathered.append((key, inner))
        size += own
    yield like_value(gathered)
