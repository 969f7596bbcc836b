"""Getting in: logins, memberships and the settings that a session starts with."""

import asyncpg
import pytest

BOOKS = "pg:site.lib.books"
SELECT = "SELECT * FROM lib.books"
DELETE = "DELETE FROM lib.books WHERE books::text <> ''"


async def test_each_bar_to_logging_in_denies_everything(library):
    await library.run("GRANT SELECT ON lib.books TO ann")
    await library.expect("ann", "select", BOOKS, "postgres", SELECT, "SELECT 2")
    for bar, reason, sqlstate in [
        ("REVOKE CONNECT ON DATABASE site FROM PUBLIC", "no_connect", "42501"),
        ("ALTER ROLE ann CONNECTION LIMIT 0", "no_login", "53300"),
        ("ALTER DATABASE site CONNECTION LIMIT 0", "no_connect", "53300"),
        ("ALTER ROLE ann VALID UNTIL '2001-01-01'", "no_login", "28P01"),
    ]:
        await library.run(bar)
        assert (await library.ask("ann", "connect", "pg:site")).reason == reason
        await library.expect_and_fix("ann", "select", BOOKS, reason, SELECT, sqlstate)

    await library.run("ALTER ROLE bob SUPERUSER")
    await library.outside.execute("ALTER DATABASE site ALLOW_CONNECTIONS false")
    await library.expect_and_fix("bob", "select", BOOKS, "no_connect", SELECT, "55000")


async def test_a_role_without_login_is_reached_by_set_role_unless_it_is_a_collaborators(library):
    await library.run("GRANT SELECT ON lib.books TO bob; ALTER ROLE bob NOLOGIN; GRANT bob TO ann")
    await library.run("REVOKE CONNECT ON DATABASE site FROM PUBLIC; GRANT CONNECT ON DATABASE site TO ann")
    assert (await library.ask("bob", "select", BOOKS)).allowed
    assert await library.really("ann", f"SET ROLE bob; {SELECT}") == "SELECT 2"
    assert (await library.ask("bob", "select", BOOKS, collaborator=True)).reason == "no_login"
    await library.expect_and_fix("bob", "connect", "pg:site", "no_login", "SELECT", "28000")

    for action in ("explore", "edit_metadata"):
        assert (await library.ask("ann", action, "pg:site", collaborator=True)).allowed
        assert (await library.ask("owner", action, "pg:site", collaborator=True)).reason == "no_connect"
        assert (await library.ask("ann", action, "pg:site")).reason == "not_collaborator"


async def test_a_membership_that_is_not_inherited_needs_set_role(library):
    await library.run("GRANT SELECT ON lib.books TO staff; ALTER ROLE ann NOINHERIT; GRANT staff TO ann, bob")
    assert await library.really("ann", f"SET ROLE staff; {SELECT}") == "SELECT 2"
    decision = await library.expect_and_fix("ann", "select", BOOKS, "partial needs_set_role", SELECT, "42501")
    assert [step.role for step in decision.explanation.steps if step.kind == "set_role"] == ["staff"]

    await library.run("ALTER ROLE bob NOINHERIT")
    outcome = ("postgres", SELECT, "SELECT 2") if library.major >= 16 else ("partial needs_set_role", SELECT, "42501")
    await library.expect("bob", "select", BOOKS, *outcome)


async def test_the_options_of_a_membership(library):
    if library.major < 16:
        pytest.skip("memberships have options from PostgreSQL 16 on")
    await library.run("GRANT SELECT ON lib.books TO staff; GRANT staff TO ann WITH INHERIT FALSE, SET FALSE")
    await library.expect("ann", "select", BOOKS, "no_privilege", "SET ROLE staff", "42501")
    await library.run("GRANT staff TO ann WITH ADMIN TRUE")
    await library.expect("ann", "select", BOOKS, "partial needs_set_role", SELECT, "42501")
    assert await library.really("ann", f"GRANT staff TO ann WITH INHERIT TRUE; {SELECT}") == "SELECT 2"


