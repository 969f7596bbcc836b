"""The policy and the facts, one entry at a time."""

from urllib.parse import quote

WORLD = {
    "scopes": {"folder": {"parent": ["system", "folder"], "reads": ["read"], "writes": ["edit"]}},
    "roles": {
        "reader": {"permissions": ["read"]},
        "writer": {"inherits": ["reader"], "permissions": ["edit"]},
        "lead": {"can_grant": ["reader"]},
    },
    "schemes": {"open": {"roles": {"folder": {"member": "writer"}}}},
    "rules": {"leads_read": {"allow": ["read"], "requires": ["lead"]}},
    "user_types": {"staff": {"role": "reader"}},
    "users": {"ann": {"user_type": "staff"}, "bob": {}, "lea": {}, "app": {}, "hr": {}},
    "groups": {"readers": {"members": ["user:ann"]}, "writers": {}},
    "resources": {"folder:a": {"scheme": "open"}, "folder:a/b": {"parent": "folder:a"}, "folder:c": {}},
    "grants": [
        {"subject": "group:readers", "role": "reader", "resource": "folder:a"},
        {"subject": "group:writers", "role": "writer", "resource": "folder:a"},
        {"subject": "user:lea", "role": "lead", "resource": "folder:a"},
        {"subject": "user:app", "role": "grantline.sync"},
        {"subject": "user:hr", "role": "grantline.user_manager"},
    ],
    "memberships": [{"subject": "user:bob", "resource": "folder:a/b", "slots": ["member"]}],
}
KINDS = ("scopes", "roles", "schemes", "rules", "user-types", "groups", "resources")


async def refused(client, method, path, status, **request):
    response = await client.request(method, path, **request)
    assert response.status_code == status, response.text
    return response.json()


async def names(client, path, **params):
    page = await client.ok("GET", path, params=params)
    return [item.get("name") or item["id"] for item in page["items"]]


async def assert_export_applies(admin):
    assert (await admin.apply(await admin.ok("GET", "/export")))["changes"] == {}


async def test_every_example_works(admin):
    paths = (await admin.ok("GET", "/openapi.json"))["paths"]
    tags = {"Policy", "Groups and resources", "Overviews", "Changes"}
    routes = [(verb, path, route) for path in paths for verb, route in paths[path].items() if tags & {*route["tags"]}]
    ordered = [each for verb in ("put", "patch", "get") for each in routes if each[0] == verb]
    for verb, path, route in ordered + [each for each in reversed(routes) if each[0] == "delete"]:
        assert route["description"]
        values = {p["name"]: p["schema"]["examples"][0] for p in route.get("parameters", ()) if p["in"] == "path"}
        body = route.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
        await admin.ok(verb, path.format(**values), json=body.get("examples", [None])[0])
        if route["operationId"] == "rename_role":  # Back again, for the examples that follow.
            await admin.ok(verb, path.format(**body["examples"][0]), json=values)
    assert (await admin.ok("GET", "/export")).keys() == {"version", "settings", "users"}


async def test_entries_are_read_filtered_paged_and_put_back(admin):
    revision = (await admin.apply(WORLD))["revision"]
    for kind in KINDS:
        listed, params = [], {"limit": 2}
        while params.get("cursor", "") is not None:
            page = await admin.ok("GET", f"/{kind}", params=params)
            listed += [item.get("name") or item["id"] for item in page["items"]]
            params["cursor"] = page["next_cursor"]
        assert listed == sorted(set(listed)) == await names(admin, f"/{kind}")
        for name in (
            name for name in listed if not name.startswith("grantline.") and (kind, name) != ("scopes", "system")
        ):
            got = await admin.get(f"/{kind}/{quote(name, safe='')}")
            put = await admin.ok("PUT", f"/{kind}/{name}", json=got.json(), headers={"If-Match": got.headers["ETag"]})
            assert put == {"revision": revision}

    assert await admin.ok("GET", "/roles/reader") == {"name": "reader", "permissions": ["folder.read"]}
    assert await names(admin, "/roles", permission="read") == ["reader", "writer"]
    assert await names(admin, "/roles", search="SYNC") == ["grantline.sync"]
    assert await names(admin, "/rules", permission="edit") == []
    assert await names(admin, "/permissions", write=True) == ["folder.edit"]
    assert await names(admin, "/groups", member="user:ann") == ["readers"]
    assert await names(admin, "/resources", scope="folder", search="A") == ["folder:a", "folder:a/b"]
    assert await names(admin, "/resources", search="%") == []
    assert await names(admin, "/resources", parent="system") == ["folder:a", "folder:c"]
    assert await names(admin, "/resources", scheme="open") == ["folder:a"]


