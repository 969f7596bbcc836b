"""Lookups, AuthZEN, test coverage and the access diff count a custom role."""

import json

from tests.decisions.test_lookups import listed

ROLE = "reviewer@org:0"


def tenants(count):
    numbers = range(count)
    return {
        "scopes": {"org": {}, "doc": {"parent": "org", "reads": ["read"], "writes": ["edit"]}},
        "roles": {"owner": {"can_define": ["doc.read"]}},
        "users": {f"u{n}": {} for n in numbers} | {"ann": {}},
        "resources": {f"org:{n}": {} for n in numbers} | {f"doc:{n}": {"parent": f"org:{n}"} for n in numbers},
        "custom_roles": {f"reviewer@org:{n}": {"permissions": ["doc.read"]} for n in numbers}
        | {"editor@org:0": {"permissions": ["doc.edit"]}},
        "grants": [{"subject": f"user:u{n}", "role": f"reviewer@org:{n}", "resource": f"org:{n}"} for n in numbers]
        + [{"subject": "user:ann", "role": "owner", "resource": "org:0"}],
    }


async def test_lookups_and_authzen_find_a_tenants_own(admin):
    await admin.apply(tenants(3))
    giving = f"grant:{ROLE}"
    assert await listed(admin, "resources", subject="user:u0", action="read", scope="doc", within="org:0") == ["doc:0"]
    assert await listed(admin, "resources", subject="user:ann", action=giving, scope="doc") == ["doc:0"]
    assert await listed(admin, "subjects", action=giving, resource="doc:0") == ["user:admin", "user:ann"]
    assert await listed(admin, "actions", subject="user:ann", resource="doc:0", grants=True) == [giving]
    assert await listed(admin, "actions", subject="user:ann", resource="doc:1", grants=True) == []

    whole = {
        "subject": {"type": "user", "id": "u0"},
        "action": {"name": "read"},
        "resource": {"type": "doc", "id": "0"},
    }
    assert (await admin.ok("POST", "/access/v1/evaluation", json=whole))["decision"]
    for kind, open_part in (("subject", {"type": "user"}), ("resource", {"type": "doc"})):
        found = await admin.ok("POST", f"/access/v1/search/{kind}", json=whole | {kind: open_part})
        assert [each for each in found["results"] if each["id"] != "admin"] == [whole[kind]]


async def test_coverage_names_the_documents_custom_roles(admin):
    tests = [
        {"subject": "user:u0", "action": "read", "resource": "doc:0", "expect": "allow"},
        {"subject": "user:ann", "action": f"grant:{ROLE}", "resource": "doc:0", "expect": "allow"},
    ]
    results = await admin.ok("POST", "/test", content=json.dumps(tenants(1) | {"tests": tests}))
    assert (results["failed"], results["roles"]) == (0, {"exercised": ["owner", ROLE], "unexercised": ["editor@org:0"]})


async def test_widening_a_role_is_a_gain_for_its_holders_alone(admin):
    await admin.apply(tenants(3))
    diff = (await admin.apply({"custom_roles": {ROLE: {"permissions": ["doc.*"]}}}, dry_run=True))["diff"]
    [group] = diff["groups"]
    assert (group["subjects"], group["permissions"]) == (["user:u0"], ["doc.edit"])
    assert (group["resources"], diff["may_gain"]) == (["doc:0", "org:0"], True)


async def test_a_user_with_more_custom_roles_than_are_loaded_with_them_loses_none(admin):
    document = tenants(1100)
    grants = [grant | {"subject": "user:ann"} for grant in document["grants"]]
    await admin.apply(document | {"users": {"ann": {}}, "grants": grants})
    assert len((await admin.ok("GET", "/users/ann/access"))["roles"]) == 1101
    table = {"id": "id", "parent": {"org": "org"}}
    question = {"subject": "user:ann", "action": "read", "scope": "doc", "table": table}
    assert len((await admin.ok("POST", "/authorize/filter", json=question))["parameters"][0]) == 1100
    diff = (await admin.apply({"users": {"ann": {"active": False}}}, dry_run=True))["diff"]
    assert diff["lost"] == {"doc.read": 2200}
