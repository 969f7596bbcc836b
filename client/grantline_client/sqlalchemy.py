"""Filters for SQLAlchemy and SQLModel, on PostgreSQL."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import ARRAY, Boolean, ColumnClause, ColumnElement, Enum, Text, bindparam, cast, inspect, literal_column
from sqlalchemy.dialects.postgresql.base import PGDialect
from sqlalchemy.exc import CompileError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import operators
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.expression import Grouping, SelectBase
from sqlalchemy.sql.functions import FunctionElement
from sqlalchemy.sql.visitors import replacement_traverse
from sqlalchemy.types import NullType, TypeDecorator, TypeEngine

from ._filters import Pieces, TableMapping, exact_type, inexact, two_valued

__all__ = ["Allowed", "ResourceTable"]

_POSTGRES = PGDialect()  # type: ignore[no-untyped-call]
_CONVERSIONS = ("process_bind_param", "process_result_value", "bind_processor", "result_processor")
_SQL_CONVERSIONS = ("bind_expression", "column_expression")


class Allowed(FunctionElement[bool]):
    """True for the rows that Grantline allows, and false for the others."""

    # The arguments are the SQL's text, columns and values in turn. So the statement cache's key covers the text, and
    # a cached statement takes the values of the filter at hand.
    inherit_cache = True
    type = Boolean()

    @property
    def _from_objects(self) -> list[Any]:
        # Were the table added to a query that has only an alias of it, the cross join would leave the alias unfiltered.
        return []

    @property
    def _pieces(self) -> list[Any]:
        # `clauses` is remembered, and a copy that SQLAlchemy adapts to an alias would keep the old columns.
        arguments: Any = self.clause_expr.element
        return list(arguments)

    def on(self, alias: Any) -> "Allowed":
        """The same filter for an alias, a subquery or a CTE of a mapped table."""
        target = inspect(alias).selectable
        moved = []

        def move(element: Any, **_: Any) -> Any:
            if not isinstance(element, ColumnClause) or element.table is None:
                return None
            if not target.is_derived_from(element.table):
                return element
            if (column := target.corresponding_column(element)) is None:
                raise ValueError(f"the filter reads {element}, which the subquery does not select")
            moved.append(column)
            return column

        pieces = [replacement_traverse(piece, {}, move) for piece in self._pieces]
        if not moved:
            raise ValueError(f"{target.description} is no alias of a table that the filter reads")
        return Allowed(*pieces)


@compiles(Allowed)
def _compile(element: Allowed, compiler: SQLCompiler, **options: Any) -> str:
    if compiler.dialect.name not in ("postgresql", "default"):  # `str(query)` uses the default
        raise CompileError(f"Grantline's filters are for PostgreSQL, not {compiler.dialect.name}")
    sql = "(" + "".join(compiler.process(piece, **options) for piece in element._pieces) + ")"
    statement = compiler.stack[-1]["selectable"] if compiler.stack else element
    criteria = set(map(id, getattr(statement, "_where_criteria", ())))
    places = {place for part in statement.get_children() for place in _places(element, part, id(part) in criteria)}
    return sql if places == {True} else two_valued(sql)


def _places(wanted: Allowed, element: Any, plain: bool) -> Iterator[bool]:
    """For each use of the filter in one statement, whether only AND and OR lead to it from WHERE."""
    if element is wanted:
        yield plain
    elif not isinstance(element, SelectBase | Allowed):
        operator = getattr(element, "operator", None)
        plain = plain and (
            isinstance(element, Grouping) or operator in (operators.and_, operators.or_, operators.is_true)
        )
        for child in element.get_children():
            yield from _places(wanted, child, plain)


def _converts(kind: TypeEngine[Any]) -> bool:
    """Whether the application sees another value than the one that is stored, which is what SQL compares."""
    if isinstance(kind, ARRAY):
        return _converts(kind.item_type)
    if not isinstance(kind, TypeDecorator):
        return isinstance(kind, Enum)
    # SQLModel's own types only size a string, or put a time in UTC.
    own = type(kind).__module__.startswith("sqlmodel.")
    hooks = () if own else _CONVERSIONS + _SQL_CONVERSIONS
    overridden = any(getattr(type(kind), hook) is not getattr(TypeDecorator, hook) for hook in hooks)
    return overridden or _converts(kind.impl_instance)


class ResourceTable(TableMapping[Any, Allowed]):
    """The columns that hold a resource's id, parent and attributes. Each is a model's, a table's or an expression."""

    def _read_column(self, column: Any) -> tuple[Any, str]:
        expression = getattr(column, "expression", None)
        if not isinstance(expression, ColumnElement) or hasattr(getattr(column, "property", None), "direction"):
            raise TypeError(f"{column} is not a column; give one such as Note.project_id")
        kind = expression.type
        if isinstance(kind, NullType) or _converts(kind):
            raise inexact(str(column), type(kind).__name__)
        word = exact_type(str(column), kind.compile(_POSTGRES))
        # PostgreSQL has no operators between varchar[] and text[].
        return cast(expression, ARRAY(Text)) if word == "text[]" else expression, word

    def _condition(self, pieces: Pieces, parameters: tuple[Any, ...]) -> Allowed:
        # The SQL casts each value itself.
        values = [bindparam(None, value, NullType()) for value in parameters]
        arguments: list[Any] = []
        for piece in pieces:
            if isinstance(piece, str):
                arguments.append(literal_column(piece))
            else:
                filling = (self._columns if piece.of == "column" else values)[piece.index]
                arguments += [literal_column("("), filling, literal_column(")")]
        return Allowed(*arguments)