async def test_bad_writes_change_nothing(admin):
    revision = (await admin.apply(WORLD))["revision"]
    for method, path, body, status in [
        ("PUT", "/roles/grantline.sync", {}, 422),
        ("DELETE", "/roles/grantline.sync", None, 422),
        ("PUT", "/roles/no spaces", {}, 422),
        ("PUT", "/roles/reader", {"name": "other"}, 422),
        ("PUT", "/roles/reader", {"inherits": ["writer"]}, 422),
        ("PUT", "/scopes/pg", {}, 422),
        ("PUT", "/scopes/folder", {"reads": ["read", "edit"]}, 409),
        ("PUT", "/resources/folder:c%0A", {}, 422),
        ("PATCH", "/resources/folder:a", {"parent": "folder:a/b"}, 422),
        ("PATCH", "/resources/folder:new", {}, 404),
        ("DELETE", "/resources/system?subtree=true", None, 422),
        ("PUT", "/groups/readers/members/group:readers", None, 422),
        ("PUT", "/groups/readers/members/user:nobody", None, 422),
        ("PUT", "/groups/writers/members/anonymous", None, 409),
        ("PUT", "/groups/nothing/members/user:ann", None, 404),
        ("GET", "/groups/nothing/members", None, 404),
        ("GET", "/roles/raeder", None, 404),
        ("GET", "/roles?cursor=x", None, 422),
    ]:
        await refused(admin, method, path, status, json=body)
    for path in ("/roles/gone", "/resources/folder:gone", "/groups/gone", "/groups/gone/members/user:ann"):
        assert await admin.ok("DELETE", path) == {"revision": revision}

    for path, change in [
        ("/roles/lead", {}),
        ("/groups/readers", {"members": []}),
        ("/settings", {"subject_aliases": {"a": "user"}}),
    ]:
        stale = {"If-Match": (await admin.get(path)).headers["ETag"]}
        await admin.ok("PUT", path, json=change, headers=stale)
        assert (await refused(admin, "PUT", path, 412, json=change, headers=stale))["code"] == "precondition_failed"
    await refused(admin, "DELETE", "/rules/leads_read", 412, headers=stale)
    await refused(admin, "PUT", "/roles/new", 412, json={}, headers={"If-Match": "*"})


async def test_deleting_leaves_no_name_dangling(admin):
    await admin.apply(WORLD)
    await admin.ok("PATCH", "/resources/folder:c", json={"links": {"see": ["folder:a/b"]}})
    await admin.ok("PUT", "/groups/writers/members/group:readers")
    for path, users in {
        "/roles/reader": {"roles.writer", "roles.lead", "user_types.staff", "grants.group:readers folder:a reader"},
        "/roles/writer": {"schemes.open", "grants.group:writers folder:a writer"},
        "/roles/lead": {"rules.leads_read", "grants.user:lea folder:a lead"},
        "/user-types/staff": {"users.ann"},
        "/schemes/open": {"resources.folder:a"},
        "/groups/readers": {"grants.group:readers folder:a reader", "group_members.writers group:readers"},
        "/resources/folder:a": {"resources.folder:a/b"},
        "/resources/folder:a?subtree=true": {"resources.folder:c"},
    }.items():
        problem = await refused(admin, "DELETE", path, 409)
        assert (problem["code"], {fault["path"] for fault in problem["faults"]}) == ("in_use", users)
    assert "roles.reader" in (await refused(admin, "DELETE", "/scopes/folder", 409))["detail"]

    assert await admin.reason("user:bob", "edit", "folder:a/b") == "role"
    await admin.ok("DELETE", "/schemes/open?detach=true")
    assert await admin.reason("user:bob", "edit", "folder:a/b") == "no_grant"
    assert await admin.reason("user:ann", "edit", "folder:a/b") == "role"
    await admin.ok("DELETE", "/groups/readers?detach=true")
    assert await admin.reason("user:ann", "edit", "folder:a/b") == "no_grant"
    await assert_export_applies(admin)

    await admin.ok("PATCH", "/resources/folder:c", json={"parent": "folder:a"})
    await admin.ok("DELETE", "/resources/folder:a?subtree=true")
    assert await admin.reason("user:ann", "read", "folder:a/b") == "unknown_resource"
    assert (await admin.ok("GET", "/memberships"))["items"] == []
    assert await names(admin, "/resources") == ["system"]
    await assert_export_applies(admin)


async def test_the_guard_judges_members_and_what_goes_along(admin):
    await admin.apply(WORLD)
    lea, app, hr, bob = [await admin.as_user(name) for name in ("lea", "app", "hr", "bob")]

    await lea.ok("PUT", "/groups/readers/members/user:bob")
    assert await admin.reason("user:bob", "read", "folder:a") == "role"
    assert (await admin.ok("GET", "/groups/readers/members"))["items"] == ["user:ann", "user:bob"]
    await lea.ok("DELETE", "/groups/readers/members/user:bob")
    assert await admin.reason("user:bob", "read", "folder:a") == "no_grant"
    await refused(lea, "PUT", "/groups/writers/members/user:lea", 403)

    for kind in KINDS:
        await refused(bob, "GET", f"/{kind}", 403)
        path = f"/{kind}/{'folder:x' if kind == 'resources' else 'x'}"
        for method in ("GET", "PUT", "DELETE"):
            await refused(bob, method, path, 403, json={}, headers={"If-Match": '"x"'})
    await refused(bob, "PUT", "/groups/nothing/members/user:bob", 403)
    await refused(app, "PUT", "/roles/x", 403, json={})

    await admin.ok(
        "POST", "/grants", json={"subject": "user:bob", "role": "grantline.user_adder", "resource": "folder:a/b"}
    )
    await refused(app, "DELETE", "/resources/folder:a?subtree=true", 403)
    for caller in (app, hr, bob):
        await refused(caller, "DELETE", "/holdings?subject=user:bob", 403)
    assert await admin.reason("user:bob", "edit", "folder:a/b") == "role"
    await admin.ok("DELETE", "/holdings?subject=user:bob")
    assert (await admin.ok("GET", "/users/bob/access"))["holdings"] == []
    await app.ok("DELETE", "/resources/folder:a?subtree=true")
    assert await names(admin, "/resources", scope="folder") == ["folder:c"]
