"""Runs on asyncpg the statements that are built from the tables."""

import json
from collections.abc import AsyncIterator, Iterable, Sequence
from functools import cache
from itertools import chain, islice
from typing import Any, Literal

import asyncpg
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql.asyncpg import PGDialect_asyncpg

from app.long_work import slices
from app.store.connections import Connection
from app.store.tables import SCHEMA

_DIALECT = PGDialect_asyncpg()  # type: ignore[no-untyped-call]
_COPY_FROM = 50
_KEYS_AT_ONCE = 5000
_ROWS_AT_ONCE = 100  # A row may hold 16 KiB of attributes.


async def fetch(connection: Connection, statement: sa.ClauseElement) -> list[asyncpg.Record]:
    compiled: Any = statement.compile(dialect=_DIALECT, compile_kwargs={"render_postcompile": True})
    return await connection.fetch(str(compiled), *(compiled.params[name] for name in compiled.positiontup))


def _quoted(columns: Sequence[sa.Column[Any]]) -> str:
    return ", ".join(f'"{column.name}"' for column in columns)


def _arrays(count: int, first: int) -> str:
    """Each is behind a SELECT. A planner that saw their lengths would plan every call anew."""
    return ", ".join(f"(SELECT ${position}::text[])" for position in range(first, first + count))


def _among_keys(table: sa.Table) -> str:
    key = list(table.primary_key)
    arrays = ", ".join(f"${position}::text[]" for position in range(1, len(key) + 1))
    return f"({_quoted(key)}) IN (SELECT * FROM unnest({arrays}))"


async def fetch_by_key(connection: Connection, table: sa.Table, keys: Iterable[Sequence[str]]) -> list[asyncpg.Record]:
    rows: list[asyncpg.Record] = []
    async for some in slices(keys, _KEYS_AT_ONCE):
        statement = f"SELECT * FROM {table.fullname} WHERE {_among_keys(table)}"
        rows += await connection.fetch(statement, *zip(*some, strict=True))
    return rows


async def delete_by_key(connection: Connection, table: sa.Table, keys: Iterable[Sequence[str]]) -> None:
    async for some in slices(keys, _KEYS_AT_ONCE):
        await connection.execute(f"DELETE FROM {table.fullname} WHERE {_among_keys(table)}", *zip(*some, strict=True))


def _insert(table: sa.Table) -> str:
    values = ", ".join(f"${position}" for position in range(1, len(table.columns) + 1))
    return f"INSERT INTO {table.fullname} ({_quoted(list(table.columns))}) VALUES ({values})"


async def _paced(rows: Iterable[Sequence[Any]]) -> AsyncIterator[Sequence[Any]]:
    """asyncpg itself waits only when the server falls behind."""
    async for some in slices(rows, _ROWS_AT_ONCE):
        for row in some:
            yield row


async def insert(connection: Connection, table: sa.Table, rows: Iterable[Sequence[Any]]) -> None:
    """Each row has every column, in the table's order, with JSON already encoded."""
    rest = iter(rows)
    first = list(islice(rest, _COPY_FROM))
    if len(first) == _COPY_FROM:
        columns, records = [column.name for column in table.columns], _paced(chain(first, rest))
        await connection.copy_records_to_table(table.name, schema_name=SCHEMA, columns=columns, records=records)
    elif first:
        await connection.executemany(_insert(table), first)


def _on_conflict(table: sa.Table) -> str:
    values = ", ".join(f'"{c.name}" = excluded."{c.name}"' for c in table.columns if not c.primary_key)
    return f"ON CONFLICT ({_quoted(list(table.primary_key))}) DO {f'UPDATE SET {values}' if values else 'NOTHING'}"


async def upsert(connection: Connection, table: sa.Table, rows: Iterable[Sequence[Any]]) -> None:
    async for some in slices(rows, _ROWS_AT_ONCE):
        await connection.executemany(f"{_insert(table)} {_on_conflict(table)}", some)


def _from_text(column: sa.Column[Any]) -> str:
    if isinstance(column.type, sa.ARRAY):
        elements = f'ARRAY(SELECT json_array_elements_text("{column.name}"::json))'
        return f'CASE WHEN "{column.name}" IS NOT NULL THEN {elements} END'
    return f'"{column.name}"::{type_of(column)}'


def _as_text(value: object) -> str | None:
    return None if value is None else json.dumps(value) if isinstance(value, (list, tuple)) else str(value)


def type_of(column: sa.Column[Any]) -> str:
    return column.type.compile(_DIALECT)


@cache
def _batched(verb: str, table: sa.Table, first: int) -> str:
    if verb == "delete":
        key = list(table.primary_key)
        keys = f"SELECT * FROM unnest({_arrays(len(key), first)})"
        return f"DELETE FROM {table.fullname} WHERE ({_quoted(key)}) IN ({keys})"
    columns = list(table.columns)
    given = f"unnest({_arrays(len(columns), first)}) AS given ({_quoted(columns)})"
    values = ", ".join(map(_from_text, columns))
    ending = _on_conflict(table) if verb == "upsert" else ""
    return f"INSERT INTO {table.fullname} ({_quoted(columns)}) SELECT {values} FROM {given} {ending}"


class SqlBatch:
    """Changes to several tables in one statement, and so one round trip. No two of them may be to one row."""

    def __init__(self) -> None:
        self._parts: list[str] = []
        self._arguments: list[object] = []

    def add(self, statement: str, *arguments: object) -> None:
        """`statement` has a `{}` for each argument."""
        first = len(self._arguments) + 1
        self._parts.append(statement.format(*(f"${first + offset}" for offset in range(len(arguments)))))
        self._arguments += arguments

    def add_rows(
        self, verb: Literal["insert", "upsert", "delete"], table: sa.Table, rows: Sequence[Sequence[Any]]
    ) -> None:
        """Rows as for `insert`, or keys to delete. They go as arrays of text, which a connection knows unasked."""
        if rows:
            self._parts.append(_batched(verb, table, len(self._arguments) + 1))
            self._arguments += (list(map(_as_text, column)) for column in zip(*rows, strict=True))

    async def run(self, connection: Connection) -> None:
        if self._parts:
            parts = ", ".join(f"part_{number} AS ({part})" for number, part in enumerate(self._parts))
            await connection.execute(f"WITH {parts} SELECT", *self._arguments)
