"""The /users and /me routes, and who may call them."""

from tests.accounts.people import CHOSEN, FIRST, code, status, try_sign_in, with_password


async def ids(client, **params):
    return [user["id"] for user in (await client.ok("GET", "/users", params=params))["items"]]


async def test_users_are_listed_read_and_put_back(admin):
    users = {"ann": {"full_name": "Ann 100% Lee", "attributes": {"n": 1}}, "a/b": {"active": False}}
    revision = (await admin.apply({"users": users | {"cy": {"username": "Émile"}}}))["revision"]

    page = await admin.ok("GET", "/users", params={"limit": 3})
    assert await ids(admin, cursor=page["next_cursor"]) == ["cy"]
    assert await ids(admin, active=False) == ["a/b"]
    assert await ids(admin, admin=True) == ["admin"]
    assert await ids(admin, search="%") == await ids(admin, search="LEE") == ["ann"]
    assert await ids(admin, username="éMILE") == await ids(admin, search="ÉM") == ["cy"]

    for path in ("/users/ann", "/users/a%2Fb", "/users/admin"):
        got = await admin.get(path)
        current = {"If-Match": got.headers["ETag"]}
        assert await admin.ok("PUT", path, json=got.json(), headers=current) == {"revision": revision}
    await admin.ok("PATCH", "/users/admin", json={"short_name": "Boss"})
    assert await status(admin, "PUT", "/users/admin", {"short_name": "Late"}, headers=current) == 412
    assert (await admin.ok("GET", "/me"))["short_name"] == "Boss"
    assert await status(admin, "PUT", "/users/ann", {"id": "bob"}) == 422
    assert await status(admin, "PATCH", "/users/bob", {}) == await status(admin, "GET", "/users/bob") == 404


async def test_the_first_admin_is_renamed_but_stays_one(admin):
    await admin.ok("PATCH", "/me", json={"username": "Root"})
    assert await code(admin, "DELETE", "/users/admin") == "first_admin"
    for change in ({"active": False}, {"admin": False}):
        assert await code(admin, "PATCH", "/users/admin", change) == "first_admin"
    other = await with_password(admin, "other", admin=True)
    await other.ok("PATCH", "/users/admin", json={"password": FIRST})
    assert (await try_sign_in(admin.service, "rOOT", FIRST)).json()["must_change_password"]
    assert (await other.ok("GET", "/users/admin"))["first_admin"]


async def test_only_an_admin_sets_their_own_password_without_the_old_one(admin):
    ann = await with_password(admin, "ann")
    assert await status(ann, "PATCH", "/users/ann", {"password": FIRST}) == 403
    await admin.ok("PATCH", "/users/admin", json={"password": FIRST})
    assert await status(admin, "GET", "/me") == 401
    assert not (await try_sign_in(admin.service, "admin", FIRST)).json()["must_change_password"]


async def test_a_password_alone_makes_an_account(admin):
    await admin.apply({"users": {"bo": {"username": "chen"}, "cy": {"full_name": "Cy Lund"}}})
    for user, username, full_name in [("ann", "ann", "ann"), ("bo", "chen", "chen"), ("cy", "cy", "Cy Lund")]:
        await admin.ok("PUT", f"/users/{user}", json={"password": FIRST})
        assert (await admin.ok("GET", f"/users/{user}"))["full_name"] == full_name
        assert (await try_sign_in(admin.service, username, FIRST)).json()["must_change_password"]


async def test_an_account_needs_a_full_name_and_a_username_of_its_own(admin):
    for full_name, password in [(None, FIRST), (" ", FIRST), ("Ann", "short")]:
        assert await status(admin, "PUT", "/users/ann", {"full_name": full_name, "password": password}) == 422
    assert await status(admin, "GET", "/users/ann") == 404
    account = {"full_name": "Ann", "password": FIRST}
    await admin.ok("PUT", "/users/ann", json=account)
    for path in ("/apply", "/apply?dry_run=true"):
        assert await status(admin, "POST", path, {"users": {"ann": {"full_name": None}}}) == 422
    assert await code(admin, "PUT", "/users/ANN", account) == "username_taken"
    await admin.ok("PUT", "/users/ANN", json=account | {"username": "another"})
    assert await code(admin, "POST", "/apply", {"users": {"ANN": {"username": None}}}) == "username_taken"


