"""What a caller with the provider's token holds, and may never do."""

from datetime import UTC, datetime, timedelta

PASSWORD = {"password": "a long enough password"}


async def code(client, method, path, **request):
    return (await client.request(method, path, **request)).status_code


def in_minutes(minutes):
    return (datetime.now(UTC) + timedelta(minutes=minutes)).isoformat()


async def test_it_never_stands_for_a_user_who_has_a_password_or_is_inactive_or_deleted(admin, bearer, store, provider):
    async with store.serving(**provider.settings()) as other:
        assert await code(bearer("admin"), "GET", "/me") == 401
        for user, method, body in (
            ("boss", "PATCH", PASSWORD),
            ("ann", "PATCH", {"active": False}),
            ("olga", "DELETE", None),
            ("never-registered", "DELETE", None),
            ("newcomer", "PUT", PASSWORD),
        ):
            clients = [bearer(user), other.client(provider.sign(user))]
            assert [await code(client, "GET", "/me") for client in clients] == [200, 200]
            await admin.ok(method, f"/users/{user}", json=body)
            assert [await code(client, "GET", "/me") for client in clients] == [401, 401], user
    stranger = bearer("stranger")
    assert await code(stranger, "GET", "/me") == 200
    await admin.apply({"settings": {"unregistered_users": False}})
    assert await code(stranger, "GET", "/me") == 401


async def test_it_makes_and_revokes_no_key_and_sets_no_password(admin, bearer):
    boss, key = bearer("boss"), (await admin.ok("POST", "/users/boss/keys"))["id"]
    change = {"old_password": "something old", "new_password": "something new"}
    for method, path, body in (
        ("POST", "/me/keys", None),
        ("POST", "/users/ann/keys", None),
        ("DELETE", f"/me/keys/{key}", None),
        ("DELETE", f"/users/boss/keys/{key}", None),
        ("POST", "/me/password", change),
        ("PATCH", "/users/boss", PASSWORD),
        ("PATCH", "/users/admin", PASSWORD),
        ("PUT", "/users/new", PASSWORD),
    ):
        assert await code(boss, method, path, json=body) == 403, path
    assert await code(boss, "PUT", "/users/new", json={}) == 200


async def test_only_an_admin_gives_a_first_password(admin):
    await admin.apply({"settings": {"unregistered_users": False}})
    olga = await admin.as_user("olga")
    assert [await code(olga, "PUT", f"/users/{user}", json=PASSWORD) for user in ("ann", "new")] == [403, 403]
    await admin.ok("PUT", "/users/ann", json=PASSWORD)
    assert await code(olga, "PUT", "/users/ann", json=PASSWORD) == 200


async def test_without_sso_it_brings_no_admin_flag_or_built_in_role(admin, bearer):
    root, olga = bearer("root"), bearer("olga")

    async def powers():
        me = await olga.ok("GET", "/me")
        return [
            (await root.ok("GET", "/me"))["admin"],
            (await root.ask("me", "edit", "doc:1"))["allowed"],
            (await root.ask("user:root", "edit", "doc:1"))["allowed"],
            bool((await root.ok("POST", "/authorize/actions", json={"subject": "me", "resource": "doc:1"}))["items"]),
            await code(root, "PUT", "/roles/new", json={}) == 200,
            "grantline.auditor" in me["roles"],
            (await olga.ask("me", None, requires=["grantline.auditor"], explain=True))["allowed"],
            (await olga.ask("me", "grant:operator", explain=True))["allowed"],
            await code(olga, "GET", "/export") == 200,
            await code(olga, "POST", "/authorize", json={"subject": "user:ann", "action": "read", "resource": "doc:1"})
            == 200,
            await code(olga, "PUT", "/users/added", json={}) == 200,
            await code(olga, "POST", "/grants", json={"subject": "user:ann", "role": "operator"}) == 200,
        ]

    assert await powers() == [False] * 12
    assert await olga.reason("me", "read", "doc:1") == "role"
    await olga.ok("POST", "/grants", json={"subject": "user:ann", "role": "reader"})
    await admin.apply({"users": {"root": {"sso": True}, "olga": {"sso": True}}})
    assert await powers() == [True] * 12
    await admin.apply({"users": {"root": {"sso": None}, "olga": {"sso": False}}})
    assert await powers() == [False] * 12


async def test_without_sso_it_brings_no_collaboration(admin, bearer, postgres):
    login = {"host": "127.0.0.1", "port": postgres.port, "user": postgres.user, "password": postgres.password}
    await admin.ok("PUT", "/databases/own", json=login | {"database": "postgres"})
    await admin.ok("PUT", "/databases/own/collaborators/ann", json={"role": postgres.user})
    ann = bearer()
    assert await ann.reason("me", "connect", "pg:own") == "not_collaborator"
    assert await code(ann, "GET", "/databases/own/roles") in (403, 404)
    await admin.ok("PATCH", "/users/ann", json={"sso": True})
    assert (await ann.ask("me", "connect", "pg:own"))["allowed"]
    assert await code(ann, "GET", "/databases/own/roles") == 200


