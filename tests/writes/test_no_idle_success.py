"""A write that says yes has done what its caller meant."""

from app.services.access import sharing
from app.services.callers import authenticate

PAST, SOON = "2001-01-01T00:00:00Z", "2099-01-01T00:00:00Z"
VIEWER = {"subject": "user:bob", "role": "viewer", "resource": "doc:7"}
WORLD = {
    "scopes": {"doc": {"reads": ["view"]}},
    "roles": {"viewer": {"permissions": ["view"]}, "manager": {"inherits": ["viewer"], "can_grant": ["viewer"]}},
    "users": {"bob": {}, "max": {}, "tim": {}, "eve": {}},
    "groups": {"leads": {"members": ["user:bob"]}},
    "resources": {"doc:7": {}},
    "grants": [
        VIEWER,
        VIEWER | {"subject": "user:max", "role": "manager"},
        VIEWER | {"subject": "user:tim", "role": "manager", "expires_at": SOON},
    ],
    "memberships": [{"subject": "user:bob", "resource": "doc:7", "slots": ["user"]}],
}
ONLY_NEW = {"If-None-Match": "*"}


async def test_a_delete_with_a_stray_slash_or_space_is_refused(admin):
    await admin.apply(WORLD)
    key = (await admin.ok("POST", "/me/keys"))["id"]
    for path in ("/me/favourites/doc:7", "/me/recent/doc:7", "/me/settings/theme?resource=doc:7"):
        await admin.ok("PUT", path, json={"value": 1})
    began = (await admin.ask("me", "view"))["revision"]
    for path in [
        "/groups/leads/members/user:bob{}",
        "/groups/leads{}/members/user:bob{}",
        "/groups/leads{}",
        "/resources/doc:7{}",
        "/users/bob{}",
        "/roles/viewer{}",
        "/scopes/doc{}",
        "/grants?subject=user:bob{}&role=viewer&resource=doc:7",
        "/grants?subject=user:bob&role=viewer{}&resource=doc:7{}",
        "/memberships?subject=user:bob&resource=doc:7{}",
        "/holdings?subject=user:bob{}",
        f"/me/keys/{key}{{}}",
        "/me/favourites/doc:7{}",
        "/me/recent/doc:7{}",
        "/me/settings/theme{}?resource=doc:7",
        "/me/settings/theme?resource=doc:7{}",
    ]:
        for stray in ("%2F", "%20", "%2F%20%2F%2F%C2%A0"):
            response = await admin.delete(path.replace("{}", stray))
            assert (response.status_code, response.json()["code"]) == (422, "near_name"), path
    assert "'user:bob'" in (await admin.delete("/groups/leads/members/user:bob/")).json()["detail"]
    assert await admin.ok("DELETE", "/groups/leads/members/user:max/") == {"revision": began}

    await admin.ok("PUT", "/resources/doc:7/", json={})
    await admin.ok("DELETE", "/resources/doc:7/")
    assert [item["name"] for item in (await admin.ok("GET", "/resources?scope=doc"))["items"]] == ["doc:7"]


async def test_only_who_may_delete_the_near_name_is_told_of_it(admin):
    await admin.apply(WORLD)
    manager, outsider = await admin.as_user("max"), await admin.as_user("eve")
    assert (await manager.delete("/grants", params=VIEWER | {"resource": "doc:7/"})).json()["code"] == "near_name"
    for path in (
        "/grants?subject=user:{}/&role=viewer&resource=doc:7",
        "/groups/leads/members/user:{}/",
        "/users/{}%20",
    ):
        there, absent = [await outsider.delete(path.format(name)) for name in ("bob", "nobody")]
        assert (there.status_code, there.text) == (403, absent.text)


async def test_granting_again_revives_only_what_has_expired(admin):
    async def expiry():
        return (await admin.ok("GET", "/grants?subject=user:bob"))["items"][0].get("expires_at")

    async def through_the_console():
        runtime = admin.service.runtime
        caller = await authenticate(runtime, runtime.bearers.identify(admin.bearer))
        await sharing.give(runtime, caller, "bob", sharing.Offer("viewer"), "doc:7")

    await admin.apply(WORLD)
    lasting, temporary = await admin.as_user("max"), await admin.as_user("tim")
    for give in (lambda: lasting.ok("POST", "/grants", json=VIEWER), through_the_console):
        await admin.ok("POST", "/grants", json=VIEWER | {"expires_at": SOON})
        await give()
        assert await expiry() == SOON

        await admin.ok("POST", "/grants", json=VIEWER | {"expires_at": PAST})
        assert (await admin.apply(WORLD))["changes"] == {}
        assert (await temporary.post("/grants", json=VIEWER)).status_code == 403
        assert await expiry() == PAST
        await give()
        assert await expiry() is None
        assert (await admin.ask("user:bob", "view", "doc:7"))["allowed"]


async def test_if_none_match_creates_and_never_replaces(admin):
    for path, body in {
        "/scopes/doc": {"reads": ["view"]},
        "/roles/viewer": {},
        "/schemes/open": {},
        "/rules/all": {"allow": ["view"], "requires": []},
        "/user-types/guest": {},
        "/users/bob": {},
        "/groups/leads": {},
        "/groups/leads/members/user:bob": None,
        "/resources/doc:7": {},
        "/me/settings/theme": {"value": None},
        "/me/favourites/doc:7": None,
        "/me/recent/doc:7": None,
    }.items():
        await admin.ok("PUT", path, json=body, headers=ONLY_NEW)
        assert (await admin.put(path, json=body, headers=ONLY_NEW)).status_code == 412, path
    assert (await admin.put("/settings", json={}, headers=ONLY_NEW)).status_code == 412
    assert (await admin.put("/users/bob", json={"full_name": "Rob"}, headers=ONLY_NEW)).status_code == 412
    stored = await admin.get("/users/bob")
    assert stored.json()["full_name"] != "Rob"
    for tag, status in ((stored.headers["ETag"], 412), ('"another"', 200)):
        assert (await admin.put("/users/bob", json={}, headers={"If-None-Match": tag})).status_code == status
    assert (await (await admin.as_user("bob")).put("/groups/leads", json={}, headers=ONLY_NEW)).status_code == 403
