"""Once a write has returned, no later decision ignores it. Each race is staged, not left to chance."""

import asyncio
import contextlib

import pytest

from app.policy.edits.changes import Change
from app.store.cache import cache as cache_module
from app.store.cache.shared_call import SharedCall
from app.store.cache.view import LruFacts
from app.store.change_log import following
from tests.proxy import Proxy

PROMPT_SECONDS = 15
GRANT = {"subject": "user:ann", "role": "reader", "resource": "folder:a"}
WORLD = {
    "scopes": {"folder": {"parent": ["system", "folder"], "reads": ["read"]}},
    "roles": {"reader": {"permissions": ["read"]}},
    "users": {"ann": {}, "bob": {}, "app": {}},
    "resources": {"folder:a": {}, "folder:b": {}, "folder:inner": {"parent": "folder:a"}},
    "grants": [GRANT, {"subject": "user:app", "role": "grantline.decider"}],
}
ANN_READS = ("user:ann", "read", "folder:inner")
QUESTION = dict(zip(("subject", "action", "resource"), ANN_READS, strict=True))


@pytest.fixture
async def writer(admin):
    await admin.apply(WORLD)
    return admin


@contextlib.asynccontextmanager
async def another(store, writer, **settings):
    """A second service, which has cached its caller and nothing else."""
    async with store.serving(**settings) as service:
        client = service.client(writer.bearer)
        await client.ask("me", "read")
        yield client


@pytest.fixture
async def reader(store, writer):
    async with another(store, writer) as client:
        yield client


def cache_of(client):
    return client.service.runtime.store.cache


def revoke(writer):
    return writer.ok("DELETE", "/grants", params=GRANT)


class Spy:
    """Counts the calls of a coroutine function, and runs one staged step before or after each of the next ones."""

    def __init__(self, monkeypatch, owner, name):
        self.calls = 0
        self.before, self.after = [], []
        self._real = getattr(owner, name)
        monkeypatch.setattr(owner, name, self)

    async def __call__(self, *arguments):
        self.calls += 1
        before, after = (steps.pop(0) if steps else None for steps in (self.before, self.after))
        if before:
            await before()
        result = await self._real(*arguments)
        if after:
            await after()
        return result


@pytest.fixture
def misses(monkeypatch, reader):
    return Spy(monkeypatch, cache_module, "load_facts")


@pytest.fixture
def log_reads(monkeypatch, reader):
    return Spy(monkeypatch, following, "since")


@pytest.mark.parametrize("emptied", [False, True])
async def test_a_miss_that_races_a_revoke_is_not_kept(store, writer, reader, misses, emptied):
    async def overtake():
        await revoke(writer)
        if emptied:
            async with store.connect() as connection:
                await connection.execute("DELETE FROM grantline.changes")
        await cache_of(reader).confirm()

    misses.after.append(overtake)
    assert await reader.reason(*ANN_READS) == "no_grant"
    assert await reader.reason(*ANN_READS) == "no_grant"


async def test_a_miss_that_the_log_leaves_untouched_is_kept(writer, reader, misses):
    async def overtake():
        await writer.apply({"users": {"bob": {"active": False}}})
        await cache_of(reader).confirm()

    misses.after.append(overtake)
    assert await reader.reason(*ANN_READS) == "role"
    assert misses.calls == 1


async def test_a_miss_ahead_of_the_cache_never_mixes_with_older_facts(writer, reader, misses):
    """Ann's old grant and the folder's new place would allow what no revision does."""

    async def revoke_then_move():
        await revoke(writer)
        await writer.apply({"resources": {"folder:b": {"parent": "folder:a"}}})

    assert await reader.reason(*ANN_READS) == "role"
    misses.before.append(revoke_then_move)
    assert await reader.reason("user:ann", "read", "folder:b") == "no_grant"
    assert not misses.before


async def test_waiters_share_a_read_but_never_one_that_began_before_them(writer, reader, log_reads):
    cache, late = cache_of(reader), []

    async def write_then_arrive():
        revision = (await revoke(writer))["revision"]
        log_reads.calls = 0
        late.extend([revision, asyncio.gather(*(cache.confirm() for _ in range(50)))])

    log_reads.after.append(write_then_arrive)
    await cache.confirm()
    revision, waiters = late
    await waiters
    assert await cache.read(lambda view: view.revision) == revision
    assert log_reads.calls == 1


async def test_a_cancelled_waiter_cancels_the_read_for_nobody_else():
    began, release = asyncio.Event(), asyncio.Event()

    async def call():
        began.set()
        await release.wait()

    shared = SharedCall(call)
    first, second = shared.join(), shared.join()
    await began.wait()
    first.cancel()
    release.set()
    await asyncio.wait_for(asyncio.gather(second, shared.join()), PROMPT_SECONDS)
    assert not second.cancelled()


async def test_the_misses_of_a_batch_are_one_round_trip_and_then_hits(writer, reader, misses):
    numbers = range(50)
    await writer.apply(
        {
            "users": {f"u{n}": {} for n in numbers},
            "groups": {f"g{n}": {"members": [f"user:u{n}"]} for n in numbers}
            | {"all": {"members": [f"group:g{n}" for n in numbers]}},
            "resources": {f"folder:{n}": {"parent": "folder:inner"} for n in numbers},
            "grants": [GRANT | {"subject": "group:all"}],
        }
    )
    misses.calls = 0
    checks = [{"subject": f"user:u{n}", "action": "read", "resource": f"folder:{n}"} for n in numbers]
    for _ in range(2):
        answer = await reader.ok("POST", "/authorize/batch", json={"checks": checks})
        assert {result["reason"] for result in answer["results"]} == {"role"}
        assert misses.calls == 1


