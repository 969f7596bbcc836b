"""Levels and tiers beyond a plain table: functions, sequences, columns, partitions and `except`, on real logins."""

import asyncio

import pytest

from app.store.embedded import bundled_binaries
from tests.databases.shop import ORDERS, PASSWORD, causes
from tests.databases.test_privileges import ADD, ON_ORDERS, READ, level, works

pytestmark = pytest.mark.slow

TIER = "PUT tier?schema=sales"
CLOSED_FUNCTIONS = "ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;"
EVENTS = """
CREATE SCHEMA archive; GRANT USAGE ON SCHEMA archive TO ann;
CREATE TABLE sales.events (id serial, year int) PARTITION BY LIST (year);
CREATE TABLE sales.recent PARTITION OF sales.events DEFAULT;
CREATE TABLE archive.old PARTITION OF sales.events FOR VALUES IN (1, 2) PARTITION BY LIST (year);
CREATE TABLE archive.oldest PARTITION OF archive.old FOR VALUES IN (1);
CREATE TABLE archive.heir () INHERITS (sales.orders);"""


def tier(name, *excepted):
    return {"role": "ann", "tier": name, "except": excepted}


def reads(*tables):
    return [f"SELECT * FROM {table}" for table in tables]


def named(findings):
    return {finding["object"] for finding in findings}


async def test_tiers_and_functions(shop):
    admin = shop.admin
    await shop.run_as(
        "boss",
        f"""{CLOSED_FUNCTIONS} CREATE FUNCTION sales.plain(int) RETURNS int RETURN 1;
        CREATE FUNCTION sales.definer() RETURNS int SECURITY DEFINER RETURN 1;
        CREATE PROCEDURE sales.tidy(OUT n int) LANGUAGE sql AS 'SELECT 1';
        CREATE DOMAIN sales.price AS int; REVOKE USAGE ON TYPE sales.price FROM PUBLIC;
        GRANT USAGE ON TYPE sales.price TO ann; GRANT SELECT (id) ON sales.orders TO ann;
        ALTER DEFAULT PRIVILEGES IN SCHEMA sales GRANT USAGE ON TYPES TO ann""",
    )
    calls = ["SELECT sales.plain(1)", "SELECT sales.definer()", "CALL sales.tidy(NULL)"]
    await admin(TIER, tier("editor"))
    assert await works(shop, "ann", *calls) == [False] * 3
    assert (await admin(TIER, tier("manager")))["not_applied"] == []
    await shop.run_as("boss", "CREATE FUNCTION sales.later() RETURNS int RETURN 1")
    calls.append("SELECT sales.later()")
    for name in ("manager", "editor", "viewer"):
        await admin(TIER, tier(name))
        assert (await admin(TIER, tier(name)))["sql"] == []
        assert await works(shop, "ann", *calls, "CREATE TEMP TABLE t (p sales.price)") == [True] * 5

    await shop.run_as(
        "boss", "CREATE FUNCTION sales.open() RETURNS int RETURN 1; GRANT ALL ON ROUTINE sales.open TO PUBLIC"
    )
    done = await admin(TIER, tier("none"))
    assert done["not_applied"] == done["remaining"] == []
    assert await shop.value("SELECT count(*) FROM pg_shdepend WHERE refobjid = 'ann'::regrole AND deptype = 'a'") == 0
    await shop.run("GRANT USAGE ON SCHEMA sales TO PUBLIC")
    assert await works(shop, "ann", *calls, "CREATE TEMP TABLE t (p sales.price)") == [False] * 5
    assert named((await admin(TIER, tier("none")))["remaining"]) == {"schema sales", "function sales.open()"}

    await shop.run_as("boss", "ALTER DEFAULT PRIVILEGES GRANT EXECUTE ON FUNCTIONS TO ann")
    assert "future functions" in named((await admin(TIER, tier("none")))["remaining"])
    await shop.run("SELECT lo_create(7); GRANT SELECT ON LARGE OBJECT 7 TO ann")
    assert "large object 7" in named((await admin("PUT tier", tier("none")))["remaining"])
    await shop.run_as("boss", "CREATE FUNCTION sales.last() RETURNS int RETURN 1")
    assert await works(shop, "ann", "SELECT sales.last()") == [False]


