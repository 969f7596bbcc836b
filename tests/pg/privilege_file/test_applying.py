"""What a written file does to a database, and what an export says of one."""

import asyncio
import json

import pytest
import yaml

from app.errors import Conflict, InvalidDocument
from app.pg.manage.granting import tiers
from tests.pg.privilege_file.files import ROOT, apply, assert_no_drift, catalog, export, plan, run_as
from tests.pg.site import PASSWORD

pytestmark = pytest.mark.slow

EXAMPLE = """
roles:
  analysts: {}
  ann: {login: true, member_of: [analysts]}
owners: {sales: boss, "sales.*": boss}
privileges:
  analysts:
    - {object: sales, tier: viewer, except: [sales.cards]}
    - {object: sales.cards, privileges: [select], columns: [id, brand]}
    - {object: "sales.total(int)", privileges: [execute]}
"""


@pytest.fixture
async def shop(site):
    """`boss` owns the database and all in `sales`, and is no superuser."""
    await site.run(f"""
        {ROOT}; CREATE ROLE boss LOGIN CREATEROLE PASSWORD '{PASSWORD}'; ALTER DATABASE site OWNER TO boss;
        SET ROLE boss;
        CREATE ROLE bob LOGIN PASSWORD '{PASSWORD}'; CREATE ROLE lead;
        CREATE SCHEMA sales;
        CREATE TABLE sales.orders (id serial);
        CREATE TABLE sales.items (id int GENERATED ALWAYS AS IDENTITY);
        CREATE TABLE sales.cards (id int, brand text, number text) PARTITION BY LIST (id);
        CREATE TABLE sales.cards_rest PARTITION OF sales.cards DEFAULT;
        CREATE FUNCTION sales.total(int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
        REVOKE ALL ON FUNCTION sales.total FROM PUBLIC;
        RESET ROLE""")
    return site


@pytest.mark.parametrize("role", ["boss", "almighty"])
async def test_the_example_gives_what_it_says_now_and_later(shop, role):
    before = await catalog(shop)
    planned = await plan(shop, EXAMPLE, role)
    assert await catalog(shop) == before

    applied = await apply(shop, EXAMPLE, role)
    assert (applied.sql, applied.not_applied, applied.matches) == (planned.sql, [], True)
    await shop.run(f"ALTER ROLE ann PASSWORD '{PASSWORD}'; SET ROLE boss; CREATE TABLE sales.later (); RESET ROLE")
    for allowed in ("* FROM sales.orders", "* FROM sales.later", "id, brand FROM sales.cards", "sales.total(1)"):
        assert (await shop.really("ann", f"SELECT {allowed}")).startswith("SELECT"), allowed
    for refused in ("SELECT number FROM sales.cards", "TABLE sales.cards_rest", "DELETE FROM sales.orders"):
        assert await shop.really("ann", refused) == "42501", refused
    await assert_no_drift(shop, EXAMPLE, role)
    await assert_no_drift(shop, EXAMPLE, "asker")

    text = await export(shop, "boss")
    creators = ["boss"] if role == "boss" else ["almighty", "boss", "postgres"]
    viewer = {"object": "sales", "tier": "viewer", "except": ["sales.cards"], "future": creators}
    assert yaml.safe_load(text)["privileges"]["analysts"][0] == viewer
    assert PASSWORD not in text
    assert "SCRAM" not in text
    await assert_no_drift(shop, text, "almighty")

    as_json = json.dumps(yaml.safe_load(EXAMPLE), indent="\t")
    shouting = EXAMPLE.replace("[select]", "SELECT").replace("sales.", "Sales.").replace("(int)", "(INTEGER)")
    for data in (EXAMPLE.encode("utf-16"), EXAMPLE.replace("\n", "\r\n").encode("utf-8-sig"), as_json, shouting):
        await assert_no_drift(shop, data, role)