async def test_a_deleted_user_leaves_nothing_and_only_an_admin_reuses_the_id(admin, store):
    await admin.apply({"users": {"app": {}}, "grants": [{"subject": "user:app", "role": "grantline.sync"}]})
    sync, ann = await admin.as_user("app"), await with_password(admin, "ann")
    key = await admin.as_user("ann")
    await key.ok("PUT", "/me/settings/theme", json={"value": "dark"})
    await admin.ok("POST", "/grants", json={"subject": "user:ann", "role": "grantline.auditor"})
    async with store.connect() as connection:
        await connection.execute("""
            INSERT INTO grantline.databases (name, host, port, database, "user", sslmode, sealed_password)
            VALUES ('shop', '127.0.0.1', 1, '', '', 'disable', '');
            INSERT INTO grantline.collaborators VALUES ('shop', 'ann', 'clerk')""")

    assert await admin.ok("DELETE", "/users/ann") == await admin.ok("DELETE", "/users/ann")
    assert await code(sync, "PUT", "/users/ann", {}) == "deleted_user"
    assert await code(sync, "POST", "/apply", {"users": {"ann": {}}}) == "deleted_user"
    await admin.ok("PUT", "/users/ann", json={})
    assert await status(ann, "GET", "/me") == await status(key, "GET", "/me") == 401
    assert (await try_sign_in(admin.service, "ann", CHOSEN)).status_code == 401
    heir = await admin.as_user("ann")
    assert (await heir.ok("GET", "/me"))["roles"] == (await heir.ok("GET", "/me/settings"))["items"] == []
    assert await admin.reason("user:ann", "connect", "pg:shop") == "not_collaborator"


async def test_a_database_manager_adds_users_and_no_more(admin):
    await admin.apply(
        {
            "preset": "mathesar",
            "users": {"dee": {}, "app": {}, "service": {"full_name": "A service"}},
            "resources": {"database:lib": {}},
            "grants": [
                {"subject": "user:dee", "role": "database_manager", "resource": "database:lib"},
                {"subject": "user:app", "role": "grantline.sync"},
            ],
        }
    )
    dee, sync = await admin.as_user("dee"), await admin.as_user("app")
    account = {"full_name": "New", "email": "new@example.com", "password": FIRST}
    for extra in ({"admin": True}, {"attributes": {"dept": "x"}}, {"active": False}):
        assert await status(dee, "PUT", "/users/new", account | extra) == 403
    assert await status(sync, "PUT", "/users/new", account) == 403
    await dee.ok("PUT", "/users/new", json=account)
    for user in ("new", "service"):
        assert await status(dee, "PUT", f"/users/{user}", {"password": CHOSEN}) == 403
        assert await status(sync, "PUT", f"/users/{user}", {"password": CHOSEN}) == 403
        assert await status(dee, "PUT", f"/users/{user}", {"email": "x"}) == 403
        assert await status(dee, "DELETE", f"/users/{user}") == await status(dee, "GET", f"/users/{user}") == 403
    assert await status(dee, "GET", "/users") == await status(dee, "PATCH", "/users/nobody", {}) == 403