async def test_a_tokens_group_counts_only_while_it_has_sso(admin, bearer):
    ann = bearer(groups=["staff", "board", "unknown"])

    async def readable():
        listed = await ann.ok("POST", "/authorize/resources", json={"subject": "me", "action": "read", "scope": "doc"})
        assert listed["items"] == [doc for doc in ("doc:1", "doc:2") if (await ann.ask("me", "read", doc))["allowed"]]
        return listed["items"]

    assert await readable() == ["doc:1"]
    assert "group:staff" in str(await ann.ask("me", "read", "doc:1", explain=True))
    assert await bearer().reason("me", "read", "doc:1") == "no_grant"
    await admin.ok("DELETE", "/groups/readers/members/group:staff")
    assert await readable() == []
    await admin.ok("PATCH", "/groups/board", json={"sso": True})
    assert await readable() == ["doc:1", "doc:2"]
    await admin.ok("PATCH", "/groups/board", json={"sso": False})
    assert await readable() == []


async def test_a_filter_about_me_has_the_tokens_groups(admin, bearer):
    await admin.apply(
        {"users": {"ann": {"sso": True}}, "grants": [{"subject": "user:ann", "role": "grantline.decider"}]}
    )
    asked = {"subject": "me", "action": "read", "scope": "doc", "table": {"id": "id"}}
    assert (await bearer().ok("POST", "/authorize/filter", json=asked))["kind"] == "never"
    assert (await bearer(groups=["staff"]).ok("POST", "/authorize/filter", json=asked))["kind"] == "conditional"


async def test_a_right_to_grant_from_a_tokens_group_expires_with_the_token(admin, bearer):
    ann = bearer(groups=["owners"])
    await admin.ok("PUT", "/custom-roles/mine@doc:2", json={"permissions": ["doc.read"]})
    grants = [{"subject": "user:ann", "role": role, "resource": "doc:2"} for role in ("reader", "mine@doc:2")]
    for grant in grants:
        for expires_at, expected in ((None, 403), (in_minutes(61), 403), (in_minutes(59), 200)):
            assert await code(ann, "POST", "/grants", json=grant | {"expires_at": expires_at}) == expected
    assert await code(ann, "PUT", "/groups/owners/members/user:ann") == 403
    await admin.ok("PUT", "/groups/owners/members/user:ann")
    assert [await code(ann, "POST", "/grants", json=grant | {"expires_at": None}) for grant in grants] == [200, 200]


async def test_so_does_what_sync_gives(admin, bearer):
    await admin.ok("POST", "/grants", json={"subject": "group:staff", "role": "grantline.sync"})
    await admin.ok("PATCH", "/users/ann", json={"sso": True})
    ann, grant = bearer(groups=["staff"]), {"subject": "user:ann", "role": "owner"}
    assert await code(ann, "PUT", "/groups/board/members/user:ann") == 403
    assert await code(ann, "POST", "/grants", json=grant) == 403
    assert await code(ann, "POST", "/grants", json=grant | {"expires_at": in_minutes(59)}) == 200
    await admin.ok("POST", "/grants", json={"subject": "user:ann", "role": "grantline.sync"})
    assert await code(ann, "PUT", "/groups/board/members/user:ann") == 200


async def test_only_an_admin_sets_sso_and_it_is_exported(admin):
    await admin.apply({"users": {"app": {}}, "grants": [{"subject": "user:app", "role": "grantline.sync"}]})
    app = await admin.as_user("app")
    for kind, name, flag in (
        ("users", "app", True),
        ("users", "new", True),
        ("groups", "board", True),
        ("groups", "new", True),
        ("groups", "staff", False),
    ):
        assert await code(app, "PUT", f"/{kind}/{name}", json={"sso": flag}) == 403
        assert await code(app, "POST", "/apply", json={kind: {name: {"sso": flag}}}) == 403
    await app.ok("PUT", "/groups/staff", json={"sso": True, "description": "All of us."})
    exported = await admin.ok("GET", "/export")
    assert [name for kind in ("users", "groups") for name, entry in exported[kind].items() if "sso" in entry] == [
        "boss",
        "owners",
        "staff",
    ]
    assert [(await admin.ok("GET", path))["sso"] for path in ("/users/boss", "/groups/staff")] == [True, True]


async def test_an_unregistered_user_is_registered_by_what_they_save(admin, bearer):
    new, other = bearer("new", groups=["staff"]), bearer("other")
    assert (await new.ok("GET", "/me/keys"))["items"] == []
    assert (await new.ok("GET", "/users/new/access"))["holdings"][0]["role"] == "reader"
    assert (await new.request("DELETE", "/me/favourites/doc:1")).is_success
    assert await code(admin, "GET", "/users/new") == 404
    assert (await new.put("/me/favourites/doc:1")).is_success
    assert len((await new.ok("GET", "/me/favourites"))["items"]) == 1
    await other.ok("PATCH", "/me", json={"full_name": "An Other"})
    assert (await admin.ok("GET", "/users/other"))["full_name"] == "An Other"


async def test_signing_out_ends_that_token_on_every_process(admin, bearer, store, provider):
    async with store.serving(**provider.settings()) as other:
        here = bearer("new")
        there = other.client(here.bearer)
        assert await code(there, "GET", "/me") == 200
        await here.ok("POST", "/auth/logout")
        assert [await code(each, "GET", "/me") for each in (here, there, bearer("new", jti="2"))] == [401, 401, 200]
