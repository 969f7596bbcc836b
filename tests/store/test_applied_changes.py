"""A cache that has applied a run of changes equals one loaded afresh, and has done no more work than was due."""

import asyncio
import copy
import random
from collections import Counter

import pytest

from app.policy.edits.changes import Change
from app.policy.edits.overlay import apply_changes
from app.policy.engine import by_resource, summaries
from app.policy.engine.facts import SubjectFacts
from app.store.cache import cache as cache_module
from app.store.cache import history, snapshot
from app.store.cache.loading import load_facts
from app.store.cache.view import RESOURCE, SUBJECT, CacheMiss, View
from app.store.change_log import following
from app.store.store import Store
from tests.worlds import HOLDERS, NOW, RESOURCES, UNREGISTERED, Generator, seeds

KEYS = [
    *((SUBJECT, name) for name in [*HOLDERS, "user:passing", "group:passing"]),
    *((RESOURCE, name) for name in ["system", *RESOURCES, *UNREGISTERED, "tag:passing"]),
]
WORLD = {
    "scopes": {"folder": {"parent": ["system", "folder"], "reads": ["read"]}},
    "roles": {"reader": {"permissions": ["read"]}},
    "users": {"ann": {}, "bob": {}},
    "groups": {"staff": {"members": ["user:ann"]}, "other": {"members": ["user:bob"]}},
    "resources": {f"folder:{n}": {} for n in range(400)}
    | {"folder:leaf": {"parent": "folder:0"}, "folder:sibling": {"parent": "folder:0"}},
    "grants": [{"subject": "group:staff", "role": "reader", "resource": f"folder:{n}"} for n in range(100, 400)],
}
STAFF = (SUBJECT, "group:staff")


def grant(resource, subject="group:staff"):
    return {"subject": subject, "role": "reader", "resource": resource}


@pytest.fixture
async def follow(store):
    """Opens a store of its own, whose cache moves only when the test says so."""
    opened = []

    async def follow(cache_bytes=64e6):
        opened.append(Store(store.url, cache_bytes))
        await opened[-1].open()
        await opened[-1].cache.confirm()
        return opened[-1]

    yield follow
    for each in opened:
        await each.close()


def seen(view, key):
    """A fact, with everything that a decision reads through its summary."""
    fact = view.by_kind[key[0]][key[1]]
    if fact is None:
        return None
    if key[0] == RESOURCE:
        summary = summaries.summarize_resource(view, fact)
        return copy.deepcopy([plain(fact), [*map(plain, summary.above)], summary.levels, list(summary.actions)])
    summary = summaries.summarize_subject(view, fact)
    holdings = [dict(each.grants) for each in summary.grantees], [dict(each.memberships) for each in summary.members]
    flags = summary.active, summary.read_only, summary.everywhere
    return copy.deepcopy([plain(fact), [*map(plain, summary.others)], holdings, flags])


def plain(fact):
    parts = {name: getattr(fact, name) for name in fact.__slots__ if name != "summary"}
    return parts | {name: dict(parts[name]) for name in ("grants", "memberships") if name in parts}


async def afresh(store, policy, keys):
    async with store.connect() as connection:
        loaded = await load_facts(connection, [*keys, (SUBJECT, "authenticated")])
    view = View(policy, loaded.revision)
    for (kind, name), (fact, weight) in loaded.facts.items():
        view.by_kind[kind].put(name, fact, weight)
    return view


async def come_and_go(admin, generator):
    """The kinds of write that the generator lacks. What they add, they give to nobody whom it knows."""
    if (await admin.get("/groups/passing")).status_code == 404:
        held = [{"subject": name, "resource": "tag:passing"} for name in ("user:passing", "group:passing")]
        inner, parent = generator.pick(list(generator.document["groups"])), generator._parent("tag:passing")
        generator.kept = {inner, parent}
        new = {
            "users": {"passing": {}},
            "groups": {"passing": {"members": ["user:passing", f"group:{inner}"]}},
            "resources": {"tag:passing": {"parent": parent}},
            "memberships": [each | {"slots": ["user"]} for each in held],
        }
        await admin.apply(new, restore=True)
    else:
        for path in ("/users/passing", "/groups/passing", "/resources/tag:passing"):
            await admin.ok("DELETE", path, params={"detach": True} if "groups" in path else {})


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2))
async def test_a_cache_that_applied_changes_equals_one_loaded_afresh(store, admin, follow, monkeypatch, seed):
    generator, dice = Generator(3000 + seed), random.Random(seed)
    monkeypatch.setattr(by_resource, "_COPIED_WHOLE", 2)
    monkeypatch.setattr(following, "_PAGE", 3)
    monkeypatch.setattr(history, "_CAPACITY", 8000)
    monkeypatch.setattr(cache_module, "_APPLIED_AT_ONCE", 2)
    await admin.apply(generator.document, restore=True)
    roomy, lagging, cramped, racing = [(await follow(size)).cache for size in (64e6, 64e6, 60_000, 64e6)]

    for step in range(70):
        async with store.connect() as connection:
            early = await load_facts(connection, dice.sample(KEYS, 3))
        for _ in range(dice.choice([1, 1, 3])):
            await (come_and_go(admin, generator) if dice.random() < 0.1 else generator.write().send(admin))
        await racing.confirm()
        for kind, name in early.facts:
            racing._view.by_kind[kind].drop(name)
        await racing._admit(early)

        await roomy.confirm()
        fresh = await afresh(store, roomy._view.policy, KEYS)
        for cache in [roomy, cramped, racing, *[lagging] * (step % 10 == 0)]:
            await cache.confirm()
            assert cache.revision == fresh.revision
            for key in KEYS if cache is not cramped else dice.sample(KEYS, 8):
                assert await cache.read(lambda view: seen(view, key)) == seen(fresh, key), (step, key)  # noqa: B023
        if step == 0:
            warm = roomy.misses
    assert roomy.misses == warm < cramped.misses
    assert [cache.resets for cache in (roomy, lagging, cramped, racing)] == [1] * 4


