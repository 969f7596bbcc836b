"""An import as documents: one where that is enough, else several that are applied in order."""

import json
from collections.abc import Iterator
from typing import Any

from app.errors import TooLarge
from app.importers.openfga.spool import GrantSpool, as_json
from app.policy import limits
from app.policy.document.models import VERSION
from app.policy.document.yaml_writer import write_yaml

GRANTS_AN_APPLY = 20_000
"""Few enough that the service's other writers wait only seconds for each."""


def _yaml_line(entry: str) -> str:
    # JSON is YAML, and is many times quicker to write, except for the characters that only YAML must escape.
    return f"- {entry}\n" if entry.isprintable() else write_yaml([json.loads(entry)])


def _frame(sections: dict[str, Any], *, as_yaml: bool) -> tuple[bytes, bytes]:
    """What comes before the grants, and after them."""
    sections = {name: entries for name, entries in sections.items() if entries}
    if as_yaml:
        tests = sections.pop("tests", None)
        head = f"version: {VERSION}\n{write_yaml(sections) if sections else ''}grants:\n"
        return head.encode(), write_yaml({"tests": tests}).encode() if tests else b""
    return f'{as_json({"version": VERSION} | sections)[:-1]},"grants":[\n'.encode(), b"\n]}\n"


def split(
    first: dict[str, Any], others: dict[str, Any], spool: GrantSpool, *, as_yaml: bool, most_grants: int | None = None
) -> Iterator[tuple[bytes, int]]:
    """Each document, and how many grants it has. `first` and `others` are their other sections."""
    separator = b"" if as_yaml else b",\n"
    head, tail = _frame(first, as_yaml=as_yaml)
    if len(head) + len(tail) > limits.DOCUMENT_BYTES:
        raise TooLarge("the model and its tests make a document of more than 64 MiB; import fewer tests at a time")
    content, count = bytearray(head), 0
    for entry in spool.entries():
        line = (_yaml_line(entry) if as_yaml else entry).encode()
        if count == most_grants or len(content) + len(separator) + len(line) + len(tail) > limits.DOCUMENT_BYTES:
            yield bytes(content + tail), count
            head, tail = _frame(others, as_yaml=as_yaml)
            content, count = bytearray(head), 0
        content += separator + line if count else line
        count += 1
    yield bytes(content + tail), count
