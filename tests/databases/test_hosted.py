"""Hosted servers: a proxy in front, a slow start, tokens for passwords, and no taste for hashes."""

import asyncio
import logging

import pytest

from app.cli.database_urls import logins
from app.errors import InvalidRequest
from app.pg.login import try_login
from tests.databases.hosting import Host
from tests.databases.shop import ORDERS, PASSWORD
from tests.servers import available_majors

SECRET = "it's a \\ secret"


@pytest.fixture
def server(governed_servers):
    return governed_servers(max(available_majors()))


@pytest.fixture
async def host(shop):
    async with Host.before(shop.server.port) as running:
        shop.login["port"] = running.port
        await shop.admin("PUT", shop.login)
        yield running


async def test_a_proxy_with_its_own_process_id_serves_decisions_and_management(shop, host):
    for level, reason in (("view", "postgres"), ("none", "no_privilege")):
        await shop.admin(f"PUT privileges?{ORDERS}", {"role": "bob", "level": level})
        assert await shop.admin.client.reason("pg_role:bob", "select", "pg:shop.sales.orders") == reason


@pytest.mark.slow
@pytest.mark.parametrize("at_commit", [False, True])
async def test_a_host_that_takes_no_hash_needs_send_passwords(shop, host, at_commit, caplog):
    caplog.set_level(logging.DEBUG)
    admin, new = shop.admin, {"login": True, "password": SECRET}
    host.refuses, host.at_commit = b"PASSWORD 'SCRAM-", at_commit
    for route, body in (("PUT roles/cy", new), ("PATCH roles/ann", {"password": SECRET})):
        assert await admin.refused(route, body, saying="send_passwords") == (409, "hashed_password_refused")
    assert host.refusals == 2
    assert not await shop.has_role("cy")

    await admin("PUT", shop.login | {"send_passwords": True})
    answers = [await admin("PUT roles/cy", new), await admin("PATCH roles/ann", {"password": SECRET})]
    for role in ("cy", "ann"):
        async with shop.session(role, SECRET):
            pass
    assert await admin.refused("PUT roles/di", new | {"password": "md5" + "0" * 32}) == (422, "invalid_request")

    host.refuses = b"PASSWORD '"
    refused = await admin.send("PUT roles/di", new)
    assert (refused.status_code, refused.json()["code"]) == (409, "postgres_conflict")
    assert "PASSWORD '<hidden>'" in refused.text
    assert "secret" not in str([answers, refused.text, await shop.changes(), caplog.text])


@pytest.mark.slow
async def test_a_lost_race_over_a_password_is_still_tried_again(shop, host):
    host.refuses, host.saying = b"PASSWORD 'SCRAM-", "tuple concurrently updated"
    assert await shop.admin.refused("PATCH roles/ann", {"password": SECRET}) == (503, "busy")
    assert host.refusals > 1


@pytest.mark.slow
async def test_a_token_is_a_password(shop):
    for length in (1_500, 65_000):
        token = "t" * length
        await shop.run(f"ALTER ROLE boss PASSWORD '{token}'; ALTER ROLE ann PASSWORD '{token}'")
        await shop.admin("PUT", shop.login | {"password": token})
        await shop.admin("PUT roles/ann/password", {"password": token})
        assert "sales" in await shop.admin.by("name", "schemas")
    for password in ("t" * 65_001, "\u0301" * 5_000):
        assert await shop.admin.refused("PUT", shop.login | {"password": password}) == (422, "invalid_request")


@pytest.mark.slow
async def test_a_server_that_wakes_slowly_needs_connect_timeout_and_delays_no_other(shop, host):
    client, patient = shop.admin.client, shop.login | {"sslmode": "disable", "connect_timeout": 5}
    url = f"shop=postgresql://boss:{PASSWORD.replace(' ', '%20')}@127.0.0.1:{host.port}/shop?sslmode=disable"
    await shop.admin("PUT", patient)
    assert (await shop.admin("GET"))["connect_timeout"] == 5
    await client.ok("PUT", "/databases/awake", json=shop.login | {"port": shop.server.port, "database": "shop"})
    host.waking_seconds = 3
    await host.cut()
    slow = asyncio.gather(
        client.reason("pg_role:boss", "select", "pg:shop.sales.orders"),
        shop.admin.refused("PUT", shop.login, saying="connect_timeout"),
        shop.admin("PUT", patient),
        shop.admin("GET schemas"),
        shop.admin("PUT roles/ann/password", {"password": PASSWORD}),
        try_login(logins([f"{url}&connect_timeout=5"])["shop"]),
    )
    assert await client.reason("pg_role:boss", "select", "pg:awake.sales.orders") == "postgres"
    assert not slow.done()
    await client.ok("DELETE", "/databases/awake")
    with pytest.raises(InvalidRequest, match="did not answer in time"):
        await try_login(logins([f"{url}&connect_timeout=1"])["shop"])
    assert (await slow)[:2] == ["postgres", (422, "login_failed")]
    for seconds in (0, -1, 301, "soon"):
        assert await shop.admin.refused("PUT", shop.login | {"connect_timeout": seconds}) == (422, "invalid_request")
