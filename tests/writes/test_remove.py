"""`remove` in a document."""

import json

import pytest

from app.errors import InvalidDocument, TooLarge
from app.policy.document.loader import load_one
from app.policy.standalone import build_world
from tests.writes.test_apply import assert_refused, export


def grant(subject, role, resource="folder:a"):
    return {"subject": subject, "role": role, "resource": resource}


ANN = grant("user:ann", "reader")
TEAM = grant("group:team", "writer")
SEAT = {"subject": "user:bob", "resource": "folder:b", "slots": ["guest"]}
WORLD = {
    "scopes": {"folder": {"parent": ["system", "folder"], "reads": ["read"], "writes": ["edit"]}},
    "roles": {
        "reader": {"permissions": ["read"]},
        "writer": {"permissions": ["edit"]},
        "lead": {"can_grant": ["reader", "writer"]},
    },
    "schemes": {"system": {"roles": {"folder": {"guest": "reader"}}}},
    "users": {name: {} for name in ("ann", "bob", "lea", "app", "adder")},
    "groups": {"team": {"members": ["user:bob"]}, "all": {"members": ["group:team"]}},
    "resources": {"folder:a": {}, "folder:b": {"parent": "folder:a"}, "folder:c": {"links": {"uses": ["folder:a"]}}},
    "grants": [
        *(ANN, TEAM, grant("user:lea", "lead")),
        *(grant("user:app", "grantline.sync", "system"), grant("user:adder", "grantline.user_adder", "system")),
    ],
    "memberships": [SEAT],
}
CHANGE = {"grants": [grant("user:ann", "writer")], "remove": {"grants": [ANN]}}


@pytest.fixture
async def world(admin):
    await admin.apply(WORLD)
    return admin


async def test_a_manager_changes_a_role_in_one_revision_and_may_repeat_it(world):
    lea = await world.as_user("lea")
    planned = await world.apply(CHANGE, dry_run=True)
    assert {group["effect"] for group in planned["diff"]["groups"]} == {"gain", "loss"}
    test = {"subject": "user:ann", "action": "read", "resource": "folder:a", "expect": "deny"}
    assert (await world.ok("POST", "/test", json=CHANGE | {"tests": [test]}))["failed"] == 0
    done = await lea.apply(CHANGE)
    assert (done["revision"], done["changes"]) == (planned["revision"] + 1, {"grants": {"added": 1, "removed": 1}})
    assert [(await world.ask("user:ann", action, "folder:a"))["allowed"] for action in ("read", "edit")] == [0, 1]
    assert await lea.apply(CHANGE) == done | {"changes": {}}


async def test_each_removal_needs_the_rights_of_its_route_whether_or_not_it_is_stored(world):
    before = await export(world)
    forbidden = [
        ("lea", lambda who: CHANGE | {"remove": {"grants": [grant(f"user:{who}", "lead")]}}, "lea"),
        ("ann", lambda who: {"remove": {"memberships": [SEAT | {"subject": f"user:{who}"}]}}, "bob"),
        ("ann", lambda who: {"remove": {"members": {who: ["user:bob"]}}}, "team"),
        ("ann", lambda who: {"remove": {"grants": [grant(f"user:{who}/", "lead")]}}, "lea"),
        ("adder", lambda who: {"remove": {"users": [who]}}, "bob"),
        ("lea", lambda who: {"remove": {"groups": [who]}}, "team"),
        ("lea", lambda who: {"remove": {"resources": [f"folder:{who}"]}}, "b"),
        ("lea", lambda who: CHANGE | {"users": {who: {}}}, "bob"),
        (
            "app",
            lambda who: {"remove": {"users": [who], "grants": [grant(f"user:{who}", "grantline.sync", "system")]}},
            "app",
        ),
    ]
    for user, document, stored in forbidden:
        caller = await world.as_user(user)
        answers = [await caller.post("/apply", json=document(name)) for name in (stored, "nobody")]
        assert [answer.status_code for answer in answers] == [403, 403], document(stored)
        assert answers[0].json()["detail"] == answers[1].json()["detail"]
    long = await (await world.as_user("lea")).post("/apply", json={"grants": [ANN] * 2000})
    assert (long.status_code, "64 KiB" in long.text) == (403, True)
    assert await export(world) == before


async def test_in_use_is_judged_after_the_whole_document(world):
    remove = {"resources": ["folder:a"], "groups": ["team"]}
    moved, unlinked = {"folder:b": {"parent": None}}, {"folder:c": {"links": None}}
    await assert_refused(world, {"remove": remove, "resources": unlinked}, 409, "folder:b")
    await assert_refused(world, {"remove": remove, "resources": moved}, 409, "folder:c")
    await assert_refused(world, {"remove": remove, "resources": moved | unlinked}, 409, "all group:team")
    await assert_refused(world, {"remove": {"groups": ["team", "all"]}}, 409, "writer")
    document = {"remove": remove, "resources": moved | unlinked, "groups": {"all": {"members": []}}}
    assert (await world.apply(document))["changes"] == {
        "resources": {"changed": 2, "removed": 1},
        "grants": {"removed": 3},
        "groups": {"removed": 1},
        "group_members": {"removed": 2},
    }
    assert (await world.apply(document))["changes"] == {}
    assert await world.reason("user:bob", "read", "folder:a") == "unknown_resource"


