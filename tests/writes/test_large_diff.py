"""The access diff in a world of 100,000 facts. With `-s`, it prints how long each took."""

import asyncio
import os
import time

import pytest

TEAMS, CHANNELS, USERS, JOINED = 100, 10_000, 10_000, 8

POLICY = """
scopes: {team: {reads: [view]}, channel: {parent: team, reads: [read], writes: [post, pin]}}
roles: {member: {permissions: [read, post]}, moderator: {permissions: ["channel.*"]}}
schemes: {system: {roles: {channel: {user: member}}}}
"""
FACTS = f"""
INSERT INTO grantline.resources (name, parent) SELECT 'team:' || n, 'system' FROM generate_series(0, {TEAMS - 1}) n;
INSERT INTO grantline.resources (name, parent)
    SELECT 'channel:' || n, 'team:' || n % {TEAMS} FROM generate_series(0, {CHANNELS - 1}) n;
INSERT INTO grantline.users (id, login, active, admin)
    SELECT n, n, true, false FROM generate_series(0, {USERS - 1}) n;
INSERT INTO grantline.memberships (subject, resource, slots)
    SELECT 'user:' || n, 'channel:' || (n + k * {TEAMS}) % {CHANNELS}, '{{user}}'
    FROM generate_series(0, {USERS - 1}) n, generate_series(1, {JOINED}) k;
ANALYZE"""


NO_POSTING = {"roles": {"member": {"permissions": ["read"]}}}


@pytest.fixture
async def diff(admin, store):
    await admin.apply(POLICY)
    async with store.connect() as connection:
        await connection.execute(FACTS)

    async def timed(document, diff_ms=55_000):
        runtime = admin.service.runtime
        runtime.settings = runtime.settings.model_copy(update={"diff_ms": diff_ms})
        start = time.perf_counter()
        answer = await admin.apply(document, dry_run=True)
        print(f"{next(iter(document))}, within {diff_ms} ms: {time.perf_counter() - start:.2f} s")
        return answer["diff"]

    return timed


async def test_one_grant_is_exact_and_the_budget_holds(diff):
    grant = await diff({"grants": [{"subject": "user:7", "role": "moderator", "resource": "team:7"}]})
    places = CHANNELS // TEAMS + 1
    assert grant["complete"]
    assert grant["gained"] == {"channel.pin": places, "channel.post": places - JOINED, "channel.read": places - JOINED}

    hurried = await diff(NO_POSTING, diff_ms=1)
    assert (hurried["complete"], hurried["may_gain"]) == (False, True)


@pytest.mark.skipif("GRANTLINE_TEST_SLOW" not in os.environ, reason="set GRANTLINE_TEST_SLOW to run it")
async def test_a_role_that_everyone_holds_is_exact_and_decisions_go_on(admin, diff):
    working, waits = asyncio.create_task(diff(NO_POSTING)), []
    while not working.done():
        start = time.perf_counter()
        assert await admin.reason("user:7", "post", "channel:107") == "role"
        waits.append(time.perf_counter() - start)
        await asyncio.sleep(0.2)
    print(f"decisions meanwhile: median {sorted(waits)[len(waits) // 2]:.3f} s, slowest {max(waits):.3f} s")
    role = working.result()
    assert (role["lost"], role["may_gain"], role["cut_short"]) == ({"channel.post": USERS * JOINED}, False, True)
