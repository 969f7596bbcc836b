"""Saved settings, favourites and last-access times."""

from app.services.accounts import personal
from tests.accounts.people import code, status

TABLES = [f"table:lib/{name}" for name in "abcd"]


def path(kind, resource):
    return f"/me/{kind}/{resource.replace('/', '%2F')}"


async def listed(client, kind, **params):
    return [item["resource"] for item in (await client.ok("GET", f"/me/{kind}", params=params))["items"]]


async def test_they_raise_no_revision_are_bounded_and_hide_with_their_resource(admin, monkeypatch):
    monkeypatch.setattr(personal, "MOST", 3)
    a, b, c, d = TABLES
    grants = [{"subject": "user:ann", "role": "viewer", "resource": table} for table in TABLES]
    policy = {"scopes": {"table": {"reads": ["view"]}}, "roles": {"viewer": {"permissions": ["view"]}}}
    await admin.apply(policy | {"users": {"ann": {}}, "resources": {table: {} for table in TABLES}, "grants": grants})
    ann = await admin.as_user("ann")
    revision = (await ann.ask("me", "view", a))["revision"]

    for table in (a, b, c):
        await ann.ok("PUT", path("favourites", table))
    assert await code(ann, "PUT", path("favourites", d)) == "too_many"
    for table in (a, b, c, a, d):
        await ann.ok("PUT", path("recent", table))
    page = await ann.ok("GET", "/me/recent", params={"limit": 1})
    assert [page["items"][0]["resource"], *await listed(ann, "recent", cursor=page["next_cursor"])] == [d, a, c]
    await ann.ok("PUT", "/me/settings/inspector", params={"resource": a}, json={"value": {"open": False}})
    assert (await ann.ok("GET", "/me/settings/inspector", params={"resource": a}))["value"] == {"open": False}
    for value in ("x" * 17_000, "\0"):
        assert await status(ann, "PUT", "/me/settings/big", {"value": value}) == 422
    for unseen in ("table:other", "nothing:1", "pg:shop.public.orders"):
        assert await status(ann, "PUT", path("favourites", unseen)) == 404
    assert await listed(admin, "favourites") == await listed(ann, "favourites", scope="schema") == []
    assert (await ann.ask("me", "view", a))["revision"] == revision

    await admin.ok("DELETE", "/grants", params=grants[0])
    assert [await listed(ann, kind) for kind in ("favourites", "recent", "settings")] == [[b, c], [d, c], []]
    await ann.ok("PUT", path("favourites", d))
    assert await status(ann, "DELETE", path("favourites", b)) == 204
    assert await listed(ann, "favourites") == [c, d]
