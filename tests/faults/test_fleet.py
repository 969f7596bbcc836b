"""Three processes on one store: under concurrent writes and checks, and killed in the middle of a write."""

import asyncio
import contextlib
import itertools
import random
from time import monotonic

import httpx
import pytest

from tests.faults.history import Decided, Written, violations
from tests.proxy import Proxy
from tests.waiting import until
from tests.worlds import seeds
from tests.writes.sharing_commits import commits_after

pytestmark = pytest.mark.slow

USERS = ["user:u0", "user:u1", "user:u2"]
HOLDERS = [*USERS[:2], "group:staff"]
TOPS, MIDDLES, LEAVES = ([f"folder:{level}{n}" for n in range(3)] for level in ("top", "middle", "leaf"))
WORLD = {
    "scopes": {"folder": {"parent": ["system", "folder"], "reads": ["read"]}},
    "roles": {"reader": {"permissions": ["read"]}},
    "users": {user.removeprefix("user:"): {} for user in USERS},
    "groups": {"staff": {"members": USERS[1:]}},
    "resources": {
        name: {"parent": parent}
        for name, parent in zip(TOPS + MIDDLES + LEAVES, ["system"] * 3 + TOPS + MIDDLES, strict=True)
    },
    "grants": [],
}
CHECKS = [{"subject": user, "action": "read", "resource": folder} for user in USERS for folder in MIDDLES + LEAVES]


@pytest.fixture(scope="module")
async def fleet(stores):
    """The store, and an admin's client of each process. The last process has a cache too small for the world."""
    async with stores.new() as store, contextlib.AsyncExitStack() as stack:
        services = [await stack.enter_async_context(store.process(cache_mb=size)) for size in (128, 128, 0.02)]
        bearer = (await services[0].sign_in()).bearer
        yield store, [service.client(bearer) for service in services]


def changes_of(number, chance):
    """A writer has a holder and two folders to itself, so each of its writes changes something."""
    held, parents = set(), {MIDDLES[number]: TOPS[number], LEAVES[number]: MIDDLES[number]}
    while True:
        if chance.random() < 0.4:
            folder = chance.choice(list(parents))
            parents[folder] = chance.choice(
                [p for p in (TOPS if folder in MIDDLES else MIDDLES) if p != parents[folder]]
            )
            yield "move", folder, parents[folder]
        else:
            folder = chance.choice(sorted(held) if len(held) > 1 else TOPS + MIDDLES)
            held ^= {folder}
            yield "grant" if folder in held else "revoke", HOLDERS[number], folder


def send(client, kind, first, second):
    if kind == "move":
        return client.apply({"resources": {first: {"parent": second}}})
    grant = {"subject": first, "role": "reader", "resource": second}
    return client.ok("POST", "/grants", json=grant) if kind == "grant" else client.ok("DELETE", "/grants", params=grant)


async def decide(client, **fields):
    began = monotonic()
    answer = await client.ok("POST", "/authorize/batch", json={"checks": [check | fields for check in CHECKS]} | fields)
    return Decided(began, answer["revision"], [result["reason"] for result in answer["results"]])


@pytest.fixture(scope="module")
async def history(fleet):
    _, clients = fleet
    start = (await clients[0].apply(WORLD))["revision"]
    writes, decisions = [], []

    async def write(number):
        chance = random.Random(number)
        for change in itertools.islice(changes_of(number, chance), len(seeds(40))):
            writer, reader = chance.sample(clients, 2)
            revision = (await send(writer, *change))["revision"]
            writes.append(Written(monotonic(), revision, change))
            decisions.append(await decide(reader))

    async def read(client):
        while not writing.done():
            decisions.append(await decide(client))

    writing = asyncio.gather(*map(write, range(3)))
    await asyncio.gather(writing, *map(read, clients))
    return start, writes, decisions


def test_no_decision_ignores_a_write_or_mixes_two_revisions(history):
    start, writes, decisions = history
    assert list(violations(WORLD, start, CHECKS, writes, decisions)) == []
    assert len({tuple(decision.reasons) for decision in decisions}) > 20


def test_the_checker_finds_a_mixed_batch_and_a_lost_write(history):
    start, writes, decisions = history
    old, new = next(
        (one, other)
        for one, other in itertools.pairwise(decisions)
        if one.reasons[:9] != other.reasons[:9] and one.reasons[9:] != other.reasons[9:]
    )
    mixed = new._replace(reasons=old.reasons[:9] + new.reasons[9:])
    assert list(violations(WORLD, start, CHECKS, writes, [mixed])) == [("untrue", mixed)]
    assert "gap" in dict(violations(WORLD, start, CHECKS, writes[:5] + writes[6:], []))


async def test_the_checker_finds_a_process_that_really_is_stale(fleet, history):
    _, (writer, reader, _) = fleet
    start, writes, _ = history
    await decide(reader)
    change = ("grant", USERS[2], LEAVES[0])
    revision = (await send(writer, *change))["revision"]
    writes = [*writes, Written(monotonic(), revision, change)]
    stale = await decide(reader, max_staleness_ms=5000)
    assert list(violations(WORLD, start, CHECKS, writes, [stale])) == [("stale", stale)]


