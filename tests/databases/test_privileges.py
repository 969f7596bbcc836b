"""Levels, tiers and the own-rows policy, each checked by running statements over a real login."""

from tests.databases.shop import ORDERS, causes

ON_ORDERS = f"PUT privileges?{ORDERS}"
READ, ADD, EMPTY = "SELECT * FROM sales.orders", "INSERT INTO sales.orders DEFAULT VALUES", "TRUNCATE sales.orders"
DENIED = "42501"


def level(name, role="ann", **more):
    return {"role": role, "level": name} | more


async def works(shop, role, *statements):
    return [await shop.really(role, statement) != DENIED for statement in statements]


async def test_the_levels_of_a_table(shop):
    await shop.run("GRANT ALL ON sales.orders TO ann; GRANT UPDATE (clerk) ON sales.orders TO ann")
    for body, expected in [
        (level("view"), [True, False, False]),
        (level("edit"), [True, True, False]),
        (level("custom", privileges=["INSERT", "TRUNCATE"]), [False, True, True]),
        (level("none"), [False, False, False]),
    ]:
        done = await shop.admin(ON_ORDERS, body)
        assert done["not_applied"] == done["remaining"] == []
        assert await works(shop, "ann", READ, ADD, EMPTY) == expected
    assert "ann" not in await shop.admin.by("role", f"privileges?{ORDERS}")
    assert not await shop.value("SELECT has_sequence_privilege('ann', 'sales.orders_id_seq', 'USAGE')")

    await shop.run_as("boss", "CREATE TABLE sales.twin (LIKE sales.orders INCLUDING DEFAULTS)")
    await shop.admin("PUT privileges?schema=sales&table=twin", level("edit"))
    await shop.admin(ON_ORDERS, level("none"))
    assert await shop.really("ann", "INSERT INTO sales.twin DEFAULT VALUES") == "INSERT 0 1"

    for body in (level("connect"), level("custom"), level("view", privileges=[]), {"level": "view"}):
        assert await shop.admin.refused(ON_ORDERS, body) == (422, "invalid_request")
    maintain = await shop.admin.send(ON_ORDERS, level("custom", privileges=["MAINTAIN"]))
    assert maintain.status_code == (200 if shop.major >= 17 else 422)
    assert await shop.admin.refused(ON_ORDERS, level("none", "boss")) == (409, "is_owner")


async def test_the_levels_of_a_database_and_a_schema(shop):
    admin = shop.admin
    assert causes((await admin("PUT privileges", level("none")))["remaining"]) == {"public"}
    await admin("PUT privileges", {"public": True, "level": "none"})
    for name, expected in [("none", [False, False]), ("create", [True, True]), ("connect", [True, False])]:
        await admin("PUT privileges", level(name))
        assert await works(shop, "ann", "SELECT", "CREATE SCHEMA s") == expected
    await admin(ON_ORDERS, level("view"))
    for name, expected in [("create", [True, True]), ("use", [True, False]), ("none", [False, False])]:
        await admin("PUT privileges?schema=sales", level(name))
        assert await works(shop, "ann", READ, "CREATE TABLE sales.t ()") == expected
    assert causes((await admin(ON_ORDERS, level("view")))["not_applied"]) == {"no_schema_usage"}
    assert causes((await admin(ON_ORDERS, level("view", "bob")))["not_applied"]) == {"no_connect"}
    await admin("PUT privileges?schema=public", level("create"))
    assert await works(shop, "ann", "CREATE TABLE public.t ()") == [True]

    await admin("PUT", shop.login | {"user": "ann"})
    assert await admin.refused("PUT privileges", level("none")) == (409, "registering_role")
    await shop.run("ALTER ROLE boss SET default_transaction_read_only = on")
    await shop.run("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'boss'")
    assert await admin.refused(ON_ORDERS, level("edit")) == (409, "database_read_only")


async def test_a_grant_option_is_not_ownership_and_its_grants_are_its_own(shop):
    admin = shop.admin
    await shop.join("bob")
    await shop.run("GRANT SELECT ON sales.orders TO bob WITH GRANT OPTION")
    assert await shop.bob.refused(ON_ORDERS, level("view")) == (403, "not_owner")
    await shop.run_as("bob", "GRANT SELECT ON sales.orders TO ann")
    assert causes((await admin(ON_ORDERS, level("none")))["not_applied"]) == {"other_grantor"}
    assert await admin.refused(ON_ORDERS, level("none", "bob"), "cascade") == (409, "dependent_objects")
    await admin(f"{ON_ORDERS}&cascade=true", level("none", "bob"))
    assert await shop.really("ann", READ) == DENIED

    await shop.run("GRANT SELECT ON sales.orders TO bob WITH GRANT OPTION; REVOKE bob FROM boss; GRANT boss TO bob")
    await shop.run("GRANT SELECT ON sales.orders TO ann")
    await shop.run_as("bob", "GRANT SELECT ON sales.orders TO ann")
    assert (await shop.bob(ON_ORDERS, level("none")))["not_applied"] == []
    assert await shop.really("ann", READ) == DENIED
    assert (await shop.bob("PUT schemas/sales/tables/t", {"owner": "boss"}))["sql"][0] == 'SET LOCAL ROLE "boss"'
    await shop.bob("PUT schemas/sales/tables/his", {})
    assert await shop.owner_of("sales.his") == "bob"

    await shop.run_as("bob", "GRANT SELECT ON sales.orders TO ann")
    await shop.become_superuser()
    assert 'SET LOCAL ROLE "bob"' in (await admin(ON_ORDERS, level("none")))["sql"]
    assert await shop.really("ann", READ) == DENIED


