"""A tenant's own roles: what they give, what keeps them valid, and who may manage them."""

import pytest

from app.errors import InvalidDocument
from app.policy.check import Check
from app.policy.decide import decide
from app.policy.document.loader import load_one
from app.policy.standalone import build_world
from tests.writes.sharing_commits import commits_after, in_one_commit

ROLE = "reviewer@org:1"
PATH = f"/custom-roles/{ROLE}"
SOON, LATER = "2080-01-01T00:00:00Z", "2090-01-01T00:00:00Z"


def grant(subject, role=ROLE, resource="folder:a", **more):
    return {"subject": subject, "role": role, "resource": resource} | more


def holding(*permissions):
    return {"permissions": list(permissions)}


ANN = grant("user:ann")
DOC = {"parent": "folder", "reads": ["read"], "writes": ["comment", "delete"]}
WORLD = {
    "scopes": {"org": {"writes": ["bill"]}, "folder": {"parent": ["org", "folder"]}, "doc": DOC},
    "roles": {
        "org_admin": {"scope": "org", "can_define": ["doc.read", "comment"]},
        "purger": {"can_define": ["*.delete"]},
        "owner": {"inherits": ["org_admin", "purger"]},
    },
    "users": {name: {} for name in ("ann", "bob", "one", "two", "app")},
    "resources": {
        "org:1": {},
        "org:2": {},
        "folder:a": {"parent": "org:1"},
        "folder:b": {"parent": "folder:a"},
        "folder:z": {"parent": "org:2"},
        "doc:1": {"parent": "folder:b"},
    },
    "custom_roles": {ROLE: {"display_name": "Reviewer", "permissions": ["read"]}},
    "grants": [
        *(ANN, grant("user:one", "org_admin", "org:1"), grant("user:two", "owner", "org:2")),
        grant("user:app", "grantline.sync", "system"),
    ],
}


@pytest.fixture
async def world(admin):
    await admin.apply(WORLD)
    return admin


async def status(client, method, path, json=None, **params):
    return (await client.request(method, path, json=json, params=params)).status_code


async def custom_grants(admin):
    grants = (await admin.ok("GET", "/export"))["grants"]
    return {(each["role"], each["resource"]) for each in grants if "@" in each["role"]}


async def test_every_process_sees_a_role_change_at_once(world, store):
    one = await world.as_user("one")
    async with store.serving() as service:
        other = service.client(world.bearer)
        for permissions in (["read"], ["comment", "read"], ["comment"]):
            await one.ok("PUT", PATH, json=holding(*permissions))
            for client in (world, other):
                allowed = [a for a in ("comment", "read") if await client.reason("user:ann", a, "doc:1") == "role"]
                assert allowed == permissions
        answer = await other.ask("user:ann", "comment", "doc:1", explain=True)
        assert f"granted the role {ROLE} at folder:a" in answer["explanation"]["summary"]
        # New scopes give the permissions other bits.
        await world.apply({"scopes": {"aaa": {"reads": ["x", "y"]}}})
        assert [await other.reason("user:ann", a, "doc:1") for a in ("comment", "read")] == ["role", "no_grant"]
        assert await status(one, "DELETE", PATH) == 409
        await one.ok("DELETE", PATH, params={"detach": True})
        await one.ok("PUT", PATH, json=holding("comment"))
        assert await other.reason("user:ann", "comment", "doc:1") == "no_grant"


async def test_a_role_of_the_root_is_never_stale_for_the_members_of_a_group(world):
    staff = {"groups": {"staff": {"members": ["user:bob"]}}, "grants": [grant("group:staff", "s@system", "system")]}
    for permission, reason in (("read", "role"), ("comment", "no_grant")):
        await world.apply(staff | {"custom_roles": {"s@system": holding(permission)}})
        assert await world.reason("user:bob", "read", "doc:1") == reason