@pytest.mark.usefixtures("history")
@pytest.mark.parametrize("moment", ["before the log", "before the commit"])
async def test_kill_9_loses_no_acknowledged_write_and_halves_none(fleet, moment):
    store, (survivor, *_) = fleet
    prefix, size, acknowledged = moment.split()[-1], 60, set()

    async def write(client, writer):
        with contextlib.suppress(httpx.TransportError):
            for number in range(1000):
                batch = f"{prefix}-{writer}-{number}"
                users = {f"{batch}/{n}": {} for n in range(size)}
                await client.apply(
                    {"users": users, "grants": [{"subject": f"user:{u}", "role": "reader"} for u in users]}
                )
                acknowledged.add(batch)

    async def under_way():
        return len(acknowledged) >= 5

    async def half_written():
        # Another write's rows are in the tables, uncommitted, and its next statement is held back.
        writing = (
            "SELECT true FROM pg_locks WHERE relation = 'grantline.grants'::regclass AND mode = 'RowExclusiveLock'"
        )
        return proxy.frozen and await connection.fetchval(writing)

    async with (
        Proxy.before(store.url) as proxy,
        store.process(database_url=proxy.url) as doomed,
        store.connect() as connection,
    ):
        writers = asyncio.gather(*(write(doomed.client(survivor.bearer), writer) for writer in range(3)))
        await until(under_way)
        proxy.freeze_at(b"READ COMMITTED", b'COPY "grantline"."changes"', *[b"COMMIT\0"] * (prefix == "commit"))
        await until(half_written)
        doomed.process.kill()
        await doomed.process.wait()
        await writers
        # What was held back still arrives, as it would from the kernel's buffer.
        proxy.restore()
        latest = (await survivor.apply({"users": {f"after-{prefix}": {}}}))["revision"]

        async def batches(name, table):
            query = (
                f"SELECT split_part({name}, '/', 1), count(*) FROM grantline.{table} WHERE {name} LIKE $1 GROUP BY 1"
            )
            return dict(map(tuple, await connection.fetch(query, f"{prefix}-%")))

        users = await batches("id", "users")
        assert acknowledged <= set(users)
        assert len(users) - len(acknowledged) <= (prefix == "commit")
        assert set(users.values()) == {size}
        assert await batches("substr(subject, 6)", "grants") == await batches("key[1]", "changes") == users
        assert (
            await connection.fetchval("SELECT max(revision) - min(revision) + 1 - count(*) FROM grantline.revisions")
            == 0
        )
    answer = await survivor.ask(f"user:{max(acknowledged)}/0", "read", LEAVES[0])
    assert (answer["reason"], answer["revision"]) == ("role", latest)


@pytest.mark.usefixtures("history")
@pytest.mark.parametrize("moment", ["rows", "commit"])
async def test_kill_9_amid_shared_commits_loses_nothing_and_a_watcher_sees_each_revision_once(fleet, moment):
    store, (survivor, watcher, _) = fleet
    prefix, start = f"folder:{moment}", (await survivor.apply({}))["revision"]
    acknowledged, seen = {}, []

    async def write(client, writer):
        with contextlib.suppress(httpx.TransportError):
            for number in range(1000):
                name = f"{prefix}-{writer}-{number}"
                acknowledged[name] = (await client.ok("PUT", f"/resources/{name}", json={}))["revision"]
                if doomed.process.returncode is not None:
                    return

    async def watch():
        while True:
            params = {"after": seen[-1][1] if seen else start, "wait": 1, "limit": 1000}
            seen.extend(
                (c["key"][0], c["revision"]) for c in (await watcher.ok("GET", "/changes", params=params))["items"]
            )

    async with (
        Proxy.before(store.url) as proxy,
        store.process(database_url=proxy.url) as doomed,
        store.connect() as connection,
    ):
        watching = asyncio.create_task(watch())
        clients = [doomed.client(survivor.bearer)] * 12 + [survivor] * 4
        writers = asyncio.gather(*map(write, clients, itertools.count()))
        await until(lambda: len(acknowledged) > 150)
        assert {name.split("-")[1] for name in acknowledged} == set(map(str, range(16)))
        proxy.freeze_at(b"READ COMMITTED", b'"stamp"', *[b"COMMIT\0"] * (moment == "commit"))
        await until(lambda: proxy.frozen)
        doomed.process.kill()
        await doomed.process.wait()
        proxy.restore()
        await writers
        latest = (await survivor.ok("PUT", f"/resources/{prefix}-last", json={}))["revision"]
        await until(lambda: seen and seen[-1][1] == latest)
        watching.cancel()
        rows = await connection.fetch("SELECT name FROM grantline.resources WHERE name LIKE $1", f"{prefix}-%")
    assert [revision for _, revision in seen] == list(range(start + 1, latest + 1))
    assert acknowledged.items() <= dict(seen).items()
    assert sorted(name for name, _ in seen) == sorted(name for (name,) in rows)
    assert len(set(await commits_after(store, start))) < len(seen)
