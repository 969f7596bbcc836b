"""What a write says of its effects, held against statements over real logins."""

import pytest

from app.pg.effects import watching
from app.pg.effects.watching import EffectsBudget
from tests.databases.shop import ORDERS

ON_ORDERS = f"PUT privileges?{ORDERS}"
DENIED = "42501"
slow = pytest.mark.slow


def level(name, role="ann"):
    return {"role": role, "level": name}


def changed(changes, role=None):
    return {
        f"{each['role']} {each['action']} {each['resource'].removeprefix('pg:shop.')}"
        for each in changes
        if role in (None, each["role"])
    }


def found(findings):
    return {(each["cause"], each["object"], *each["privileges"]) for each in findings}


async def test_a_level_reaches_members_and_a_dry_run_says_the_same(shop):
    await shop.run_as("boss", "CREATE ROLE clerks ROLE ann; CREATE ROLE temps NOINHERIT IN ROLE clerks")
    await shop.run_as("boss", "GRANT USAGE ON SCHEMA sales TO clerks")
    rehearsed = await shop.admin(f"{ON_ORDERS}&dry_run=true", level("view", "clerks"))
    assert await shop.really("ann", "TABLE sales.orders") == DENIED
    done = await shop.admin(ON_ORDERS, level("view", "clerks"))
    assert await shop.really("ann", "TABLE sales.orders") == "SELECT 2"

    assert done["gains"] == rehearsed["gains"]
    assert (done["gain_count"], done["loss_count"], done["losses"], done["complete"]) == (3, 0, [], True)
    assert done["gains"][0] == {
        "role": "ann",
        "action": "select",
        "resource": "pg:shop.sales.orders",
        "before": {"allowed": False, "reason": "no_privilege", "limits": []},
        "after": {"allowed": True, "reason": "postgres", "limits": []},
    }
    assert [(each["role"], each["after"]["limits"]) for each in done["gains"][1:]] == [
        ("clerks", []),
        ("temps", ["needs_set_role"]),
    ]
    again = await shop.admin(ON_ORDERS, level("view", "clerks"))
    assert (again["sql"], again["gains"], again["complete"]) == ([], [], True)


@slow
async def test_the_readers_of_a_view_lose_what_its_owner_loses(shop):
    await shop.run("""
        CREATE ROLE heir ROLE boss; GRANT USAGE, CREATE ON SCHEMA sales TO heir; CREATE ROLE old ROLE boss;
        CREATE VIEW sales.recent AS TABLE sales.orders; CREATE VIEW sales.latest AS TABLE sales.recent;
        GRANT SELECT ON sales.recent, sales.latest TO ann;
        ALTER TABLE sales.orders OWNER TO old; ALTER VIEW sales.recent OWNER TO old""")
    assert await shop.really("ann", "TABLE sales.latest") == "SELECT 2"
    done = await shop.admin(f"PUT owner?{ORDERS}", {"owner": "heir"})
    assert await shop.really("ann", "TABLE sales.latest") == DENIED
    assert changed(done["losses"], "ann") == {"ann select sales.recent", "ann select sales.latest"}
    assert {"heir alter sales.orders", "heir usage sales.orders_id_seq"} <= changed(done["gains"])

    done = await shop.admin("PUT owner?schema=sales&table=recent", {"owner": "heir"})
    assert changed(done["gains"], "ann") == {"ann select sales.recent", "ann select sales.latest"}
    assert ("runs_as", "view sales.recent") in found(done["remaining"])


@slow
async def test_memberships_schemas_and_connect_reach_all_that_is_held(shop):
    await shop.run("""
        CREATE TYPE sales."Odd Type" AS (a int);
        CREATE FUNCTION sales."F"(sales."Odd Type"[], int) RETURNS int LANGUAGE sql AS 'SELECT 1'""")
    await shop.run_as("boss", "CREATE ROLE clerks; GRANT SELECT ON sales.orders TO clerks")
    execute = 'ann execute sales."F"(sales."Odd Type"[],int4)'
    done = await shop.admin("PUT roles/clerks/members/ann", {})
    assert (changed(done["gains"]), done["losses"]) == ({"ann select sales.orders"}, [])

    done = await shop.admin("PUT privileges?schema=sales", level("none"))
    assert changed(done["losses"]) == {"ann usage sales", "ann select sales.orders", execute}
    await shop.admin("PUT privileges?schema=sales", level("use"))

    done = await shop.admin("PUT privileges", {"public": True, "level": "none"})
    assert {"ann connect pg:shop", "ann select sales.orders", execute} <= changed(done["losses"])
    assert changed(done["losses"], "clerks") == {"clerks temporary pg:shop"}
    assert await shop.really("ann", "SELECT") == DENIED


