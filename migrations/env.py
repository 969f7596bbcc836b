"""Alembic's entry point, for `grantline migrate` (which brings a connection) and for the `alembic` command."""

import asyncio

import sqlalchemy as sa
from alembic import context

from app.settings import Settings
from app.store.migrate import with_schema_locked
from app.store.tables import SCHEMA, metadata


def run(connection: sa.Connection) -> None:
    context.configure(
        connection,
        target_metadata=metadata,
        version_table_schema=SCHEMA,
        include_schemas=True,
        include_name=lambda name, kind, _: kind != "schema" or name == SCHEMA,
    )
    context.run_migrations()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    asyncio.run(with_schema_locked(Settings.from_environment().require_database_url(), run))
