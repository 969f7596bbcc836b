"""Many writers at once, and a database or a store that fails."""

import asyncio
import json
from contextlib import closing

import pytest

from tests.databases.shop import ORDERS, PASSWORD
from tests.proxy import Proxy
from tests.waiting import timed

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
async def second_process(staff):
    store, clients = staff
    async with store.process() as service:
        yield service.client(clients["admin"].bearer)


async def put(client, path, body):
    """On a connection of its own: httpx would let only 100 requests out at once."""
    content = json.dumps(body)
    reader, writer = await asyncio.open_connection("127.0.0.1", client.base_url.port)
    with closing(writer):
        writer.write(
            f"PUT {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: close\r\nAuthorization: Bearer {client.bearer}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(content)}\r\n\r\n{content}".encode()
        )
        head, _, answer = (await reader.read()).partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 200"), answer
    return json.loads(answer)


async def test_300_concurrent_grants_from_two_processes_all_succeed(shop, second_process):
    await shop.run(";".join(f"CREATE ROLE r{n}" for n in range(300)))
    callers = [shop.admin.client, second_process]
    path = f"/databases/shop/privileges?{ORDERS}"
    done = await asyncio.gather(*(put(callers[n % 2], path, {"role": f"r{n}", "level": "view"}) for n in range(300)))
    assert len({each["revision"] for each in done}) == len(await shop.changes()) == 300
    holding = (
        "SELECT count(*) FROM pg_roles WHERE rolname ~ '^r' AND has_table_privilege(oid, 'sales.orders', 'SELECT')"
    )
    assert await shop.value(holding) == 300


async def test_a_write_that_loses_a_race_or_meets_a_lock(shop):
    async with shop.session("boss") as rival:
        for theirs, route, body in [
            ("GRANT SELECT ON sales.orders TO bob", f"PUT privileges?{ORDERS}", {"role": "ann", "level": "view"}),
            ("ALTER ROLE bob CONNECTION LIMIT 9", "PATCH roles/bob", {"name": "rob"}),
        ]:
            await rival.execute(f"BEGIN; {theirs}")
            ours = asyncio.create_task(shop.admin(route, body))
            await shop.until_blocked(ours)
            await rival.execute("COMMIT")
            await ours
        assert {"ann", "rob"} <= set(await shop.admin.by("role", f"privileges?{ORDERS}"))

        await rival.execute("BEGIN; SELECT FROM sales.orders")
        assert await shop.admin.refused("PUT schemas/sales/tables/orders/own-rows", {"column": "clerk"}) == (
            503,
            "busy",
        )


async def test_a_link_is_judged_live_and_a_hung_database_slows_nothing_else(shop):
    admin = shop.admin.client
    await admin.apply(
        {
            "scopes": {"report": {"reads": ["open"]}},
            "rules": {
                "anyone": {"allow": ["open"], "requires": ["authenticated"]},
                "tables": {"forbid": ["open"], "unless_each": {"link": "tables", "action": "view"}},
            },
            "resources": {"report:sales": {"links": {"tables": ["pg:shop.sales.orders"]}}},
        }
    )
    check = {"subject": "user:ann", "action": "open", "resource": "report:sales"}

    async with Proxy.before(f"postgresql://127.0.0.1:{shop.server.port}") as proxy:
        await shop.admin("PUT", shop.login | {"port": proxy.port})
        await shop.admin("PUT collaborators/ann", {"role": "ann"})
        await admin.ok("PUT", "/databases/healthy", json=shop.login | {"database": "shop"})
        for level, reason in [("view", "rule"), ("none", "forbidden"), ("view", "rule")]:
            await shop.admin(f"PUT privileges?{ORDERS}", {"role": "ann", "level": level})
            assert await admin.reason(*check.values()) == reason

        proxy.freeze()
        requests = [admin.post("/authorize", json=check) for _ in range(8)]
        requests += [shop.admin.send("PUT roles/team", {}) for _ in range(8)]
        requests.append(admin.post("/authorize/batch", json={"checks": [check, {"subject": "me", "action": "x"}]}))
        hung = [asyncio.create_task(timed(request)) for request in requests]
        for _ in range(5):
            assert await admin.reason("pg_role:ann", "select", "pg:healthy.sales.orders") == "postgres"
            assert await admin.reason("me", "open", "report:sales") == "admin"
        assert not any(task.done() for task in hung)
        await admin.ok("DELETE", "/databases/healthy")

        *answers, (batch, _) = await asyncio.gather(*hung)
        assert {(answer.status_code, answer.json()["code"]) for answer, _ in answers} == {(503, "database_unavailable")}
        assert max(seconds for _, seconds in answers) < 5
        assert [result["reason"] for result in batch.json()["results"]] == ["unavailable", "admin"]
        proxy.refuse()
        assert (await admin.post("/authorize", json=check)).status_code == 503
        proxy.restore()
        assert await admin.reason(*check.values()) == "rule"


async def test_a_store_that_fails_after_postgres_has_committed(shop, caplog):
    new = {"login": True, "password": PASSWORD}
    async with shop.store.connect() as connection:
        await connection.execute("REVOKE INSERT ON grantline.changes FROM CURRENT_USER")
        try:
            assert await shop.admin.refused("PUT roles/cy", new) == (503, "not_recorded")
        finally:
            await connection.execute("GRANT INSERT ON grantline.changes TO CURRENT_USER")
    assert 'CREATE ROLE "cy" LOGIN PASSWORD <hidden>' in caplog.text
    assert PASSWORD not in caplog.text
    assert not (await shop.admin("GET roles/cy"))["configured"]
    await shop.admin("PUT roles/cy", new)
    assert (await shop.admin("GET roles/cy"))["configured"]