@slow
async def test_what_is_made_renamed_and_dropped(shop):
    await shop.run_as("boss", "GRANT SELECT ON sales.orders TO PUBLIC; GRANT USAGE ON SCHEMA sales TO PUBLIC")
    made = await shop.admin("PUT roles/clerks", {})
    assert {"clerks select sales.orders", "boss drop pg_role:shop.clerks"} <= changed(made["gains"])
    assert {each["before"]["reason"] for each in made["gains"]} == {"unknown_subject", "unknown_resource"}
    renamed = await shop.admin("PATCH roles/clerks", {"name": "tellers"})
    assert (renamed["gains"], renamed["losses"], renamed["complete"]) == ([], [], True)
    dropped = await shop.admin("DELETE roles/tellers")
    assert changed(dropped["losses"]) == {each.replace("clerks", "tellers") for each in changed(made["gains"])}

    await shop.run_as("boss", "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO ann")
    made = await shop.admin("PUT schemas/sales/tables/notes", {"columns": [{"name": "id", "type": "serial"}]})
    assert changed(made["gains"], "ann") == {"ann select sales.notes"}
    assert "boss usage sales.notes_id_seq" in changed(made["gains"])


@slow
async def test_a_policy_narrows_and_a_view_gets_round_it(shop):
    await shop.run_as(
        "boss", "CREATE VIEW sales.every AS TABLE sales.orders; GRANT SELECT ON sales.orders, sales.every TO ann"
    )
    done = await shop.admin("PUT schemas/sales/tables/orders/own-rows", {"column": "clerk"})
    assert [(each["role"], each["after"]["limits"]) for each in done["losses"]] == [("ann", ["rows"])]
    assert ("view", "view sales.every", "SELECT") in found(done["remaining"])
    assert [await shop.really("ann", f"TABLE sales.{name}") for name in ("orders", "every")] == ["SELECT 1", "SELECT 2"]

    await shop.run("CREATE POLICY other ON sales.orders TO bob USING (true)")
    done = await shop.admin("DELETE schemas/sales/tables/orders/own-rows")
    assert [(each["role"], each["after"]["reason"]) for each in done["losses"]] == [("ann", "row_security")]


@slow
async def test_each_way_that_stays_open_is_named(shop):
    await shop.run_as(
        "boss",
        """
        ALTER TABLE sales.orders ADD PRIMARY KEY (id);
        CREATE TABLE sales.log (id int REFERENCES sales.orders ON DELETE CASCADE) PARTITION BY LIST (id);
        CREATE TABLE sales.log_1 PARTITION OF sales.log FOR VALUES IN (1);
        CREATE TABLE sales.log_2 PARTITION OF sales.log FOR VALUES IN (2);
        INSERT INTO sales.log VALUES (1);
        CREATE VIEW sales.shown AS TABLE sales.log_1;
        CREATE VIEW sales.unshared AS TABLE sales.log;
        CREATE VIEW sales.as_caller WITH (security_invoker) AS TABLE sales.log;
        CREATE FUNCTION sales.plain() RETURNS SETOF int LANGUAGE sql AS 'SELECT id FROM Sales."log"';
        CREATE FUNCTION sales.peek() RETURNS SETOF int LANGUAGE sql SECURITY DEFINER AS 'SELECT sales.plain()';
        CREATE FUNCTION sales.other() RETURNS int LANGUAGE sql SECURITY DEFINER AS 'SELECT 1 AS catalog';
        GRANT SELECT ON sales.log, sales.log_1, sales.shown, sales.as_caller TO ann;
        GRANT SELECT, DELETE ON sales.orders TO ann""",
    )
    done = await shop.admin("PUT privileges?schema=sales&table=log", level("none"))
    left = {
        ("view", "view sales.shown", "SELECT"): "TABLE sales.shown",
        ("function", "function sales.peek()", "SELECT"): "SELECT sales.peek()",
        ("partition", "table sales.log_1", "SELECT"): "TABLE sales.log_1",
        ("foreign_key", "table sales.orders", "DELETE"): "DELETE FROM sales.orders",
    }
    assert found(done["remaining"]) == {way for way, sql in left.items() if await shop.really("ann", sql) != DENIED}
    assert len(done["remaining"]) >= 3
    assert "ann select sales.as_caller" in changed(done["losses"])

    await shop.run("GRANT SELECT ON sales.log TO bob; GRANT SELECT ON sales.log_2 TO bob")
    done = await shop.admin("PUT privileges?schema=sales&table=log_1", level("none", "bob"))
    assert {way for way in found(done["remaining"]) if way[0] == "partition"} == {
        ("partition", "table sales.log", "SELECT")
    }


