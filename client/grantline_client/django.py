"""Filters for Django's ORM, on PostgreSQL."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from django.db import NotSupportedError, connections, router
from django.db.models import BooleanField, Expression, F, Func, Model, TextField
from django.db.models.constants import LOOKUP_SEP
from django.db.models.lookups import Exact
from django.db.models.sql.where import WhereNode

from ._filters import Hole, Pieces, TableMapping, exact_type, inexact, two_valued

__all__ = ["Allowed", "ResourceTable"]


class Allowed(Expression):
    """True for the rows that Grantline allows, and false for the others."""

    def __init__(self, model: type[Model], pieces: Pieces, columns: Sequence[Any], parameters: Sequence[Any]) -> None:
        super().__init__(output_field=BooleanField())
        self._model, self._pieces, self._columns, self._parameters = model, pieces, list(columns), parameters
        self._path: tuple[str, ...] = ()
        self._use: object = None  # Tells one use in a query from another, through Django's copies.

    def on(self, relation: str) -> "Allowed":
        """The same filter for a query of another model, whose foreign key `relation` leads to the mapped one."""
        columns = Func(*self._columns).prefix_references(relation + LOOKUP_SEP)
        # A row whose foreign key is NULL leads to no resource, so nothing allows it.
        pieces = (Hole("column", 0), " IS NOT NULL AND (", *self._pieces, ")")
        moved = Allowed(self._model, pieces, columns.get_source_expressions(), self._parameters)
        moved._path = (*relation.split(LOOKUP_SEP), *self._path)
        return moved

    def get_source_expressions(self) -> list[Any]:
        return list(self._columns)

    def set_source_expressions(self, exprs: Sequence[Any]) -> None:
        self._columns = list(exprs)

    def resolve_expression(self, query: Any = None, *args: Any, **kwargs: Any) -> Any:
        if self._use is not None:  # A subquery is resolved a second time, against the outer query.
            return super().resolve_expression(query, *args, **kwargs)
        # Another model may well have fields of the same names, and would be judged as if its rows were these.
        reached = _field(query.model, self._path).related_model if self._path else query.model
        if not (reached and issubclass(reached, cast(type, self._model._meta.concrete_model))):
            raise TypeError(f"this filter is for {self._model.__name__}; name the way there with .on(relation)")
        resolved = super().resolve_expression(query, *args, **kwargs)
        resolved._use = object()
        return resolved

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, tuple[Any, ...]]:
        _require_postgres(connection)
        columns = [compiler.compile(column) for column in self._columns]
        sql: list[str] = []
        values: list[Any] = []
        for piece in self._pieces:
            if isinstance(piece, str):
                sql.append(piece.replace("%", "%%"))
            else:
                text, own = columns[piece.index] if piece.of == "column" else ("%s", [self._parameters[piece.index]])
                sql.append(f"({text})")
                values += own
        whole, query = f"({''.join(sql)})", compiler.query
        if self._is_plainly_in(query.where) and not any(map(self._is_same_use, query.annotations.values())):
            return whole, tuple(values)
        return two_valued(whole), (*values, *values)

    def _is_same_use(self, other: object) -> bool:
        return isinstance(other, Allowed) and other._use is self._use

    def _is_plainly_in(self, node: Any) -> bool:
        """Whether only AND and OR lead from this part of WHERE to the filter."""
        if isinstance(node, WhereNode):
            return not node.negated and node.connector in ("AND", "OR") and any(map(self._is_plainly_in, node.children))
        return isinstance(node, Exact) and node.rhs is True and self._is_same_use(node.lhs)


def _require_postgres(connection: Any) -> None:
    if connection.vendor != "postgresql":
        raise NotSupportedError(f"Grantline's filters are for PostgreSQL, not {connection.vendor}")


def _field(model: Any, path: Sequence[str]) -> Any:
    field: Any = None
    for name in path:
        if model is None:
            raise TypeError(f"{field} is not a relation, so it has no {name}")
        field = model._meta.pk if name == "pk" else model._meta.get_field(name)
        if field.many_to_many or field.one_to_many:
            raise TypeError(f"{model.__name__}.{name} has several values for one row; a filter needs one")
        model = field.related_model
    return field


def _converts(field: Any) -> bool:
    """Whether the application sees another value than the one that is stored, which is what SQL compares."""
    return hasattr(field, "from_db_value") or (hasattr(field, "base_field") and _converts(field.base_field))


class ResourceTable(TableMapping[str | Expression, Allowed]):
    """The fields that hold a resource's id, parent and attributes. Each is a name, `folder__org` or an expression."""

    def __init__(
        self,
        model: type[Model],
        *,
        id: str = "pk",  # noqa: A002
        parent: Mapping[str, str | Expression] | None = None,
        ancestors: Mapping[str, str | Expression] | None = None,
        attributes: Mapping[str, str | Expression] | None = None,
    ) -> None:
        self._model = model
        super().__init__(id=id, parent=parent, ancestors=ancestors, attributes=attributes)

    def _read_column(self, column: str | Expression) -> tuple[Any, str]:
        connection = connections[router.db_for_read(self._model)]
        _require_postgres(connection)
        expression: Any = F(column) if isinstance(column, str) else column
        field: Any = _field(self._model, column.split(LOOKUP_SEP)) if isinstance(column, str) else column.output_field
        while field.is_relation:
            field = field.target_field
        name = f"{self._model.__name__}.{column}"
        if _converts(field):
            raise inexact(name, type(field).__name__)
        word = exact_type(name, field.db_type(connection) or type(field).__name__)
        if word == "text[]":  # PostgreSQL has no operators between varchar[] and text[].
            expression = Func(expression, template="(%(expressions)s)::text[]", output_field=TextField())
        return expression, word

    def _condition(self, pieces: Pieces, parameters: tuple[Any, ...]) -> Allowed:
        return Allowed(self._model, pieces, self._columns, parameters)
