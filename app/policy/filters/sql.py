"""A PostgreSQL expression, in which a name is always quoted and a value is always a parameter."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

# What drivers and query builders take for a placeholder or an escape, even between quotes.
_SPECIAL = re.compile(r"[$%:?{}'\\\x00-\x1f]")


@dataclass(frozen=True, slots=True)
class _Parameter:
    type: str
    value: Any


class RenderedSql(NamedTuple):
    sql: str
    parameters: list[Any]


@dataclass(frozen=True, slots=True)
class Sql:
    """Made by the functions below. It may stand beside `AND` and `OR` without brackets."""

    parts: tuple["str | _Parameter | Sql", ...]
    joined_by: str = ""
    """`AND` or `OR`, if the parts are its operands."""
    gap: str = ""
    """Why a part of it could not be written. Such a part may yet fold away, as in `FALSE AND ...`."""
    size: int = field(init=False)
    """Roughly the length of the text."""

    def __post_init__(self) -> None:
        size, gap = 0, self.gap
        for part in self.parts:
            if isinstance(part, Sql):
                size, gap = size + part.size, gap or part.gap
            else:
                size += len(part) if isinstance(part, str) else len("$1")
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "gap", gap)

    def render(self, first_parameter: int = 1) -> RenderedSql:
        """In the text, every `$` starts a parameter, and there is no `%` and no `'`."""
        numbers: dict[_Parameter, int] = {}
        text = "".join(
            piece if isinstance(piece, str) else f"${numbers.setdefault(piece, first_parameter + len(numbers))}"
            for piece in self._pieces()
        )
        return RenderedSql(text, [[*each.value] if isinstance(each.value, tuple) else each.value for each in numbers])

    def _pieces(self) -> Iterator[str | _Parameter]:
        waiting: list[str | _Parameter | Sql] = [self]
        while waiting:
            part = waiting.pop()
            if not isinstance(part, Sql):
                yield part
            elif part.joined_by:
                between = [piece for operand in part.parts for piece in (f" {part.joined_by} ", operand)]
                waiting += [")", *reversed(between[1:]), "("]
            else:
                waiting += reversed(part.parts)


TRUE, FALSE, NULL = Sql(("TRUE",)), Sql(("FALSE",)), Sql(("NULL::boolean",))


def template(text: str, *operands: Sql) -> Sql:
    """`template("{} = {}", a, b)`. The text is the program's own, and adds no brackets around the operands."""
    first, *rest = text.split("{}")
    return Sql((first, *(part for pair in zip(operands, rest, strict=True) for part in pair)))


def name(column: str, alias: str | None = None) -> Sql:
    return Sql((".".join(_quoted(part) for part in (alias, column) if part is not None),))


def _quoted(text: str) -> str:
    escaped = _SPECIAL.sub(lambda found: f"\\{ord(found[0]):04X}", text)
    return ("" if escaped == text else "U&") + '"' + escaped.replace('"', '""') + '"'


def parameter(value: Any, sql_type: str) -> Sql:
    """A JSON value. With `text::timestamptz` it is bound as text, and then cast."""
    held = tuple(value) if isinstance(value, list) else value
    return Sql((_Parameter(sql_type.partition("::")[0], held), f"::{sql_type}"))


def and_(*operands: Sql) -> Sql:
    return _joined("AND", operands, neutral=TRUE, decisive=FALSE)


def or_(*operands: Sql) -> Sql:
    return _joined("OR", operands, neutral=FALSE, decisive=TRUE)


def _joined(word: str, operands: Iterable[Sql], *, neutral: Sql, decisive: Sql) -> Sql:
    kept: list[Any] = []
    for operand in operands:
        if operand is decisive:
            return decisive
        if operand is not neutral:
            kept += operand.parts if operand.joined_by == word else [operand]
    return Sql(tuple(kept), word) if len(kept) > 1 else kept[0] if kept else neutral


def not_(operand: Sql) -> Sql:
    """SQL's own: NULL stays NULL."""
    if operand is NULL:
        return NULL
    if operand is TRUE or operand is FALSE:
        return FALSE if operand is TRUE else TRUE
    return template("NOT {}" if operand.joined_by else "NOT ({})", operand)


def not_true(operand: Sql) -> Sql:
    """Holds for just the rows that `WHERE operand` leaves out."""
    if operand is TRUE or operand is FALSE or operand is NULL:
        return FALSE if operand is TRUE else TRUE
    return template("{} IS NOT TRUE" if operand.joined_by else "({}) IS NOT TRUE", operand)