async def test_facts_that_overlap_or_are_pasted_go_once_and_free_their_role(world):
    remove = {
        "grants": [TEAM | {"expires_at": "2090-01-01T00:00:00Z"}, TEAM],
        "memberships": [SEAT],
        "members": {"all": ["group:team"], "team": ["user:bob"]},
        "groups": ["team"],
        "users": ["bob"],
    }
    policy = {key: WORLD[key] for key in ("scopes", "schemes")} | {"roles": {"reader": {}, "lead": {}}}
    changes = (await world.apply(policy | {"remove": remove}, prune=True))["changes"]
    removed = {kind: counts["removed"] for kind, counts in changes.items()}
    assert removed == {"roles": 1, "grants": 1, "memberships": 1, "group_members": 2, "groups": 1, "users": 1}


async def test_a_document_neither_writes_nor_uses_what_it_removes(world):
    both, uses = "both writes and removes", "and so cannot use it"
    for written, remove, cause in [
        ({"grants": [ANN]}, {"grants": [ANN]}, both),
        ({"memberships": [SEAT]}, {"memberships": [SEAT]}, both),
        ({"users": {"ann": {}}}, {"users": ["ann"]}, both),
        ({"resources": {"folder:z": {}}}, {"resources": ["folder:z"]}, both),
        ({"groups": {"team": {"members": ["user:bob"]}}}, {"members": {"team": ["user:bob"]}}, both),
        ({"groups": {"team": {"members": ["user:bob"]}}}, {"users": ["bob"]}, uses),
        ({"grants": [ANN]}, {"users": ["ann"]}, uses),
        ({"memberships": [SEAT]}, {"resources": ["folder:b"]}, uses),
        ({"resources": {"folder:z": {"parent": "folder:b"}}}, {"resources": ["folder:b"]}, uses),
        ({"resources": {"folder:z": {"links": {"uses": ["folder:b"]}}}}, {"resources": ["folder:b"]}, uses),
    ]:
        await assert_refused(world, written | {"remove": remove}, 422, cause)
        whole = {section: WORLD[section] for section in ("scopes", "roles")} | written | {"remove": remove}
        with pytest.raises(InvalidDocument, match=cause):
            build_world(load_one(json.dumps(whole).encode()))


async def test_a_user_goes_as_by_their_route(world):
    app, ann = await world.as_user("app"), await world.as_user("ann")
    await assert_refused(world, {"remove": {"users": ["admin"]}}, 409, "first_admin")
    await assert_refused(world, {"remove": {"users": ["ann "]}}, 422, "near_name")
    await app.apply({"remove": {"users": ["ann", "ann/"]}, "users": {"anna": {"username": "ann"}}})
    assert (await ann.get("/me")).status_code == 401
    assert "deleted_user" in (await app.post("/apply", json={"users": {"ann": {"username": "a"}}})).text


def test_names_stay_text():
    text = b"remove:\n  users: [007, null, no]\n  members: {null: [anonymous]}\n  groups:\n"
    source = load_one(text + b"  grants: [{subject: anonymous, role: null, expires_at: null}]")
    remove = source.document.remove
    assert (source.faults, remove.users, remove.grants[0].role) == ([], ["007", "null", "no"], "null")
    assert remove.members == {"null": ["anonymous"]}


def test_long_lists_are_whole_and_their_faults_have_lines():
    names = [f"user:{number}" for number in range(2500)]
    remove = {"users": names, "members": {"long": names, "short": names[:2]}}
    assert load_one(json.dumps({"remove": remove}).encode()).document.remove.model_dump(exclude_defaults=True) == remove
    lines = ["remove:", "  resources:", *(f"  - {name}" for name in names), "  - system"]
    lines += ["  members:", "    g:", *(f"    - {name}" for name in names), "    - bob"]
    lines += ["  grants: [{subject: anonymous, role: r, resorce: x}]", "  user: []"]
    faults = load_one("\n".join(lines).encode()).refusal().faults
    assert [(fault.path[1:], fault.line) for fault in faults] == [
        (("resources", 2500), 2503),
        (("members", "g", 2500), 5006),
        (("grants", 0, "resorce"), 5007),
        (("user",), 5008),
    ]
    assert ["'resource'" in faults[2].message, "'users'" in faults[3].message] == [True, True]
    with pytest.raises(TooLarge):
        load_one(json.dumps({"remove": {"users": ["a"] * 100_001}}).encode())


async def test_a_removed_user_frees_their_sign_in_name(admin):
    for user in ("old", "new"):
        await admin.ok("PUT", f"/users/{user}", json={"full_name": user, "password": "a long enough secret"})
    await admin.apply({"users": {"new": {"username": "old"}}, "remove": {"users": ["old"]}})
    users = (await export(admin))["users"]
    assert (users["new"]["username"], "old" in users) == ("old", False)
    assert (await admin.service.sign_in("old", "a long enough secret")).bearer
