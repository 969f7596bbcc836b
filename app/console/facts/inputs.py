"""The rows in which attributes and links are edited. A row that comes back as it was shown keeps its stored value."""

import json
from contextlib import suppress
from typing import Any

from app.console.fields import Fields
from app.console.writes.inputs import Cells, Rows, one_line
from app.policy.document.models import Entry

_TYPES = {"text": "Text", "number": "Number", "flag": "True or false", "json": "JSON"}
_EXPECTED = {
    "number": "write a number, such as 3 or 2.5",
    "flag": "write true or false",
    "json": 'write JSON, such as ["a", "b"] or {"key": 1}',
}


def _type_of(value: Any) -> str:
    if isinstance(value, str):
        # An input would trim it, or join its lines.
        return "text" if value == one_line(value) else "json"
    return "flag" if isinstance(value, bool) else "number" if isinstance(value, int | float) else "json"


def _cells(value: Any) -> Cells:
    kind = _type_of(value)
    return kind, value if kind == "text" else json.dumps(value, ensure_ascii=False)


def typed_value(kind: str, text: str) -> Any:
    """Raises ValueError with what to write instead."""
    if kind == "text":
        return text
    with suppress(ValueError, RecursionError):
        value = json.loads(text.lower() if kind == "flag" else text)
        if kind in ("json", _type_of(value)):
            return value
    raise ValueError(_EXPECTED.get(kind, "choose a type"))


class _AttributeRows(Rows):
    def typed_rows(self, form: Fields) -> list[Cells]:
        """A type is always chosen, so it alone makes no row."""
        return [row for row in super().typed_rows(form) if row[0] or row[2]]


class _LinkRows(Rows):
    """A row for each linked resource. A link to nothing, which differs from no link, has one with no resource."""

    def _pairs(self, entry: Entry) -> list[Cells]:
        return [(link, target) for link, targets in entry.get(self.key, {}).items() for target in targets or [""]]

    def rows(self, entry: Entry) -> list[Cells]:
        return [tuple(map(one_line, pair)) for pair in self._pairs(entry)]

    def read(self, form: Fields, stored: Entry) -> Entry:
        shown, links = dict(zip(self.rows(stored), self._pairs(stored), strict=True)), dict[str, list[str]]()
        for row in self.typed_rows(form):
            link, target = shown.get(row, row)
            if not link:
                raise self.fault("each row needs a name; to remove a row, clear all of it")
            links.setdefault(link, []).extend(filter(None, [target]))
        return {self.key: links}


ATTRIBUTES = _AttributeRows(
    "attributes",
    "Attributes",
    "Values that a rule's condition can read.",
    {"Attribute": "owner", "Type": "", "Value": "ann"},
    _cells,
    typed_value,
    choices={"Type": _TYPES},
)
LINKS = _LinkRows(
    "links",
    "Links",
    "A link names other resources, for a rule or a relation to follow. Repeat its name to give it several.",
    {"Link": "sources", "Linked resource": "doc:plan or pg:shop.sales.orders"},
)