async def test_a_reset_needs_the_right_to_give_all_that_the_user_holds(admin, store):
    resettable = {"plain": 200, "low": 200, "common": 200, "high": 403, "grouped": 403, "typed": 403, "member": 403}
    resettable |= {"boss": 403, "collaborator": 403}
    users = {name: {"full_name": name} for name in [*resettable, "manager"]}
    users["typed"]["user_type"], users["boss"]["admin"] = "high", True
    await admin.apply(
        {
            "scopes": {"team": {}},
            "roles": {"low": {}, "high": {}, "common": {}}
            | {"manager": {"inherits": ["grantline.user_manager"], "can_grant": ["low"]}},
            "schemes": {"system": {"roles": {"team": {"user": "high"}}}},
            "user_types": {"high": {"role": "high"}},
            "users": users,
            "groups": {"staff": {"members": ["user:grouped"]}},
            "resources": {"team:a": {}},
            "grants": [{"subject": f"user:{name}", "role": name} for name in ("low", "high", "common", "manager")]
            + [{"subject": "group:staff", "role": "high"}, {"subject": "authenticated", "role": "common"}],
            "memberships": [{"subject": "user:member", "resource": "team:a", "slots": ["user"]}],
        }
    )
    async with store.connect() as connection:
        await connection.execute("""
            INSERT INTO grantline.databases (name, host, port, database, "user", sslmode, sealed_password)
            VALUES ('shop', '127.0.0.1', 1, '', '', 'disable', '');
            INSERT INTO grantline.collaborators VALUES ('shop', 'collaborator', 'clerk')""")
    manager = await admin.as_user("manager")
    outcome = {name: await status(manager, "PATCH", f"/users/{name}", {"password": FIRST}) for name in resettable}
    assert outcome == resettable
    assert await status(manager, "POST", "/users/plain/keys") == 403


async def test_a_read_only_user_sees_their_type_and_edits_their_profile(admin):
    guest = {"value": "910", "text": "Guest", "role": "SiteUser", "readonly": True, "hidden_languages": ["de"]}
    await admin.apply({"preset": "lino", "user_types": {"guest": guest}})
    ann = await with_password(admin, "ann", user_type="guest")
    await ann.ok("PATCH", "/me", json={"email": "ann@example.com"})
    await ann.ok("PUT", "/me/settings/theme", json={"value": "dark"})
    expected = {"user_type": "guest", "user_type_value": "910", "readonly": True, "hidden_languages": ["de"]}
    expected |= {"email": "ann@example.com", "roles": ["SiteUser", "UserRole"]}
    me = await ann.ok("GET", "/me")
    assert {name: me[name] for name in expected} == expected
    assert await status(ann, "PATCH", "/me", {"admin": True}) == 422
    assert await status(ann, "PATCH", "/users/ann", {"user_type": "admin"}) == 403

    for user_type in (None, "guest"):
        await admin.ok("PATCH", "/users/ann", json={"user_type": user_type})
        assert await status(ann, "GET", "/me") == 401


async def test_a_stranger_registers_and_a_user_manager_approves(admin, store):
    form = {"username": "Cy", "full_name": "Cy Young", "password": CHOSEN}
    assert await status(admin.service.client(), "POST", "/auth/register", form) == 401
    await admin.apply(
        {"preset": "liionsden", "users": {"mo": {}}, "groups": {"user_managers": {"members": ["user:mo"]}}}
    )
    manager = await admin.as_user("mo")

    async with store.serving(self_registration=True) as service:
        stranger = service.client()
        for extra in ({"id": "owner"}, {"active": True}, {"admin": True}):
            assert await status(stranger, "POST", "/auth/register", form | extra) == 422
        cy = (await stranger.ok("POST", "/auth/register", json=form))["id"]
        again = [await status(stranger, "POST", "/auth/register", form | {"username": "cY"}) for _ in range(5)]
        assert again == [409] * 4 + [429]

    assert (await try_sign_in(admin.service, "cy", CHOSEN)).status_code == 401
    assert await ids(manager, active=False) == [cy]
    await manager.ok("PATCH", f"/users/{cy}", json={"active": True})
    await manager.ok("POST", "/grants", json={"subject": f"user:{cy}", "role": "contributor"})
    assert (await (await admin.service.sign_in("cy", CHOSEN)).ask("me", "add", "batch:1"))["allowed"]
    assert await status(manager, "PATCH", f"/users/{cy}", {"admin": True}) == 403
    assert await status(manager, "PATCH", "/users/admin", {"email": "x"}) == 403
    await manager.ok("DELETE", f"/users/{cy}")