async def test_a_statement_gets_the_functions_that_are_safe_to_give(shop):
    admin = shop.admin
    functions = ("in_policy", "in_default", "in_check", "in_view", "for_bob", "unused")
    await shop.run_as(
        "boss",
        CLOSED_FUNCTIONS
        + "CREATE SCHEMA auth;"
        + "".join(
            f"CREATE FUNCTION auth.{f}() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';" for f in functions
        )
        + """CREATE FUNCTION auth.definer() RETURNS int SECURITY DEFINER RETURN 1;
        ALTER TABLE sales.orders ENABLE ROW LEVEL SECURITY,
            ADD n int DEFAULT auth.in_default() CHECK (auth.in_check() > 0);
        CREATE POLICY mine ON sales.orders USING (auth.in_policy() = 1);
        CREATE POLICY his ON sales.orders TO bob USING (auth.for_bob() = 1);
        CREATE VIEW sales.inner_view AS SELECT auth.in_view();
        CREATE VIEW sales.outer_view AS SELECT * FROM sales.inner_view;
        CREATE VIEW sales.by_definer AS SELECT auth.definer();
        CREATE TABLE sales.shut (); ALTER TABLE sales.shut ENABLE ROW LEVEL SECURITY""",
    )
    await shop.run(
        """CREATE FUNCTION auth.read_file(text) RETURNS text LANGUAGE internal AS 'pg_read_file_all';
        REVOKE ALL ON ROUTINE auth.read_file FROM PUBLIC; ALTER ROUTINE auth.read_file OWNER TO boss;
        CREATE VIEW sales.version AS SELECT auth.read_file('PG_VERSION'); ALTER VIEW sales.version OWNER TO boss"""
    )

    async def may_call(role="ann"):
        query = (
            "SELECT array_agg(proname) FROM pg_proc WHERE oid >= 16384 AND has_function_privilege($1, oid, 'EXECUTE')"
        )
        return set(await shop.value(query, role) or ())

    await admin("PUT privileges?schema=sales&table=outer_view", level("view"))
    assert await works(shop, "ann", *reads("sales.outer_view")) == [True]
    failing = (await admin(TIER, tier("viewer")))["not_applied"]
    assert await shop.really("ann", READ) == "SELECT 2"
    assert await may_call() == {"in_view", "in_policy"}
    assert await works(shop, "ann", *reads("sales.by_definer", "sales.version")) == [False, False]
    assert await shop.really("ann", "SELECT * FROM sales.shut") == "SELECT 0"
    await admin(TIER, tier("editor"))
    assert await shop.really("ann", ADD) == "INSERT 0 1"
    assert await may_call() == {"in_view", "in_policy", "in_default", "in_check"}
    await admin(ON_ORDERS, {"public": True, "level": "edit"})
    assert await may_call("public") == set()
    assert named(failing) == {"view sales.by_definer", "view sales.version", "table sales.shut"}


