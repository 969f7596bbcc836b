"""Names are never misread, a bad question spoils no other, and no answer is stale."""

import asyncio
from dataclasses import replace
from datetime import timedelta

import pytest

from app.pg.decide import simulation
from app.pg.decide.decisions import answer, is_write
from app.pg.names import parse_object
from tests.pg.worlds import quoted

BOOKS = "pg:site.lib.books"


@pytest.mark.parametrize("action", ["insert", "execute", "edit_metadata", "temporary", "share", "never_heard_of"])
def test_writes(action):
    assert is_write(action, parse_object("pg:site.lib"))


@pytest.mark.parametrize("action", ["select", "view", "usage", "connect", "explore"])
def test_reads(action):
    assert not is_write(action, parse_object("pg:site.lib"))


def test_advancing_a_sequence_is_a_write():
    assert is_write("usage", parse_object("pg:site.lib.books_id_seq"))


async def test_bad_questions_spoil_no_others_and_a_batch_is_one_query(library, monkeypatch):
    await library.run("GRANT SELECT ON lib.books TO PUBLIC; CREATE INDEX by_title ON lib.books (title)")
    expected = [
        ("postgres", "ann", "select", BOOKS),
        ("postgres", "ann", "view", BOOKS, ("TITLE", '"id"', "id")),
        *(("unknown_subject", role, "select", BOOKS) for role in ("ghost", "public", "none", "", "a\0", "é" * 40)),
        ("unknown_subject", "ann" + " " * 70, "select", BOOKS),
        ("unknown_resource", "postgres", "usage", "pg:site.nowhere"),
        ("unknown_resource", "postgres", "select", "pg:site.nowhere.books"),
        ("unknown_resource", "postgres", "select", "pg:site.lib.nothing"),
        ("unknown_resource", "postgres", "select", "pg:site.lib.by_title"),
        ("unknown_resource", "postgres", "execute", "pg:site.pg_catalog.abs(no_such_type)"),
        ("unknown_resource", "postgres", "drop", "pg_role:site.ghost"),
        ("unknown_resource", "ann", "select", BOOKS, ("title", "isbn")),
        ("unknown_resource", "ann", "usage", "pg:site.lib", ("title",)),
        *(("unknown_action", "ann", action, BOOKS) for action in ("SELECT, DELETE", "execute", "usage", "")),
        ("no_privilege", "ann", "delete", BOOKS),
    ]
    queries = []
    read = library.pools.read
    monkeypatch.setattr(library.pools, "read", lambda *arguments: queries.append(arguments) or read(*arguments))
    decisions = await library.answer([library.question(*question) for _, *question in expected])
    assert [decision.reason for decision in decisions] == [reason for reason, *_ in expected]
    assert all(decision.explanation.summary.endswith(".") for decision in decisions)
    assert await library.answer([]) == []
    assert len(queries) == 1


async def test_awkward_names_stay_text(library):
    await library.run('CREATE TABLE lib."Mix" (); CREATE TABLE lib.mix (); GRANT SELECT ON lib.mix TO ann')
    assert (await library.ask("ann", "select", "pg:site.lib.Mix")).allowed
    assert not (await library.ask("ann", "select", 'pg:site.lib."Mix"')).allowed

    for name in ['a"; DROP TABLE lib.books;--', "x.y", "a=r/b,c", "{\\}", "NULL", "é" * 31, "two\nlines", ":relid 1 "]:
        sql = quoted(name)
        await library.run(f"""
            CREATE ROLE {sql}; CREATE SCHEMA {sql}; CREATE TABLE {sql}.{sql} ({sql} serial);
            ALTER TABLE {sql}.{sql} ENABLE ROW LEVEL SECURITY
        """)
        for action in ("select", "insert"):
            question = (name, action, f"pg:site.{sql}.{sql}", (name,))
            await library.run((await library.ask(*question)).explanation.fix)
            assert (await library.ask(*question)).allowed
        assert not (await library.ask("ann", "usage", f"pg:site.{sql}")).allowed
        await library.run(f"BEGIN; SET LOCAL ROLE {sql}; INSERT INTO {sql}.{sql} VALUES (1); ROLLBACK")
    assert await library.run("TABLE lib.books") == "SELECT 2"


