"""Names that are read in order, a few at a time, and their unions and intersections."""

from bisect import bisect_right
from collections.abc import Awaitable, Callable, Iterable, Sequence

Candidates = Callable[[str, int], Awaitable[list[str]]]
"""Gives so many names after this one, in order. Fewer means that there are no more. "" is before them all."""

_COMPARED_AT_ONCE = 250


def among(names: Iterable[str]) -> Candidates:
    """Candidates that are already in memory."""
    ordered = sorted(set(names))

    async def following(after: str, count: int) -> list[str]:
        start = bisect_right(ordered, after)
        return ordered[start : start + count]

    return following


def on_first_use(prepare: Callable[[], Awaitable[Candidates]]) -> Candidates:
    prepared: Candidates | None = None

    async def following(after: str, count: int) -> list[str]:
        nonlocal prepared
        prepared = prepared or await prepare()
        return await prepared(after, count)

    return following


def in_any(streams: Sequence[Candidates]) -> Candidates:
    async def following(after: str, count: int) -> list[str]:
        return sorted({name for stream in streams for name in await stream(after, count)})[:count]

    return following


def in_all(streams: Sequence[Candidates]) -> Candidates:
    """It may keep too many: once a stream has few names left, they are not compared with the streams after it."""

    async def following(after: str, count: int) -> list[str]:
        found: list[str] = []
        while len(found) < count:
            chunks: list[list[str]] = []
            for stream in streams:
                chunk = await stream(after, _COMPARED_AT_ONCE)
                if len(chunk) < _COMPARED_AT_ONCE:
                    found += (name for name in chunk if all(name > seen[-1] or name in seen for seen in chunks))
                    return found[:count]
                chunks.append(chunk)
            found += sorted(set(chunks[0]).intersection(*chunks[1:]))
            after = min(chunk[-1] for chunk in chunks)
            # Nothing is in all of them before the furthest next name, and a name less its last character is before it.
            after = max([after, *(chunk[bisect_right(chunk, after)][:-1] for chunk in chunks if chunk[-1] > after)])
        return found[:count]

    return following