async def test_an_insert_through_a_view_gets_its_sequences(shop):
    admin = shop.admin
    await shop.run_as(
        "boss",
        """CREATE SCHEMA api; GRANT USAGE ON SCHEMA api TO ann; CREATE TABLE sales.other (id serial);
        CREATE SEQUENCE sales.tickets; CREATE DOMAIN sales.ticket AS bigint DEFAULT nextval('sales.tickets');
        ALTER TABLE sales.orders ADD ticket sales.ticket;
        CREATE VIEW sales.middle AS SELECT * FROM sales.orders WHERE id NOT IN (SELECT id FROM sales.other);
        CREATE VIEW api.orders AS SELECT clerk FROM sales.middle;
        CREATE VIEW api.counted AS SELECT count(*) FROM sales.other""",
    )
    add, on_view = "INSERT INTO api.orders VALUES ('ann')", "PUT privileges?schema=api&table=orders"
    draws = [f"SELECT nextval('sales.{name}')" for name in ("orders_id_seq", "tickets", "other_id_seq")]
    for route, given, taken in [
        ("PUT tier?schema=api", tier("editor"), tier("viewer")),
        (on_view, level("edit"), level("none")),
    ]:
        await admin(route, given)
        await admin(ON_ORDERS, level("none"))
        assert await shop.really("ann", add) == "INSERT 0 1"
        assert await works(shop, "ann", *draws) == [True, True, False]
        await admin(route, taken)
        assert await works(shop, "ann", add, *draws) == [False] * 4


async def test_what_a_table_loses_its_partitions_lose(shop):
    admin, on_events = shop.admin, "PUT privileges?schema=sales&table=events"
    await shop.run_as("boss", EVENTS)
    parts = ("sales.recent", "archive.old", "archive.oldest")
    await admin(on_events, level("edit"))
    assert (
        await works(shop, "ann", "INSERT INTO sales.events (year) VALUES (1)", *reads(*parts)) == [True] + [False] * 3
    )

    await admin("PUT tier", tier("editor"))
    await admin(on_events, level("view"))
    assert await works(shop, "ann", *reads(*parts), *(f"DELETE FROM {t}" for t in parts)) == [True] * 3 + [False] * 3
    assert await works(shop, "ann", "SELECT nextval('sales.events_id_seq')") == [False]
    await admin(on_events, level("view", columns=["year"]))
    assert await works(shop, "ann", *(f"SELECT id FROM {t}" for t in parts)) == [False] * 3

    await admin("PUT privileges?schema=sales&table=recent", level("edit"))
    kept = (await admin(on_events, level("view")))["remaining"]
    assert {(each["cause"], each["object"]) for each in kept} == {("partition", "table sales.recent")}
    assert await works(shop, "ann", "DELETE FROM sales.recent") == [True]

    for route, body in [(on_events, level("none")), (TIER, tier("none"))]:
        await admin("PUT tier", tier("viewer"))
        done = await admin(route, body)
        assert not named(done["remaining"]) & {f"table {part}" for part in parts}
        assert await works(shop, "ann", *reads(*parts, "sales.events_id_seq")) == [False] * 4
    assert await works(shop, "ann", *reads("archive.heir")) == [False]

    await admin("PUT tier", tier("viewer"))
    await shop.run("ALTER TABLE archive.oldest OWNER TO postgres; GRANT SELECT ON archive.old TO PUBLIC")
    assert named((await admin(on_events, level("none")))["remaining"]) == {"table archive.old", "table archive.oldest"}

    through_parent = (await admin(TIER, tier("viewer", "recent")))["remaining"]
    assert await works(shop, "ann", *reads("sales.recent", "sales.events")) == [False, True]
    assert "partition" in causes(through_parent)

    await shop.run("ALTER TABLE sales.events ENABLE ROW LEVEL SECURITY")
    skipping = [each for each in (await admin(TIER, tier("viewer")))["remaining"] if each["cause"] == "row_security"]
    assert named(skipping) == {"table sales.recent"}


async def test_a_viewer_and_an_editor_can_dump(shop):
    numbered = "CREATE TABLE sales.{} (id int GENERATED ALWAYS AS IDENTITY, n serial)"
    await shop.run_as("boss", numbered.format("earlier"))
    for name in ("viewer", "editor"):
        await shop.admin(TIER, tier(name))
        await shop.run_as("boss", numbered.format(f"after_{name}"))
        dump = await asyncio.create_subprocess_exec(
            bundled_binaries(18) / "pg_dump",
            f"host=127.0.0.1 port={shop.server.port} dbname=shop user=ann",
            env={"PGPASSWORD": PASSWORD},
            stdout=asyncio.subprocess.PIPE,
        )
        text, _ = await dump.communicate()
        assert dump.returncode == 0
        assert b"setval('sales.orders_id_seq', 2, true)" in text
        assert await works(shop, "ann", "SELECT nextval('sales.orders_id_seq')") == [name == "editor"]