@pytest.fixture
async def follower(admin, follow):
    await admin.apply(WORLD)
    follower = await follow()
    await reads(follower.cache)
    return follower


async def reads(cache):
    """Who may read where, among a few."""

    def question(view):
        return {
            (user, at)
            for user in ("ann", "bob")
            for at in ("0", "1", "leaf", "sibling", "100")
            if summaries.held(
                view,
                summaries.summarize_subject(view, view.subjects[f"user:{user}"]),
                summaries.summarize_resource(view, view.resources[f"folder:{at}"]),
                NOW,
            )[0]
        }

    await cache.confirm()
    return await cache.read(
        question, lambda: [(RESOURCE, name) for name in WORLD["resources"]] + [(SUBJECT, "user:bob")]
    )


def summaries_in(cache):
    facts = [*cache._view.subjects.values(), *cache._view.resources.values()]
    return {fact.name: fact.summary for fact in facts if fact and fact.summary}


async def test_a_change_reloads_nothing_and_outdates_only_the_summaries_that_it_must(admin, follower):
    cache, misses = follower.cache, follower.cache.misses
    for document, outdated in [
        ({"grants": [grant("folder:1")]}, set()),
        ({"groups": {"staff": {"description": "All of us"}}}, set()),
        ({"resources": {"folder:new": {"parent": "folder:0"}}}, set()),
        ({"resources": {"folder:0": {"attributes": {"open": True}}}}, set()),
        ({"resources": {"folder:leaf": {"parent": "folder:1"}}}, {"folder:leaf"}),
        ({"resources": {"folder:0": {"parent": "folder:100"}}}, {"folder:0", "folder:sibling"}),
        ({"grants": [grant("folder:1", "user:bob")]}, {"user:bob"}),
        ({"grants": [grant("system", "group:other")]}, {"user:bob"}),
    ]:
        before = summaries_in(cache)
        await admin.apply(document)
        allowed = await reads(cache)
        assert ("ann", "1") in allowed
        assert {name for name, now in summaries_in(cache).items() if now is not before[name]} == outdated, document
    assert len(allowed) == 10
    assert cache.misses == misses


async def test_a_lent_fact_never_changes_under_its_snapshot(admin, follower, monkeypatch):
    keys = [STAFF, (SUBJECT, "user:ann"), (RESOURCE, "folder:leaf")]
    monkeypatch.setattr(snapshot, "load_facts", None)
    async with follower.snapshot() as held:
        before = await held.read(lambda view: [seen(view, key) for key in keys])
        under_way = await held.read(lambda view: iter(view.subjects["group:staff"].grants))
        begun = next(under_way)
        await admin.apply({"grants": [grant("folder:0")], "resources": {"folder:0": {"attributes": {"open": True}}}})
        await admin.ok("DELETE", "/grants", params=grant("folder:100"))
        assert await reads(follower.cache) == {("ann", "0"), ("ann", "leaf"), ("ann", "sibling")}
        assert await held.read(lambda view: [seen(view, key) for key in keys]) == before
        assert {begun, *under_way} == {f"folder:{n}" for n in range(100, 400)}
        assert set(follower.cache.lend(held.loaded, keys)) == set(keys) - {STAFF}


async def test_a_group_that_changes_during_every_load_is_cached_at_the_first(admin, follow, monkeypatch):
    await admin.apply(WORLD)
    cache, loads = (await follow()).cache, Counter()

    async def overtaken(*arguments):
        loaded = await load_facts(*arguments)
        loads.update(loaded.facts.keys())
        await admin.apply({"grants": [grant(f"folder:{loads[STAFF]}")]})
        await cache.confirm()
        return loaded

    monkeypatch.setattr(cache_module, "load_facts", overtaken)
    assert await cache.read(lambda view: "folder:1" in view.subjects["group:staff"].grants)
    assert loads[STAFF] == 1


