"""A column of the caller's table, and which of its values a list of ids names."""

import heapq
import re
from collections.abc import Iterable
from itertools import groupby, islice
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from app.policy.conditions.ids import spells_number
from app.policy.filters import sql
from app.policy.filters.sql import Sql

ColumnType: TypeAlias = Literal["text", "integer", "number", "boolean", "uuid", "timestamp", "text[]"]
ID_TYPES = ("text", "integer", "uuid")
BIGINTS = range(-(2**63), 2**63)

_LONGEST_NAME = 63
_FEW = 32
_SORTED_AT_ONCE = 5_000
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
spells_uuid = re.compile("[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}").fullmatch


def is_storable(text: str) -> bool:
    return not _UNSTORABLE.search(text)


def _checked_name(text: str) -> str:
    # PostgreSQL would cut a longer name short, and might then find another column.
    if not is_storable(text) or not 0 < len(text.encode()) <= _LONGEST_NAME:
        raise ValueError(f"a name in PostgreSQL has 1 to {_LONGEST_NAME} bytes, and no NUL")
    return text


SqlName: TypeAlias = Annotated[str, AfterValidator(_checked_name)]


class TableColumn(BaseModel):
    """A column and its type. A name alone is a column of text."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    column: SqlName
    type: ColumnType = "text"

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"column": given} if isinstance(given, str) else given


def exact_text(column: Sql) -> Sql:
    """What a driver reads from a column that is not NULL, compared as bytes whatever its type and collation."""
    # A cast would drop the spaces that pad a `char(n)`.
    return sql.template('concat({}) COLLATE "C"', column)


def is_one_of(column: Sql, column_type: ColumnType, texts: Iterable[str]) -> Sql:
    """Is the column, as text, one of these? It is of one of the `ID_TYPES`. Where it is NULL, this is not true."""
    if column_type == "integer":
        numbers = (int(text) for text in texts if len(text) <= len(str(BIGINTS.start)) and spells_number(text))
        return equals_any_integer(column, numbers)
    if column_type == "uuid":
        return equals_any(column, filter(spells_uuid, texts), "uuid")
    storable = [*filter(is_storable, texts)]
    unpadded = [text.rstrip(" ") for text in storable]
    # Only the first test can use an index, and only the second is exact. In this form the planner expects the second
    # to pass nearly every row, as it does.
    return sql.and_(
        equals_any(sql.template("{}::text", column), storable + unpadded, "text"),
        sql.template("nullif({}, FALSE) IS NOT NULL", equals_any(exact_text(column), storable, "text")),
    )


def _distinct(values: Iterable[Any]) -> list[Any]:
    """In order. One long sort would hold the event loop, even from a thread."""
    rest, runs = iter(values), []
    while run := sorted(islice(rest, _SORTED_AT_ONCE)):
        runs.append(run)
    return [value for value, _ in groupby(heapq.merge(*runs))]


def equals_any_integer(column: Sql, numbers: Iterable[int]) -> Sql:
    distinct = _distinct(number for number in numbers if number in BIGINTS)
    if len(distinct) <= _FEW:
        return equals_any(column, distinct, "bigint")
    # PostgreSQL hashes a list only if it has the column's own type, and else reads through it for each row. The CASE
    # widens the narrowest list to that type, and is gone before an index is chosen.
    widest = max(-distinct[0], distinct[-1])
    narrowing = "::smallint[]" if widest < 2**15 else "::integer[]" if widest < 2**31 else ""
    values = sql.parameter(distinct, f"bigint[]{narrowing}")
    return sql.template("{} = ANY (CASE WHEN FALSE THEN ARRAY[+{}] ELSE {} END)", column, column, values)


def equals_any(operand: Sql, values: Iterable[Any], sql_type: str) -> Sql:
    distinct = _distinct(values)
    if len(distinct) > 1:
        array_type = "::".join(f"{step}[]" for step in sql_type.split("::"))
        return sql.template("{} = ANY ({})", operand, sql.parameter(distinct, array_type))
    return sql.template("{} = {}", operand, sql.parameter(distinct[0], sql_type)) if distinct else sql.FALSE