async def test_functions_are_told_apart_by_their_argument_types(library):
    signatures = [
        "",
        "int",
        "int[]",
        "text, varchar",
        "timestamptz",
        '"char"',
        "char",
        "lib.books",
        "public.text",
        "mood",
    ]
    await library.run("CREATE DOMAIN public.text AS int; CREATE TYPE mood AS ENUM ()")
    for signature in signatures:
        await library.run(f"CREATE FUNCTION lib.f({signature}) RETURNS int LANGUAGE sql AS 'SELECT 1'")
    await library.run("REVOKE ALL ON ALL FUNCTIONS IN SCHEMA lib FROM PUBLIC")
    spellings = [
        " ",
        "INTEGER",
        "int4[][]",
        "text,character varying(9)",
        "timestamp(3) with time zone",
        *signatures[5:],
    ]
    questions = [library.question("ann", "execute", f"pg:site.lib.F({spelling})") for spelling in spellings]
    for position in range(len(questions)):
        decisions = await library.answer(questions)
        assert [each.reason for each in decisions] == ["postgres"] * position + ["no_privilege"] * (10 - position)
        await library.run(decisions[position].explanation.fix)
    assert (await library.ask("ann", "execute", "pg:site.lib.f(text)")).reason == "unknown_resource"


async def test_a_name_outside_the_databases_encoding_is_unknown(library):
    await library.run("CREATE DATABASE old TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C' STRATEGY file_copy")
    asked = [("ann", "pg:old.public"), ("ann", "pg:old.图书"), ("安", "pg:old.public"), ("bob", "pg:old.public")]
    questions = [library.question(role, "usage", resource) for role, resource in asked]
    decisions = await answer(library.pools, replace(library.login, database="old"), questions)
    assert [each.reason for each in decisions] == ["postgres", "unknown_resource", "unknown_subject", "postgres"]


async def test_the_databases_own_objects_and_locks_do_not_reach_the_query(library):
    await library.run("""
        CREATE VIEW public.pg_roles AS SELECT * FROM pg_catalog.pg_roles WHERE false;
        CREATE FUNCTION public.pg_get_userbyid(oid) RETURNS name LANGUAGE sql AS 'SELECT ''ann''::name';
        ALTER DATABASE site SET search_path = public, pg_catalog;
    """)
    async with library.superuser.transaction():
        await library.run("LOCK lib.books")
        assert (await library.ask("ann", "drop", BOOKS)).reason == "not_owner"
        assert (await library.ask("owner", "insert", BOOKS)).allowed


async def test_an_explanation_names_the_way_that_a_privilege_comes(library):
    async def summary(role):
        return (await library.ask(role, "select", BOOKS)).explanation.summary

    start = "may select from table lib.books: it has SELECT on table lib.books"
    assert await summary("owner") == f"PostgreSQL role owner {start} as its owner."
    assert await summary("postgres") == f"PostgreSQL role postgres {start} as a superuser."
    for change, how in [
        ("GRANT SELECT ON lib.books TO PUBLIC", "through PUBLIC"),
        ("GRANT SELECT ON lib.books TO staff; GRANT staff TO bob; GRANT bob TO ann", "through bob, a member of staff"),
        ("GRANT owner TO ann", "through owner, which owns it"),
        ("GRANT SELECT ON lib.books TO ann", "by a grant of its own"),
    ]:
        await library.run(change)
        assert await summary("ann") == f"PostgreSQL role ann {start} {how}."


async def test_postgresql_has_the_last_word_on_an_allow(library, monkeypatch):
    await library.run("GRANT pg_monitor TO ann")
    monkeypatch.setitem(simulation._ON_EVERY_RELATION, "SELECT", ("pg_monitor",))
    decision = await library.ask("ann", "select", BOOKS)
    assert not decision.allowed
    assert "does not confirm SELECT" in decision.explanation.summary


async def test_every_change_shows_in_the_very_next_answer(library):
    await library.run("GRANT SELECT ON lib.books TO staff; GRANT staff TO ann")
    changes = [
        ("REVOKE SELECT ON lib.books FROM staff", "GRANT SELECT ON lib.books TO staff"),
        ("REVOKE staff FROM ann", "GRANT staff TO ann"),
        ("ALTER ROLE ann CONNECTION LIMIT 0", "ALTER ROLE ann CONNECTION LIMIT -1"),
        ("REVOKE CONNECT ON DATABASE site FROM PUBLIC", "GRANT CONNECT ON DATABASE site TO PUBLIC"),
        ("ALTER TABLE lib.books RENAME TO tomes", "ALTER TABLE lib.tomes RENAME TO books"),
    ]
    for take, give in changes * 5:
        await library.run(take)
        assert not (await library.ask("ann", "select", BOOKS)).allowed, take
        await library.run(give)
        assert (await library.ask("ann", "select", BOOKS)).allowed, give

    await library.run("REASSIGN OWNED BY owner TO bob")
    assert not (await library.ask("owner", "select", BOOKS)).allowed

    soon = await library.superuser.fetchval("SELECT now()") + timedelta(seconds=0.2)
    await library.run(f"ALTER ROLE ann VALID UNTIL '{soon}'")
    await asyncio.sleep(0.2)
    assert (await library.ask("ann", "select", BOOKS)).reason == "no_login"
