"""Foreign keys, function bodies and rules. Each decision is shown beside the real outcome."""

import pytest

from app.pg.catalog import catalog
from tests.pg.test_statements import BOOKS, DELETE, INSERT, UPDATE

pytestmark = pytest.mark.slow

LOANS = "pg:site.lib.loans"
LEND = "INSERT INTO lib.loans VALUES (2, '')"


@pytest.fixture
async def lib(library):
    """Ann may do anything to the books, and nothing to `lib.log` or in the schema `auth`."""
    await library.run("""
        ALTER TABLE lib.books ADD PRIMARY KEY (id); GRANT ALL ON lib.books, lib.books_id_seq TO ann;
        CREATE TABLE lib.log (id serial, entry text); ALTER TABLE lib.log OWNER TO owner;
        CREATE SCHEMA auth; CREATE FUNCTION auth.uid() RETURNS text LANGUAGE sql AS 'SELECT current_user::text'
    """)
    return library


async def add_loans(lib, action=""):
    await lib.run(f"""
        CREATE TABLE lib.loans (book int REFERENCES lib.books {action}, note text);
        {"INSERT INTO lib.loans VALUES (1, '');" if action else ""}
        ALTER TABLE lib.loans OWNER TO staff; GRANT ALL ON lib.loans TO ann
    """)


async def add_trigger(lib, body, when="BEFORE INSERT", table="lib.books", owner="ann", options=""):
    await lib.run(f"""
        CREATE OR REPLACE FUNCTION lib.react() RETURNS trigger {options} LANGUAGE plpgsql AS $f$ {body} $f$;
        ALTER FUNCTION lib.react OWNER TO {owner};
        CREATE OR REPLACE TRIGGER react {when} ON {table} FOR EACH ROW EXECUTE FUNCTION lib.react()
    """)


async def test_a_foreign_key_is_checked_as_the_other_tables_owner(lib):
    await add_loans(lib)
    await lib.run("ALTER ROLE bob SUPERUSER; INSERT INTO lib.loans VALUES (NULL, '')")
    for taken in ("USAGE ON SCHEMA lib", "SELECT ON lib.books", "UPDATE ON lib.books"):
        await lib.run(f"REVOKE {taken} FROM owner")
        await lib.expect("bob", "insert", LOANS, "partial columns", LEND, "42501")
        note, book = "UPDATE lib.loans SET note = ''", "UPDATE lib.loans SET book = 2"
        await lib.expect("ann", "update", LOANS, "postgres", note, "UPDATE 1", columns=("note",))
        await lib.expect("ann", "update", LOANS, "no_privilege", book, "42501", columns=("book",))
        await lib.expect("ann", "delete", BOOKS, "no_privilege", DELETE, "42501")
        await lib.expect_and_fix("ann", "insert", LOANS, "no_privilege", LEND, "42501", columns=("book",))
    await lib.run("REVOKE USAGE ON SCHEMA lib FROM staff")
    await lib.expect("bob", "delete", BOOKS, "no_privilege", DELETE, "42501")
    await lib.run("ALTER TABLE lib.books DISABLE TRIGGER ALL")
    await lib.expect("bob", "delete", BOOKS, "postgres", DELETE, "DELETE 2")


async def test_a_before_trigger_that_sets_a_foreign_key_sets_off_its_check(lib):
    await add_loans(lib)
    await lib.run("REVOKE UPDATE ON lib.books FROM owner")
    insert = "INSERT INTO lib.loans (note) VALUES ('')"
    await add_trigger(lib, "BEGIN NEW.note := 'x'; RETURN NEW; END", table="lib.loans")
    await lib.expect("ann", "insert", LOANS, "postgres", insert, "INSERT 0 1", columns=("note",))
    await add_trigger(lib, "BEGIN SELECT 1 INTO NEW.book; RETURN NEW; END", table="lib.loans")
    await lib.expect("ann", "insert", LOANS, "no_privilege", insert, "42501", columns=("note",))


async def test_set_default_computes_the_default_as_the_owner(lib):
    await add_loans(lib, "ON DELETE SET DEFAULT")
    await lib.run("ALTER TABLE lib.loans ALTER book SET DEFAULT nextval('lib.log_id_seq') + 1")
    delete = "DELETE FROM lib.books WHERE id = 1"
    await lib.expect_and_fix("ann", "delete", BOOKS, "no_privilege", delete, "42501")


