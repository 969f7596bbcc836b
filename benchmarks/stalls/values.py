"""The longest and most repeated values of each kind, as JSON, in a given number of bytes."""

import json
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

from benchmarks.stalls.routes import Schema, Schemas, is_address

Maker = Callable[[int], bytes]

_NUMBER = "<number>"


def encoded(value: Any) -> bytes:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()


TEXTS: dict[str, Callable[[int], str]] = {
    "letters": lambda size: "a" * size,
    # Normalizing has to sort the first, and makes each character of the second eighteen.
    "combining marks": lambda size: "a" + "\u0301" * (size // 4 - 1) + "\u0316" * (size // 4),
    "ligatures": lambda size: "\ufdfa" * (size // 3),
    "separators": lambda size: "a.b,c:d <&" * (size // 10),
}


@cache
def _text(prefix: str, kind: str, size: int) -> bytes:
    return encoded(prefix + TEXTS[kind](size - len(prefix)))


def _repeated(brackets: bytes, item: bytes, most: int | None, size: int) -> bytes:
    """Each copy gets its own number wherever the item asks for one."""
    count = max(1, min(most or size, size // (len(item.replace(_NUMBER.encode(), b"00000")) + 1)))
    return brackets[:1] + _copies(item, count) + brackets[1:]


@cache
def _copies(item: bytes, count: int) -> bytes:
    parts = item.split(_NUMBER.encode())
    return b",".join([item] * count if len(parts) == 1 else ((b"%05x" % n).join(parts) for n in range(count)))


def _numbered(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: inner if is_address(name) else _numbered(inner) for name, inner in value.items()}
    return value + _NUMBER if isinstance(value, str) else value


ANY_JSON: dict[str, Maker] = {
    "nested lists": lambda size: b"[" * (size // 2) + b"]" * (size // 2),
    "many digits": lambda size: b"9" * size,
    "many empty lists": partial(_repeated, b"[]", b"[]", None),
    "many deep lists": partial(_repeated, b"[]", b"[" * 25 + b"]" * 25, None),
    "lists among numbers": partial(_repeated, b"[]", b"[[1.5,1,1,1,1,1,1,1]]", None),
    "many long numbers": partial(_repeated, b"[]", b"9" * 600, None),
    "many longer numbers": partial(_repeated, b"[]", b"9" * 4000, None),
}
UNKNOWN_KEYS: Maker = partial(_repeated, b"{}", b'"subjec<number>":1', None)
MISSHAPEN = frozenset(
    {*ANY_JSON, "items of the wrong type", "empty items", "entries of the wrong type", "unknown keys"}
)
"""A route refuses or ignores these for their shape, in the same way whatever the field."""


def values_for(schema: Schema, example: Any, schemas: Schemas) -> Iterator[tuple[str, Maker]]:
    """Valid and not. `schema` has no references or alternatives left at its top."""
    kind = schema.get("type")
    if kind == "string":
        prefix = "".join(example.partition(":")[:2]) if isinstance(example, str) and ":" in example else ""
        for name in ["letters"] if "enum" in schema else TEXTS:
            yield name, partial(_text, prefix, name)
    elif kind in ("integer", "number"):
        yield "many digits", ANY_JSON["many digits"]
    elif kind == "array":
        item = example[0] if isinstance(example, list) and example else schemas.example(schema.get("items", {}))
        yield "items of the wrong type", partial(_repeated, b"[]", b"1", None)
        yield "empty items", partial(_repeated, b"[]", b"{}", None)
        yield "one item repeated", partial(_repeated, b"[]", encoded(item), schema.get("maxItems"))
        yield "distinct items", partial(_repeated, b"[]", encoded(_numbered(item)), schema.get("maxItems"))
    elif kind == "object" and "properties" not in schema:
        key, inner = entry_of(schema, example, schemas)
        entry = encoded({key + _NUMBER: inner})[1:-1]
        yield "many entries", partial(_repeated, b"{}", entry, schema.get("maxProperties"))
        yield "entries of the wrong type", UNKNOWN_KEYS
        yield "a long key", lambda size: b"{%s:%s}" % (_text(key, "combining marks", size), encoded(inner))
    elif kind is None:
        yield from ANY_JSON.items()
        yield "letters", partial(_text, "", "letters")


def entry_schema(mapping: Schema) -> Schema:
    inner = next(iter(mapping.get("patternProperties", {}).values()), mapping.get("additionalProperties"))
    return inner if isinstance(inner, dict) else {}


def entry_of(mapping: Schema, example: Any, schemas: Schemas) -> tuple[str, Any]:
    if isinstance(example, dict) and example:
        return next(iter(example.items()))
    return "a", schemas.example(entry_schema(mapping))
