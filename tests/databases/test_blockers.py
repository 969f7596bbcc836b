"""`blockers` agrees with a real drop, for every kind of thing that can depend on a role."""

import asyncio

import pytest

from tests.databases.shop import causes

pytestmark = pytest.mark.slow

_OBJECTS = """
CREATE FUNCTION sales."To tal"(int) RETURNS int RETURN 1;
CREATE PROCEDURE sales.close() BEGIN ATOMIC END;
CREATE TYPE sales.mood AS ENUM ();
CREATE DOMAIN sales.price AS int;
CREATE FOREIGN DATA WRAPPER wrapper;
CREATE SERVER far FOREIGN DATA WRAPPER wrapper;
SELECT lo_create(4242)"""
_PRIVILEGES = {
    "To tal": 'EXECUTE ON FUNCTION sales."To tal"(int)',
    "close": "EXECUTE ON PROCEDURE sales.close()",
    "mood": "USAGE ON TYPE sales.mood",
    "price": "USAGE ON DOMAIN sales.price",
    "orders": "SELECT (clerk) ON sales.orders",
    "plpgsql": "USAGE ON LANGUAGE plpgsql",
    "wrapper": "USAGE ON FOREIGN DATA WRAPPER wrapper",
    "far": "USAGE ON FOREIGN SERVER far",
    "4242": "SELECT ON LARGE OBJECT 4242",
    "pg_default": "CREATE ON TABLESPACE pg_default",
    "work_mem": "SET ON PARAMETER work_mem",
}


async def test_a_third_partys_grant_of_any_kind_blocks_whoever_cannot_act_as_it(shop):
    await shop.run(_OBJECTS)
    try:
        for privilege in _PRIVILEGES.values():
            await shop.run(f"GRANT {privilege} TO bob WITH GRANT OPTION")
            await shop.run_as("bob", f"GRANT {privilege} TO ann")
        details = [blocker["detail"] for blocker in (await shop.admin("GET roles/ann/blockers"))["blockers"]]
        assert len(details) == len(_PRIVILEGES)
        assert all(any(word in detail and "only 'bob'" in detail for detail in details) for word in _PRIVILEGES)
        assert await shop.admin.refused("DELETE roles/ann") == (409, "role_in_use")

        await shop.run_as("boss", "GRANT bob TO boss; REVOKE USAGE ON SCHEMA sales FROM bob")
        assert await shop.admin.refused("DELETE roles/ann", saying="USAGE on the schema") == (409, "role_in_use")
        await shop.run("GRANT USAGE ON SCHEMA sales TO bob")
        assert (await shop.admin("GET roles/ann/blockers"))["blockers"] == []
        await shop.admin("DELETE roles/ann")
        assert not await shop.has_role("ann")
    finally:
        await shop.run("DROP OWNED BY bob")


async def test_what_a_role_granted_onward_goes_with_it(shop):
    await shop.run("GRANT SELECT ON sales.orders TO ann WITH GRANT OPTION")
    await shop.run_as("ann", "GRANT SELECT (clerk) ON sales.orders TO bob, PUBLIC")
    assert (await shop.admin("GET roles/ann/blockers"))["blockers"] == []
    await shop.admin("DELETE roles/ann")
    assert await shop.really("bob", "SELECT clerk FROM sales.orders") == "42501"


async def test_what_an_heir_takes_and_what_goes_is_said_beforehand(shop):
    admin = shop.admin
    await shop.run("GRANT CREATE ON SCHEMA sales TO ann; CREATE POLICY hers ON sales.orders TO ann USING (true)")
    await shop.run_as(
        "ann",
        """CREATE VIEW sales.mine AS SELECT * FROM sales.orders;
        CREATE FUNCTION sales.f() RETURNS int SECURITY DEFINER RETURN 1;
        CREATE TYPE sales.mood AS ENUM ();
        ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO bob""",
    )
    found = await admin("GET roles/ann/blockers")
    assert (found["owned"], found["blockers"]) == (["function sales.f()", "type sales.mood", "view sales.mine"], [])
    assert causes(found["findings"]) == {"runs_as", "policy_dropped", "default_privileges_dropped"}

    (blocker,) = (await admin("GET roles/ann/blockers?heir=bob"))["blockers"]
    assert "CREATE on its schema" in blocker["detail"]
    assert await admin.refused("DELETE roles/ann?heir=bob") == (403, "postgres_refused")
    assert await admin.refused("GET roles/ann/blockers?heir=nobody") == (404, "unknown_role")

    found = await admin("GET roles/ann/blockers?heir=boss")
    assert (found["blockers"], await shop.changes()) == ([], [])
    foreseen = {(finding["cause"], finding["object"]) for finding in found["findings"]}
    assert len(foreseen) == 4
    for route in ("DELETE roles/ann?heir=boss&dry_run=true", "DELETE roles/ann?heir=boss"):
        assert {(finding["cause"], finding["object"]) for finding in (await admin(route))["remaining"]} == foreseen


async def test_asking_holds_up_no_reader_and_tries_nothing_for_one_who_may_not_drop(shop):
    await shop.run(
        """CREATE ROLE team ADMIN boss; CREATE TABLE sales.notes (); ALTER TABLE sales.notes OWNER TO team;
        CREATE FUNCTION sales.f() RETURNS int RETURN 1; ALTER FUNCTION sales.f OWNER TO team"""
    )
    await shop.join("bob")
    await shop.admin("PUT collaborators/rita", {"role": "boss"})
    route = "GET roles/team/blockers?heir=ann"
    catalog = {"owned": ["function sales.f()", "table sales.notes"], "blockers": [], "findings": []}
    assert "CREATE on its schema" in (await shop.admin(route))["blockers"][0]["detail"]
    assert [await shop.bob(route), await shop.rita(route)] == [catalog, catalog]

    async with shop.superuser.transaction(), shop.session("postgres", shop.server.password) as reader:
        await shop.run("TABLE sales.notes")
        asking = asyncio.ensure_future(shop.admin("GET roles/team/blockers?heir=boss"))
        while not asking.done():
            await reader.execute("SET lock_timeout = '1s'; TABLE sales.notes")
            await asyncio.wait([asking], timeout=0.02)
        assert await asking == catalog
    assert await shop.bob.refused("DELETE roles/team") == (403, "postgres_refused")
