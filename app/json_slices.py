"""JSON of any size, read and written in short calls into C, between which a thread gives way. See `long_work`."""

import json
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from itertools import islice
from typing import Any

_SHORT_TEXT = 256 * 1024
_SLICE = 50
_LEVELS = 2
"""What is long is the value or one of its parts: a section of a document, the grants of a subject."""

# The json module's own parts, which its stubs leave out.
_PARSERS: Any = json.decoder
_DECODER: Any = json.JSONDecoder()


def _scanner(levels: int) -> Callable[[str, int], tuple[Any, int]]:
    inner = _scanner(levels - 1) if levels > 1 else _DECODER.scan_once

    def scan(text: str, at: int) -> Any:
        if text.startswith("[", at):
            return _PARSERS.JSONArray((text, at + 1), inner)
        if text.startswith("{", at):
            return _PARSERS.JSONObject((text, at + 1), True, inner, None, _mapping)
        return _DECODER.scan_once(text, at)

    return scan


def _mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: value for key, value in pairs}  # noqa: C416 - dict() would be one long call


def loads(text: str) -> Any:
    """For text that is known to be JSON, such as the store's."""
    return json.loads(text) if len(text) < _SHORT_TEXT else _scanner(_LEVELS)(text.lstrip(), 0)[0]


def dumps(value: Any, **options: Any) -> bytes:
    """What `json.dumps` gives with these options, in UTF-8. A dataclass at the top is a mapping of its fields."""
    encoder = json.JSONEncoder(ensure_ascii=False, **options)
    return b"".join([piece.encode() for piece in _pieces(vars(value) if is_dataclass(value) else value, encoder)])


def _pieces(value: Any, encoder: json.JSONEncoder, levels: int = _LEVELS) -> Iterator[str]:
    if not isinstance(value, dict | list) or not value:
        yield encoder.encode(value)
        return
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    if isinstance(value, dict) and levels > 1:
        for key, part in value.items():
            yield opening + encoder.encode(key) + encoder.key_separator
            yield from _pieces(part, encoder, levels - 1)
            opening = encoder.item_separator
    else:
        items = iter(value.items() if isinstance(value, dict) else value)
        while some := list(islice(items, _SLICE)):
            yield opening + encoder.encode(dict(some) if isinstance(value, dict) else some)[1:-1]
            opening = encoder.item_separator
    yield closing
