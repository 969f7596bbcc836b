"""Passwords, tokens and keys, and the throttle in front of them."""

import asyncio
from collections import Counter

from app.auth.devices import network_of
from tests.accounts.people import CHOSEN, FIRST, code, status, try_sign_in, with_password
from tests.service import ADMIN_PASSWORD

CHECK = {"subject": "me", "action": "read"}


async def test_a_one_time_password_only_chooses_a_new_one(admin, store):
    await admin.ok("PUT", "/users/ann", json={"full_name": "Ann", "admin": True, "password": FIRST})
    ann = await admin.service.sign_in("ANN", FIRST)
    refused = [("POST", "/authorize", CHECK), ("POST", "/authorize/batch", {"checks": []}), ("GET", "/me")]
    refused += [("POST", "/me/keys"), ("GET", "/export"), ("PATCH", "/me", {}), ("POST", "/authorize", {})]
    assert {await code(ann, *request) for request in refused} == {"one_time_password"}
    await (await admin.service.sign_in("ann", FIRST)).ok("POST", "/auth/logout")

    assert await status(ann, "POST", "/me/password", {"old_password": FIRST, "new_password": FIRST}) == 422
    assert await code(ann, "POST", "/me/password", {"old_password": "x", "new_password": CHOSEN}) == "wrong_password"
    await ann.ok("POST", "/me/password", json={"old_password": FIRST, "new_password": CHOSEN})
    assert (await try_sign_in(admin.service, "ann", FIRST)).status_code == 401
    assert not (await (await admin.service.sign_in("ann", CHOSEN)).ok("GET", "/me"))["must_change_password"]

    async with store.connect() as connection:
        logged = await connection.fetchval("SELECT json_agg(changes)::text FROM grantline.changes")
    assert "passwords" in logged
    exported = (await admin.get("/export")).text
    assert not any(secret in logged + exported for secret in (FIRST, CHOSEN, "argon2"))


async def test_revocation_reaches_another_service_at_its_next_request(admin, store):
    await with_password(admin, "ann")
    async with store.serving() as other:

        async def cached(client):
            there = other.client(client.bearer)
            await there.ask("me", "read")
            return there

        async def statuses(*clients):
            return [await status(client, "POST", "/authorize", CHECK) for client in clients]

        first, second = [await admin.service.sign_in("ann", CHOSEN) for _ in range(2)]
        seen = [await cached(client) for client in (first, second, await admin.as_user("ann"))]
        await first.ok("POST", "/auth/logout")
        assert await statuses(*seen) == [401, 200, 200]
        await second.ok("POST", "/me/password", json={"old_password": CHOSEN, "new_password": FIRST})
        assert await statuses(*seen) == [401, 401, 200]

        key, token = seen[2], await cached(await admin.service.sign_in("ann", FIRST))
        await admin.apply({"users": {"ann": {"active": False}}})
        assert await statuses(token, key) == [401, 401]
        await admin.apply({"users": {"ann": {"active": True}}})
        assert await statuses(token, key) == [401, 200]

        token = await cached(await admin.service.sign_in("ann", FIRST))
        for required in (True, False):
            await admin.apply({"settings": {"require_user_type": required}})
            assert await statuses(token) == [401]

        token = await cached(await admin.service.sign_in("ann", FIRST))
        await admin.ok("PATCH", "/users/ann", json={"password": CHOSEN})
        assert await statuses(token, key) == [401, 401]


async def test_keys_are_listed_revoked_and_make_nothing_that_outlives_them(admin):
    await admin.apply({"users": {"ann": {}, "bob": {}}})
    made = await admin.ok("POST", "/users/ann/keys", json={"name": "first", "expires_at": "2100-01-01T00:00:00Z"})
    ann, bob = admin.service.client(made["key"]), await admin.as_user("bob")
    assert await status(ann, "POST", "/me/keys", {"expires_at": "2100-01-01T00:00:01Z"}) == 403
    child = await ann.ok("POST", "/me/keys")
    assert child["expires_at"] == "2100-01-01T00:00:00Z"
    assert await status(ann, "POST", "/auth/logout") == 422

    page = await ann.ok("GET", "/me/keys", params={"limit": 1})
    rest = await admin.ok("GET", "/users/ann/keys", params={"cursor": page["next_cursor"]})
    assert [key["id"] for key in page["items"] + rest["items"]] == sorted([made["id"], child["id"]])
    assert set(page["items"][0]) == {"id", "name", "created_at", "expires_at"}

    assert await status(bob, "GET", "/users/ann/keys") == 403
    assert await status(bob, "DELETE", f"/users/ann/keys/{made['id']}") == 403
    await bob.ok("DELETE", f"/me/keys/{made['id']}")
    await ann.ok("DELETE", f"/me/keys/{made['id']}")
    assert await status(ann, "GET", "/me") == await status(admin.service.client(child["key"]), "GET", "/me") == 401


async def test_guesses_are_throttled_across_services_but_the_admin_gets_in(admin, store):
    service, laptop = admin.service, admin.service.client()
    assert (await try_sign_in(service, "admin", ADMIN_PASSWORD, laptop)).is_success
    async with store.serving() as other:
        for name in ("admin", "no-such-name"):
            guesses = (try_sign_in(where, name, "a guess") for where in [service, other] * 6)
            assert Counter(r.status_code for r in await asyncio.gather(*guesses)) == {401: 5, 429: 7}
    async with store.connect() as connection:
        await connection.execute(
            "UPDATE grantline.attempts SET blocked_until = now() + interval '1 minute' WHERE count = 5"
        )
        assert "no-such-name" not in await connection.fetchval("SELECT json_agg(a)::text FROM grantline.attempts a")

    blocked = await try_sign_in(service, "ADMIN", ADMIN_PASSWORD)
    assert blocked.status_code == 429
    assert 1 <= int(blocked.headers["Retry-After"]) <= 60
    assert (await try_sign_in(service, "admin", ADMIN_PASSWORD, address="127.0.0.2")).is_success
    assert (await try_sign_in(service, "admin", ADMIN_PASSWORD, laptop)).is_success
    assert (await try_sign_in(service, "no-such-name", "a guess", laptop)).status_code == 429
    await admin.ok("GET", "/me")

    change = {"old_password": "a guess", "new_password": CHOSEN}
    assert [await status(admin, "POST", "/me/password", change) for _ in range(6)] == [403] * 5 + [429]


async def test_a_burst_is_bounded_and_decisions_go_on(admin):
    client = admin.service.client()
    burst = asyncio.gather(*(try_sign_in(admin.service, f"name{n}", "a guess", client) for n in range(64)))
    decided = 0
    while not burst.done():
        await admin.ask("me", "read")
        decided += 1
    seen = Counter(response.status_code for response in burst.result())
    assert decided > 10
    assert seen[503]
    assert set(seen) <= {401, 429, 503}
    more = (try_sign_in(admin.service, f"more{n}", "a guess", client) for n in range(30))
    assert 429 in [response.status_code for response in await asyncio.gather(*more)]


def test_an_ipv6_client_is_counted_by_its_network():
    assert network_of("2001:db8::1") == network_of("2001:db8::2") != network_of("2001:db8:0:1::1")
    assert network_of("::ffff:127.0.0.2") == network_of("127.0.0.2") != network_of("::ffff:127.0.0.3")
