"""The register of governed databases."""

from dataclasses import asdict, astuple

from app.policy.changes import Change
from app.policy.document import Entry
from app.store import statements
from app.store.store import Write
from app.store.tables import DatabaseRow, table_of
from app.store.view import Database


def describe(database: Database) -> Entry:
    """All but the password."""
    return {name: value for name, value in asdict(database).items() if name != "sealed_password"}


async def put(write: Write, name: str, before: Database | None, after: Database) -> None:
    await statements.upsert(write.connection, table_of(DatabaseRow), [(name, *astuple(after))])
    write.record(Change("databases", (name,), before and describe(before), describe(after)))