# As the release writes them: revision N grants or revokes folder:1 by turns, ending with a grant if there are 2,501.
MANY_REVISIONS = """
WITH added AS (
    INSERT INTO grantline.revisions SELECT revision + n, gen_random_uuid(), now(), NULL, '{sgroup:staff}'
    FROM grantline.head, generate_series(1, 2501) AS n RETURNING revision, stamp
), logged AS (
    INSERT INTO grantline.changes
    SELECT revision + n, 0, 'grants', '{group:staff,folder:1,reader}', NULL, CASE WHEN n % 2 = 1 THEN '{}'::json END
    FROM grantline.head, generate_series(1, 2501) AS n
), granted AS (INSERT INTO grantline.grants (subject, resource, role) VALUES ('group:staff', 'folder:1', 'reader'))
UPDATE grantline.head SET (revision, stamp) = (SELECT * FROM added ORDER BY revision DESC LIMIT 1)"""


@pytest.mark.parametrize(("worth", "resets"), [(2501, 1), (2500, 2)])
async def test_a_cache_far_behind_catches_up_if_that_is_cheaper(store, follower, monkeypatch, worth, resets):
    monkeypatch.setattr(cache_module, "_CATCH_UP_CHANGES", (worth, worth))
    async with store.connect() as connection:
        await connection.execute(MANY_REVISIONS)
    assert await reads(follower.cache) == {("ann", "100"), ("ann", "1")}
    assert follower.cache.resets == resets


async def test_nobody_sees_a_revision_half_applied(admin, follower, monkeypatch):
    cache, old = follower.cache, follower.cache.revision
    monkeypatch.setattr(cache_module, "_APPLYING_SECONDS", 0)
    monkeypatch.setattr(cache_module, "_APPLIED_AT_ONCE", 10)
    await admin.apply({"grants": [grant(f"folder:{n}") for n in range(100)]})

    def size(view):
        return view.revision, len(view.subjects["group:staff"].grants)

    async with follower.snapshot() as held:
        at_old = held.loaded._replace(revision=old, stamp=cache._history.latest.stamp)
    confirming, readers = asyncio.ensure_future(cache.confirm()), []
    while not confirming.done():
        if not cache._whole.is_set():
            assert not cache.lend(at_old, [STAFF])
            readers.append(asyncio.ensure_future(cache.read(size)))
        await asyncio.sleep(0)
    assert len(readers) >= 5
    assert set(await asyncio.gather(*readers)) == {(old + 1, 400)}


async def test_a_failure_while_applying_empties_the_cache(admin, follower, monkeypatch):
    await admin.ok("DELETE", "/grants", params=grant("folder:100"))
    monkeypatch.setattr(View, "apply", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        await follower.cache.confirm()
    with pytest.raises(CacheMiss):
        follower.cache._view.subjects["group:staff"]
    monkeypatch.undo()
    assert await reads(follower.cache) == set()


async def test_weights_follow_applied_changes(store, admin, follower):
    cache = follower.cache

    async def weights():
        await cache.confirm()
        fresh = await afresh(store, cache._view.policy, [STAFF])
        return [view.subjects._weights["group:staff"] for view in (cache._view, fresh)]

    start, _ = await weights()
    await admin.apply({"grants": [grant(f"folder:{n}") for n in range(100)]})
    applied, loaded = await weights()
    assert applied - start == pytest.approx(loaded - start, rel=0.2)
    await admin.ok("DELETE", "/groups/staff", params={"detach": True})
    applied, loaded = await weights()
    assert applied <= loaded < start / 50


def test_a_collaboration_is_applied_to_a_copy():
    user, key = SubjectFacts("user:ann", logins={"old": "ann"}), (SUBJECT, "user:ann")
    changes = [
        Change("collaborators", ("shop", "ann"), None, {"role": "clerk"}),
        Change("collaborators", ("old", "ann"), {"role": "ann"}, None),
    ]
    assert apply_changes(key, user, changes).logins == {"shop": "clerk"}
    assert user.logins == {"old": "ann"}
    assert apply_changes(key, user, [Change("users", ("ann",), {}, None), changes[1]]) is None


async def test_a_log_that_was_short_is_still_read_by_its_index(store, follow):
    async with store.connect() as connection:
        await connection.execute("ANALYZE")
    reading = (await follow()).cache._log_connection
    plans = await reading.fetch(f"EXPLAIN {following._CHANGES}", 1, -1, 1, 1, 1, 1)
    plans += await reading.fetch(f"EXPLAIN {following._REVISIONS}", 1)
    scans = [line for (line,) in plans if " Scan " in line]
    assert scans
    assert not [line for line in scans if "Seq Scan" in line]
