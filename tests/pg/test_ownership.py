"""What owners may do, and what no privilege gives."""

BOOKS = "pg:site.lib.books"
ADD_COLUMN = "ALTER TABLE lib.books ADD isbn text"


async def test_privileges_and_ownership_are_apart(library):
    await library.run("GRANT ALL ON lib.books TO ann WITH GRANT OPTION; REVOKE ALL ON lib.books FROM owner")
    await library.expect("ann", "alter", BOOKS, "not_owner", ADD_COLUMN, "42501")
    await library.expect("ann", "drop", BOOKS, "not_owner", "DROP TABLE lib.books", "42501")
    assert (await library.ask("ann", "share", BOOKS)).reason == "not_owner"

    await library.expect("owner", "select", BOOKS, "no_privilege", "TABLE lib.books", "42501")
    await library.expect("owner", "share", BOOKS, "postgres", "GRANT SELECT ON lib.books TO owner", "GRANT")
    decision = await library.expect("owner", "alter", BOOKS, "postgres", ADD_COLUMN, "ALTER TABLE")
    assert await library.really("owner", "ALTER TABLE lib.books RENAME TO tomes") == "42501"
    assert "CREATE on schema lib" in next(step.text for step in decision.explanation.steps if step.kind == "caveat")


async def test_the_owner_of_a_schema(library):
    await library.run("ALTER SCHEMA lib OWNER TO ann")
    await library.expect("ann", "drop", BOOKS, "postgres", "DROP TABLE lib.books", "DROP TABLE")
    await library.expect("ann", "select", BOOKS, "no_privilege", "TABLE lib.books", "42501")
    await library.expect("ann", "alter", BOOKS, "not_owner", ADD_COLUMN, "42501")
    await library.expect_and_fix("ann", "alter", "pg:site.lib", "no_privilege", "ALTER SCHEMA lib RENAME TO x", "42501")


async def test_maintain(library):
    reindex = "REINDEX TABLE lib.books"
    await library.run("GRANT ALL ON lib.books TO ann")
    await library.run("REVOKE SELECT, INSERT, UPDATE, DELETE, TRUNCATE, REFERENCES, TRIGGER ON lib.books FROM ann")
    await library.expect("owner", "maintain", BOOKS, "postgres", reindex, "REINDEX")
    if library.major >= 17:
        await library.expect("ann", "maintain", BOOKS, "postgres", reindex, "REINDEX")
        await library.expect("bob", "maintain", BOOKS, "no_privilege", reindex, "42501")
        await library.run("GRANT pg_maintain TO bob")
        await library.expect("bob", "maintain", BOOKS, "postgres", reindex, "REINDEX")
    else:
        await library.expect_and_fix("ann", "maintain", BOOKS, "not_owner", reindex, "42501")

    # VACUUM reports success even when it is refused.
    assert not (await library.ask("asker", "maintain", "pg:site.pg_catalog.pg_am")).allowed
    async with library.session("asker") as asker:
        assert await asker.execute("VACUUM pg_am") == "VACUUM"


async def test_what_not_even_a_superuser_may_do(library):
    await library.run("ALTER ROLE ann SUPERUSER; CREATE TEMPORARY TABLE scratch (n int)")
    temporary = await library.superuser.fetchval("SELECT pg_my_temp_schema()::regnamespace::text")
    for action, resource, sql, sqlstate in [
        ("insert", f"pg:site.{temporary}.scratch", f"INSERT INTO {temporary}.scratch VALUES (1)", "0A000"),
        ("create", "pg:site.pg_catalog", "CREATE TABLE pg_catalog.mine ()", "42501"),
        ("drop", "pg:site.pg_catalog.pg_am", "DROP TABLE pg_am", "42501"),
        ("drop", "pg:site.pg_catalog.plpgsql_validator(oid)", "DROP FUNCTION plpgsql_validator CASCADE", "2BP01"),
        ("drop", "pg_role:site.postgres", "DROP ROLE postgres", "2BP01"),
        ("drop", "pg_role:site.ann", "DROP ROLE ann", "55006"),
        ("alter", "pg_role:site.pg_monitor", "ALTER ROLE pg_monitor LOGIN", "42939"),
        ("transfer", "pg:site.lib.books_id_seq", "ALTER SEQUENCE lib.books_id_seq OWNER TO bob", "0A000"),
    ]:
        decision = await library.expect("ann", action, resource, "no_privilege", sql, sqlstate)
        assert decision.explanation.fix is None
