"""Writes that share a commit behave as if each had its own."""

import asyncio
import random

import pytest

from app.logs import REQUEST_ID
from app.policy import budget
from app.policy.edits.changes import Change, Needs
from tests.waiting import until
from tests.worlds import seeds
from tests.writes.sharing_commits import commits_after, in_one_commit

SYNC = {"subject": "user:app", "role": "grantline.sync"}
WORLD = {
    "scopes": {"folder": {"parent": ["system", "folder"], "reads": ["read"], "writes": ["edit"]}},
    "roles": {
        "reader": {"permissions": ["read"]},
        "owner": {"permissions": ["edit"], "can_grant": ["reader", "owner"]},
    },
    "users": {"app": {}, "u0": {}, "u1": {}},
    "groups": {"g0": {"members": ["user:u0"]}, "g1": {}},
    "resources": {"folder:0": {}, "folder:1": {"parent": "folder:0"}},
    "grants": [SYNC, {"subject": "group:g0", "role": "owner", "resource": "folder:0"}],
}


@pytest.fixture
async def start(admin):
    return (await admin.apply(WORLD))["revision"]


def put(client, name, headers=None, **fields):
    return client.put(f"/resources/folder:{name}", json=fields, headers=headers)


def statuses(responses):
    return [response.status_code for response in responses]


async def folders(admin):
    return {item["name"][7:] for item in (await admin.ok("GET", "/resources?scope=folder"))["items"]} - {"0", "1"}


@pytest.mark.parametrize(("loss", "status"), [("grant", 403), ("key", 401), ("activity", 401), ("user", 401)])
async def test_a_right_that_the_write_just_ahead_takes_is_gone(store, admin, start, loss, status):
    key = await admin.ok("POST", "/users/app/keys")
    app = admin.service.client(key["key"])
    revoke = {
        "grant": lambda: admin.delete("/grants", params=SYNC),
        "key": lambda: admin.delete(f"/users/app/keys/{key['id']}"),
        "activity": lambda: admin.patch("/users/app", json={"active": False}),
        "user": lambda: admin.delete("/users/app"),
    }[loss]
    answers = await in_one_commit(admin.service, [put(app, "a"), revoke(), put(app, "b"), put(admin, "c")])
    assert statuses(answers) == [200, 200, status, 200]
    assert await folders(admin) == {"a", "c"}
    first, *others = await commits_after(store, key["revision"])
    assert others == [first] * 2


async def test_a_right_follows_a_group_and_a_move_in_the_same_commit(admin, start):
    u1 = await admin.as_user("u1")

    def share():
        return u1.post("/grants", json={"subject": "user:app", "role": "reader", "resource": "folder:1"})

    member = "/groups/g0/members/user:u1"
    writes = [share(), admin.put(member), share(), put(admin, 1, parent="system"), share()]
    writes += [put(admin, 1, parent="folder:0"), share(), admin.delete(member), share()]
    assert statuses(await in_one_commit(admin.service, writes)) == [403, 200, 200, 200, 403, 200, 200, 200, 403]


async def test_a_refused_write_leaves_nothing_and_takes_no_neighbour(store, admin, start):
    writes = [
        put(admin, "a"),
        put(admin, "b", parent="folder:unknown"),
        put(admin, "c", {"If-Match": '"other"'}),
        admin.patch("/users/u0", json={"active": False}, headers={"If-Match": '"other"'}),
        put(admin, "d", parent="folder:c"),
        put(admin, "e", parent="folder:a"),
    ]
    answers = await in_one_commit(admin.service, writes)
    assert statuses(answers) == [200, 422, 412, 412, 422, 200]
    assert [answers[0].json(), answers[-1].json()] == [{"revision": start + 1}, {"revision": start + 2}]
    assert await folders(admin) == {"a", "e"}
    assert (await admin.ok("GET", "/users/u0"))["active"]
    assert len(set(await commits_after(store, start))) == 1


