from datetime import timedelta

from app.store.change_log import pruning
from tests.waiting import until

AGE = "UPDATE grantline.revisions SET at = now() - interval '31 days' WHERE revision = ANY($1)"
LEFT = "SELECT array_agg(DISTINCT revision ORDER BY revision) FROM grantline.{}"


async def test_only_an_unbroken_old_beginning_is_pruned(store, admin):
    revisions = [(await admin.apply({"users": {f"u{n}": {}}}))["revision"] for n in range(3)]
    async with store.connect() as connection:
        await connection.execute(AGE, [*range(revisions[1]), revisions[2]])  # As after a clock was set back.
        connections = admin.service.runtime.store.connections
        assert [await pruning.prune_some(connections, timedelta(days=30)) for _ in range(2)] == [True, False]
        assert await connection.fetchval(LEFT.format("revisions")) == revisions[1:]


async def test_a_cache_and_a_watcher_behind_the_pruned_part_notice(store, admin):
    grant = {"subject": "user:ann", "role": "reader"}
    policy = {"scopes": {"doc": {"reads": ["read"]}}, "roles": {"reader": {"permissions": ["read"]}}}
    await admin.apply(policy | {"users": {"ann": {}}, "grants": [grant]})
    async with store.serving() as idle, store.connect() as connection:
        behind = idle.client(admin.bearer)
        seen = await behind.ask("user:ann", "read", "doc:1")
        assert seen["allowed"]
        cursor = (await admin.ok("GET", "/changes", params={"limit": 1}))["next_cursor"]
        await admin.ok("DELETE", "/grants", params=grant)
        await admin.apply({"users": {f"u{n}": {} for n in range(1500)}})
        latest = (await admin.apply({"users": {"bo": {}}}))["revision"]
        await connection.execute(AGE, range(latest + 1))

        async def is_pruned():
            return await connection.fetchval(LEFT.format("changes")) == [latest]

        async with store.serving(change_log_days=30), store.serving(change_log_days=30):
            await until(is_pruned)
        assert await connection.fetchval(LEFT.format("revisions")) == [latest]

        assert await behind.reason("user:ann", "read", "doc:1") == "no_grant"
        for place in ({"after": seen["revision"]}, {"after": latest - 2, "order": "newest"}, {"cursor": cursor}):
            response = await behind.get("/changes", params=place)
            assert (response.status_code, response.json()["code"]) == (410, "log_pruned")
        for place in ({}, {"after": latest - 1}):
            assert [item["key"] for item in (await behind.ok("GET", "/changes", params=place))["items"]] == [["bo"]]
