"""Brings a store's schema up to date, safely when several processes start together."""

from collections.abc import Callable
from pathlib import Path

import asyncpg
import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy.ext.asyncio import create_async_engine

from app.errors import CannotStart
from app.libpq.durability import DURABLE
from app.store.connections import OUTAGES, connect
from app.store.tables import SCHEMA

_LOCK = int.from_bytes(b"grantlin")


def _scripts() -> Path:
    """Inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "migrations" if (package / "migrations" / "env.py").exists() else package.parent / "migrations"


def known_migrations() -> list[str]:
    return [script.revision for script in ScriptDirectory(_scripts()).walk_revisions()]


def _prepare(connection: sa.Connection) -> None:
    connection.execute(sa.text("SET LOCAL jit = off"))
    connection.execute(sa.text(DURABLE))
    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK)))
    # With our schema on the path, Alembic would take it for the default one and see no tables in it.
    connection.execute(sa.text("SET LOCAL search_path = pg_catalog"))
    connection.dialect.default_schema_name = "pg_catalog"
    encoding = connection.scalar(sa.text("SHOW server_encoding"))
    if encoding != "UTF8":
        raise CannotStart(f"The store's database must use the encoding UTF8, and this one uses {encoding}")
    # Asked first, as even IF NOT EXISTS needs CREATE on the database, which the owner of a ready schema may lack.
    if not connection.scalar(sa.text("SELECT true FROM pg_namespace WHERE nspname = :name"), {"name": SCHEMA}):
        connection.execute(sa.schema.CreateSchema(SCHEMA))


async def with_schema_locked(url: str, work: Callable[[sa.Connection], None]) -> None:
    """Run `work` in one transaction, which other migrating processes wait for."""
    engine = create_async_engine(
        "postgresql+asyncpg://",
        async_creator=lambda: connect(url),
        poolclass=sa.NullPool,
        isolation_level="READ COMMITTED",
    )
    try:
        async with engine.begin() as connection:
            await connection.run_sync(_prepare)
            await connection.run_sync(work)
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).rpartition(">: ")[2]
        hint = f". The role needs CREATE on the database, or to own a schema named {SCHEMA}"
        raise CannotStart(f"Cannot prepare the store: {cause}{hint * ('permission denied' in cause)}") from None
    except (*OUTAGES, asyncpg.PostgresError) as error:
        raise CannotStart(f"Cannot connect to the store: {str(error) or 'it did not answer in time'}") from None
    finally:
        await engine.dispose()


def _upgrade(connection: sa.Connection) -> None:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_scripts()).replace("%", "%%"))
    try:
        command.upgrade(config, "head")
    except CommandError as error:
        raise CannotStart(f"The store was written by a newer Grantline; upgrade this one ({error})") from None


async def migrate(url: str) -> None:
    await with_schema_locked(url, _upgrade)
