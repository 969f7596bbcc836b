"""Statements on rows, where a bare has_table_privilege is wrong. Each decision is shown beside the real outcome."""

import asyncpg

BOOKS = "pg:site.lib.books"
SELECT = "SELECT * FROM lib.books"
INSERT = "INSERT INTO lib.books (title, holder) VALUES ('Ulysses', 'ann')"
UPDATE = "UPDATE lib.books SET id = 1, title = '', holder = 'ann' WHERE books::text <> ''"
DELETE = "DELETE FROM lib.books WHERE books::text <> ''"


async def test_schema_privileges(library):
    await library.run("GRANT SELECT ON lib.books TO ann; REVOKE USAGE ON SCHEMA lib FROM ann")
    await library.run("GRANT CREATE ON SCHEMA lib TO ann")
    await library.expect("ann", "create", "pg:site.lib", "postgres", "CREATE TABLE lib.notes ()", "CREATE TABLE")
    assert (await library.ask("ann", "usage", "pg:site.lib")).reason == "no_schema_usage"
    decision = await library.expect_and_fix("ann", "select", BOOKS, "no_schema_usage", SELECT, "42501")
    assert decision.explanation.fix == 'GRANT USAGE ON SCHEMA "lib" TO "ann";'


async def test_column_privileges(library):
    title, holder = "SELECT title FROM lib.books", "SELECT holder FROM lib.books"
    await library.run("GRANT SELECT (id, title) ON lib.books TO ann")
    await library.expect("ann", "select", BOOKS, "postgres", title, "SELECT 2", columns=("title",))
    await library.expect("ann", "select", BOOKS, "no_privilege", holder, "42501", columns=("holder",))
    decision = await library.expect_and_fix("ann", "select", BOOKS, "partial columns", SELECT, "42501")
    assert decision.explanation.fix == 'GRANT SELECT ("holder") ON TABLE "lib"."books" TO "ann";'

    await library.run("REVOKE SELECT ON lib.books FROM ann")
    await library.expect("ann", "select", BOOKS, "no_privilege", title, "42501")
    await library.run("GRANT SELECT ON lib.books TO ann; REVOKE SELECT (holder) ON lib.books FROM ann")
    await library.expect("ann", "select", BOOKS, "postgres", SELECT, "SELECT 2")


async def test_a_where_needs_select(library):
    await library.run("GRANT UPDATE, DELETE ON lib.books TO ann")
    await library.expect("ann", "update", BOOKS, "partial no_where", UPDATE, "42501")
    await library.expect("ann", "delete", BOOKS, "partial no_where", DELETE, "42501")
    assert await library.really("ann", "DELETE FROM lib.books") == "DELETE 2"
    await library.run("GRANT SELECT (id) ON lib.books TO ann")
    by_id = "DELETE FROM lib.books WHERE id = 1"
    await library.expect("ann", "delete", BOOKS, "postgres", by_id, "DELETE 1", columns=("id",))
    await library.expect_and_fix("ann", "update", BOOKS, "partial columns", UPDATE, "42501")


async def test_defaults(library):
    await library.run("GRANT INSERT ON lib.books TO ann, bob; GRANT UPDATE ON lib.books_id_seq TO bob")
    await library.expect("bob", "insert", BOOKS, "postgres", INSERT, "INSERT 0 1")
    explicit = "INSERT INTO lib.books (id) VALUES (9)"
    await library.expect("ann", "insert", BOOKS, "postgres", explicit, "INSERT 0 1", columns=("id",))
    await library.expect_and_fix("ann", "insert", BOOKS, "partial no_defaults", INSERT, "42501")

    await library.run("ALTER TABLE lib.books ADD serial_number int GENERATED ALWAYS AS IDENTITY")
    await library.expect("ann", "insert", BOOKS, "postgres", INSERT, "INSERT 0 1")

    await library.run("ALTER TABLE lib.books ADD version text, ALTER version SET DEFAULT pg_read_file('PG_VERSION')")
    await library.expect_and_fix("ann", "insert", BOOKS, "partial no_defaults", INSERT, "42501")

    await library.run("CREATE SEQUENCE lib.late; ALTER TABLE lib.books ALTER id SET DEFAULT nextval('lib.late'::text)")
    await library.expect("ann", "insert", BOOKS, "partial", INSERT, "42501")


async def test_an_index_calls_a_forbidden_function(library):
    await library.run("""
        CREATE FUNCTION lib.sort_key(text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1; END';
        REVOKE ALL ON FUNCTION lib.sort_key FROM PUBLIC; GRANT ALL ON FUNCTION lib.sort_key TO owner;
        CREATE INDEX ON lib.books (lib.sort_key(title)); GRANT ALL ON lib.books, lib.books_id_seq TO ann
    """)
    await library.expect_and_fix("ann", "insert", BOOKS, "no_privilege", INSERT, "42501")


