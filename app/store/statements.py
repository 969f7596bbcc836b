"""Runs on asyncpg the statements that are built from the tables."""

from collections.abc import AsyncIterator, Iterable, Sequence
from itertools import chain, islice
from typing import Any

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


async def upsert(connection: Connection, table: sa.Table, rows: Iterable[Sequence[Any]]) -> None:
    async for some in slices(rows, _ROWS_AT_ONCE):
        values = ", ".join(f'"{c.name}" = excluded."{c.name}"' for c in table.columns if not c.primary_key)
        conflict = f"ON CONFLICT ({_quoted(list(table.primary_key))}) DO UPDATE SET {values}"
        await connection.executemany(f"{_insert(table)} {conflict}", some)
