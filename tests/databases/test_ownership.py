"""Choosing and transferring owners."""

from tests.databases.shop import ORDERS, causes


async def test_the_owner_of_a_new_object_is_oneself_or_ones_group(shop):
    admin = shop.admin
    await admin("PUT roles/team", {})
    await admin("PUT schemas/hr", {"owner": "team"})
    await admin("PUT schemas/hr/tables/mine", {})
    await admin("PUT schemas/hr/tables/ours", {"owner": "team"})
    assert [await shop.owner_of(table) for table in ("hr.mine", "hr.ours")] == ["boss", "team"]
    assert (await admin.by("name", "schemas"))["hr"]["owner"] == "team"
    assert await admin.refused("PUT schemas/hers", {"owner": "ann"}) == (403, "not_member")
    assert await admin.refused("PUT schemas/hr", {}) == (409, "already_exists")
    assert await admin.refused("PUT schemas/sales/tables/orders", {}) == (409, "already_exists")
    assert await admin.refused("PUT schemas/nowhere/tables/t", {}) == (404, "unknown_object")
    assert await admin.refused("PUT schemas/sales/tables/t", {"owner": "team"}, "CREATE") == (403, "postgres_refused")
    twice = {"columns": [{"name": "a", "type": "text"}] * 2}
    assert await admin.refused("PUT schemas/hr/tables/t", twice) == (422, "invalid_request")


async def test_a_table_goes_only_to_a_role_that_postgres_accepts(shop):
    admin, route, to_ann = shop.admin, f"PUT owner?{ORDERS}", {"owner": "ann"}
    await shop.join("bob")
    await admin(f"PUT privileges?{ORDERS}", {"role": "bob", "level": "view"})
    assert await shop.bob.refused(route, {"owner": "bob"}) == (403, "not_owner")
    assert await admin.refused(route, to_ann, "SET ROLE") == (403, "postgres_refused")
    await admin("PUT roles/ann/members/boss", {})
    assert await admin.refused(route, to_ann, "CREATE on the schema") == (403, "postgres_refused")
    await admin("PUT privileges?schema=sales", {"role": "ann", "level": "create"})
    assert (await admin(route, to_ann))["not_applied"] == []
    assert await shop.owner_of("sales.orders_id_seq") == (await admin(f"GET owner?{ORDERS}"))["owner"] == "ann"
    assert await shop.really("bob", "SELECT * FROM sales.orders") == "SELECT 2"

    await shop.become_superuser()
    await shop.run("CREATE ROLE outsider")
    assert causes((await admin(route, {"owner": "outsider"}))["not_applied"]) == {"no_schema_usage"}


async def test_a_schema_moves_alone_or_with_what_the_caller_owns_in_it(shop):
    admin, route = shop.admin, "PUT owner?schema=sales"
    await admin("PUT roles/team", {})
    await admin("PUT roles/crew", {})
    await shop.run(
        """CREATE TABLE sales.hers (); ALTER TABLE sales.hers OWNER TO ann;
        CREATE VIEW sales.ours AS SELECT 1; ALTER VIEW sales.ours OWNER TO crew"""
    )
    await shop.run_as(
        "boss",
        "CREATE TYPE sales.mood AS ENUM (); CREATE FUNCTION sales.f(int) RETURNS int RETURN 1; CREATE SEQUENCE sales.s",
    )
    contents = (await admin("GET owner?schema=sales"))["contents"]
    names = {"sales.orders", "sales.ours", "sales.mood", "sales.f(integer)", "sales.s"}
    assert {each["name"] for each in contents} == names

    await admin(route, {"owner": "crew"})
    assert await shop.owner_of("sales.orders") == "boss"
    await admin(route, {"owner": "boss"})
    await shop.run("REVOKE CREATE ON DATABASE shop FROM boss")
    everything = {"owner": "team", "contents": True}
    assert await admin.refused(route, everything, "CREATE on the database") == (403, "postgres_refused")
    assert await shop.owner_of("sales.orders") == "boss"

    await shop.run("GRANT CREATE ON DATABASE shop TO boss")
    assert [each["object"] for each in (await admin(route, everything))["not_applied"]] == ["table sales.hers"]
    after = await admin("GET owner?schema=sales")
    assert {after["owner"], *(each["owner"] for each in after["contents"])} == {"team"}


async def test_a_database_moves_without_its_tables_and_a_table_without_its_partitions(shop):
    await shop.admin("PUT roles/team", {})
    await shop.run("ALTER ROLE boss NOCREATEDB")
    assert await shop.admin.refused("PUT owner", {"owner": "team"}, "CREATEDB") == (403, "postgres_refused")
    await shop.run("ALTER ROLE boss CREATEDB")
    await shop.admin("PUT owner", {"owner": "team"})
    assert ((await shop.admin("GET owner"))["owner"], await shop.owner_of("sales.orders")) == ("team", "boss")

    await shop.run_as(
        "boss",
        "CREATE TABLE public.p (a int) PARTITION BY LIST (a); CREATE TABLE public.c PARTITION OF public.p DEFAULT",
    )
    moved = await shop.admin("PUT owner?schema=public&table=p", {"owner": "team"})
    assert [(each["cause"], each["object"]) for each in moved["not_applied"]] == [("partition", "table public.c")]