async def test_the_levels_of_a_sequence_and_a_function(shop):
    admin = shop.admin
    await shop.run_as(
        "boss",
        f"""{CLOSED_FUNCTIONS} CREATE SEQUENCE sales.tickets; CREATE TYPE sales."Mood" AS ENUM ();
        CREATE FUNCTION sales.total(int) RETURNS int RETURN 1; CREATE FUNCTION sales.total(text[]) RETURNS int RETURN 1;
        CREATE FUNCTION sales."Odd (one)"(sales."Mood", timestamptz, "char") RETURNS int RETURN 1;
        CREATE PROCEDURE sales."Tidy"() LANGUAGE sql AS ''; GRANT CREATE ON SCHEMA sales TO bob; GRANT bob TO boss""",
    )
    uses = ["SELECT * FROM sales.tickets", "SELECT nextval('sales.tickets')", "SELECT setval('sales.tickets', 1)"]
    for key, name, count in [
        ("sequence", "edit", 3),
        ("table", "use", 2),
        ("sequence", "view", 1),
        ("table", "none", 0),
    ]:
        await admin(f"PUT privileges?schema=sales&{key}=tickets", level(name))
        assert await works(shop, "ann", *uses) == [True] * count + [False] * (3 - count)
    assert list(await admin.by("name", "schemas/sales/sequences")) == ["orders_id_seq", "tickets"]
    assert list(await admin.by("name", "schemas/sales/tables")) == ["orders"]

    total = "privileges?schema=sales&function=total(int)"
    await admin(f"PUT {total}", level("execute"))
    assert await works(shop, "ann", "SELECT sales.total(1)", "SELECT sales.total('{}'::text[])") == [True, False]
    assert [each["privilege"] for each in (await admin.by("role", total))["ann"]["direct"]] == ["EXECUTE"]
    await admin(f"PUT {total}", level("none"))
    assert await works(shop, "ann", "SELECT sales.total(1)") == [False]
    listed = await admin.by("name", "schemas/sales/functions")
    assert len(listed) == 4
    for name in (*listed, "Tidy"):
        await admin(f"PUT privileges?schema=sales&function={name}", level("execute"))
    assert await works(shop, "ann", 'CALL sales."Tidy"()', 'SELECT sales."Odd (one)"(NULL, NULL, NULL)') == [True] * 2

    for query, body, saying, status in [
        ("function=total", level("execute"), "total(integer), total(text[])", 422),
        ("function=total(bigint)", level("execute"), "no function sales.total(int8)", 404),
        ("function=total(int", level("execute"), "names no function", 422),
        ("function=", level("execute"), "empty", 422),
        ("function=total(int)", level("view"), "execute, none", 422),
        ("function=total(int)&table=orders", level("none"), "only one", 422),
        ("sequence=orders", level("view"), "no sequence", 404),
        ("sequence=tickets", level("view", columns=["last_value"]), "`columns`", 422),
    ]:
        assert (await admin.refused(f"PUT privileges?schema=sales&{query}", body, saying))[0] == status
    for query in ("sequence=tickets", "function=total(int)"):
        await admin(f"PUT owner?schema=sales&{query}", {"owner": "bob"})
        assert (await admin(f"GET owner?schema=sales&{query}"))["owner"] == "bob"
    await admin.refused("PUT owner?schema=sales&sequence=orders_id_seq", {"owner": "bob"}, "linked to table")