async def test_attributes_are_not_inherited(library):
    await library.run("""
        ALTER ROLE staff CREATEROLE BYPASSRLS; GRANT staff TO ann;
        GRANT SELECT ON lib.books TO staff; ALTER TABLE lib.books ENABLE ROW LEVEL SECURITY
    """)
    await library.expect("ann", "select", BOOKS, "partial needs_set_role", SELECT, "SELECT 0")
    await library.expect_and_fix("ann", "create_role", "pg:site", "partial needs_set_role", "CREATE ROLE x", "42501")


async def test_the_predefined_roles(library):
    await library.run("REVOKE USAGE ON SCHEMA lib FROM ann, bob; GRANT pg_read_all_data TO ann")
    await library.expect("ann", "select", BOOKS, "postgres", SELECT, "SELECT 2")
    authid = "pg:site.pg_catalog.pg_authid"
    await library.expect("ann", "select", authid, "postgres", "SELECT * FROM pg_authid LIMIT 1", "SELECT 1")

    await library.run("GRANT pg_write_all_data TO bob")
    await library.expect("bob", "insert", BOOKS, "postgres", "INSERT INTO lib.books (title) VALUES ('')", "INSERT 0 1")
    await library.expect("bob", "delete", BOOKS, "partial no_where", DELETE, "42501")
    await library.expect("bob", "truncate", BOOKS, "no_privilege", "TRUNCATE lib.books", "42501")
    await library.expect("bob", "delete", authid, "no_privilege", "DELETE FROM pg_authid", "42501")

    await library.run("ALTER TABLE lib.books ENABLE ROW LEVEL SECURITY")
    await library.expect("ann", "select", BOOKS, "row_security", SELECT, "SELECT 0")


async def test_the_owner_of_the_database(library):
    create = "CREATE TABLE public.notes ()"
    await library.expect("ann", "create", "pg:site.public", "no_privilege", create, "42501")
    await library.run("ALTER DATABASE site OWNER TO ann")
    decision = await library.expect("ann", "create", "pg:site.public", "postgres", create, "CREATE TABLE")
    assert "through pg_database_owner" in decision.explanation.summary
    await library.expect("ann", "drop", BOOKS, "not_owner", "DROP TABLE lib.books", "42501")

    assert (await library.ask("bob", "drop", "pg:site")).reason == "not_owner"
    async with library.session("bob", "postgres") as bob:
        with pytest.raises(asyncpg.InsufficientPrivilegeError):
            await bob.execute("DROP DATABASE site")
    await library.run("ALTER DATABASE site IS_TEMPLATE true")
    template = await library.ask("ann", "drop", "pg:site")
    assert not template.allowed
    await library.run(template.explanation.fix)
    assert (await library.ask("ann", "drop", "pg:site")).allowed
    await library.pools.close()
    await library.superuser.close()
    async with library.session("ann", "postgres") as ann:
        assert await ann.execute("DROP DATABASE site") == "DROP DATABASE"


async def test_read_only_sessions(library):
    await library.run("GRANT ALL ON lib.books TO ann, bob, staff; GRANT staff TO bob")
    await library.run("ALTER ROLE ann SET default_transaction_read_only = on")
    await library.expect("ann", "select", BOOKS, "postgres", SELECT, "SELECT 2")
    await library.expect_and_fix("ann", "delete", BOOKS, "read_only", DELETE, "25006")

    await library.run("ALTER ROLE staff SET default_transaction_read_only = on")
    assert (await library.ask("staff", "delete", BOOKS)).allowed
    assert await library.really("bob", f"SET ROLE staff; {DELETE}") == "DELETE 2"

    # The asker's session keeps the value that it started with, which must not be taken for the server's.
    await library.run("ALTER DATABASE site SET default_transaction_read_only = on")
    await library.pools.close()
    await library.expect("bob", "delete", BOOKS, "read_only", DELETE, "25006")
    await library.run("ALTER DATABASE site RESET ALL")
    await library.expect("bob", "delete", BOOKS, "postgres", DELETE, "DELETE 2")


async def test_a_session_that_starts_as_another_role(library):
    await library.run("GRANT SELECT ON lib.books TO ann; GRANT staff TO ann; ALTER ROLE ann SET role = staff")
    assert await library.really("ann", f"SET ROLE NONE; {SELECT}") == "SELECT 2"
    await library.expect_and_fix("ann", "select", BOOKS, "partial needs_set_role", SELECT, "42501")