async def test_triggers_rules_and_foreign_tables(library):
    await library.run("""
        GRANT ALL ON lib.books TO ann; CREATE TABLE lib.log (entry text); ALTER TABLE lib.log OWNER TO owner;
        CREATE FUNCTION lib.touch() RETURNS trigger LANGUAGE plpgsql AS
            $$BEGIN IF TG_OP = 'UPDATE' THEN NEW.title := upper(NEW.title); END IF; RETURN NEW; END$$;
        CREATE FUNCTION lib.record() RETURNS trigger LANGUAGE plpgsql AS
            $$BEGIN INSERT INTO lib.log VALUES (TG_OP); RETURN NULL; END$$;
        ALTER FUNCTION lib.record OWNER TO owner;
        CREATE TRIGGER touch BEFORE UPDATE ON lib.books FOR EACH ROW EXECUTE FUNCTION lib.touch();
        CREATE TRIGGER record AFTER DELETE ON lib.books EXECUTE FUNCTION lib.record();
    """)
    await library.expect("ann", "update", BOOKS, "postgres", UPDATE, "UPDATE 2")
    await library.expect("owner", "delete", BOOKS, "postgres", DELETE, "DELETE 2")
    decision = await library.expect("ann", "delete", BOOKS, "no_privilege", DELETE, "42501")
    assert "trigger function lib.record()" in decision.explanation.summary
    assert decision.explanation.fix == 'GRANT INSERT ON TABLE "lib"."log" TO "ann";'
    await library.run("ALTER FUNCTION lib.record SECURITY DEFINER")
    await library.expect("ann", "delete", BOOKS, "postgres", DELETE, "DELETE 2")

    await library.run("CREATE RULE keep AS ON DELETE TO lib.books DO INSTEAD NOTHING")
    await library.expect("ann", "delete", BOOKS, "partial", DELETE, "DELETE 0")

    await library.run("""
        CREATE FOREIGN DATA WRAPPER nowhere; CREATE SERVER far FOREIGN DATA WRAPPER nowhere;
        CREATE FOREIGN TABLE lib.remote (id int) SERVER far; GRANT SELECT ON lib.remote TO ann
    """)
    await library.expect("ann", "select", "pg:site.lib.remote", "partial", "TABLE lib.remote", "55000")
    await library.expect("bob", "select", "pg:site.lib.remote", "no_privilege", "TABLE lib.remote", "55000")


async def test_foreign_keys(library):
    await library.run("""
        ALTER TABLE lib.books ADD PRIMARY KEY (id); GRANT ALL ON lib.books TO ann;
        CREATE TABLE lib.loans (book int REFERENCES lib.books ON DELETE CASCADE); INSERT INTO lib.loans VALUES (1)
    """)
    await library.expect("ann", "delete", BOOKS, "postgres", DELETE, "DELETE 2")
    await library.expect("ann", "delete", "pg:site.lib.loans", "no_privilege", "DELETE FROM lib.loans", "42501")
    await library.expect_and_fix("ann", "truncate", BOOKS, "no_privilege", "TRUNCATE lib.books CASCADE", "42501")


async def test_row_security(library):
    await library.run("GRANT ALL ON lib.books, lib.books_id_seq TO ann, bob")
    await library.run("ALTER TABLE lib.books ENABLE ROW LEVEL SECURITY")
    await library.expect("ann", "select", BOOKS, "row_security", SELECT, "SELECT 0")
    await library.expect("ann", "update", BOOKS, "row_security", UPDATE, "UPDATE 0")
    await library.expect("ann", "insert", BOOKS, "row_security", INSERT, "42501")
    await library.expect("ann", "truncate", BOOKS, "postgres", "TRUNCATE lib.books", "TRUNCATE TABLE")
    await library.expect("owner", "select", BOOKS, "postgres", SELECT, "SELECT 2")
    await library.run("ALTER TABLE lib.books FORCE ROW LEVEL SECURITY")
    await library.expect("owner", "select", BOOKS, "row_security", SELECT, "SELECT 0")

    await library.run("CREATE POLICY narrow ON lib.books AS RESTRICTIVE TO bob USING (id = 1)")
    decision = await library.expect_and_fix("bob", "select", BOOKS, "row_security", SELECT, "SELECT 0")
    assert decision.explanation.fix == 'ALTER ROLE "bob" BYPASSRLS;'

    await library.run("CREATE POLICY ann_select_all ON lib.books USING (holder = current_user)")
    await library.expect_and_fix("ann", "delete", BOOKS, "partial rows", DELETE, "DELETE 1")
    await library.expect("ann", "delete", BOOKS, "postgres", DELETE, "DELETE 2")