async def test_a_tier_is_what_its_route_gives(shop):
    await shop.run("""
        REVOKE CONNECT ON DATABASE site FROM PUBLIC; SET ROLE boss; CREATE SEQUENCE public.tickets;
        CREATE TABLE sales.tickets (id int DEFAULT nextval('public.tickets'));
        CREATE VIEW sales.totals AS SELECT sales.total(1); RESET ROLE""")
    untouched = await export(shop)
    for schema, tier in [("sales", "viewer"), ("sales", "editor"), ("sales", "manager"), (None, "editor")]:

        def put(session, schema=schema, tier=tier):
            return tiers.set_tier(session, schema, "bob", tier, ["sales.cards"], False)

        await run_as(shop, "boss", "commit", put)
        by_route = await catalog(shop)
        entry = {"object": schema or "(database)", "tier": tier, "except": ["sales.cards"]}
        assert entry | {"future": ["boss"]} in yaml.safe_load(await export(shop))["privileges"]["bob"]
        await apply(shop, untouched)
        await apply(shop, text := json.dumps({"privileges": {"bob": [entry]}}), "boss")
        assert await catalog(shop) == by_route
        await assert_no_drift(shop, text, "boss")

        await shop.run("REVOKE CONNECT ON DATABASE site FROM bob")
        await assert_no_drift(shop, await export(shop))
        await apply(shop, untouched)


async def test_a_bad_file_names_each_fault_and_changes_nothing(shop):
    before = await catalog(shop)
    text = """\
roles:
  fine: {login: true, member_of: [leed]}
  ann: {password: secret}
  lead: {member_of: [bob]}
  bob: {member_of: [lead]}
  public: {}
owners: {sales.orders_id_seq: bob}
privileges:
  anne: []
  bob:
    - {object: sales.order, privileges: [select]}
    - {object: sales.orders, privileges: [execute]}
    - {object: sales.orders, privileges: [selct]}
    - {object: sales.cards, privileges: [select], columns: [brnd]}
    - {object: sales.total, privileges: [execute]}
    - {object: sales.orders, tier: viewer}
    - {object: sales, tier: viewer, except: [sales.card]}
    - {object: 'sales."x', privileges: [select]}
grants: []
"""
    with pytest.raises(InvalidDocument) as raised:
        await apply(shop, text)
    said = {fault.line: fault.message for fault in raised.value.faults}
    expected = {
        2: "did you mean 'lead'",
        3: "no password",
        5: "cycle",
        6: "everyone",
        7: "belongs to table sales.orders",
    }
    expected |= {
        9: "unknown role 'anne'",
        11: "did you mean 'sales.orders'",
        12: "a table has no execute",
        13: "'select'",
    }
    expected |= {14: "did you mean 'brand'", 15: "sales.total(int4)", 16: "a tier is for a schema", 17: "'sales.cards'"}
    expected |= {18: "a quote is not closed", 19: "unknown key"}
    assert said.keys() == expected.keys()
    assert [said[line] for line, words in expected.items() if words not in said[line]] == []
    assert "secret" not in str(raised.value)
    assert await catalog(shop) == before


async def test_an_owner_gets_at_grants_made_onward_and_leaves_other_roles_alone(shop):
    await shop.run("""
        GRANT USAGE ON SCHEMA sales TO lead, bob, asker; GRANT SELECT ON sales.orders TO lead WITH GRANT OPTION;
        SET ROLE lead; GRANT SELECT ON sales.orders TO bob, asker; RESET ROLE""")
    for text, shut_out in (
        ("privileges: {bob: [{object: sales, privileges: usage}]}", "bob"),
        ("roles: {lead: }", None),
    ):
        assert (await apply(shop, text, "boss")).matches
        await assert_no_drift(shop, text, "boss")
        assert await shop.really("asker", "TABLE sales.orders") == "SELECT 0"
        assert await shop.really("bob", "TABLE sales.orders") == "42501"
        query = "SELECT has_table_privilege('lead', 'sales.orders', 'SELECT WITH GRANT OPTION')"
        assert await shop.superuser.fetchval(query) == (shut_out == "bob")


async def test_it_does_what_it_may_and_says_what_it_could_not(shop):
    await shop.run("CREATE TABLE sales.theirs (); CREATE ROLE stranger")
    text = """
        roles: {root: {attributes: [superuser]}, bob: {member_of: [almighty]}}
        owners: {sales.theirs: boss}
        privileges: {bob: [{object: sales, tier: viewer, future: [boss, stranger]}]}"""
    applied = await apply(shop, text, "boss")
    assert not applied.matches
    assert sorted(applied.not_applied) == [
        ("not_owner", "table sales.theirs", []),
        ("not_owner", "table sales.theirs", ["SELECT"]),
        ("other_creator", "future sequences in schema sales", ["SELECT"]),
        ("other_creator", "future tables in schema sales", ["SELECT"]),
        ("refused", "role almighty", ["MEMBER"]),
        ("refused", "role root", ["SUPERUSER"]),
    ]
    assert await shop.really("bob", "TABLE sales.orders") == "SELECT 0"
    again = await plan(shop, text, "boss")
    assert (again.sql, again.matches, again.not_applied) == ([], False, applied.not_applied)

    before = await catalog(shop)
    for text in ("roles: {boss: {login: false}}", "privileges: {PUBLIC: , boss: [{object: (database), revoked: all}]}"):
        with pytest.raises(Conflict, match="the role that is applying"):
            await apply(shop, text, "boss")
    assert await catalog(shop) == before