@pytest.mark.parametrize("timing", ["BEFORE", "AFTER"])
async def test_whom_a_cascades_trigger_runs_as(lib, timing):
    await add_loans(lib, "ON DELETE CASCADE")
    await add_trigger(lib, "BEGIN DELETE FROM lib.log; RETURN OLD; END", f"{timing} DELETE", "lib.loans")
    decision = await lib.expect_and_fix("ann", "delete", BOOKS, "no_privilege", DELETE, "42501")
    runs_as = "ann" if timing == "AFTER" and lib.major < 18 else "staff"
    assert decision.explanation.fix == f'GRANT DELETE ON TABLE "lib"."log" TO "{runs_as}";'


async def test_a_partitions_own_trigger_counts(lib):
    await lib.run("""
        CREATE TABLE lib.loans (book int, note text) PARTITION BY LIST (book); GRANT ALL ON lib.loans TO ann;
        CREATE TABLE lib.first PARTITION OF lib.loans FOR VALUES IN (1); INSERT INTO lib.loans VALUES (1);
        CREATE TABLE lib.rest PARTITION OF lib.loans DEFAULT
    """)
    await add_trigger(lib, "BEGIN PERFORM FROM lib.log; RETURN NEW; END", table="lib.rest")
    await lib.expect("ann", "update", LOANS, "partial", "UPDATE lib.loans SET book = 2", "42501", columns=("book",))
    await lib.expect_and_fix("ann", "insert", LOANS, "no_privilege", LEND, "42501")


async def test_trigger_bodies(lib):
    log = "INSERT INTO lib.log (entry) VALUES ('x')"
    for body, verdict, real in [
        (f"{log}", "no_privilege", "42501"),
        ("NEW.holder := auth.uid()", "no_privilege", "42501"),
        ("NEW.id := nextval('lib.log_id_seq')", "no_privilege", "42501"),
        ("IF EXISTS (SELECT FROM lib.books b JOIN lib.log l ON true) THEN NULL; END IF", "no_privilege", "42501"),
        ("DECLARE r record; BEGIN FOR r IN TABLE lib.log LOOP NULL; END LOOP; END", "no_privilege", "42501"),
        ("DECLARE r record; BEGIN WITH log AS (SELECT 1) SELECT * INTO r FROM log; END", "postgres", "INSERT 0 1"),
        ("NEW.title := extract(day FROM now()) || upper('FROM lib.log') -- auth.uid()\n", "postgres", "INSERT 0 1"),
        (f"IF TG_OP = 'DELETE' THEN {log}; END IF", "postgres", "INSERT 0 1"),
        (f"IF TG_OP IN ('INSERT', 'UPDATE') THEN RETURN NEW; END IF; {log}", "postgres", "INSERT 0 1"),
        (f"IF TG_OP = 'DELETE' THEN NULL; ELSE {log}; END IF", "no_privilege", "42501"),
        (f"IF NEW.id > 0 THEN {log}; END IF", "partial", "42501"),
        (f"CASE WHEN NEW.id > 0 THEN {log}; ELSE NULL; END CASE", "partial", "42501"),
        ("PERFORM FROM log", "partial", "42P01"),
        ("RAISE EXCEPTION 'closed'", "no_privilege", "P0001"),
        ("IF NEW.id < 0 THEN RAISE EXCEPTION 'closed'; END IF", "postgres", "INSERT 0 1"),
    ]:
        await add_trigger(lib, f"BEGIN {body}; RETURN NEW; END")
        decision = await lib.expect("ann", "insert", BOOKS, verdict, INSERT, real)
        assert decision.unchecked == (), body


async def test_names_follow_the_search_path(lib):
    await lib.run("CREATE TABLE public.log (); GRANT SELECT ON public.log TO ann")
    body = "BEGIN PERFORM FROM log; RETURN NEW; END"
    await add_trigger(lib, body)
    await lib.expect("ann", "insert", BOOKS, "postgres", INSERT, "INSERT 0 1")
    await lib.run("CREATE TABLE auth.log (); ALTER ROLE ann SET search_path = auth, public")
    await lib.expect("ann", "insert", BOOKS, "postgres", INSERT, "INSERT 0 1")
    await lib.run("ALTER ROLE ann SET search_path = lib, public")
    await lib.expect("ann", "insert", BOOKS, "no_privilege", INSERT, "42501")
    await add_trigger(lib, body, options="SET search_path = public")
    await lib.expect("ann", "insert", BOOKS, "postgres", INSERT, "INSERT 0 1")
    await add_trigger(lib, body)
    await lib.run("ALTER ROLE ann RESET ALL; CREATE SCHEMA AUTHORIZATION ann; CREATE TABLE ann.log ()")
    await lib.expect_and_fix("ann", "insert", BOOKS, "no_privilege", INSERT, "42501")


