"""The three lookups agree with `/authorize`, are complete, and read no more than they need."""

import pytest

from app.store.cache import snapshot
from app.store.facts import candidates
from tests.naive import home_of
from tests.worlds import Generator, seeds

CIRCUMSTANCES = ("attributes", "links", "subject_attributes", "action_attributes", "context", "parent")


async def pages(client, kind, **body):
    while True:
        page = await client.ok("POST", f"/authorize/{kind}", json=body)
        yield page["items"]
        if page["next_cursor"] is None:
            return
        body["cursor"] = page["next_cursor"]


async def listed(client, kind, **body):
    return [item async for items in pages(client, kind, **body) for item in items]


async def allowed(client, check, field, names):
    results = await client.ok("POST", "/authorize/batch", json={"checks": [check | {field: name} for name in names]})
    return sorted(name for name, result in zip(names, results["results"], strict=True) if result["allowed"])


@pytest.mark.parametrize("seed", seeds(4))
async def test_lookups_agree_with_authorize(admin, seed):
    world = Generator(seed)
    await admin.apply(world.document, restore=True)
    document, naive, found = world.document, world.naive, 0
    subjects = ["anonymous", "user:admin", *(f"user:{user}" for user in document["users"])]
    scopes = document["scopes"].items()
    permissions = [f"{name}.{action}" for name, scope in scopes for action in (*scope["reads"], *scope["writes"])]
    for check, _ in world.checks(25):
        limit = world.pick([1, 3, 100])
        scope = check["resource"].partition(":")[0]
        within = world.pick(["system", "system", *document["resources"]])
        inside = [
            r for r in {"system", *document["resources"]} if r.partition(":")[0] == scope and within in naive.chain(r)
        ]
        if all(naive.reason(check | {"resource": resource}) != "refused" for resource in inside):
            asked = {key: value for key, value in check.items() if key != "resource"}
            expected = await allowed(admin, check, "resource", inside)
            assert await listed(admin, "resources", **asked, scope=scope, within=within, limit=limit) == expected, check
            found += len(expected)

        if all(naive.reason(check | {"subject": subject}) != "refused" for subject in subjects):
            asked = {key: value for key, value in check.items() if key != "subject"}
            expected = await allowed(admin, check, "subject", subjects)
            assert await listed(admin, "subjects", **asked, limit=limit) == expected, check

        asked = {key: value for key, value in check.items() if key in ("subject", "resource", *CIRCUMSTANCES)}
        answerable = [name for name in permissions if naive.reason(asked | {"action": name}) != "refused"]
        expected = await allowed(admin, asked, "action", answerable)
        assert await listed(admin, "actions", **asked, limit=7) == expected, check
        found += len(expected)

        chain = naive.chain(check["resource"], check.get("parent")) or []
        custom = [f"grant:{role}" for role in document["custom_roles"] if home_of(role) in chain]
        expected = await allowed(admin, asked, "action", custom) if custom else []
        actions = await listed(admin, "actions", **asked, grants=True, limit=7)
        assert [name for name in actions if "@" in name] == expected, check
    assert found


def chat(teams, channels):
    resources = {f"team:t{t}": {} for t in range(teams)}
    resources |= {f"channel:c{c:05}": {"parent": f"team:t{c % teams}"} for c in range(channels)}
    return {"preset": "mattermost", "users": {"ann": {}, "bob": {}}, "resources": resources}


async def test_a_long_list_is_complete_and_a_short_one_reads_little(admin, monkeypatch):
    mine = [f"channel:c{c:05}" for c in range(0, 9000, 180)]
    memberships = [{"subject": "user:ann", "resource": r, "slots": ["user"]} for r in (*mine, "team:t0", "team:t1")]
    memberships += [{"subject": "user:bob", "resource": f"team:t{t}", "slots": ["admin"]} for t in (0, 1)]
    await admin.apply(chat(3, 9000) | {"memberships": memberships})
    question = {"action": "create_post", "scope": "channel"}

    expected = [f"channel:c{c:05}" for c in range(9000) if c % 3 != 2]
    assert await listed(admin, "resources", subject="user:bob", **question, limit=1000) == expected
    monkeypatch.setattr(candidates, "_CONTAINERS", 1)
    assert await listed(admin, "resources", subject="user:bob", **question, limit=1000) == expected
    monkeypatch.undo()

    loaded, load_facts = [], snapshot.load_facts

    async def counting(connection, labels, held):
        loaded.extend(labels)
        return await load_facts(connection, labels, held)

    monkeypatch.setattr(snapshot, "load_facts", counting)
    assert [items async for items in pages(admin, "resources", subject="user:ann", **question)] == [mine]
    assert 50 <= len(loaded) < 60


