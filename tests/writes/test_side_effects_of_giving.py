"""What comes along with a role that a caller may give, and what a refusal tells of what they may not read."""

import pytest

WORLD = """
scopes: {team: {reads: [view], writes: [edit]}}
roles:
  viewer: {permissions: [view]}
  editor: {inherits: [viewer], permissions: [edit]}
  lead: {can_grant: [viewer]}
schemes: {system: {roles: {team: {user: editor}}}}
rules: {members_edit: {allow: [edit], requires: [authenticated], when: member}}
user_types: {guest: {role: viewer, readonly: true}, staff: {role: viewer}, chief: {role: editor}}
users:
  stranger: {user_type: staff}
  lead: {user_type: staff}
  sync: {user_type: staff}
  plain: {user_type: guest}
  held_back: {user_type: guest}
  helpdesk: {user_type: guest}
  typeless: {}
  boss: {user_type: chief, attributes: {pay: 3}}
groups: {viewers: {}, editors: {}}
resources: {"team:a": {}}
grants:
- {subject: "user:lead", role: lead}
- {subject: "user:sync", role: grantline.sync}
- {subject: "user:helpdesk", role: grantline.user_manager}
- {subject: "user:held_back", role: editor}
- {subject: "user:typeless", role: editor}
- {subject: "group:viewers", role: viewer}
- {subject: "group:editors", role: editor, resource: "team:a"}
memberships:
- {subject: "group:viewers", resource: "team:a", slots: [idle]}
- {subject: "user:boss", resource: "team:a", slots: [user]}
settings: {require_user_type: true}
"""


@pytest.fixture(autouse=True)
async def world(admin):
    await admin.apply(WORLD)


async def test_a_group_is_no_way_into_a_slot_that_gives_no_role(admin):
    lead, sync = await admin.as_user("lead"), await admin.as_user("sync")
    assert (await lead.put("/groups/viewers/members/user:lead")).status_code == 403
    assert await admin.reason("user:lead", "edit", "team:a") == "no_grant"
    await sync.ok("PUT", "/groups/viewers/members/user:lead")
    assert await admin.reason("user:lead", "edit", "team:a") == "rule"
    await lead.ok("DELETE", "/groups/viewers/members/user:lead")


async def test_a_user_type_frees_no_role_that_its_giver_could_not_give(admin):
    callers = {name: await admin.as_user(name) for name in ("lead", "sync")}
    for caller, user, expected in (
        ("lead", "held_back", 403),
        ("lead", "typeless", 403),
        ("lead", "plain", 200),
        ("sync", "helpdesk", 403),
        ("sync", "held_back", 200),
        ("sync", "typeless", 200),
    ):
        response = await callers[caller].put(f"/users/{user}", json={"user_type": "staff"})
        assert response.status_code == expected, (caller, user)


async def test_a_refusal_tells_a_stranger_nothing_of_what_others_hold(admin):
    stranger = await admin.as_user("stranger")

    async def refusal(method, path, **request):
        response = await stranger.request(method, path, **request)
        assert response.status_code == 403
        return response.json()["detail"]

    places = [{"subject": subject, "resource": "team:a"} for subject in ("user:boss", "user:plain")]
    users = ("boss", "plain", "admin")
    refusals = {
        "removing": {await refusal("DELETE", "/memberships", params=place) for place in places},
        "setting": {await refusal("POST", "/memberships", json=place | {"slots": ["zz"]}) for place in places},
        "groups": {await refusal("PUT", f"/groups/{name}/members/user:stranger") for name in ("viewers", "editors")},
        "types": {await refusal("PUT", f"/users/{user}", json={"user_type": None}) for user in users},
        "attributes": {await refusal("PUT", "/users/boss", json={"attributes": {"pay": pay}}) for pay in (2, 3)},
    }
    assert {kind: said for kind, said in refusals.items() if len(said) > 1} == {}


async def test_sync_follows_each_policy_in_judging_the_members_of_a_large_group(admin):
    notes = [f"note:n{number}" for number in range(300)]
    grants = [{"subject": "group:outer", "role": "reader", "resource": note} for note in notes]
    await admin.apply(
        {
            "scopes": {"note": {"reads": ["read"]}},
            "roles": {"reader": {"permissions": ["note.read"]}},
            "groups": {"inner": {}, "outer": {"members": ["group:inner"]}},
            "resources": {note: {} for note in notes},
            "grants": grants,
        }
    )
    sync, member = await admin.as_user("sync"), "/groups/inner/members/user:sync"
    await sync.ok("PUT", member)
    await sync.ok("DELETE", member)
    await admin.apply({"roles": {"reader": {"permissions": ["note.read"], "can_grant": ["grantline.auditor"]}}})
    assert (await sync.put(member)).status_code == 403
