"""Who may ask, and who may write grants, memberships and documents."""

import pytest

WORLD = """
scopes: {team: {reads: [view], writes: [edit]}}
roles:
  viewer: {permissions: [view]}
  editor: {inherits: [viewer], permissions: [edit]}
  lead: {inherits: [editor], can_grant: [viewer]}
  recruiter: {can_grant: [helpdesk]}
  helpdesk: {inherits: [grantline.user_manager]}
schemes: {system: {roles: {team: {guest: viewer, user: editor}}}}
users: {ann: {}, bob: {}, lead: {}, temp: {}, app: {}, sync: {}, auditor: {}}
groups: {everyone: {members: [anonymous]}, editors: {}}
resources: {"team:a": {}, "team:b": {}}
grants:
- {subject: "user:lead", role: lead, resource: "team:a"}
- {subject: "user:temp", role: lead, resource: "team:a", expires_at: "2090-01-01T00:00:00Z"}
- {subject: "user:app", role: grantline.decider}
- {subject: "user:sync", role: grantline.sync}
- {subject: "user:auditor", role: grantline.auditor}
- {subject: "group:editors", role: editor}
"""


@pytest.fixture(autouse=True)
async def world(admin):
    await admin.apply(WORLD)


def grant(role, resource="team:a", subject="user:bob", **more):
    return {"subject": subject, "role": role, "resource": resource} | more


async def status(client, method, path, **request):
    return (await client.request(method, path, **request)).status_code


async def test_anyone_asks_about_themselves_and_a_decider_about_anyone(admin):
    ann, app = await admin.as_user("ann"), await admin.as_user("app")
    about_bob = {"subject": "user:bob", "action": "view", "resource": "team:a"}
    assert await ann.reason("me", "view", "team:a") == await ann.reason("user:ann", "view", "team:a") == "no_grant"
    assert await status(ann, "POST", "/authorize", json=about_bob) == 403
    assert (
        await status(ann, "POST", "/authorize/batch", json={"checks": [about_bob | {"subject": "me"}, about_bob]})
        == 403
    )
    assert await status(app, "POST", "/authorize", json=about_bob) == 200
    await admin.ok("DELETE", "/grants", params={"subject": "user:app", "role": "grantline.decider"})
    assert await status(app, "POST", "/authorize", json=about_bob) == 403


async def test_a_decider_reads_and_writes_nothing(admin):
    app = await admin.as_user("app")
    for method, path in (("GET", "/export"), ("GET", "/grants"), ("GET", "/memberships"), ("POST", "/users/ann/keys")):
        assert await status(app, method, path) == 403
    assert await status(app, "POST", "/apply", json={}) == 403
    assert await status(app, "POST", "/grants", json=grant("viewer")) == 403


async def test_a_role_is_given_and_taken_only_where_it_may_be_granted(admin):
    lead = await admin.as_user("lead")
    first = await lead.ok("POST", "/grants", json=grant("viewer"))
    assert await lead.ok("POST", "/grants", json=grant("viewer")) == first
    assert await admin.reason("user:bob", "view", "team:a") == "role"
    for refused in (grant("editor"), grant("viewer", "team:b"), grant("viewer", "team:none"), grant("nothing")):
        assert await status(lead, "POST", "/grants", json=refused) == 403
        assert await status(lead, "DELETE", "/grants", params=refused) == 403
    assert (await lead.ok("DELETE", "/grants", params=grant("viewer")))["revision"] == first["revision"] + 1
    assert await admin.reason("user:bob", "view", "team:a") == "no_grant"


async def test_a_membership_needs_the_right_to_grant_each_slot(admin):
    lead, place = await admin.as_user("lead"), {"subject": "user:bob", "resource": "team:a"}
    assert await status(lead, "POST", "/memberships", json=place | {"slots": ["guest"]}) == 200
    assert await status(lead, "POST", "/memberships", json=place | {"slots": ["guest", "user"]}) == 403
    assert await status(lead, "POST", "/memberships", json=place | {"slots": ["gives_no_role"]}) == 403
    assert [await status(lead, "DELETE", "/memberships", params=place) for _ in range(2)] == [200, 200]
    assert await status(await admin.as_user("ann"), "DELETE", "/memberships", params=place) == 403


async def test_what_is_given_expires_no_later_than_the_right_to_give_it(admin):
    temp = await admin.as_user("temp")
    assert await status(temp, "POST", "/grants", json=grant("viewer")) == 403
    assert await status(temp, "POST", "/grants", json=grant("viewer", expires_at="2091-01-01T00:00:00Z")) == 403
    assert await status(temp, "POST", "/grants", json=grant("viewer", expires_at="2090-01-01T00:00:00Z")) == 200
    assert await status(temp, "POST", "/grants", json=grant("viewer", expires_at=None)) == 403


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        ({"users": {"cy": {}}, "resources": {"team:c": {}}, "grants": [grant("lead", "team:c", "user:cy")]}, 200),
        ({"roles": {"viewer": {"permissions": ["*"]}}}, 403),
        ({"users": {"sync": {"admin": True}}}, 403),
        ({"users": {"admin": {"username": "old"}}}, 403),
        ({"grants": [grant("grantline.auditor", "system")]}, 403),
        ({"grants": [grant("recruiter", "system")]}, 403),
    ],
)
async def test_sync_writes_facts_that_lead_to_no_built_in_role(admin, document, expected):
    assert await status(await admin.as_user("sync"), "POST", "/apply", json=document) == expected


async def test_an_auditor_only_rehearses(admin):
    auditor, document = await admin.as_user("auditor"), {"roles": {"new": {}}}
    assert (await auditor.apply(document, dry_run=True))["changes"] == {"roles": {"added": 1}}
    assert await status(auditor, "POST", "/apply", json=document) == 403
    assert "new" not in (await auditor.ok("GET", "/export"))["roles"]


@pytest.mark.parametrize(
    "document",
    [
        {"grants": [grant("editor", subject="anonymous")]},
        {"grants": [grant("editor", subject="group:everyone")]},
        {"groups": {"editors": {"members": ["anonymous"]}}},
        {"groups": {"editors": {"members": ["group:everyone"]}}},
        {"memberships": [{"subject": "anonymous", "resource": "team:a", "slots": ["user"]}]},
    ],
)
async def test_a_read_only_anonymous_is_given_no_write(admin, document):
    response = await admin.post("/apply", json=document)
    assert (response.status_code, response.json()["code"]) == (409, "anonymous_read_only")
    assert "team.edit" in response.json()["detail"]
    await admin.apply(document | {"user_types": {"anonymous": {"readonly": False}}})
    assert await admin.reason("anonymous", "edit", "team:a") == "role"


@pytest.mark.parametrize("entry", [{"admin": False}, {"admin": None}, {"active": False}])
async def test_the_first_admin_stays_one(admin, entry):
    assert (await admin.post("/apply", json={"users": {"admin": entry}})).json()["code"] == "first_admin"


async def test_grants_come_in_pages(admin):
    everything = (await admin.ok("GET", "/grants"))["items"]
    paged, cursor = [], None
    for _ in range(3):
        page = await admin.ok("GET", "/grants", params={"limit": 2} | ({"cursor": cursor} if cursor else {}))
        paged, cursor = paged + page["items"], page["next_cursor"]
    assert (paged, cursor, len(everything)) == (everything, None, 6)
    assert (await admin.ok("GET", "/grants", params={"subject": "user:temp"}))["items"] == [
        grant("lead", subject="user:temp", expires_at="2090-01-01T00:00:00Z")
    ]