async def test_access_by_another_path_is_listed_and_reported(shop):
    await shop.run(
        """CREATE ROLE team; CREATE ROLE cy NOINHERIT; GRANT team TO ann, cy; GRANT pg_read_all_data TO bob;
        GRANT UPDATE (clerk) ON sales.orders TO team; GRANT DELETE ON sales.orders TO PUBLIC"""
    )
    holders = await shop.admin.by("role", f"privileges?{ORDERS}")
    entry = {"role": None, "grantor": "boss", "privilege": "DELETE", "grantable": False, "column": None}
    assert holders[None]["direct"] == [entry]
    assert holders["cy"]["missing_step"] == "no_schema_usage"
    for role, path in [
        ("ann", ("UPDATE", "group", "team", "clerk")),
        ("cy", ("UPDATE", "set_role", "team", "clerk")),
        ("bob", ("SELECT", "group", "pg_read_all_data", None)),
    ]:
        assert {tuple(each.values()) for each in holders[role]["effective"]} == {path, ("DELETE", "public", None, None)}
    remaining = (await shop.admin(ON_ORDERS, level("none")))["remaining"]
    assert {each["cause"]: each["privileges"] for each in remaining} == {"public": ["DELETE"], "group": ["UPDATE"]}


async def test_a_tier_covers_a_schema_and_its_future_tables(shop):
    admin = shop.admin
    await admin("PUT roles/team", {})
    await admin("PUT privileges?schema=sales", level("create", "team"))
    await admin("PUT privileges", {"public": True, "level": "none"})
    tiers = {"viewer": [True, False, False], "manager": [True] * 3, "editor": [True, True, False], "none": [False] * 3}
    for tier, expected in tiers.items():
        done = await admin("PUT tier?schema=sales", {"role": "ann", "tier": tier})
        assert done["not_applied"] == done["remaining"] == []
        serial = {"owner": "team", "columns": [{"name": "id", "type": "serial"}]}
        await admin(f"PUT schemas/sales/tables/after_{tier}", serial)
        for table in ("orders", f"after_{tier}"):
            assert await works(shop, "ann", *(s.replace("orders", table) for s in (READ, ADD, EMPTY))) == expected

    await shop.run("GRANT CREATE ON SCHEMA sales TO bob")
    await shop.run_as("bob", "CREATE TABLE sales.his ()")
    left_out = (await admin("PUT tier?schema=sales", {"role": "ann", "tier": "viewer"}))["not_applied"]
    assert {(each["cause"], each["object"]) for each in left_out} == {
        ("not_owner", "table sales.his"),
        ("other_creator", "future tables in schema sales"),
        ("other_creator", "future sequences in schema sales"),
    }


async def test_a_tier_covers_a_database_and_its_future_schemas(shop):
    admin = shop.admin
    await admin("PUT tier", {"role": "ann", "tier": "editor"})
    await shop.run_as("boss", "CREATE SCHEMA later; CREATE TABLE later.t (id serial)")
    add_later = "INSERT INTO later.t DEFAULT VALUES"
    assert await works(shop, "ann", ADD, add_later, "CREATE SCHEMA s") == [True, True, False]
    narrowed = await admin("PUT tier?schema=later", {"role": "ann", "tier": "viewer"})
    assert causes(narrowed["remaining"]) == {"default_privileges"}
    await admin("PUT tier", {"role": "ann", "tier": "none"})
    assert await works(shop, "ann", READ, "SELECT * FROM later.t") == [False, False]
    assert await shop.value("SELECT count(*) FROM pg_default_acl") == 0
    await shop.join("ann")
    assert await shop.ann.refused("PUT tier", {"role": "ann", "tier": "manager"}) == (403, "not_owner")


async def test_own_rows_only(shop):
    admin, path = shop.admin, "schemas/sales/tables/orders/own-rows"
    await shop.join("ann")
    await admin(ON_ORDERS, level("edit"))
    assert await admin.refused(f"PUT {path}", {"column": "id"}) == (422, "invalid_request")
    assert await admin.refused(f"PUT {path}", {"column": "nothing"}) == (404, "unknown_object")
    assert causes((await admin(f"PUT {path}", {"column": "clerk"}))["remaining"]) == {"owner"}
    assert await admin(f"GET {path}") == {"column": "clerk", "row_security": True}
    assert await shop.really("ann", READ) == "SELECT 1"
    assert await works(shop, "ann", *(f"INSERT INTO sales.orders VALUES (9, '{n}')" for n in ("ann", "bob"))) == [
        True,
        False,
    ]
    assert await shop.ann.client.reason("me", "select", "pg:shop.sales.orders") == "partial"
    assert await shop.ann.refused(f"DELETE {path}") == (403, "not_owner")
    await admin(f"DELETE {path}")
    assert await shop.really("ann", READ) == "SELECT 2"

    await shop.run("CREATE POLICY wide ON sales.orders TO bob USING (true)")
    assert causes((await admin(f"PUT {path}", {"column": "clerk"}))["remaining"]) == {"owner", "row_security"}
    assert causes((await admin(f"DELETE {path}"))["not_applied"]) == {"row_security"}