async def test_views(library):
    shelf, select = "pg:site.lib.shelf", "SELECT * FROM lib.shelf"
    await library.run("""
        CREATE VIEW lib.shelf AS SELECT title FROM lib.books; ALTER VIEW lib.shelf OWNER TO staff;
        GRANT SELECT ON lib.shelf TO ann; ALTER ROLE bob SUPERUSER; REVOKE USAGE ON SCHEMA lib FROM staff
    """)
    await library.expect("bob", "select", shelf, "no_privilege", select, "42501")
    decision = await library.expect_and_fix("ann", "select", shelf, "no_privilege", select, "42501")
    assert decision.explanation.fix == 'GRANT SELECT ("title") ON TABLE "lib"."books" TO "staff";'
    await library.run("ALTER VIEW lib.shelf SET (security_invoker = 'YES')")
    await library.expect_and_fix("ann", "select", shelf, "no_privilege", select, "42501")

    await library.run("""
        CREATE VIEW lib.totals AS SELECT count(*) FROM lib.books;
        CREATE MATERIALIZED VIEW lib.frozen AS TABLE lib.books;
        CREATE VIEW lib.locked AS SELECT * FROM lib.books FOR UPDATE; ALTER VIEW lib.locked OWNER TO staff;
        GRANT ALL ON lib.totals, lib.frozen, lib.locked TO ann; GRANT SELECT ON lib.books TO staff
    """)
    for name, sqlstate in (("totals", "55000"), ("frozen", "42809")):
        insert = f"INSERT INTO lib.{name} VALUES (1)"
        decision = await library.expect("ann", "insert", f"pg:site.lib.{name}", "no_privilege", insert, sqlstate)
        assert decision.explanation.fix is None
    await library.expect_and_fix("ann", "select", "pg:site.lib.locked", "no_privilege", "TABLE lib.locked", "42501")

    await library.run("""
        CREATE FUNCTION lib.swallow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
        CREATE TRIGGER swallow INSTEAD OF INSERT ON lib.totals FOR EACH ROW EXECUTE FUNCTION lib.swallow();
        CREATE VIEW lib.loop AS SELECT 1 AS n; CREATE OR REPLACE VIEW lib.loop AS TABLE lib.loop
    """)
    insert = "INSERT INTO lib.totals VALUES (1)"
    await library.expect("ann", "insert", "pg:site.lib.totals", "postgres", insert, "INSERT 0 1")
    await library.expect("bob", "select", "pg:site.lib.loop", "no_privilege", "TABLE lib.loop", "42P17")
    await library.expect("bob", "delete", "pg:site.lib.loop", "no_privilege", "DELETE FROM lib.loop", "42P17")


async def test_partitions_have_privileges_and_row_security_of_their_own(library):
    await library.run("""
        CREATE TABLE lib.loans (year int) PARTITION BY LIST (year);
        CREATE TABLE lib.rest PARTITION OF lib.loans DEFAULT;
        INSERT INTO lib.loans VALUES (2001); GRANT SELECT ON lib.loans TO ann; ALTER TABLE lib.loans OWNER TO bob
    """)
    await library.expect("ann", "select", "pg:site.lib.loans", "postgres", "TABLE lib.loans", "SELECT 1")
    await library.expect("bob", "drop", "pg:site.lib.rest", "not_owner", "DROP TABLE lib.rest", "42501")
    await library.run("ALTER TABLE lib.loans ENABLE ROW LEVEL SECURITY")
    await library.expect_and_fix("ann", "select", "pg:site.lib.rest", "no_privilege", "TABLE lib.rest", "42501")
    await library.expect("ann", "select", "pg:site.lib.loans", "row_security", "TABLE lib.loans", "SELECT 0")


async def test_every_system_view_and_catalog_is_judged_as_it_behaves(library):
    names = await library.superuser.fetch(
        "SELECT relnamespace::regnamespace || '.' || relname FROM pg_class WHERE oid < 16384 AND relkind IN ('r', 'v')"
    )
    decisions = await library.answer([library.question("ann", "select", f"pg:site.{name}") for (name,) in names])
    async with library.session("ann") as ann:
        for (name,), decision in zip(names, decisions, strict=True):
            try:
                await ann.execute(f"SELECT * FROM {name} LIMIT 0")
            except asyncpg.InsufficientPrivilegeError:
                assert not decision.allowed, name
            else:
                assert decision.allowed, decision.explanation
    assert {decision.allowed for decision in decisions} == {True, False}