@slow
@pytest.mark.parametrize(
    ("setup", "table", "statement", "finding"),
    [
        (
            """CREATE FUNCTION sales.mine(text) RETURNS bool LANGUAGE plpgsql SECURITY DEFINER
            AS 'BEGIN RETURN true; END'; REVOKE EXECUTE ON FUNCTION sales.mine FROM PUBLIC;
            ALTER TABLE sales.orders ENABLE ROW LEVEL SECURITY;
            CREATE POLICY p ON sales.orders USING (sales.mine(clerk))""",
            "orders",
            "TABLE sales.orders",
            ("statement_fails", "table sales.orders", "sales.mine"),
        ),
        (
            "ALTER TABLE sales.orders ENABLE ROW LEVEL SECURITY",
            "orders",
            "INSERT INTO sales.orders DEFAULT VALUES",
            ("row_security", "table sales.orders", "admits"),
        ),
        (
            """RESET ROLE; CREATE SEQUENCE sales.theirs;
            ALTER TABLE sales.orders ALTER id SET DEFAULT nextval('sales.theirs');
            SET ROLE boss; CREATE VIEW sales.v AS TABLE sales.orders""",
            "v",
            "INSERT INTO sales.v (clerk) VALUES ('x')",
            ("statement_fails", "view sales.v", "sales.theirs"),
        ),
        (
            "CREATE VIEW sales.v AS TABLE sales.orders; RESET ROLE; ALTER TABLE sales.orders OWNER TO bob",
            "v",
            "TABLE sales.v",
            ("statement_fails", "view sales.v", "owner boss"),
        ),
    ],
    ids=["a policy's function", "no policy", "a sequence below a view", "a view's owner"],
)
async def test_what_still_fails_is_not_applied(shop, setup, table, statement, finding):
    await shop.run_as("boss", setup)
    cause, name, words = finding
    for route, body in [
        (f"PUT privileges?schema=sales&table={table}", level("edit")),
        ("PUT tier?schema=sales", {"role": "ann", "tier": "editor"}),
    ]:
        done = await shop.admin(route, body)
        assert await shop.really("ann", statement) == DENIED
        assert any((f["cause"], f["object"]) == (cause, name) and words in f["detail"] for f in done["not_applied"])


@slow
async def test_privileges_that_fail_alike_are_one_finding(shop):
    await shop.run_as(
        "boss",
        "CREATE TABLE sales.locked (a int); ALTER TABLE sales.locked ENABLE ROW LEVEL SECURITY;"
        "CREATE TABLE sales.theirs (a int); CREATE VIEW sales.v AS TABLE sales.theirs;"
        "RESET ROLE; ALTER TABLE sales.theirs OWNER TO bob",
    )
    done = await shop.admin("PUT tier?schema=sales", {"role": "ann", "tier": "editor"})
    (locked,) = (each for each in done["not_applied"] if each["object"] == "table sales.locked")
    (view,) = (each for each in done["not_applied"] if each["object"] == "view sales.v")
    assert (locked["cause"], view["cause"]) == ("row_security", "statement_fails")
    assert locked["privileges"] == view["privileges"] == ["DELETE", "INSERT", "SELECT", "UPDATE"]
    assert locked["detail"] == "For 'ann': no policy on table sales.locked admits a row for ann."


