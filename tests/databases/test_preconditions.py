"""What must hold for a management call to go ahead: its header, its name, and its caller's rights until the commit."""

import asyncio

from tests.databases.shop import ORDERS, PASSWORD


async def test_if_none_match_and_near_names(shop):
    async def create(path, body):
        return await shop.admin.client.put(f"/databases/shop{path}", json=body, headers={"If-None-Match": "*"})

    assert (await create("", shop.login)).status_code == 412
    for path, body in {
        "/roles/clerks": {},
        "/roles/cy": {"login": True, "password": PASSWORD},
        "/roles/ann/password": {"password": PASSWORD},
        "/roles/clerks/members/ann": {},
        "/collaborators/ann": {"role": "ann"},
        "/schemas/stock": {},
        "/schemas/stock/tables/items": {},
        "/schemas/sales/tables/orders/own-rows": {"column": "clerk"},
    }.items():
        assert [(await create(path, body)).status_code for _ in range(2)] == [200, 412], path

    for path in (
        "%20",
        "/collaborators/ann%2F",
        "/roles/clerks%20",
        "/roles/ann%20/password",
        "/roles/clerks/members/ann%2F",
    ):
        assert (await shop.admin.client.delete(f"/databases/shop{path}")).json()["code"] == "near_name", path


async def test_a_collaborator_removed_while_waiting_for_a_lock_changes_nothing(shop):
    await shop.run("ALTER TABLE sales.orders OWNER TO ann")
    turn = f"SELECT pg_advisory_xact_lock({int.from_bytes(b'grantlin')})"
    for lock, route, body in [
        (turn, f"PUT privileges?{ORDERS}", {"role": "bob", "level": "view"}),
        ("LOCK sales.orders", "PUT schemas/sales/tables/orders/own-rows", {"column": "clerk"}),
    ]:
        await shop.join("ann")
        async with shop.session("ann") as other, other.transaction():
            await other.execute(lock)
            call = asyncio.create_task(shop.ann.refused(route, body))
            await shop.until_blocked(call)
            await shop.admin("DELETE collaborators/ann")
        assert await call == (403, "not_collaborator")
    assert await shop.really("bob", "SELECT FROM sales.orders") == "42501"
    assert await shop.value("SELECT count(*) FROM pg_policy") == 0