async def on_insert(store, statement, deferred=False):
    async with store.connect() as connection:
        await connection.execute(f"""
            CREATE FUNCTION hook() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {statement}; RETURN NULL; END $$;
            CREATE CONSTRAINT TRIGGER hook AFTER INSERT ON grantline.resources {"INITIALLY DEFERRED" * deferred}
            FOR EACH ROW WHEN (new.name = 'folder:hooked') EXECUTE FUNCTION hook()""")


@pytest.mark.parametrize(
    ("code", "deferred", "status"), [("23514", False, 500), ("23514", True, 500), ("40P01", False, 503)]
)
async def test_an_error_of_the_database_fails_one_write(store, admin, start, code, deferred, status):
    await on_insert(store, f"RAISE SQLSTATE '{code}'", deferred)
    writes = [put(admin, "a"), put(admin, "hooked"), put(admin, "b", parent="folder:hooked"), put(admin, "c")]
    assert statuses(await in_one_commit(admin.service, writes)) == [200, status, 422, 200]
    assert await folders(admin) == {"a", "c"}


async def test_no_answer_leaves_before_the_commit(store, admin, start):
    await on_insert(store, "PERFORM pg_advisory_xact_lock(1)", deferred=True)
    calls = []

    async def keep(sent):
        calls.extend(sent)

    async with store.connect() as connection:
        await connection.execute("SELECT pg_advisory_lock(1)")
        writes = [put(admin, 0), put(admin, "a", parent="folder:unknown"), put(admin, "hooked")]
        answers = asyncio.ensure_future(in_one_commit(admin.service, writes, keep))
        await until(
            lambda: connection.fetchval("SELECT true FROM pg_locks WHERE locktype = 'advisory' AND NOT granted")
        )
        await admin.ok("GET", "/me")
        assert [call.done() for call in calls] == [False] * 3
    assert statuses(await answers) == [200, 422, 200]


def adding(name, then=None):
    async def work(write):
        await write.gather(Needs(logins={name}))
        await write.save([Change("resources", (f"folder:{name}",), None, {})])
        return then and await then(write)

    return work


async def test_a_write_that_is_cancelled_or_crashes_takes_no_neighbour(store, admin, start):
    share, calls = admin.service.runtime.store.share, []

    async def crash(write):
        await write.connection.execute("DELETE FROM grantline.grants")
        raise ZeroDivisionError

    async def leave(write):
        await write.connection.execute("SELECT")
        calls[3].cancel()

    async def cancel_the_first(sent):
        calls.extend(sent)
        sent[0].cancel()

    works = [adding("first"), adding("a"), adding("crash", crash), adding("left", leave), adding("b")]
    answers = await in_one_commit(admin.service, [share(work, Needs()) for work in works], cancel_the_first)
    kinds = [asyncio.CancelledError, type(None), ZeroDivisionError, asyncio.CancelledError, type(None)]
    assert list(map(type, answers)) == kinds
    assert await folders(admin) == {"a", "b"}
    assert len((await admin.ok("GET", "/grants"))["items"]) == 2
    assert len(set(await commits_after(store, start))) == 1


async def test_each_write_has_its_own_request_id_and_budget(admin):
    async def work(_):
        budget.spend(1)
        return REQUEST_ID.get(), budget.left()

    async def request(name, cost):
        REQUEST_ID.set(name)
        budget.start(cost)
        return await admin.service.runtime.store.share(work, Needs())

    one, two, three = await in_one_commit(admin.service, [request("one", 5), request("two", 0), request("three", 9)])
    assert (one, type(two), three) == (("one", 4), budget.OverBudget, ("three", 8))


async def test_a_write_that_turns_out_large_holds_back_none_ahead_of_it(store, admin, start):
    users = [f"many{n}" for n in range(250)]
    grants = [{"subject": f"user:{user}", "role": "reader", "resource": "folder:1"} for user in users]
    revision = (await admin.apply({"users": {user: {} for user in users}, "grants": grants}))["revision"]
    writes = [put(admin, "a"), admin.delete("/resources/folder:1"), put(admin, "b", parent="folder:1"), put(admin, "c")]
    assert statuses(await in_one_commit(admin.service, writes)) == [200, 200, 422, 200]
    assert len(set(await commits_after(store, revision))) == 3