async def test_wildcards_are_expanded_once_and_an_export_applies_again(world, stores):
    await world.ok("PUT", PATH, json=holding("doc.*", "read"))
    await world.apply({"scopes": {"doc": DOC | {"reads": ["read", "print"]}}})
    stored = {"name": ROLE, "display_name": "Reviewer"} | holding("doc.comment", "doc.delete", "doc.read")
    assert await world.ok("GET", PATH) == stored
    assert await world.reason("user:ann", "print", "doc:1") == "no_grant"
    exported = await world.ok("GET", "/export")
    assert (await world.apply(exported))["changes"] == {}
    async with stores.new() as fresh, fresh.serving() as service:
        other = await service.sign_in()
        await other.apply(exported)
        assert await other.ok("GET", "/export") == exported


async def test_it_meets_no_requires_and_forbid_rules_and_read_only_apply(world):
    await world.ok("PUT", PATH, json=holding("doc.*"))
    asked = {"subject": "user:ann", "requires": [ROLE], "resource": "doc:1", "explain": True}
    assert not (await world.ok("POST", "/authorize", json=asked))["allowed"]
    assert await status(world, "PUT", "/roles/heir", {"inherits": [ROLE]}) == 422
    await world.apply({"rules": {"keep": {"forbid": ["read"]}}, "user_types": {"guest": {"readonly": True}}})
    await world.apply({"users": {"ann": {"user_type": "guest"}}})
    assert [await world.reason("user:ann", a, "doc:1") for a in ("read", "comment")] == ["forbidden", "read_only"]


SMALL = "scopes: {org: {reads: [read]}, bare: {}}\nusers: {ann: }\nresources: {'org:1': , 'org:2': }\n"
DEFINED = "custom_roles: {'r@org:1': {permissions: [read]}}\n"


def test_a_document_alone_has_custom_roles():
    text = SMALL + DEFINED + "grants: [{subject: 'user:ann', role: 'r@org:1', resource: 'org:1'}]"
    world = build_world(load_one(text.encode()))
    checks = (Check(subject="user:ann", action="read", resource=org) for org in ("org:1", "org:2"))
    assert [decide(world, check, 0).allowed for check in checks] == [True, False]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("custom_roles: {r: {permissions: [read]}}", "NAME@RESOURCE"),
        ("custom_roles: {'grantline.sync@org:1': {permissions: [read]}}", "reserved"),
        ("custom_roles: {'r@org:3': {permissions: [read]}}", "unknown resource 'org:3'"),
        ("custom_roles: {'r@org:1': }", "at least one permission"),
        ("custom_roles: {'r@org:1': {permissions: ['bare.*']}}", "at least one permission"),
        ("custom_roles: {'r@org:1': {permissions: [reed]}}", "did you mean 'read'"),
        ("custom_roles: {'r@org:1': {permissions: ['grant:*']}}", "only a forbid rule"),
        ("custom_roles: {'r@org:1': {permissions: [read], inherits: [x]}}", "unknown key"),
        ("roles: {boss: {can_define: [reed]}}", "unknown permission"),
        ("grants: [{subject: 'user:ann', role: 'r@org:1', resource: 'org:1'}]", "unknown custom role"),
        (DEFINED + "grants: [{subject: 'user:ann', role: 'r@org:1', resource: 'org:2'}]", "only at 'org:1' or below"),
        (DEFINED + "grants: [{subject: 'user:ann', role: 'r@org:1'}]", "only at 'org:1' or below"),
        (DEFINED + "remove: {custom_roles: ['r@org:1']}", "both writes and removes"),
    ],
)
def test_faults(text, fault):
    with pytest.raises(InvalidDocument, match=fault):
        build_world(load_one((SMALL + text).encode()))


async def test_the_longest_name_can_be_granted_and_revoked(world):
    home = "org:" + "a@/" * 170
    role = f"{'r' * 64}@{home}"
    given = grant("user:bob", role, home)
    await world.apply({"resources": {home: {}}, "custom_roles": {role: holding("bill")}, "grants": [given]})
    assert await world.reason("user:bob", "bill", home) == "role"
    await world.ok("DELETE", "/grants", params=given)
    await world.ok("DELETE", f"/custom-roles/{role}")
    assert await status(world, "GET", f"/custom-roles/{role}") == 404


