"""A privilege file as YAML with one entry a line, so that a change to one privilege is a change to one line."""

import json
import re
from collections.abc import Iterator
from typing import Any

_BARE = re.compile(r"[A-Za-z_][A-Za-z0-9_.$-]*")
# YAML 1.1, which many other readers follow, takes these for flags or for nothing.
_WORDS = frozenset({"y", "n", "yes", "no", "on", "off", "true", "false", "null"})
_LONGEST_SIMPLE_KEY = 250


def write_file(file: dict[str, Any]) -> str:
    return "".join(f"{line}\n" for line in _lines(file))


def _lines(file: dict[str, Any]) -> Iterator[str]:
    for section, entries in file.items():
        yield f"{section}:"
        if isinstance(entries, list):
            yield from (f"  - {_inline(entry)}" for entry in entries)
            continue
        for name, value in entries.items():
            key = _inline(name)
            if len(key) > _LONGEST_SIMPLE_KEY:
                yield f"  ? {key}"
                key = ""
            if isinstance(value, list) and value:
                yield f"  {key}:"
                yield from (f"    - {_inline(entry)}" for entry in value)
            else:
                yield f"  {key}: {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    if _BARE.fullmatch(value) and value.lower() not in _WORDS:
        return value
    if '"' in value and value.isprintable():
        return "'" + value.replace("'", "''") + "'"
    escaped = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in escaped)
