"""Decisions about users who were never registered, and with groups that only the question names."""

import httpx
import pytest
from fastapi import FastAPI
from grantline_client import AsyncClient
from grantline_client.fastapi import Guard

ASKING = {"action": "edit", "groups": ["staff"]}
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
    assert (await ann.post("/authorize/resources", json=ASKING | {"subject": "me", "scope": "doc"})).status_code == 403
    del check["action"]
    assert (await ann.post("/authorize/actions", json=check)).status_code == 403


async def test_a_list_of_subjects_shows_unregistered_users(site):
    async def who(action, resource, **more):
        return await site.ok("POST", "/authorize/subjects", json={"action": action, "resource": resource} | more)

    found = await who("read", "doc:open", explain=True)
    assert found["items"] == ["authenticated", "user:admin", "user:ann"]
    assert found["explanations"]["authenticated"]["summary"].startswith("authenticated may read on doc:open")
    assert (await who("read", "doc:plan"))["items"] == ["user:admin"]
    owners = {"allow": ["peek"], "requires": ["authenticated"], "when": "resource.owner == subject.id"}
    await site.apply({"rules": {"owners": owners}})
    for owner, listed in {"olga": ["user:olga"], "authenticated": ["user:authenticated"], "": [], "a\nb": []}.items():
        assert (await who("peek", "doc:plan", attributes={"owner": owner}))["items"] == ["user:admin", *listed]
    assert (await site.post("/authorize/subjects", json=ASKING)).status_code == 422


async def test_a_filter_takes_groups_through_its_links(site):
    async def rows(subject, *groups):
        question = {"subject": subject, "action": "embed", "scope": "doc", "groups": groups}
        answer = await site.ok(
            "POST", "/authorize/filter", json=question | {"table": {"id": {"column": "id", "type": "text"}}}
        )
        return answer["kind"] != "never" and "plan" in str(answer["parameters"][-1])

    assert [await rows("user:new", "design"), await rows("user:new", "staff"), await rows("user:new")] == [
        True,
        False,
        False,
    ]


async def test_authzen_knows_unregistered_users_and_takes_no_property_for_groups(site):
    async def allowed(action, doc):
        subject = {"type": "user", "id": "new", "properties": {"groups": ["staff"]}}
        asked = {"subject": subject, "action": {"name": action}, "resource": {"type": "doc", "id": doc}}
        return (await site.ok("POST", "/access/v1/evaluation", json=asked))["decision"]

    assert (await allowed("read", "open"), await allowed("edit", "plan")) == (True, False)


async def test_a_guard_and_the_client_send_groups(site, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    await site.apply({"groups": {"7": {}, "staff": {"members": ["group:7"]}}})
    async with AsyncClient(site.service.url, site.bearer) as client:
        assert [name async for name in client.resources("user:new", "edit", "doc", groups=[7])] == ["doc:plan"]
        assert "doc.edit" in [name async for name in client.actions("user:new", "doc:plan", groups={7})]
        with pytest.raises(TypeError, match="give a list"):
            client.check("user:new", "edit", "doc:plan", groups="staff")

        def groups(group: int):
            return [group]

        app, guard = FastAPI(), Guard(client, user=lambda: "new", groups=groups)
        filtered = guard.filter("edit", "doc", {"id": {"column": "id", "type": "text"}})

        @app.get("/", dependencies=[guard.require("edit", "doc:plan")])
        def kind(rows=filtered):
            return rows.kind

        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as visitor:
            assert (await visitor.get("/?group=7")).json() == "conditional"
            assert (await visitor.get("/?group=8")).status_code == 403