async def test_a_move_deletes_the_grants_that_leave_their_home(world):
    app, inner = await world.as_user("app"), "own@folder:b"
    more = [grant("user:bob", role, "doc:1") for role in (ROLE, inner)]
    await app.apply({"custom_roles": {inner: holding("comment")}, "grants": more})
    everything = await custom_grants(world)
    await app.ok("PATCH", "/resources/folder:b", json={"parent": "org:1"})
    # The document moves a folder out, and takes its child back in.
    await app.apply({"resources": {"folder:b": {"parent": "org:2"}, "doc:1": {"parent": "folder:a"}}})
    assert await custom_grants(world) == everything - {(inner, "doc:1")}
    await app.apply(
        {"resources": {"folder:b": {"parent": "folder:a"}, "doc:1": {"parent": "folder:b"}}, "grants": more}
    )
    assert await status(app, "POST", "/apply", {"resources": {"folder:a": {"parent": "org:2"}}, "grants": [ANN]}) == 422
    await app.ok("PATCH", "/resources/folder:a", json={"parent": "org:2"})
    assert await custom_grants(world) == {(inner, "doc:1")}
    assert [await world.reason("user:bob", a, "doc:1") for a in ("read", "comment")] == ["no_grant", "role"]


async def test_in_use_is_judged_after_the_whole_document(world):
    removal = {"remove": {"custom_roles": [ROLE]}}
    assert (await world.post("/apply", json=removal)).json()["code"] == "in_use"
    done = await world.apply(removal | {"resources": {"folder:a": {"parent": "org:2"}}})
    assert done["changes"] == {"custom_roles": {"removed": 1}, "grants": {"removed": 1}, "resources": {"changed": 1}}


@pytest.mark.parametrize("subtree", [True, False])
async def test_a_deleted_home_takes_its_roles_and_their_grants(world, subtree):
    app = await world.as_user("app")
    if subtree:
        await app.ok("DELETE", "/resources/org:1", params={"subtree": True})
    else:
        await app.apply({"resources": {"folder:a": {"parent": "org:2"}}, "remove": {"resources": ["org:1"]}})
    assert (await app.ok("GET", "/custom-roles"))["items"] == []
    assert await custom_grants(world) == set()


async def test_a_policy_keeps_the_permissions_that_custom_roles_hold(world):
    await world.ok("PUT", PATH, json=holding("bill", "read"))
    without = {"scopes": {"org": {}}}
    refusal = await world.post("/apply", json=without)
    assert (refusal.status_code, ROLE in refusal.text) == (409, True)
    await world.apply({"scopes": {"memo": {"reads": ["skim"]}}, "custom_roles": {"m@org:2": holding("skim")}})
    assert await status(world, "DELETE", "/scopes/memo") == 409
    policy = {section: WORLD[section] for section in ("scopes", "roles")}
    assert await status(world, "POST", "/apply", policy, prune=True) == 409
    await world.apply(policy | {"remove": {"custom_roles": ["m@org:2"]}}, prune=True)
    await world.apply(without | {"custom_roles": {ROLE: holding("read")}})
    assert await world.reason("user:ann", "read", "doc:1") == "role"


async def test_can_define_must_cover_a_role_before_and_after(world):
    one = await world.as_user("one")
    await one.apply(
        {"custom_roles": {"c@folder:b": holding("comment")}, "grants": [grant("user:bob", "c@folder:b", "doc:1")]}
    )
    assert await status(one, "PUT", PATH, holding("doc.*")) == 403
    assert await status(one, "PUT", "/custom-roles/x@system", holding("read")) == 403
    assert await status(one, "PUT", PATH, holding("reed")) == 422
    await world.ok("PUT", PATH, json=holding("read", "delete"))
    attempts = [("PUT", PATH, holding("read")), ("PUT", PATH, {"display_name": "x"}), ("DELETE", PATH, None)]
    for attempt in (
        *attempts,
        ("POST", "/grants", grant("user:bob")),
        ("POST", "/apply", {"remove": {"grants": [ANN]}}),
    ):
        assert await status(one, *attempt) == 403
    assert await one.reason("me", f"grant:{ROLE}", "folder:a", explain=True) == "no_grant"
    # A right that is held below the home does not count, and two at the home add up.
    for at, expected in (("folder:a", 403), ("org:1", 200)):
        await world.ok("POST", "/grants", json=grant("user:one", "purger", at))
        assert await status(one, "POST", "/grants", grant("user:bob")) == expected
    assert await one.reason("me", f"grant:{ROLE}", "folder:a", explain=True) == "role"
    assert await one.reason("me", f"grant:{ROLE}", "folder:z", explain=True) == "no_grant"


