"""Decisions about users who were never registered, and with groups that only the question names."""

import pytest

POLICY = """
scopes:
  doc: {reads: [read, peek, embed], writes: [edit]}
roles:
  viewer: {permissions: [read]}
  editor: {permissions: [edit, embed]}
rules:
  embeds: {forbid: [embed], unless_each: {link: shows, action: edit}}
settings: {unregistered_users: true}
users: {ann: {}, off_duty: {active: false}}
groups:
  design: {}
  staff: {members: ["group:design"]}
resources:
  "doc:open": {}
  "doc:plan": {links: {shows: ["doc:chart"]}}
  "doc:chart": {}
grants:
  - {subject: authenticated, role: viewer, resource: "doc:open"}
  - {subject: "group:staff", role: editor, resource: "doc:plan"}
  - {subject: "group:design", role: editor, resource: "doc:chart"}
"""


@pytest.fixture
async def site(admin):
    await admin.apply(POLICY)
    return admin


async def test_an_unregistered_user_holds_what_authenticated_does(site):
    assert await site.reason("user:new", "read", "doc:open") == "role"
    assert await site.reason("user:new", "read", "doc:plan") == "no_grant"
    assert await site.reason("anonymous", "read", "doc:open") == "no_grant"
    await site.apply({"settings": {"unregistered_users": False}})
    assert await site.reason("user:new", "read", "doc:open") == "unknown_subject"


async def test_it_cannot_be_combined_with_a_required_user_type(site):
    refused = await site.post("/apply", json={"settings": {"require_user_type": True}})
    assert refused.status_code == 422
    assert "cannot be combined" in refused.text


async def test_a_deleted_user_is_unknown_in_warm_and_cold_processes(site, store):
    async with store.serving() as other:
        warm = other.client(site.bearer)
        assert await warm.reason("user:ann", "read", "doc:open") == "role"
        await site.ok("DELETE", "/users/ann")
        answer = await warm.ask("user:ann", "read", "doc:open", groups=["staff"], explain=True)
        assert answer["reason"] == "unknown_subject"
        assert "was deleted" in answer["explanation"]["summary"]
    async with store.serving() as other:
        assert await other.client(site.bearer).reason("user:ann", "read", "doc:open") == "unknown_subject"


@pytest.mark.parametrize("subject", ["user:ann", "user:new"])
async def test_groups_count_for_one_decision_and_its_links(site, subject):
    assert await site.reason(subject, "edit", "doc:plan") == "no_grant"
    answer = await site.ask(subject, "embed", "doc:plan", groups=["unheard of", "design"], explain=True)
    assert [step["text"] for step in answer["explanation"]["steps"][:2]] == [
        f"{subject} is in group:design for this decision.",
        "group:design is in group:staff.",
    ]
    assert answer["allowed"]
    assert await site.reason(subject, "embed", "doc:plan", groups=["staff"]) == "forbidden"
    assert await site.reason(subject, "edit", "doc:plan") == "no_grant"
    assert await site.reason("user:off_duty", "edit", "doc:plan", groups=["staff"]) == "inactive"


async def test_only_a_decider_sends_groups(site):
    ann = await site.as_user("ann")
    check = {"subject": "me", "action": "edit", "resource": "doc:plan", "groups": ["staff"]}
    assert (await ann.post("/authorize", json=check)).status_code == 403
    assert (await ann.post("/authorize/batch", json={"checks": [check]})).status_code == 403