async def test_the_levels_of_columns(shop):
    admin = shop.admin
    statements = [
        "SELECT id FROM sales.orders",
        "SELECT clerk FROM sales.orders",
        "INSERT INTO sales.orders (clerk) VALUES ('')",
        "UPDATE sales.orders SET id = 1",
        "DELETE FROM sales.orders",
    ]
    for body, expected in [
        (level("edit"), [True] * 5),
        (level("view", columns=["id"]), [True, False, False, False, False]),
        (level("edit", columns=["clerk"]), [False, True, True, False, False]),
        (level("custom", privileges=["UPDATE"], columns=["id", "id"]), [False, False, False, True, False]),
        (level("edit"), [True] * 5),
        (level("none", columns=["id"]), [False, True, True, False, True]),
        (level("none", columns=["id", "clerk"]), [False, False, False, False, True]),
    ]:
        done = await admin(ON_ORDERS, body)
        assert done["not_applied"] == done["remaining"] == []
        assert await works(shop, "ann", *statements) == expected
        assert (await admin(ON_ORDERS, body))["sql"] == []

    await shop.run("GRANT SELECT (id) ON sales.orders TO ann, PUBLIC; GRANT SELECT ON sales.orders TO ann")
    assert (await admin(ON_ORDERS, level("view", columns=["id"])))["remaining"] == []
    direct = (await admin.by("role", f"privileges?{ORDERS}"))["ann"]["direct"]
    assert [(each["privilege"], each["column"]) for each in direct] == [("SELECT", "id")]
    assert causes((await admin(ON_ORDERS, level("view", columns=["clerk"])))["remaining"]) == {"public"}
    assert await admin.refused(ON_ORDERS, level("view", columns=["ID"]), "'ID'") == (404, "unknown_object")
    for body in (level("view", columns=[]), level("custom", privileges=["DELETE"], columns=["id"])):
        assert await admin.refused(ON_ORDERS, body) == (422, "invalid_request")


async def test_a_tier_leaves_what_it_excepts_with_no_access(shop):
    admin = shop.admin
    await shop.run_as(
        "boss",
        f"""{CLOSED_FUNCTIONS} {EVENTS} CREATE TABLE sales."Cards" (id int GENERATED ALWAYS AS IDENTITY);
        CREATE TABLE sales."my notes" (); CREATE FUNCTION sales.total(int) RETURNS int RETURN 1""",
    )
    closed = reads("sales.events", "sales.recent", "archive.oldest", "sales.events_id_seq", 'sales."my notes"')
    closed += [*reads('sales."Cards"', 'sales."Cards_id_seq"'), "SELECT sales.total(1)"]
    for route, body in [
        (TIER, tier("viewer", "events", "Cards", "my notes", "total")),
        ("PUT tier", tier("manager", "SALES.events", 'sales."Cards"', 'sales."my notes"', "sales.total(integer)")),
        ("PUT tier", tier("editor", "table sales.events", 'sales."Cards"', 'sales."my notes"', "functions sales.*")),
    ]:
        await admin("PUT tier", tier("manager"))
        await admin(route, body)
        assert await works(shop, "ann", READ, *closed) == [True] + [False] * len(closed)
        assert (await admin(route, body))["sql"] == []
    await admin("PUT tier", tier("viewer", "archive.*"))
    assert await works(shop, "ann", READ, *reads("archive.heir")) == [True, False]
    await admin("PUT tier", tier("viewer", "archive"))
    await shop.run_as("boss", "CREATE TABLE archive.later ()")
    assert await works(shop, "ann", READ, *reads("archive.heir", "archive.later")) == [True, False, False]

    await shop.run_as("boss", "CREATE TABLE sales.cards ()")
    for route, name, saying, status in [
        (TIER, "nothing", "'nothing'", 404),
        (TIER, "total(text)", "'total(text)'", 404),
        (TIER, "archive.old", "outside", 422),
        (TIER, "Cards", "could be", 422),
        (TIER, 'a"b', "names no object", 422),
        ("PUT tier", "orders", "schema.name", 404),
    ]:
        assert (await admin.refused(route, tier("editor", name), saying))[0] == status
    assert await works(shop, "ann", ADD) == [False]