async def test_a_view_calls_a_function_with_a_parsed_body(lib):
    await lib.run("""
        CREATE FUNCTION lib.n() RETURNS bigint RETURN (SELECT count(*) FROM lib.log);
        CREATE VIEW lib.total AS SELECT lib.n(); GRANT SELECT ON lib.total TO ann, bob;
        ALTER FUNCTION lib.n OWNER TO staff
    """)
    await lib.expect("ann", "execute", "pg:site.lib.n()", "no_privilege", "SELECT lib.n()", "42501")
    await lib.expect_and_fix("ann", "select", "pg:site.lib.total", "no_privilege", "TABLE lib.total", "42501")
    await lib.run("ALTER FUNCTION lib.n SECURITY DEFINER")
    decision = await lib.expect_and_fix(
        "ann", "select", "pg:site.lib.total", "no_privilege", "TABLE lib.total", "42501"
    )
    assert decision.explanation.fix == 'GRANT SELECT ON TABLE "lib"."log" TO "staff";'


async def test_a_body_that_was_not_judged_is_named_or_leaves_the_answer_open(lib):
    dynamic = "BEGIN EXECUTE 'SELECT 1'; RETURN NEW; END"
    await add_trigger(lib, dynamic)
    decision = await lib.expect("ann", "insert", BOOKS, "postgres", INSERT, "INSERT 0 1")
    assert decision.unchecked == ("lib.react()",)
    assert "lib.react()" in decision.explanation.summary
    await add_trigger(lib, dynamic, owner="owner")
    assert (await lib.expect("ann", "insert", BOOKS, "partial", INSERT, "INSERT 0 1")).unchecked == ()

    await lib.run("CREATE FUNCTION lib.run(text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE $1; END'")
    call = "BEGIN PERFORM lib.run('TABLE lib.log'); RETURN NEW; END"
    await add_trigger(lib, call, owner="owner")
    await lib.expect("ann", "insert", BOOKS, "partial", INSERT, "42501")
    await add_trigger(lib, call, owner="owner", options="SECURITY DEFINER")
    assert (await lib.expect("ann", "insert", BOOKS, "postgres", INSERT, "INSERT 0 1")).unchecked == ("lib.run(text)",)


async def test_a_function_that_writes_fails_in_a_read_only_session(lib):
    await lib.run("""
        CREATE FUNCTION lib.next() RETURNS bigint LANGUAGE sql AS $$SELECT nextval('lib.books_id_seq')$$;
        CREATE VIEW lib.ticket AS SELECT lib.next(); GRANT SELECT ON lib.ticket TO ann;
        ALTER ROLE ann SET default_transaction_read_only = on
    """)
    await lib.expect_and_fix("ann", "select", "pg:site.lib.ticket", "read_only", "TABLE lib.ticket", "25006")


async def test_recursion_ends_and_a_long_chain_is_not_vouched_for(lib, monkeypatch):
    await lib.run("""
        CREATE FUNCTION lib.f0(n int) RETURNS int LANGUAGE plpgsql AS
            'BEGIN IF n > 0 THEN RETURN lib.f0(n - 1); END IF; RETURN 0; END';
        CREATE FUNCTION lib.f1(n int) RETURNS int LANGUAGE sql AS 'SELECT lib.f0(n)';
        CREATE FUNCTION lib.f2(n int) RETURNS int LANGUAGE sql AS 'SELECT lib.f1(n)'
    """)
    await lib.expect("ann", "execute", "pg:site.lib.f1(int)", "postgres", "SELECT lib.f1(3)", "SELECT 1")
    monkeypatch.setattr(catalog, "MAX_ROUNDS", 2)
    await lib.expect("ann", "execute", "pg:site.lib.f2(int)", "partial", "SELECT lib.f2(3)", "SELECT 1")


async def test_a_repeated_question_takes_one_query_and_is_still_fresh(lib, monkeypatch):
    await add_trigger(lib, "BEGIN NEW.holder := auth.uid(); RETURN NEW; END")
    assert not (await lib.ask("ann", "insert", BOOKS)).allowed
    await lib.run("GRANT USAGE ON SCHEMA auth TO ann")
    queries, read = [], lib.pools.read
    monkeypatch.setattr(lib.pools, "read", lambda *arguments: queries.append(1) or read(*arguments))
    assert (await lib.ask("ann", "insert", BOOKS)).allowed
    assert len(queries) == 1
    await lib.run("CREATE OR REPLACE FUNCTION auth.uid() RETURNS text RETURN (SELECT max(entry) FROM lib.log)")
    await lib.expect("ann", "insert", BOOKS, "no_privilege", INSERT, "42501")