async def test_an_heir_follows_an_edit_of_can_define_and_keeps_its_own(world):
    two, path = await world.as_user("two"), "/custom-roles/x@org:2"
    await world.ok("PUT", "/roles/owner", json={"inherits": ["purger"], "can_define": ["bill"]})
    await world.ok("PUT", "/roles/purger", json={"can_define": ["comment"]})
    assert await status(two, "PUT", path, holding("delete")) == 403
    assert await status(two, "PUT", path, holding("bill", "comment")) == 200


async def test_a_giver_whose_right_expires_neither_gives_nor_widens_for_longer(world):
    one = await world.as_user("one")
    await world.apply({"grants": [grant("user:one", "org_admin", "org:1", expires_at=SOON)]})
    assert await status(one, "POST", "/grants", grant("user:bob", expires_at=LATER)) == 403
    assert await status(one, "POST", "/grants", grant("user:bob", expires_at=SOON)) == 200
    wider = {"custom_roles": {ROLE: holding("read", "comment")}}
    for document in (wider, wider | {"grants": [ANN]}):
        assert await status(one, "POST", "/apply", document) == 403
    await one.apply(wider | {"grants": [ANN | {"expires_at": SOON}]})
    await world.apply({"grants": [ANN | {"expires_at": None}]})
    await one.ok("PUT", PATH, json=holding("read"))


async def test_a_rule_that_forbids_granting_binds_giving_taking_and_redefining(world):
    one = await world.as_user("one")
    await world.apply({"rules": {"frozen": {"forbid": ["grant:*"], "when": "resource.id == 'a'"}}})
    assert await one.reason("me", f"grant:{ROLE}", "folder:a") == "forbidden"
    assert await status(one, "POST", "/grants", grant("user:bob")) == 403
    assert await status(one, "POST", "/grants", grant("user:bob", resource="folder:b")) == 200
    assert await status(one, "PUT", PATH, holding("read", "comment")) == 403
    assert await status(one, "DELETE", PATH, detach=True) == 403
    assert await status(one, "PUT", PATH, {"display_name": "Reader"}) == 200


async def test_groups_and_resets_count_it(world):
    managers = [grant(f"user:{name}", "grantline.user_manager", "system") for name in ("one", "two")]
    await world.apply({"groups": {"team": {}}, "grants": [grant("group:team"), *managers]})
    password = {"password": "a long enough password 17"}
    await world.ok("PUT", "/users/ann", json=password)
    for name, expected in (("two", 403), ("one", 200)):
        caller = await world.as_user(name)
        assert await status(caller, "PUT", "/groups/team/members/user:bob") == expected
        assert await status(caller, "PUT", "/users/ann", password) == expected


async def test_anonymous_stays_read_only(world):
    await world.apply({"groups": {"public": {"members": ["anonymous"]}}, "grants": [grant("group:public")]})
    assert await world.reason("anonymous", "read", "doc:1") == "role"
    new = {"custom_roles": {"w@org:1": holding("comment")}, "grants": [grant("anonymous", "w@org:1")]}
    for document in (new, {"custom_roles": {ROLE: holding("read", "comment")}}):
        assert (await world.post("/apply", json=document)).json()["code"] == "anonymous_read_only"