@slow
async def test_a_new_member_is_told_what_it_cannot_use(shop):
    await shop.run_as(
        "boss", "CREATE ROLE clerks; GRANT SELECT ON sales.orders TO clerks; REVOKE USAGE ON SCHEMA sales FROM ann"
    )
    done = await shop.admin("PUT roles/clerks/members/ann", {})
    assert (done["gains"], found(done["not_applied"])) == ([], {("no_schema_usage", "table sales.orders", "SELECT")})


@slow
async def test_a_drop_names_what_runs_as_the_heir_and_what_goes(shop):
    await shop.become_superuser()
    await shop.run("""
        CREATE ROLE maker; GRANT USAGE, CREATE ON SCHEMA sales TO maker; GRANT SELECT ON sales.orders TO maker;
        ALTER TABLE sales.orders ENABLE ROW LEVEL SECURITY;
        CREATE POLICY few ON sales.orders TO maker USING (id = 1);
        CREATE POLICY shared ON sales.orders TO maker, bob USING (false);
        SET ROLE maker;
        CREATE VIEW sales.v AS TABLE sales.orders; GRANT SELECT ON sales.v TO ann;
        CREATE FUNCTION sales.who() RETURNS name LANGUAGE sql SECURITY DEFINER AS 'SELECT current_user';
        CREATE FUNCTION sales.plain() RETURNS int LANGUAGE sql AS 'SELECT 1';
        ALTER DEFAULT PRIVILEGES IN SCHEMA sales GRANT SELECT ON TABLES TO bob;
        RESET ROLE""")
    for dry_run, rows in (("true", "SELECT 1"), ("false", "SELECT 2")):
        done = await shop.admin(f"DELETE roles/maker?heir=boss&dry_run={dry_run}")
        assert await shop.really("ann", "TABLE sales.v") == rows
        assert changed(done["gains"], "ann") == {"ann select sales.v"}
        assert found(done["remaining"]) == {
            ("runs_as", "view sales.v"),
            ("runs_as", "function sales.who()"),
            ("policy_dropped", "policy few on table sales.orders"),
            ("default_privileges_dropped", "future tables in schema sales", "SELECT"),
        }


@slow
@pytest.mark.parametrize("budget", [{"seconds": 0}, {"objects": 1}, {"questions": 1}], ids=str)
async def test_past_the_budget_the_write_stands(shop, monkeypatch, budget):
    monkeypatch.setattr(watching, "EffectsBudget", lambda: EffectsBudget(**budget))
    done = await shop.admin(ON_ORDERS, level("edit"))
    assert (done["complete"], len(done["sql"])) == (False, 2)
    assert await shop.really("ann", "INSERT INTO sales.orders DEFAULT VALUES") == "INSERT 0 1"


@slow
@pytest.mark.parametrize("query", ["SELECT 1 / 0", "SELECT pg_sleep(20)"])
@pytest.mark.parametrize("step", ["written", "find_dependents"])
async def test_an_error_or_a_timeout_in_the_search_leaves_the_write_alone(shop, monkeypatch, step, query):
    monkeypatch.setattr(watching, "EffectsBudget", lambda: EffectsBudget(seconds=0.5))
    monkeypatch.setattr(watching, step, lambda connection, *_: connection.execute(query))
    done = await shop.admin(ON_ORDERS, level("view"))
    assert (done["complete"], done["gains"], len(done["sql"])) == (False, [], 1)
    assert await shop.really("ann", "TABLE sales.orders") == "SELECT 2"


@slow
async def test_the_lists_are_cut_and_the_counts_are_not(shop):
    await shop.run_as("boss", ";".join(f"CREATE TABLE sales.t{n} (a int)" for n in range(130)))
    await shop.run_as("boss", "CREATE ROLE clerks ROLE ann; GRANT USAGE ON SCHEMA sales TO clerks")
    await shop.run_as("boss", "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA sales TO clerks")
    done = await shop.admin("PUT tier?schema=sales", {"role": "clerks", "tier": "none"})
    # Two roles lose four actions on each table, and one of them the schema.
    assert (len(done["losses"]), done["loss_count"], done["complete"]) == (1000, 2 * 4 * 131 + 1, True)


