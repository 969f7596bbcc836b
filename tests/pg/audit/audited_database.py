"""A database in which each test's changes are rolled back, and the audit as a role with no privilege."""

from contextlib import asynccontextmanager

import asyncpg

from app.pg.audit.audit import audit
from app.pg.manage.session import Session
from tests.pg.site import ASKER

# `owner` owns the schema `app`, and `app.notes`, of whose two rows `ann` may reach one.
BASE = f"""
    CREATE ROLE {ASKER} LOGIN; CREATE ROLE ann LOGIN; CREATE ROLE owner; CREATE ROLE staff; CREATE ROLE crew;
    CREATE ROLE root SUPERUSER;
    CREATE SCHEMA app AUTHORIZATION owner; GRANT USAGE ON SCHEMA app TO ann, staff;
    CREATE SCHEMA hidden AUTHORIZATION owner;
    SET ROLE owner;
    CREATE TABLE app.notes (holder name, body text); INSERT INTO app.notes VALUES ('ann', 'a'), ('bob', 'b');
    ALTER TABLE app.notes ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON app.notes USING (holder = current_user);
    CREATE TABLE app.plain (id int, body text); INSERT INTO app.plain VALUES (1, 'a');
    RESET ROLE"""


@asynccontextmanager
async def undone(connection):
    transaction = connection.transaction()
    await transaction.start()
    try:
        yield
    finally:
        await transaction.rollback()


async def findings_of(connection):
    async with undone(connection):
        # As on a connection of Grantline's own: a server with JIT would compile each catalog query, at great length.
        await connection.execute(
            f"SET LOCAL SESSION AUTHORIZATION {ASKER}; SET LOCAL search_path = pg_catalog, pg_temp;"
            "SET LOCAL jit = off; SET LOCAL statement_timeout = '25s'; SET LOCAL transaction_read_only = on"
        )
        return await audit(Session(connection, ASKER, False))


async def works(connection, role, *statements):
    """Whether, in a session of that role, nothing is refused and the last statement finds or changes a row."""
    try:
        async with undone(connection):
            await connection.execute(f"SET LOCAL SESSION AUTHORIZATION {role}")
            for statement in statements:
                tag = await connection.execute(statement)
    except asyncpg.InsufficientPrivilegeError:
        return False
    return not tag.endswith(" 0")