async def test_another_tenant_cannot_tell_a_role_from_none(world):
    two = await world.as_user("two")

    async def answers(role):
        path, home, tagged = f"/custom-roles/{role}", role.partition("@")[2], {"headers": {"If-Match": '"x"'}}
        given = [grant("user:ann", role, at) for at in ("folder:a", "folder:z")]
        asked = [{"action": f"grant:{role}"}, {"requires": [role]}]
        requests = [
            *((method, path, more) for method in ("GET", "DELETE") for more in ({}, tagged)),
            *(("PUT", path, {"json": body} | more) for body in ({}, holding("read")) for more in ({}, tagged)),
            ("PUT", path, {"json": holding("read"), "headers": {"If-None-Match": "*"}}),
            ("DELETE", f"{path}/", {"params": {"detach": True}}),
            ("GET", "/custom-roles", {"params": {"resource": home}}),
            *(("POST", "/grants", {"json": each}) for each in given),
            *(("DELETE", "/grants", {"params": each}) for each in given),
            ("POST", "/apply", {"json": {"remove": {"custom_roles": [role]}}}),
            ("POST", "/apply", {"json": {"custom_roles": {role: {}}}, "params": {"dry_run": True}}),
        ]
        refusals = [await two.request(method, at, **request) for method, at, request in requests]
        assert {each.status_code for each in refusals} == {403}
        checks = (
            each | {"subject": "me", "resource": at, "explain": True} for each in asked for at in ("folder:a", "org:2")
        )
        decisions = [await two.post("/authorize", json=check) for check in checks]
        return [each.text.replace(role, "ROLE").replace(home, "HOME") for each in refusals + decisions]

    real = await answers(ROLE)
    assert await answers("absentee@org:1") == real
    assert (await answers("reviewer@org:7"))[:-4] == real[:-4]
    assert await status(two, "GET", "/custom-roles") == 403


async def test_a_tenant_lists_the_roles_of_the_homes_that_it_manages(world):
    names = ["all@system", "mine@folder:a", "theirs@org:2"]
    await world.apply({"custom_roles": {name: holding("read") for name in names}})

    async def listed(client, **params):
        return [each["name"] for each in (await client.ok("GET", "/custom-roles", params=params))["items"]]

    one = await world.as_user("one")
    assert await listed(one, resource="org:1") == [ROLE]
    assert await listed(one, resource="folder:b", inherited=True) == ["mine@folder:a", ROLE]
    assert await listed(world, resource="org:1", inherited=True) == ["all@system", ROLE]
    assert await listed(world, search="THEIR") == ["theirs@org:2"]
    assert await status(await world.as_user("ann"), "GET", PATH) == 403


async def test_writes_that_share_a_commit_see_each_others_roles(world, store):
    one, role = await world.as_user("one"), "new@org:1"
    revision = (await one.ask("me", "read", "doc:1"))["revision"]
    requests = [
        one.put(f"/custom-roles/{role}", json=holding("read")),
        one.post("/grants", json=grant("user:bob", role)),
        one.delete(f"/custom-roles/{role}"),
        world.put(f"/custom-roles/{role}", json=holding("delete")),
        one.post("/grants", json=grant("user:one", role)),
        world.patch("/resources/folder:a", json={"parent": "org:2"}),
        world.post("/grants", json=grant("user:bob", role)),
        world.delete(f"/custom-roles/{role}"),
        world.post("/grants", json=grant("user:bob", role, "org:1")),
    ]
    answers = await in_one_commit(world.service, requests)
    assert [each.status_code for each in answers] == [200, 200, 409, 200, 403, 200, 422, 200, 422]
    assert len(set(await commits_after(store, revision))) == 1
    assert await custom_grants(world) == set()


async def test_a_decision_loads_all_the_roles_that_it_lacks_together(world):
    names = [f"r{number}@org:1" for number in range(1200)]
    roles = {name: holding("read") for name in names} | {max(names): holding("delete")}
    await world.apply({"groups": {"team": {"members": ["user:bob"]}}})
    assert await world.reason("user:bob", "delete", "doc:1") == "no_grant"
    await world.apply({"custom_roles": roles, "grants": [grant("group:team", name) for name in names]})
    cache = world.service.runtime.store.cache
    misses = cache.misses
    assert await world.reason("user:bob", "delete", "doc:1") == "role"
    assert cache.misses == misses + 1
