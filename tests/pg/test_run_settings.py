"""What a session's settings, a trigger's variables and an exception handler do to side effects."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from tests.pg.test_side_effects import LEND, LOANS, add_loans, add_trigger, lib  # noqa: F401
from tests.pg.test_statements import BOOKS, INSERT

# ruff: noqa: F811
pytestmark = pytest.mark.slow

LOG = "DELETE FROM lib.log"
WORKS, REFUSED, OPEN = ("postgres", "INSERT 0 1"), ("no_privilege", "42501"), ("partial", "42501")


async def insert(lib, outcome, role="ann"):
    return await lib.expect(role, "insert", BOOKS, outcome[0], INSERT, outcome[1])


@asynccontextmanager
async def in_the_servers_file(lib, name, value):
    async def reload(change):
        before = await lib.superuser.fetchval(f"SHOW {name}")
        await lib.run(f"ALTER SYSTEM {change}")
        await lib.run("SELECT pg_reload_conf()")
        async with asyncio.timeout(10):
            while await lib.superuser.fetchval(f"SHOW {name}") == before:  # noqa: ASYNC110
                await asyncio.sleep(0.02)

    await reload(f"SET {name} = {value}")
    try:
        yield
    finally:
        await reload(f"RESET {name}")


async def test_what_fires_under_each_replication_role(lib):
    await add_trigger(lib, f"BEGIN {LOG}; RETURN NEW; END")
    await lib.run(f"ALTER TABLE lib.log OWNER TO staff; CREATE RULE react AS ON INSERT TO lib.books DO ALSO {LOG}")
    for kind, other in (("TRIGGER", "RULE"), ("RULE", "TRIGGER")):
        for value, fired in (("local", ("", "ALWAYS")), ("'REPLICA'", ("REPLICA", "ALWAYS"))):
            for mode in ("", "REPLICA", "ALWAYS"):
                await lib.run(f"""
                    ALTER TABLE lib.books ENABLE {mode} {kind} react, DISABLE {other} react;
                    ALTER ROLE ann SET session_replication_role = {value}""")
                await insert(lib, REFUSED if mode in fired else WORKS)


async def test_the_replication_role_of_a_database_a_server_and_a_function(lib):
    await add_trigger(lib, f"BEGIN {LOG}; RETURN NEW; END")
    await lib.run(f"""
        ALTER TABLE lib.books ENABLE REPLICA TRIGGER react; ALTER DATABASE site SET session_replication_role = replica;
        CREATE FUNCTION lib.load() RETURNS void SET session_replication_role = replica LANGUAGE sql AS $${INSERT}$$;
        GRANT SET ON PARAMETER session_replication_role TO PUBLIC""")
    await insert(lib, REFUSED)
    await lib.run("ALTER DATABASE site RESET ALL")
    await insert(lib, WORKS)
    await lib.expect("ann", "execute", "pg:site.lib.load()", "no_privilege", "SELECT lib.load()", "42501")
    await lib.run("REVOKE SET ON PARAMETER session_replication_role FROM PUBLIC; GRANT ALL ON lib.log TO ann")
    await lib.expect("ann", "execute", "pg:site.lib.load()", "partial", "SELECT lib.load()", "42501")
    await lib.run("REVOKE ALL ON lib.log FROM ann")
    await lib.pools.close()
    async with in_the_servers_file(lib, "session_replication_role", "replica"):
        await insert(lib, REFUSED)
        await lib.run("ALTER ROLE asker SET session_replication_role = origin")
        await lib.pools.close()
        await insert(lib, OPEN)


async def test_foreign_keys_partitions_and_views_on_a_replica(lib):
    await add_loans(lib)
    await lib.run("""
        REVOKE UPDATE ON lib.books FROM owner; ALTER ROLE ann SET session_replication_role = replica;
        CREATE TABLE lib.parts (n int) PARTITION BY LIST (n); CREATE TABLE lib.part PARTITION OF lib.parts DEFAULT;
        CREATE VIEW lib.titles AS SELECT DISTINCT title FROM lib.books; GRANT ALL ON lib.parts, lib.titles TO ann;
        CREATE RULE add AS ON INSERT TO lib.titles DO INSTEAD INSERT INTO lib.parts VALUES (1)""")
    await lib.expect("ann", "insert", LOANS, "postgres", LEND, "INSERT 0 1")
    await add_trigger(lib, f"BEGIN {LOG}; RETURN NEW; END", table="lib.parts")
    await lib.run("ALTER TABLE lib.part ENABLE REPLICA TRIGGER react")
    await lib.expect("ann", "insert", "pg:site.lib.parts", "no_privilege", "INSERT INTO lib.parts VALUES (1)", "42501")
    titles, add = "pg:site.lib.titles", "INSERT INTO lib.titles VALUES ('')"
    await lib.expect("ann", "insert", titles, "no_privilege", add, "55000")
    await add_trigger(lib, "BEGIN RAISE 'never fired'; END", "INSTEAD OF INSERT", "lib.titles")
    await lib.expect("ann", "insert", titles, "partial", add, "INSERT 0 1")


async def test_the_servers_search_path_is_followed_or_the_body_is_named(lib):
    await lib.run("CREATE TABLE public.log (); GRANT SELECT ON public.log TO ann")
    await add_trigger(lib, "BEGIN PERFORM FROM log; RETURN NEW; END")
    async with in_the_servers_file(lib, "search_path", "lib, public"):
        await insert(lib, REFUSED)
        await lib.run("ALTER ROLE asker SET search_path = auth")
        assert (await insert(lib, ("postgres", "42501"))).unchecked == ("lib.react()",)
        await add_trigger(lib, "BEGIN PERFORM now() FROM public.log; RETURN NEW; END")
        assert (await insert(lib, WORKS)).unchecked == ()


async def test_a_search_path_that_the_database_no_longer_has_is_not_taken_for_the_servers(lib):
    await lib.run("CREATE TABLE public.log (); GRANT ALL ON lib.log TO ann; ALTER DATABASE site SET search_path = lib")
    await add_trigger(lib, "BEGIN PERFORM FROM log; RETURN NEW; END")
    await insert(lib, WORKS)
    await lib.run("ALTER DATABASE site RESET search_path")
    await insert(lib, REFUSED)


async def test_an_implicit_cast_is_named(lib):
    await lib.run("""
        CREATE TYPE lib.boxed AS (a int); CREATE TABLE lib.boxes (box lib.boxed); GRANT ALL ON lib.boxes TO ann;
        CREATE FUNCTION lib.wrap(int) RETURNS lib.boxed LANGUAGE sql AS 'SELECT count(*)::int FROM lib.log';
        CREATE CAST (int AS lib.boxed) WITH FUNCTION lib.wrap AS IMPLICIT""")
    assert (await insert(lib, WORKS)).unchecked == ()
    await add_trigger(lib, "BEGIN INSERT INTO lib.boxes VALUES (NEW.id); RETURN NEW; END")
    assert (await insert(lib, ("postgres", "42501"))).unchecked == ("lib.wrap(integer)",)


async def test_a_branch_on_the_triggers_table_is_followed(lib):
    for condition, outcome in [
        ("TG_TABLE_NAME = 'loans'", WORKS),
        ("TG_TABLE_NAME::text IN ('books', 'loans')", REFUSED),
        ("TG_TABLE_SCHEMA <> 'lib' OR TG_WHEN = 'AFTER' OR TG_LEVEL = 'STATEMENT'", WORKS),
    ]:
        await add_trigger(lib, f"BEGIN IF {condition} THEN {LOG}; END IF; RETURN NEW; END")
        assert (await insert(lib, outcome)).unchecked == ()
    branch = f"IF TG_TABLE_NAME = 'part' THEN {LOG}; END IF; RETURN NEW"
    await add_trigger(lib, f"BEGIN TG_TABLE_NAME := 'part'; {branch}; END", owner="owner")
    await insert(lib, OPEN)
    await lib.run("""
        CREATE TABLE lib.parts (n int) PARTITION BY LIST (n); CREATE TABLE lib.part PARTITION OF lib.parts DEFAULT;
        GRANT ALL ON lib.parts TO ann""")
    await add_trigger(lib, f"BEGIN {branch}; END", table="lib.parts")
    await lib.expect("ann", "insert", "pg:site.lib.parts", "partial", "INSERT INTO lib.parts VALUES (1)", "42501")


async def test_a_refusal_that_a_handler_swallows(lib):
    await add_loans(lib)
    await lib.run("ALTER TABLE lib.loans ALTER CONSTRAINT loans_book_fkey INITIALLY DEFERRED")
    await lib.run(f"CREATE FUNCTION lib.wipe() RETURNS void LANGUAGE sql AS '{LOG}'")
    for body, outcome in [
        (f"BEGIN {LOG}; EXCEPTION WHEN insufficient_privilege THEN NULL; END; RETURN NEW", WORKS),
        ("PERFORM lib.wipe(); RETURN NEW; EXCEPTION WHEN OTHERS THEN RAISE WARNING 'no'; RETURN NEW", WORKS),
        (f"{LOG}; RETURN NEW; EXCEPTION WHEN division_by_zero OR SQLSTATE '42501' THEN RETURN NEW", WORKS),
        (f"{LOG}; RETURN NEW; EXCEPTION WHEN unique_violation THEN RETURN NEW", OPEN),
        (f"{LOG}; RETURN NEW; EXCEPTION WHEN insufficient_privilege THEN RAISE; WHEN OTHERS THEN RETURN NEW", OPEN),
        (f"{LOG}; RETURN NEW; EXCEPTION WHEN OTHERS THEN {LOG}; RETURN NEW", OPEN),
        (f"{LOG}; RETURN NEW; EXCEPTION WHEN OTHERS THEN NULL", ("partial", "2F005")),
        ("PERFORM FROM nowhere; EXCEPTION WHEN insufficient_privilege THEN RETURN NEW", ("partial", "42P01")),
    ]:
        await add_trigger(lib, f"BEGIN {body}; END")
        assert (await insert(lib, outcome)).unchecked == ("lib.react()",) * (outcome == WORKS), body
    await lib.run("REVOKE UPDATE ON lib.books FROM owner")
    await add_trigger(lib, f"BEGIN {LEND}; RETURN NEW; EXCEPTION WHEN OTHERS THEN RETURN NEW; END")
    await lib.expect("ann", "insert", BOOKS, "partial", f"{INSERT}; COMMIT", "42501")
