"""Runs on asyncpg the statements that are built from the tables."""

from collections.abc import Sequence
from typing import Any

import asyncpg
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql.asyncpg import PGDialect_asyncpg

from app.store.connections import Connection
from app.store.tables import SCHEMA

_DIALECT = PGDialect_asyncpg()  # type: ignore[no-untyped-call]
_COPY_FROM = 50


async def fetch(connection: Connection, statement: sa.ClauseElement) -> list[asyncpg.Record]:
    compiled: Any = statement.compile(dialect=_DIALECT, compile_kwargs={"render_postcompile": True})
    return await connection.fetch(str(compiled), *(compiled.params[name] for name in compiled.positiontup))


def _quoted(columns: Sequence[sa.Column[Any]]) -> str:
    return ", ".join(f'"{column.name}"' for column in columns)


def _among_keys(table: sa.Table) -> str:
    key = list(table.primary_key)
    arrays = ", ".join(f"${position}::text[]" for position in range(1, len(key) + 1))
    return f"({_quoted(key)}) IN (SELECT * FROM unnest({arrays}))"


async def fetch_by_key(connection: Connection, table: sa.Table, keys: Sequence[Sequence[str]]) -> list[asyncpg.Record]:
    if not keys:
        return []
    statement = f"SELECT * FROM {table.fullname} WHERE {_among_keys(table)}"
    return await connection.fetch(statement, *zip(*keys, strict=True))


async def delete_by_key(connection: Connection, table: sa.Table, keys: Sequence[Sequence[str]]) -> None:
    if keys:
        await connection.execute(f"DELETE FROM {table.fullname} WHERE {_among_keys(table)}", *zip(*keys, strict=True))


def _insert(table: sa.Table) -> str:
    values = ", ".join(f"${position}" for position in range(1, len(table.columns) + 1))
    return f"INSERT INTO {table.fullname} ({_quoted(list(table.columns))}) VALUES ({values})"


async def insert(connection: Connection, table: sa.Table, rows: Sequence[Sequence[Any]]) -> None:
    """Each row has every column, in the table's order, with JSON already encoded."""
    if len(rows) >= _COPY_FROM:
        columns = [column.name for column in table.columns]
        await connection.copy_records_to_table(table.name, schema_name=SCHEMA, columns=columns, records=rows)
    elif rows:
        await connection.executemany(_insert(table), rows)


async def upsert(connection: Connection, table: sa.Table, rows: Sequence[Sequence[Any]]) -> None:
    if rows:
        values = ", ".join(f'"{c.name}" = excluded."{c.name}"' for c in table.columns if not c.primary_key)
        conflict = f"ON CONFLICT ({_quoted(list(table.primary_key))}) DO UPDATE SET {values}"
        await connection.executemany(f"{_insert(table)} {conflict}", rows)
