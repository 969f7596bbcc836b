"""The register of governed databases, and the stored passwords of their login roles."""

from collections.abc import Callable
from dataclasses import asdict, astuple, replace
from hashlib import sha256

import sqlalchemy as sa

from app.policy.document.models import Entry
from app.policy.edits.changes import Change
from app.sql_files import read_sql
from app.store import statements
from app.store.cache.view import Database
from app.store.connections import Connection
from app.store.facts import entries
from app.store.store import Write
from app.store.tables import DatabaseRow, RolePasswordRow, table_of

_DATABASES = table_of(DatabaseRow)
_PASSWORDS = table_of(RolePasswordRow)
_CONFIGURED = {"configured": True}


def _describe(database: Database) -> Entry:
    """For the change log: what is set, with no secret, and certificates by their digest."""
    return {
        name: f"sha256:{sha256(value.encode()).hexdigest()}" if name in ("sslrootcert", "sslcert") else value
        for name, value in asdict(database).items()
        if value is not None and not name.startswith("sealed_")
    }


async def registered(connection: Connection, **equal: object) -> dict[str, Database]:
    """By name. Each keyword must equal the column of its name."""
    rows = await statements.fetch(connection, sa.select(_DATABASES).filter_by(**equal))
    return {name: Database(*fields) for name, *fields in rows}


async def with_password(connection: Connection, name: str, role: str | None) -> tuple[Database, str | None] | None:
    """A registration, and the role's sealed password if it has one there."""
    row = await connection.fetchrow(read_sql(__package__, "database_with_password"), name, role)
    return None if row is None else (Database(*row[:-1]), row[-1])


async def put(write: Write, name: str, before: Database | None, after: Database) -> None:
    await statements.upsert(write.connection, _DATABASES, [(name, *astuple(after))])
    write.record(Change("databases", (name,), before and _describe(before), _describe(after)))


async def remove(write: Write, name: str, before: Database) -> None:
    collaborators = await entries.listing(write.connection, "collaborators", database=name)
    await write.save([Change("collaborators", key, entry, None) for key, entry in collaborators.items()])
    await forget_passwords(write, name)
    await statements.delete_by_key(write.connection, _DATABASES, [(name,)])
    write.record(Change("databases", (name,), _describe(before), None))


async def passwords(connection: Connection, name: str) -> dict[str, str]:
    """Sealed, by role. The registering role is not among them."""
    rows = await statements.fetch(connection, sa.select(_PASSWORDS).filter_by(database=name))
    return {role: sealed for _, role, sealed in rows}


async def put_password(write: Write, name: str, role: str, sealed: str) -> None:
    existed = await statements.fetch_by_key(write.connection, _PASSWORDS, [(name, role)])
    await statements.upsert(write.connection, _PASSWORDS, [(name, role, sealed)])
    write.record(Change("role_passwords", (name, role), _CONFIGURED if existed else None, _CONFIGURED))


async def forget_passwords(write: Write, name: str, role: str | None = None) -> None:
    """One role's, or all."""
    keys = [(name, each) for each in await passwords(write.connection, name) if role in (None, each)]
    await statements.delete_by_key(write.connection, _PASSWORDS, keys)
    for key in keys:
        write.record(Change("role_passwords", key, _CONFIGURED, None))


async def follow_role(write: Write, name: str, role: str, new_name: str | None) -> None:
    """Move a role's password and collaborators to its new name. With none, remove them."""
    sealed = (await passwords(write.connection, name)).get(role)
    await forget_passwords(write, name, role)
    if sealed and new_name:
        await put_password(write, name, new_name, sealed)
    collaborators = await entries.listing(write.connection, "collaborators", database=name, role=role)
    after = {"role": new_name} if new_name else None
    await write.save([Change("collaborators", key, entry, after) for key, entry in collaborators.items()])


async def reseal_passwords(write: Write, reseal: Callable[[str], str]) -> int:
    """Replace every stored password and TLS key by what `reseal` makes of it. Returns how many passwords there are."""
    count = 0
    for name, database in (await registered(write.connection)).items():
        password, key = reseal(database.sealed_password), database.sealed_sslkey and reseal(database.sealed_sslkey)
        await put(write, name, database, replace(database, sealed_password=password, sealed_sslkey=key))
        stored = await passwords(write.connection, name)
        for role, sealed in stored.items():
            await put_password(write, name, role, reseal(sealed))
        count += 1 + len(stored)
    return count
