"""Refuses a body of very many values at its first faults.

Pydantic lists every fault, in one call that nothing interrupts, and half a million take seconds and a gigabyte. So such
a body is first tried a piece at a time, off the event loop. Each piece has the shape of the whole, with fewer items.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from fastapi import Request
from pydantic import TypeAdapter, ValidationError

from app.long_work import off_loop
from app.routers.problems import REQUEST_FAULTS_LISTED, invalid_request

_MANY_VALUES = 10_000
_PIECE = 1000
_DEEPEST = 16
"""Below this lie only attributes, which have one fault at most."""
_MAY_COME_FROM_CUTTING = frozenset({"missing", "value_error", "too_short"})


class _CutMapping(dict[str, Any]):
    """Some of a mapping's entries."""


class _CutList(list[Any]):
    """Some of a list's items, from `start` on."""

    start = 0


def is_crowded(body: bytes) -> bool:
    return len(body) > _MANY_VALUES and body.count(b",") > _MANY_VALUES


def _cut(whole: Any, entries: list[tuple[Any, Any]]) -> Any:
    if isinstance(whole, dict):
        return _CutMapping(entries)
    part = _CutList(item for _, item in entries)
    part.start = entries[0][0]
    return part


def _pieces(value: Any, depth: int = 0) -> Iterator[tuple[Any, int]]:
    """Each piece, with its number of values. A value that is small enough is its own only piece."""
    entries: list[tuple[Any, Any]] = []
    size, whole = 1, True
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        nested = inner and isinstance(inner, (dict, list)) and depth < _DEEPEST
        for piece, count in _pieces(inner, depth + 1) if nested else [(inner, 1)]:
            if entries and (size + count > _PIECE or entries[-1][0] == key):
                yield _cut(value, entries), size
                entries, size, whole = [], 1, False
            entries.append((key, piece))
            size += count
            whole = whole and piece is inner
    yield value if whole else _cut(value, entries), size


def _in_the_whole(error: Mapping[str, Any], piece: Any) -> Mapping[str, Any] | None:
    """The error with its place in the whole body. None if the whole may not have it."""
    path = list(error["loc"])
    for level, step in enumerate(path[:-1] if error["type"] == "missing" else path):
        if isinstance(piece, list) and isinstance(step, int):
            path[level], piece = step + getattr(piece, "start", 0), piece[step]
        elif isinstance(piece, dict) and step in piece:
            piece = piece[step]
    if isinstance(piece, _CutMapping | _CutList) and error["type"] in _MAY_COME_FROM_CUTTING:
        return None
    return {**error, "loc": path}


@cache
def _adapter(shape: Any) -> TypeAdapter[Any]:
    return TypeAdapter(shape)


def screen(body: object, shape: Any) -> None:
    """Raises once as many faults are found as an answer lists. Fewer are left to the usual validation."""
    errors: dict[tuple[Any, ...], Mapping[str, Any]] = {}  # By place, as a key recurs in each piece of its value.
    for piece, _ in _pieces(body) if isinstance(body, dict | list) else ():
        try:
            _adapter(shape).validate_python(piece)
        except ValidationError as refused:
            found = (_in_the_whole(error, piece) for error in refused.errors(include_input=False))
            errors.update((tuple(error["loc"]), error) for error in found if error)
        if len(errors) >= REQUEST_FAULTS_LISTED:
            raise invalid_request(errors.values(), shape)


def screen_whole(body: object, shape: Any) -> None:
    """A fault that no piece shows, such as attributes past their limit, is slow to find too."""
    screen(body, shape)
    try:
        _adapter(shape).validate_python(body)
    except ValidationError as refused:
        raise invalid_request(refused.errors(include_input=False), shape) from None


async def screen_request(request: Request) -> None:
    """FastAPI has decoded a route's JSON before it calls this, and validates it after."""
    field = request.scope["route"].body_field
    takes_json = field and field.field_info.media_type == "application/json"
    if takes_json and "json" in request.headers.get("content-type", "").lower() and is_crowded(await request.body()):
        with suppress(json.JSONDecodeError, UnicodeDecodeError):  # A type that only looks like JSON is refused next.
            await off_loop(screen_whole, await request.json(), field.field_info.annotation)