async def test_steady_writes_cannot_starve_a_request(writer, reader, misses):
    async def outdate():
        too_long_to_follow = {f"note{n}": "x" * 1000 for n in range(10)}
        await writer.apply({"users": {"ann": {"attributes": {"edit": misses.calls} | too_long_to_follow}}})
        await cache_of(reader).confirm()

    misses.after += [outdate] * 10
    assert await reader.reason(*ANN_READS) == "role"
    assert misses.calls == 2


async def test_an_unknown_is_remembered_until_it_exists(writer, reader, misses):
    question = ("user:new", "read", "folder:new")
    assert [await reader.reason(*question) for _ in range(2)] == ["unknown_subject"] * 2
    assert misses.calls == 1
    await writer.apply({"users": {"new": {}}, "grants": [GRANT | {"subject": "user:new"}]})
    assert await reader.reason(*question) == "unknown_resource"
    await writer.apply({"resources": {"folder:new": {"parent": "folder:a"}}})
    assert await reader.reason(*question) == "role"


@pytest.mark.parametrize("lost", ["revision = $1", "revision <= $1"])
async def test_a_gap_in_the_log_empties_the_cache(store, writer, reader, lost):
    assert await reader.reason(*ANN_READS) == "role"
    revision = (await revoke(writer))["revision"]
    await writer.apply({"users": {"new": {}}})
    async with store.connect() as connection:
        await connection.execute(f"DELETE FROM grantline.changes WHERE {lost}", revision)
        await connection.execute(f"DELETE FROM grantline.revisions WHERE {lost}", revision)
    assert await reader.reason(*ANN_READS) == "no_grant"


async def test_a_large_write_is_applied(writer, reader, misses):
    assert await reader.reason(*ANN_READS) == "role"
    await writer.apply({"users": {f"u{n}": {} for n in range(1100)} | {"ann": {"active": False}}})
    misses.calls = 0
    assert await reader.reason(*ANN_READS) == "inactive"
    assert misses.calls == 0


async def test_a_new_connection_empties_the_cache(store, writer):
    async with Proxy.before(store.url) as proxy, another(store, writer, database_url=proxy.url) as reader:
        assert await reader.reason(*ANN_READS) == "role"
        async with store.connect() as connection:
            await connection.execute("DELETE FROM grantline.grants")
        assert await reader.reason(*ANN_READS) == "role", "the log does not show this edit"
        proxy.cut()
        assert await reader.reason(*ANN_READS) == "no_grant"


def test_a_shelf_is_bounded_and_keeps_what_is_in_use():
    facts = LruFacts("s", capacity=100)
    facts.put("used", "fact", 1)
    for number in range(1000):
        facts.put(str(number), None, 1)
        assert facts["used"] == "fact"
    assert 0 < sum(facts.holds(str(number)) for number in range(1000)) <= 100


def test_a_dropped_fact_is_gone_however_old_it_was():
    for age in range(12):
        facts = LruFacts("s", capacity=10)
        for number in range(age + 1):
            facts.put(str(number), "fact", 1)
        facts.drop("0")
        assert not facts.holds("0")


@pytest.mark.parametrize("fault", [Proxy.refuse, Proxy.freeze])
async def test_an_outage_is_a_prompt_503_and_heals(store, writer, fault):
    async with Proxy.before(store.url) as proxy, another(store, writer, database_url=proxy.url) as reader:
        assert await reader.reason(*ANN_READS) == "role"
        fault(proxy)
        await revoke(writer)
        async with asyncio.timeout(PROMPT_SECONDS):
            responses = await asyncio.gather(
                reader.post("/authorize", json=QUESTION), reader.post("/grants", json=GRANT), reader.get("/readyz")
            )
        assert [response.status_code for response in responses] == [503] * 3
        proxy.restore()
        assert await reader.reason(*ANN_READS) == "no_grant"


async def test_staleness_is_only_for_a_caller_who_asks_and_only_up_to_the_cap(store, writer):
    async with (
        Proxy.before(store.url) as proxy,
        another(store, writer, database_url=proxy.url, max_staleness_ms=600_000) as lenient,
        another(store, writer, max_staleness_ms=20) as capped,
    ):
        assert [await client.reason(*ANN_READS) for client in (lenient, capped)] == ["role"] * 2
        await revoke(writer)
        proxy.refuse()
        await asyncio.sleep(0.05)
        assert await capped.reason(*ANN_READS, max_staleness_ms=600_000) == "no_grant"
        assert await lenient.reason(*ANN_READS, max_staleness_ms=600_000) == "role"
        for strict in (QUESTION, QUESTION | {"max_staleness_ms": 20}):
            assert (await lenient.post("/authorize", json=strict)).status_code == 503


async def test_a_caller_who_loses_the_right_stops_at_once(writer, reader):
    app = reader.service.client((await writer.as_user("app")).bearer)
    assert await app.reason(*ANN_READS) == "role"
    await writer.ok("DELETE", "/grants", params={"subject": "user:app", "role": "grantline.decider"})
    assert (await app.post("/authorize", json=QUESTION)).status_code == 403
    await writer.apply({"users": {"app": {"active": False}}})
    assert (await app.post("/authorize", json=QUESTION)).status_code == 401


async def test_a_revoked_key_stops_at_once(writer, reader):
    app = reader.service.client((await writer.as_user("app")).bearer)
    assert await app.reason(*ANN_READS) == "role"
    async with writer.service.runtime.store.write() as write:
        key = await write.connection.fetchval("DELETE FROM grantline.credentials WHERE user_id = 'app' RETURNING id")
        write.record(Change("credentials", ("app", key), {}, None))
    assert (await app.post("/authorize", json=QUESTION)).status_code == 401
