"""Privilege files through the routes and through the real command."""

import json

import pytest
import yaml

from tests.cli.commands import run
from tests.databases.shop import PASSWORD

pytestmark = pytest.mark.slow

VIEWER = {"privileges": {"ann": [{"object": "sales", "tier": "viewer"}]}}


@pytest.fixture
def server(governed_servers):
    return governed_servers(18)


def reads_orders(changes):
    return {
        each["role"] for each in changes if (each["action"], each["resource"]) == ("select", "pg:shop.sales.orders")
    }


async def test_a_dry_run_is_the_plan_and_only_an_apply_is_logged(shop):
    planned = await shop.admin("POST apply?dry_run=true", VIEWER)
    assert (reads_orders(planned["gains"]), planned["matches"]) == ({"ann"}, True)
    assert (await shop.really("ann", "TABLE sales.orders"), await shop.changes()) == ("42501", [])

    exported = await shop.admin("GET export")
    assert yaml.safe_load((await shop.admin.send("GET export?format=yaml")).text) == exported
    applied = await shop.admin("POST apply", VIEWER)
    assert (applied["sql"], await shop.really("ann", "TABLE sales.orders")) == (planned["sql"], "SELECT 2")
    assert (await shop.changes())[-1]["after"]["sql"] == applied["sql"]
    assert reads_orders((await shop.admin("POST apply", exported))["losses"]) == {"ann"}

    long = "# a comment\n" * 100_000 + "privileges: {nobody: []}"
    refused = await shop.admin.client.request("POST", "/databases/shop/apply", content=long)
    assert (refused.status_code, refused.json()["faults"][0]["line"]) == (422, 100_001)


async def test_a_file_has_the_guards_of_the_single_routes(shop):
    assert (await shop.zed.refused("GET export"))[1] == "not_collaborator"
    await shop.join("rita", "bob")
    assert (await shop.rita.refused("POST apply", VIEWER))[1] == "read_only"
    await shop.run("ALTER ROLE ann CREATEROLE")
    await shop.join("ann")
    for roles in ({"new": {"login": True}}, {"bob": {"login": False}}, {"new": {"attributes": ["createrole"]}}):
        assert await shop.ann.refused("POST apply", {"roles": roles}, "only an admin") == (403, "forbidden")
    assert (await shop.ann("POST apply", {"roles": {"group": {}}}))["sql"] == ['CREATE ROLE "group"']
    theirs = await shop.ann("POST apply", VIEWER)
    assert (theirs["sql"], theirs["matches"]) == ([], False)

    await shop.run("ALTER ROLE bob SUPERUSER")
    await shop.join("zed", "bob")
    no_connect = {"privileges": {"PUBLIC": [], "boss": [{"object": "(database)", "revoked": ["connect"]}]}}
    for file in ({"roles": {"boss": {"login": False}}}, no_connect):
        assert await shop.zed.refused("POST apply", file) == (409, "registering_role")


@pytest.mark.parametrize("served", [False, True], ids=["direct", "served"])
async def test_the_commands(shop, tmp_path, served):
    client, file = shop.admin.client, tmp_path / "access.yaml"
    options = ["--database", f"shop={shop.server.url('shop', 'boss', PASSWORD)}"]
    if served:
        options = ["--database", "shop", "--url", client.service.url, "--token", client.bearer]
    file.write_text((await run("pg", "export", *options)).out, "utf-16")
    await shop.run(
        "GRANT SELECT ON sales.orders TO bob; CREATE TABLE sales.theirs (); GRANT ALL ON sales.theirs TO bob"
    )

    planned = await run("pg", "plan", file, "--fail-on-drift", "--json", *options)
    assert (planned.status, reads_orders(json.loads(planned.out)["losses"])) == (1, {"bob"})
    await shop.run("ALTER ROLE boss SET default_transaction_read_only = on")
    await shop.run("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'boss'")
    listed = await run("pg", "plan", file, "--fail-on-drift", "--json", *options)
    answer = json.loads(listed.out)
    assert (listed.status, answer["complete"], "listed and not tried" in listed.out) == (1, False, True)
    assert 'REVOKE SELECT ON TABLE "sales"."orders" FROM "bob"' in answer["sql"]
    await shop.run("ALTER ROLE boss RESET default_transaction_read_only")
    await shop.run("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'boss'")

    applied = await run("pg", "apply", file, *options)
    assert applied.status == 1
    assert 'REVOKE SELECT ON TABLE "sales"."orders" FROM "bob";' in applied.out
    assert "Not applied: table sales.theirs" in applied.out
    assert await shop.really("bob", "TABLE sales.orders") == "42501"

    bad = await run("pg", "apply", "-", *options, stdin=b"privileges:\n  nobody: []")
    assert (bad.status, "-:2: privileges.nobody: unknown role 'nobody'" in bad.err) == (2, True)