@slow
async def test_a_write_that_gets_through_by_a_trigger_or_a_rule_is_named(shop):
    await shop.run_as(
        "boss",
        """
        CREATE TABLE sales.inbox (clerk text); CREATE TABLE sales.tray (clerk text);
        CREATE FUNCTION sales.copy() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
            AS 'BEGIN INSERT INTO sales.orders (clerk) VALUES (NEW.clerk); RETURN NEW; END';
        CREATE TRIGGER copy BEFORE INSERT ON sales.inbox FOR EACH ROW EXECUTE FUNCTION sales.copy();
        CREATE RULE pass AS ON INSERT TO sales.tray DO INSTEAD DELETE FROM sales.orders;
        CREATE PROCEDURE sales.wipe() LANGUAGE sql SECURITY DEFINER BEGIN ATOMIC DELETE FROM sales.orders; END;
        GRANT INSERT ON sales.inbox, sales.tray TO ann""",
    )
    done = await shop.admin(ON_ORDERS, level("view"))
    assert {way[:2]: way[2:] for way in found(done["remaining"])} == {
        ("function", "table sales.inbox"): ("INSERT",),
        ("view", "table sales.tray"): ("DELETE",),
        ("function", "function sales.wipe()"): ("DELETE",),
    }
    for sql in ("INSERT INTO sales.inbox VALUES ('x')", "INSERT INTO sales.tray VALUES ('x')", "CALL sales.wipe()"):
        assert await shop.really("ann", sql) != DENIED


@slow
async def test_a_privilege_reaches_what_needs_it(shop):
    await shop.run_as(
        "boss",
        """
        CREATE FUNCTION sales.valid(int) RETURNS bool LANGUAGE plpgsql AS 'BEGIN RETURN true; END';
        CREATE DOMAIN sales.amount AS int CHECK (sales.valid(VALUE));
        CREATE TABLE sales.typed (a sales.amount);
        CREATE TABLE sales.guarded (a int PRIMARY KEY); ALTER TABLE sales.guarded ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON sales.guarded USING (a IN (SELECT id FROM sales.orders));
        CREATE TABLE sales.lines (a int REFERENCES sales.guarded);
        GRANT INSERT ON sales.typed TO ann;
        GRANT SELECT, TRUNCATE ON sales.guarded, sales.lines, sales.orders TO ann""",
    )
    for route, body, lost, sql in [
        ("table=orders", level("none"), "ann select sales.guarded", "TABLE sales.guarded"),
        ("table=lines", level("none"), "ann truncate sales.guarded", "TRUNCATE sales.guarded CASCADE"),
        (
            "function=valid(int)",
            {"public": True, "level": "none"},
            "ann insert sales.typed",
            "INSERT INTO sales.typed VALUES (1)",
        ),
    ]:
        assert await shop.really("ann", sql) != DENIED
        assert lost in changed((await shop.admin(f"PUT privileges?schema=sales&{route}", body))["losses"])
        assert await shop.really("ann", sql) == DENIED


@slow
async def test_others_lose_what_runs_as_an_owner_who_loses_a_schema(shop):
    await shop.run("""
        CREATE ROLE keeper; GRANT USAGE ON SCHEMA sales TO keeper; GRANT SELECT ON sales.orders TO keeper;
        CREATE TABLE sales.kinds (id int PRIMARY KEY); INSERT INTO sales.kinds VALUES (1);
        ALTER TABLE sales.kinds OWNER TO keeper;
        CREATE TABLE public.things (kind int REFERENCES sales.kinds); GRANT INSERT ON public.things TO ann;
        CREATE FUNCTION public.total() RETURNS bigint LANGUAGE sql SECURITY DEFINER
            AS 'SELECT count(*) FROM sales.orders';
        ALTER FUNCTION public.total OWNER TO keeper""")
    statements = ("INSERT INTO public.things VALUES (1)", "SELECT public.total()")
    assert [await shop.really("ann", sql) for sql in statements] == ["INSERT 0 1", "SELECT 1"]
    done = await shop.admin("PUT privileges?schema=sales", level("none", "keeper"))
    assert [await shop.really("ann", sql) for sql in statements] == [DENIED, DENIED]
    assert changed(done["losses"], "ann") == {"ann insert public.things", "ann execute public.total()"}