async def test_an_owner_may_give_away_what_it_needs_for_the_rest(shop):
    await shop.run("SET ROLE boss; CREATE ROLE keepers; GRANT keepers TO boss; RESET ROLE")
    text = """
        roles: {boss: {member_of: [], attributes: []}, new: {member_of: [lead]}}
        owners: {"sales.*": keepers, sales: keepers}
        privileges: {new: [{object: sales.orders, privileges: [select]}]}"""
    if shop.major >= 16:  # From then on, no role may alter itself.
        text = text.replace(", attributes: []", "")
    assert (await apply(shop, text, "boss")).matches
    await assert_no_drift(shop, text, "boss")
    assert await shop.superuser.fetchval("SELECT has_table_privilege('new', 'sales.orders', 'SELECT')")


async def test_a_file_of_a_later_version_leaves_no_drift(shop):
    text = """
        roles: {bob: {member_of: [pg_maintain, {role: lead, inherit: false, set: false}]}}
        privileges:
          bob: [{object: sales.orders, privileges: [select, maintain]}, {object: sales.items, privileges: all}]"""
    applied = await apply(shop, text)
    assert len(applied.ignored) == {15: 3, 16: 2, 18: 0}[shop.major]
    assert not await shop.superuser.fetchval("SELECT pg_has_role('bob', 'lead', 'USAGE')")
    await assert_no_drift(shop, text)
    assert {"object": "sales.items", "privileges": ["all"]} in yaml.safe_load(await export(shop))["privileges"]["bob"]


async def test_what_an_extension_brought_is_left_as_it_came(shop):
    await shop.run("""
        CREATE FUNCTION sales.open() RETURNS int RETURN 1; CREATE FUNCTION sales.shut() RETURNS int RETURN 1;
        CREATE TABLE sales.units (); ALTER EXTENSION plpgsql ADD TABLE sales.units;
        ALTER EXTENSION plpgsql ADD FUNCTION sales.open(); ALTER EXTENSION plpgsql ADD FUNCTION sales.shut();
        REVOKE ALL ON FUNCTION sales.shut() FROM PUBLIC; GRANT SELECT ON pg_catalog.pg_statistic TO lead""")
    text = """
        owners: {"sales.*": boss}
        privileges:
          PUBLIC: [{object: (database), privileges: [connect]}, {object: "sales.*", privileges: [select]}]"""
    applied = await apply(shop, text, "boss")
    assert applied.matches
    assert [sql for sql in applied.sql if "units" in sql or "open" in sql] == []

    before, text = await catalog(shop), await export(shop)
    assert yaml.safe_load(text)["not_expressed"] == ["privileges on table pg_statistic"]
    await shop.run("GRANT ALL ON FUNCTION sales.shut() TO PUBLIC; GRANT SELECT ON sales.units TO bob")
    await apply(shop, text)
    assert await catalog(shop) == before


async def test_a_membership_is_expressed_whoever_granted_it(shop):
    await shop.run("""
        CREATE ROLE club; CREATE ROLE host; CREATE ROLE guest;
        GRANT club TO host WITH ADMIN OPTION; GRANT club TO guest GRANTED BY host""")
    file = yaml.safe_load(await export(shop))
    assert (file["roles"]["guest"]["member_of"], file.get("not_expressed")) == (["club"], None)


async def test_statements_are_shared_by_tables_and_by_roles(shop):
    await shop.run(";".join(f"CREATE TABLE public.t{number} ()" for number in range(40)))
    text = json.dumps(
        {"privileges": {r: [{"object": "public.*", "privileges": "select", "future": False}] for r in ("bob", "lead")}}
    )
    [first], [second] = sorted([each.sql] for each in await asyncio.gather(apply(shop, text), apply(shop, text)))
    assert (first, len(second)) == ([], 1)
    assert len((await export(shop)).splitlines()) < 30