async def test_a_page_that_runs_out_of_time_gives_a_cursor(store):
    no_index_can_follow = "[resource.owner].exists(owner, owner == subject.id)"
    document = {
        "scopes": {"note": {"reads": ["read"], "defaults": {"owner": None}}},
        "rules": {"own": {"allow": ["read"], "requires": [], "when": no_index_can_follow}},
        "users": {"ann": {}},
        "resources": {f"note:{n:04}": {} for n in range(1200)} | {"note:last": {"attributes": {"owner": "ann"}}},
    }
    async with store.serving(lookup_page_ms=1) as service:
        admin = await service.sign_in()
        await admin.apply(document)
        ann, question = await admin.as_user("ann"), {"subject": "me", "action": "read", "scope": "note"}
        seen = [items async for items in pages(ann, "resources", **question)]
        assert (seen[0], seen[-1], sum(map(len, seen))) == ([], ["note:last"], 1)

        cursor = (await ann.ok("POST", "/authorize/resources", json=question))["next_cursor"]
        for wrong in (question | {"cursor": cursor, "action": "other"}, question | {"cursor": "é"}):
            assert (await ann.post("/authorize/resources", json=wrong)).json()["code"] == "invalid_cursor"
        assert (await ann.post("/authorize/resources", json=question | {"subject": "user:admin"})).status_code == 403
        assert (await ann.post("/authorize/subjects", json={"action": "read"})).status_code == 403
        assert (await ann.post("/authorize/resources", json=question | {"requires": []})).status_code == 422

        explained = await ann.ok(
            "POST", "/authorize/actions", json={"subject": "me", "resource": "note:last", "explain": True}
        )
        assert "the rule own allows it" in explained["explanations"]["note.read"]["summary"]


async def test_lookups_on_a_database(admin, shop, stores):
    clerk = f"pg_role:{shop.clerk}"
    await shop.execute(
        f"""CREATE TABLE sales."Odd.Name" (id int); GRANT SELECT, INSERT ON sales."Odd.Name" TO {shop.clerk};
        CREATE TABLE sales.some_columns (a int, b int); GRANT SELECT (a) ON sales.some_columns TO {shop.clerk};
        CREATE TYPE sales.mood AS ENUM ('fine');
        CREATE FUNCTION sales.total(int, text[], sales.mood) RETURNS int RETURN 1"""
    )
    readable = ['pg:shop.sales."Odd.Name"', "pg:shop.sales.orders"]
    for within in ("system", "pg:shop", "pg:shop.sales"):
        assert (
            await listed(admin, "resources", subject=clerk, action="select", scope="pg", within=within, limit=1)
            == readable
        )
    assert await listed(admin, "resources", subject=clerk, action="select", scope="pg", within="pg:shop.public") == []
    assert await listed(admin, "resources", subject=clerk, action="connect", scope="pg") == ["pg:shop"]
    assert await listed(admin, "resources", subject=clerk, action="execute", scope="pg") == [
        "pg:shop.sales.total(int4,text[],sales.mood)"
    ]
    droppable = await listed(admin, "resources", subject="pg_role:postgres", action="drop", scope="pg_role", limit=1000)
    assert f"pg_role:shop.{shop.clerk}" in droppable

    writers = await listed(admin, "subjects", action="insert", resource=readable[0])
    assert writers == [clerk, "pg_role:pg_write_all_data", "pg_role:postgres"]
    assert "user:admin" in await listed(admin, "subjects", action="select", resource=readable[1])
    assert await listed(admin, "actions", subject=clerk, resource=readable[0]) == ["insert", "select", "view"]

    await stores.execute(f"ALTER ROLE {shop.checker} NOLOGIN")
    await stores.execute(
        f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = '{shop.checker}'"
    )
    response = await admin.post("/authorize/actions", json={"subject": clerk, "resource": readable[0]})
    assert response.status_code == 503
