"""The store restarted, paused or cut off: a prompt 503, never a guess, and recovery with no restart."""

import asyncio
import itertools
import os
import signal
import time
from typing import NamedTuple

import pytest

from app.store.hang_detector import stall_proof_timeout
from tests.faults.site import BOBS_GRANT, WORLD, outcome, reading
from tests.proxy import Proxy
from tests.servers import postgres_server
from tests.service import Stores
from tests.waiting import timed, until

pytestmark = pytest.mark.slow

# An outage shows within 2.5 s. The rest is for a busy machine, and stays short of every other deadline.
PROMPT_SECONDS = 4.5
numbers = itertools.count()


class Rig(NamedTuple):
    postgres: object
    store: object
    proxy: Proxy
    admin: object


@pytest.fixture(scope="module")
async def running():
    with postgres_server() as postgres:
        async with (
            (await Stores.on(postgres)).new() as store,
            Proxy.before(store.url) as proxy,
            store.process(database_url=proxy.url) as service,
        ):
            admin = await service.sign_in()
            await admin.apply(WORLD)
            yield Rig(postgres, store, proxy, admin)


@pytest.fixture
async def rig(running):
    """Warm before the test, and well again after it."""
    admin = running.admin
    assert await outcome(admin, reading("ann")) == "role"
    yield running
    running.proxy.restore()

    async def ready():
        return (await admin.get("/readyz")).is_success

    await until(ready)
    await admin.ok("POST", "/grants", json=BOBS_GRANT)
    assert await outcome(admin, reading("bob")) == "role"
    await admin.ok("DELETE", "/grants", params=BOBS_GRANT)
    assert await outcome(admin, reading("bob")) == "no_grant"


def new_user(admin, name="user"):
    return admin.post("/apply", json={"users": {f"{name}{next(numbers)}": {}}})


async def assert_prompt_503(*requests):
    answers = await asyncio.gather(*map(timed, requests))
    assert {(response.status_code, response.json()["code"]) for response, _ in answers} == {(503, "store_unavailable")}
    slowest = max(seconds for _, seconds in answers)
    print(f"the slowest of {len(answers)} refusals took {slowest:.2f} s")
    assert slowest < PROMPT_SECONDS


def of_every_kind(admin):
    lookup = {"subject": "user:ann", "action": "read", "scope": "note"}
    return [
        admin.post("/authorize", json=reading("ann")),
        admin.post("/authorize/resources", json=lookup),
        admin.post("/auth/token", data={"username": "ann", "password": "not her password"}),
        admin.get("/export"),
        admin.get("/readyz"),
        new_user(admin),
    ]


async def test_a_restart(rig):
    await asyncio.to_thread(rig.postgres.stop)
    try:
        await assert_prompt_503(*of_every_kind(rig.admin))
    finally:
        await asyncio.to_thread(rig.postgres.start)
    assert await outcome(rig.admin, reading("ann")) == "role"


async def test_a_pause_while_requests_keep_arriving(rig):
    async def later(seconds):
        await asyncio.sleep(seconds)
        await assert_prompt_503(*(rig.admin.post("/authorize", json=reading("ann")) for _ in range(20)))

    async with rig.store.connect() as connection:
        others = "SELECT array_agg(pid) FROM pg_stat_activity WHERE application_name = 'grantline'"
        paused = [rig.postgres.pid, *await connection.fetchval(others)]
    try:
        for pid in paused:
            os.kill(pid, signal.SIGSTOP)
        await asyncio.gather(assert_prompt_503(*of_every_kind(rig.admin)), later(0.1), later(1))
    finally:
        for pid in paused:
            os.kill(pid, signal.SIGCONT)


async def test_a_hang_in_the_middle_of_a_miss(rig):
    rig.proxy.freeze_at(b"never-seen")
    await assert_prompt_503(rig.admin.post("/authorize", json=reading("never-seen")))


async def test_a_hang_in_the_middle_of_a_write_with_others_queued(rig):
    async with rig.store.connect() as connection:
        async with connection.transaction():
            await connection.execute("SELECT FROM grantline.head FOR UPDATE")
            writes = [asyncio.create_task(new_user(rig.admin, "queued")) for _ in range(10)]
            await asyncio.sleep(0.5)
            rig.proxy.freeze_at(b"queued")
        await assert_prompt_503(*writes)
        assert not await connection.fetchval("SELECT count(*) FROM grantline.users WHERE id LIKE 'queued%'")


async def test_connections_cut_again_and_again(rig):
    seen = set()

    async def ask():
        for _ in range(40):
            seen.add(await outcome(rig.admin, reading("ann", "sealed")))

    asking = asyncio.gather(ask(), ask(), ask())
    for pause in itertools.cycle([0.01, 0.03, 0.1]):
        rig.proxy.cut()
        if (await asyncio.wait([asking], timeout=pause))[0]:
            break
    await asking
    assert seen <= {"forbidden", 503}


async def test_slow_work_on_a_live_store_is_not_cut_off(rig):
    async with rig.store.connect() as connection, connection.transaction():
        await connection.execute("LOCK grantline.users")
        miss = asyncio.create_task(outcome(rig.admin, reading("slow-to-find")))
        write = asyncio.create_task(new_user(rig.admin))
        await asyncio.sleep(3.5)
        assert (miss.done(), write.done()) == (False, False)
        assert await outcome(rig.admin, reading("ann")) == "role"
    assert (await miss, (await write).status_code) == ("unknown_subject", 200)


async def test_a_stall_of_the_process_itself_is_no_outage():
    async with stall_proof_timeout(0.75):
        time.sleep(0.8)  # noqa: ASYNC251
        await asyncio.sleep(0.01)
    with pytest.raises(TimeoutError):
        async with stall_proof_timeout(0.25):
            await asyncio.sleep(5)


@pytest.mark.parametrize("marker", [b"lost-write", b"COMMIT"])
async def test_one_connection_lost_in_a_write(rig, marker):
    """Its backend still holds the lock that every write needs."""
    rig.proxy.lose_at(marker)
    write = asyncio.create_task(assert_prompt_503(new_user(rig.admin, "lost-write")))
    await asyncio.sleep(0.5)
    assert await outcome(rig.admin, reading("ann")) == "role"
    await write
    async with asyncio.timeout(10):
        assert (await new_user(rig.admin)).is_success


async def test_one_connection_lost_in_a_miss(rig):
    rig.proxy.lose_at(b"lost-miss")
    await assert_prompt_503(rig.admin.post("/authorize", json=reading("lost-miss")))


async def test_every_connection_lost_in_a_write(rig):
    async with rig.store.connect() as connection, connection.transaction():
        await connection.execute("SELECT FROM grantline.head FOR UPDATE")
        write = asyncio.create_task(new_user(rig.admin))
        await asyncio.sleep(0.5)
        rig.proxy.lose_all()
    await assert_prompt_503(write)
    async with asyncio.timeout(10):
        await rig.admin.get("/readyz")  # The connection that reads the change log may not have been replaced yet.
        assert (await new_user(rig.admin)).is_success
