"""A filter for the application's own table: the call, its answer, and what the ORMs' mappings share."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, NoReturn, TypeAlias, TypedDict, TypeVar

import httpx

from ._answers import exactly, read_revision
from ._exchange import Call, encode
from ._ids import Id, subject_name, with_names

Column = TypeVar("Column")
Condition = TypeVar("Condition")

# Grantline is told made-up names, and the ORM writes the real ones. So aliases, schemas and quoting stay its business.
_ALIAS = "mapped"
_TOKEN = re.compile(rf"""  "{_ALIAS}"\."(?P<column>\w+)" | "[^"]*" | '[^']*' | \$(?P<parameter>\d+)  """, re.VERBOSE)
_KINDS = {"TRUE": "always", "FALSE": "never"}
_TEXT = r"(text|varchar(\(\d+\))?)"
_TYPES = {
    _TEXT: "text",
    _TEXT + r"\[\d*\]": "text[]",
    "smallint|integer|bigint": "integer",
    r"double|double precision|float|float\(53\)": "number",
    "boolean": "boolean",
    "uuid": "uuid",
    r"timestamp(\(\d\))? with time zone": "timestamp",
}


class FilterFields(TypedDict, total=False):
    """The optional fields of a filter."""

    groups: Iterable[Id]
    requires: Sequence[str | Sequence[str]]
    subject_attributes: Mapping[str, Any]
    action_attributes: Mapping[str, Any]
    context: Mapping[str, Any]


@dataclass(frozen=True)
class Filter:
    """A PostgreSQL expression to put after `WHERE` or `AND`, never after `NOT`, and the values of its `$1`, `$2`..."""

    kind: Literal["always", "never", "conditional"]
    sql: str
    parameters: tuple[Any, ...]
    revision: int

    def __bool__(self) -> NoReturn:
        raise TypeError("a filter is neither allowed nor denied; put it in a query, or look at its `kind`")


@dataclass(frozen=True)
class Hole:
    """The place of a filter's nth column or parameter."""

    of: Literal["column", "parameter"]
    index: int


Pieces: TypeAlias = tuple[str | Hole, ...]


def two_valued(sql: str) -> str:
    """Grantline's SQL may be NULL for a denied row, and so would its negation be. `IS TRUE` would hide the indexes.

    This tests again each row that an index found, so it is left out where only AND and OR lead from WHERE to the SQL.
    """
    return f"({sql} AND {sql} IS NOT NULL)"


def exact_type(name: str, postgres_type: str) -> str:
    """Grantline's word for the type of the column `name`."""
    spelling = re.sub(r" collate .*", "", postgres_type.lower())
    for pattern, word in _TYPES.items():
        if re.fullmatch(pattern, spelling):
            return word
    raise inexact(name, postgres_type)


def inexact(name: str, type_name: str) -> TypeError:
    return TypeError(
        f"a filter cannot be exact on {name}, whose type is {type_name}; map a cast of it to text, bigint, "
        "double precision, boolean, uuid, timestamptz or text[]"
    )


class TableMapping(ABC, Generic[Column, Condition]):
    """Which columns hold a resource's id, parent and attributes, for an ORM whose filters are `Condition`s."""

    def __init__(
        self,
        *,
        id: Column,  # noqa: A002
        parent: Mapping[str, Column] | None = None,
        ancestors: Mapping[str, Column] | None = None,
        attributes: Mapping[str, Column] | None = None,
    ) -> None:
        self._columns: list[Any] = []
        self._table: dict[str, Any] = {"alias": _ALIAS, "id": self._add(id)}
        for part, columns in {"parent": parent, "ancestors": ancestors, "attributes": attributes}.items():
            if columns:
                self._table[part] = {name: self._add(column) for name, column in columns.items()}

    @abstractmethod
    def _read_column(self, column: Column) -> tuple[Any, str]:
        """The ORM's expression for the column, and Grantline's word for its type."""

    @abstractmethod
    def _condition(self, pieces: Pieces, parameters: tuple[Any, ...]) -> Condition: ...

    def _add(self, column: Column) -> dict[str, str]:
        expression, word = self._read_column(column)
        self._columns.append(expression)
        return {"column": f"column_{len(self._columns) - 1}", "type": word}

    def _read_filter(self, found: Filter) -> Condition:
        if found.kind != "conditional":
            # PostgreSQL plans the id away. Naming it makes a query that lacks the table fail for an admin too.
            joined = "TRUE OR " if found.kind == "always" else "FALSE AND "
            return self._condition((joined, Hole("column", 0), " IS NULL"), ())
        indexes = {f"column_{index}": index for index in range(len(self._columns))}
        pieces: list[str | Hole] = []
        start = 0
        for token in _TOKEN.finditer(found.sql):
            if name := token["column"]:
                hole = Hole("column", indexes[name])
            elif number := token["parameter"]:
                hole = Hole("parameter", int(number) - 1)
            else:
                continue
            pieces += [found.sql[start : token.start()], hole]
            start = token.end()
        return self._condition((*pieces, found.sql[start:]), found.parameters)


def _read_filter(answer: Any, first_parameter: int) -> Filter:
    sql, parameters = exactly(str, answer["sql"]), tuple(exactly(list, answer["parameters"]))
    if not sql.strip() or answer["kind"] != _KINDS.get(sql, "conditional"):
        raise ValueError("the kind is unknown, or is not the SQL's")
    used = {int(token["parameter"]) for token in _TOKEN.finditer(sql) if token["parameter"]}
    if used != set(range(first_parameter, first_parameter + len(parameters))):
        raise ValueError("the parameters are not the SQL's")
    return Filter(answer["kind"], sql, parameters, read_revision(answer))


def filter_call(
    subject: Id, action: str | None, scope: str, table: Mapping[str, Any] | TableMapping[Any, Any], fields: FilterFields
) -> Call[Any]:
    described = table._table if isinstance(table, TableMapping) else table

    def read(answer: Any, _: httpx.Headers) -> Any:
        found = _read_filter(answer, described.get("first_parameter", 1))
        return table._read_filter(found) if isinstance(table, TableMapping) else found

    question = {"subject": subject_name(subject), "action": action, "scope": scope, "table": described}
    return Call("POST", "/authorize/filter", read, False, encode({**with_names(fields), **question}))