async def test_rules_reach_their_tables_as_the_owner(lib):
    await lib.run("""
        ALTER ROLE bob SUPERUSER; ALTER TABLE lib.log OWNER TO staff;
        CREATE RULE note AS ON INSERT TO lib.books DO ALSO INSERT INTO lib.log (entry) VALUES (NEW.title)
    """)
    await lib.expect_and_fix("bob", "insert", BOOKS, "no_privilege", INSERT, "42501")
    decision = await lib.expect_and_fix("ann", "insert", BOOKS, "no_privilege", INSERT, "42501")
    assert decision.explanation.fix == 'GRANT USAGE ON SEQUENCE "lib"."log_id_seq" TO "ann";'

    await lib.run("CREATE RULE again AS ON UPDATE TO lib.books DO ALSO UPDATE lib.books SET title = ''")
    await lib.expect("bob", "update", BOOKS, "no_privilege", UPDATE, "42P17")
    await lib.run("""
        CREATE VIEW lib.entries AS SELECT DISTINCT entry FROM lib.log; GRANT ALL ON lib.entries TO ann;
        CREATE RULE add AS ON INSERT TO lib.entries DO INSTEAD INSERT INTO lib.log (entry) VALUES (NEW.entry);
        ALTER VIEW lib.entries OWNER TO staff
    """)
    await lib.expect(
        "ann", "insert", "pg:site.lib.entries", "postgres", "INSERT INTO lib.entries VALUES ('')", "INSERT 0 1"
    )


async def test_every_usual_spelling_of_a_branch_on_the_event_is_followed(lib):
    log = "DELETE FROM lib.log"
    for branch in [
        f"CASE TG_OP WHEN 'UPDATE', '{{}}' THEN {log}; ELSE NULL; END CASE",
        f"CASE WHEN TG_OP = '{{}}' THEN {log}; ELSE NULL; END CASE",
        f"IF TG_OP NOT IN ('{{}}') THEN NULL; ELSE {log}; END IF",
        f"IF TG_OP = ANY (ARRAY['UPDATE', '{{}}']) THEN {log}; END IF",
        f"IF TG_OP = '{{}}'::text THEN {log}; END IF",
    ]:
        for event, verdict, real in [("DELETE", "postgres", "INSERT 0 1"), ("INSERT", "no_privilege", "42501")]:
            await add_trigger(lib, f"BEGIN {branch.format(event)}; RETURN NEW; END")
            await lib.expect("ann", "insert", BOOKS, verdict, INSERT, real)
    await add_trigger(lib, "BEGIN CASE TG_OP WHEN 'DELETE' THEN NULL; END CASE; RETURN NEW; END")
    await lib.expect("ann", "insert", BOOKS, "no_privilege", INSERT, "20000")


async def test_a_function_that_a_body_reaches_without_naming_it_is_unchecked(lib):
    await lib.run("""
        CREATE FUNCTION lib.peek(int) RETURNS int LANGUAGE sql AS 'SELECT count(*)::int FROM lib.log';
        CREATE OPERATOR public.### (FUNCTION = lib.peek, RIGHTARG = int);
        CREATE DOMAIN lib.counted AS int CHECK (lib.peek(VALUE) >= 0);
        CREATE FUNCTION lib.same(a int DEFAULT lib.peek(1)) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN a; END';
        CREATE TYPE lib.boxed AS (a int);
        CREATE FUNCTION lib.wrap(int) RETURNS lib.boxed LANGUAGE sql AS 'SELECT lib.peek(1)';
        CREATE CAST (int AS lib.boxed) WITH FUNCTION lib.wrap;
        CREATE FUNCTION public.first(int) RETURNS int LANGUAGE sql AS 'SELECT lib.peek(1)'
    """)
    for body, verdict, real, unchecked in [
        ("NEW.id := ### 1", "postgres", "42501", ("lib.peek(integer)",)),
        ("DECLARE n lib.counted := 1; BEGIN NULL; END", "postgres", "42501", ("lib.peek(integer)",)),
        ("NEW.id := lib.same()", "postgres", "42501", ("lib.peek(integer)",)),
        ("NEW.id := (NEW.id::lib.boxed).a", "postgres", "42501", ("lib.wrap(integer)",)),
        ("NEW.id := first(1)", "no_privilege", "42501", ()),
        ("PERFORM FROM lib.books FETCH FIRST (1) ROWS ONLY", "postgres", "INSERT 0 1", ()),
    ]:
        await add_trigger(lib, f"BEGIN {body}; RETURN NEW; END")
        assert (await lib.expect("ann", "insert", BOOKS, verdict, INSERT, real)).unchecked == unchecked, body