def any_write(chance):
    """A caller, a method, a path and the rest of a request, over so few names that writes meet."""
    pick = chance.choice
    folder, other = (f"folder:{chance.randrange(5)}" for _ in range(2))
    user, group = f"u{chance.randrange(4)}", pick(["g0", "g1"])
    subject = pick([f"user:{user}", f"user:{user}", f"group:{group}", "anonymous"])
    grant = {"subject": subject, "role": pick(["reader", "owner"]), "resource": folder}
    expiry = pick([{}, {"expires_at": "2001-01-01T01:00:00+01:00"}, {"expires_at": "2999-01-01T00:00:00.5Z"}])
    member = f"/groups/{group}/members/{pick([f'user:{user}', f'user:{user}', 'group:g0', 'group:g1'])}"
    attributes = {"attributes": {"n": pick([1, True, 1e30, 'é"\\', None])}}
    membership = {"subject": subject, "resource": folder}
    profile = pick([{}, attributes, {"username": pick(["Ann", "ann", "U1", None])}, {"active": user in WORLD["users"]}])
    removed = pick(
        [
            {"grants": [grant | {"role": "reader"}], "members": {group: [f"user:{user}"]}},
            {"memberships": [membership]},
            {"resources": [other]},
            {"users": [f"u{pick([2, 3])}"]},
            {"groups": ["g1"]},
        ]
    )
    written = pick([{}, {"grants": [grant]}, {"resources": {folder: {"parent": None}}}])
    method, path, rest = pick(
        [
            ("PUT", f"/resources/{folder}", {"json": pick([{}, attributes, {"links": {"see": [other]}}])}),
            ("PUT", f"/resources/{folder}", {"json": {"parent": pick([other, other, None])}}),
            ("PUT", f"/resources/{folder}", {"json": attributes, "headers": {"If-None-Match": "*"}}),
            ("PATCH", f"/resources/{folder}", {"json": {"parent": other}}),
            ("DELETE", f"/resources/{folder}", {}),
            *[("POST", "/grants", {"json": grant | expiry})] * 3,
            ("DELETE", "/grants", {"params": grant}),
            ("POST", "/memberships", {"json": membership | {"slots": pick([["user"], ["admin", "user"]])}}),
            ("DELETE", "/memberships", {"params": membership}),
            ("PUT", member, {}),
            ("DELETE", member, {}),
            *[("PUT", f"/users/{user}", {"json": profile})] * 2,
            ("DELETE", f"/users/u{pick([2, 3])}", {}),
            ("POST", "/apply", {"json": {"resources": {folder: {"parent": other}}, "grants": [grant]}}),
            *[("POST", "/apply", {"json": written | {"remove": removed}})] * 3,
        ]
    )
    return pick(["admin", "app", "app", "u0", "u1"]), method, path, rest


async def outcome(stores, writes, send):
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(WORLD)
        clients = {"admin": admin} | {user: await admin.as_user(user) for user in WORLD["users"]}
        start = (await admin.apply({}))["revision"]
        answers = await send(service, [clients[who].request(*call, **rest) for who, *call, rest in writes])
        log = (await admin.ok("GET", "/changes", params={"after": start, "limit": 1000}))["items"]
        return (
            [(answer.status_code, answer.json() | {"request_id": None}) for answer in answers],
            [change | {"at": None} for change in log],
            (await admin.get("/export")).text,
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2))
async def test_a_shared_commit_gives_what_the_same_writes_give_one_by_one(stores, seed):
    chance = random.Random(seed)
    writes = [any_write(chance) for _ in range(200)]

    async def together(service, calls):
        return [a for first in range(0, len(calls), 40) for a in await in_one_commit(service, calls[first:][:40])]

    async def one_by_one(service, calls):
        store = service.runtime.store

        async def alone(work, _):
            async with store.write() as write:
                return await work(write)

        store.share = alone
        return [await call for call in calls]

    shared, single = await outcome(stores, writes, together), await outcome(stores, writes, one_by_one)
    assert len(single[1]) > 25
    assert shared == single
