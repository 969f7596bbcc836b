"""Grants of relations, as they are written, read back and deleted."""

import asyncio
from copy import deepcopy

import pytest

from tests.writes.drive import DRIVE, POLICY, grant

OFFICE = {"when": "office", "with": {"cidr": "10.0.0.0/8"}}


@pytest.fixture
async def drive(admin):
    await admin.apply(DRIVE)
    return admin


async def listed(client, **params):
    return (await client.ok("GET", "/grants", params=params))["items"]


async def refusal(client, method, path, status, **request):
    response = await client.request(method, path, **request)
    assert response.status_code == status, response.text
    return response.text


def doc_with(**relations):
    scope = deepcopy(POLICY["scopes"]["doc"])
    scope["relations"] = {name: value for name, value in (scope["relations"] | relations).items() if value}
    return scope


async def test_a_grant_counts_at_once_and_registers_what_needs_no_parent(drive):
    chain = [
        grant("folder:b", "folders"),
        grant("team:core#member", "viewer", "folder:b"),
        grant("user:ann", "member", "team:core"),
    ]
    for each in chain:
        assert await drive.reason("user:ann", "read", "doc:1") == "no_grant"
        await drive.ok("POST", "/grants", json=each)
    assert await drive.reason("user:ann", "read", "doc:1") == "relation"
    assert await drive.ok("GET", "/resources/team:core") == {"name": "team:core"}
    assert (await drive.apply({"grants": chain}))["changes"] == {}

    await drive.ok("DELETE", "/grants", params=chain[1])
    assert await drive.reason("user:ann", "read", "doc:1") == "no_grant"
    assert (await drive.apply({"remove": {"grants": chain}}))["changes"] == {"grants": {"removed": 2}}
    log = await drive.ok("GET", "/changes", params={"kind": "grants"})
    assert [each["kind"] for each in log["items"]] == ["grants"] * 6


async def test_conditions_and_expiry_are_fields_of_one_grant(drive):
    async def reason(ip):
        return await drive.reason("user:bob", "owner", "doc:1", context={"ip": ip, "level": 1})

    await drive.ok("POST", "/grants", json=grant("user:bob", "owner", **OFFICE))
    assert [await reason("10.1.1.1"), await reason("11.1.1.1")] == ["relation", "no_grant"]
    await drive.ok("POST", "/grants", json=grant("user:bob", "owner"))
    assert await listed(drive) == [grant("user:bob", "owner", **OFFICE)]
    await drive.ok("POST", "/grants", json=grant("user:bob", "owner", when="level"))
    assert await listed(drive) == [grant("user:bob", "owner", when="level")]
    await drive.ok("POST", "/grants", json=grant("user:bob", "owner", when=None, expires_at="2001-01-01T00:00:00Z"))
    assert await reason("10.1.1.1") == "no_grant"
    await drive.ok("POST", "/grants", json=grant("user:bob", "owner"))
    assert await reason("11.1.1.1") == "relation"


async def test_what_the_policy_does_not_admit_is_refused(drive):
    for given, cause in [
        (grant("team:a#member", "owner"), "not to team#member"),
        (grant("user:ann", "read"), "is computed"),
        (grant("user:ann", "ownr"), "did you mean 'owner'"),
        (grant("user:ann", "editor", when="office"), "no condition"),
        (grant("user:ann", "owner", when="office", **{"with": {"nope": 1}}), "nope"),
        (grant("user:ann", "owner", "doc:2"), "unknown resource"),
        (grant("user:dee", "owner"), "unknown user"),
        (grant("user:ann", "member", "team:*"), "none of its ids"),
        (grant("team:a#b#member", "blocked"), "holds no #"),
        (grant("team:a#member", "staff"), "only a relation"),
        (grant("pg_role:x", "staff"), "only a relation"),
        (grant("user:ann", "staff", when="office"), "only the grant of a relation"),
    ]:
        assert cause in await refusal(drive, "POST", "/grants", 422, json=given)
    await refusal(drive, "DELETE", "/grants", 422, params=grant("usr:ann", "staff"))
    await refusal(drive, "DELETE", "/grants", 422, params=grant("usr:ann", "owner"))
    await refusal(drive, "PUT", "/resources/team:a%23b", 422, json={})
    for remove in ({"grants": [grant("folder:a", "folders")]}, {"resources": ["folder:a"]}):
        await refusal(drive, "POST", "/apply", 422, json={"grants": [grant("folder:a", "folders")], "remove": remove})
    assert await listed(drive) == []

    await drive.apply({"settings": {"unregistered_users": True}, "grants": [grant("user:dee", "owner")]})
    await drive.ok("GET", "/users/dee")


async def test_no_edit_of_the_policy_strands_a_grant(drive):
    await drive.apply({"grants": [grant("user:ann", "owner"), grant("user:bob", "owner", **OFFICE)]})
    for owner in (["user"], ["user with office"], "staff"):
        assert "grants" in await refusal(drive, "PUT", "/scopes/doc", 409, json=doc_with(owner=owner))
    changed = {"parameters": {"ip": "ipaddress"}, "when": "ip.in_cidr('10.0.0.0/8')"}
    await refusal(drive, "PUT", "/conditions/office", 409, json=changed)
    await refusal(drive, "DELETE", "/conditions/office", 409)
    await drive.apply({"scopes": {"doc": doc_with(owner=["user"])}, "grants": [grant("user:bob", "owner", when=None)]})
    await drive.ok("DELETE", "/conditions/office")
    assert [each["name"] for each in (await drive.ok("GET", "/conditions"))["items"]] == ["level"]

    await drive.ok("PUT", "/resources/org:a%23b", json={})
    assert "org:a#b" in await refusal(drive, "PUT", "/scopes/doc", 409, json=doc_with(owner=["user"], orgs=["org"]))


async def test_one_document_turns_a_role_into_a_relation(drive):
    held = [grant("user:ann", "staff")]
    await drive.apply({"grants": held})
    turned = POLICY | {"scopes": POLICY["scopes"] | {"doc": doc_with(staff=["user"])}, "roles": {}, "grants": held}
    await refusal(drive, "POST", "/apply", 409, json=turned, params={"prune": True})
    await drive.apply(turned | {"remove": {"grants": held}}, prune=True)
    assert await drive.reason("user:ann", "staff", "doc:1") == "relation"
    assert await listed(drive) == held


async def test_a_renamed_role_is_renamed_in_expressions(drive):
    await drive.apply({"grants": [grant("user:ann", "staff", "org:1")]})
    await drive.ok("PUT", "/scopes/doc", json=doc_with(far={"is": "(staff)or staff from staff"}))
    await refusal(drive, "PATCH", "/roles/staff", 409, json={"name": "owner"})
    for old, new in (("staff", "or"), ("or", "crew")):
        await drive.ok("PATCH", f"/roles/{old}", json={"name": new})
        assert await drive.reason("user:ann", "read", "doc:1") == "relation"
    assert (await drive.ok("GET", "/scopes/doc"))["relations"]["far"] == {"is": "(`crew`)or `crew` from staff"}


async def test_a_deleted_resource_takes_along_the_grants_on_either_side(drive):
    stays = grant("team:ab#member", "viewer", "folder:f")
    goes = [grant("team:a#member", "viewer", "folder:f"), grant("user:ann", "member", "team:a")]
    await drive.apply({"grants": [stays, *goes, grant("folder:f", "folders"), grant("user:bob", "blocked")]})
    await drive.ok("DELETE", "/resources/team:a")
    await drive.ok("DELETE", "/resources/doc:1")
    assert await listed(drive) == [stays]


@pytest.mark.parametrize("path", ["/resources/team:bad", "/resources/team:inner", "/users/cy", "/groups/g"])
async def test_a_delete_that_lifts_an_exclusion_needs_detach(drive, path):
    grants = [
        grant("team:bad#member", "blocked"),
        grant("team:inner#member", "member", "team:bad"),
        grant("group:g", "member", "team:inner"),
        grant("user:cy", "blocked"),
        grant("user:ann", "owner"),
    ]
    await drive.apply({"groups": {"g": {"members": ["user:ann"]}}, "grants": grants})
    _, kind, name = path.split("/")
    await refusal(drive, "DELETE", path, 409)
    await refusal(drive, "POST", "/apply", 409, json={"remove": {kind: [name]}})
    assert await drive.reason("user:ann", "read", "doc:1") == "no_grant"
    rehearsed = await drive.apply({"remove": {kind: [name]}}, detach=True, dry_run=True)
    assert "removed" in rehearsed["changes"]["grants"]
    await drive.ok("DELETE", path, params={"detach": True})
    assert await drive.reason("user:ann", "read", "doc:1") == ("no_grant" if kind == "users" else "relation")
    assert not [each for each in await listed(drive) if name in each["subject"]]


async def test_both_kinds_of_grant_are_listed_exported_and_removed_together(drive):
    grants = [
        grant("folder:b", "folders"),
        grant("user:ann", "editor"),
        grant("user:ann", "staff"),
        grant("user:bob", "owner", **OFFICE),
        grant("user:bob", "staff", "org:1"),
    ]
    await drive.apply({"grants": grants})
    pages, cursor = [], ""
    while cursor is not None:
        page = await drive.ok("GET", "/grants", params={"limit": 2, "cursor": cursor})
        pages, cursor = pages + page["items"], page["next_cursor"]
    assert pages == grants
    assert await listed(drive, subject="folder:b") == grants[:1]
    export = await drive.ok("GET", "/export", params={"format": "json"})
    assert (export["grants"], export["conditions"]) == (grants, POLICY["conditions"])
    assert (await drive.apply(export))["changes"] == {}
    for subject in ("user:ann", "folder:b"):
        await drive.ok("DELETE", "/holdings", params={"subject": subject})
    assert await listed(drive) == grants[3:]


async def test_tests_see_their_own_grants_over_the_stored_ones(drive):
    await drive.apply({"grants": [grant("user:ann", "owner"), grant("user:bob", "owner")]})
    expected = {"user:ann": "allow", "user:bob": "deny", "user:cy": "allow"}
    document = {
        "grants": [grant("user:cy", "editor")],
        "remove": {"grants": [grant("user:bob", "owner")]},
        "tests": [{"subject": who, "action": "read", "resource": "doc:1", "expect": e} for who, e in expected.items()],
    }
    results = await drive.ok("POST", "/test", json=document)
    assert (results["passed"], results["failed"]) == (3, 0)


async def test_writes_that_share_a_commit_register_a_resource_once(drive):
    grants = [grant(f"team:t{number}#member", "viewer", "folder:new") for number in range(10, 40)]
    await asyncio.gather(*(drive.ok("POST", "/grants", json=each) for each in grants))
    assert await listed(drive) == grants
    assert len((await drive.ok("GET", "/changes", params={"kind": "resources", "key": "folder:new"}))["items"]) == 1
