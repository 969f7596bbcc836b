"""Writes about users who live elsewhere: registering by naming, deleting, reviving, and setting their groups."""

import pytest

from app.errors import InvalidRequest
from app.services.access.sharing import subject_named
from tests.accounts.people import CHOSEN, FIRST, code, status, try_sign_in, with_password
from tests.writes.sharing_commits import commits_after, in_one_commit

POLICY = """
scopes:
  doc: {reads: [read], writes: [edit]}
roles:
  viewer: {permissions: [read]}
  editor: {permissions: [edit]}
  sharer: {can_grant: [editor]}
schemes:
  system: {roles: {doc: {writer: editor}}}
rules:
  owners: {allow: [edit], requires: [authenticated], when: has(resource.owner) && resource.owner == subject.id}
settings: {unregistered_users: true}
users: {app: {}, hr: {}, lead: {}}
groups: {writers: {}, readers: {}, auditors: {}}
resources: {"doc:1": {}, "doc:mine": {attributes: {owner: olga}}}
grants:
  - {subject: authenticated, role: viewer, resource: "doc:1"}
  - {subject: "user:app", role: grantline.sync}
  - {subject: "user:hr", role: grantline.user_manager}
  - {subject: "user:lead", role: sharer, resource: "doc:1"}
  - {subject: "group:writers", role: editor, resource: "doc:1"}
  - {subject: "group:readers", role: viewer}
  - {subject: "group:auditors", role: grantline.auditor}
"""


@pytest.fixture
async def site(admin):
    await admin.apply(POLICY)
    return admin


def editor(user):
    return {"subject": f"user:{user}", "role": "editor", "resource": "doc:1"}


def namings(user):
    """Every request that gives a user the role editor."""
    return [
        ("POST", "/grants", editor(user)),
        ("POST", "/memberships", {"subject": f"user:{user}", "resource": "doc:1", "slots": ["writer"]}),
        ("PUT", f"/groups/writers/members/user:{user}", None),
        ("PUT", f"/users/{user}/groups", {"groups": ["writers"]}),
        ("POST", "/apply", {"grants": [editor(user)]}),
        ("PUT", "/groups/writers", {"members": [f"user:{user}"]}),
    ]


async def groups_of(client, user):
    return [group["id"] for group in (await client.ok("GET", "/groups", params={"member": f"user:{user}"}))["items"]]


async def test_naming_a_user_registers_them_and_needs_no_further_right(site):
    lead = await site.as_user("lead")
    for number in range(len(namings(""))):
        method, path, body = namings(f"new{number}")[number]
        before = (await site.ask("me", "read"))["revision"]
        await lead.ok(method, path, json=body)
        answer = await site.ask(f"user:new{number}", "edit", "doc:1")
        assert (answer["reason"], answer["revision"]) == ("role", before + 1)
        assert (await site.ok("GET", f"/users/new{number}"))["active"]
    assert await status(lead, "POST", "/grants", editor("refused") | {"role": "viewer"}) == 403
    await lead.ok("DELETE", "/grants", params=editor("refused"))
    assert await status(site, "GET", "/users/refused") == 404
    assert "`authenticated`" in (await site.post("/grants", json=editor("*"))).text
    assert await status(site, "POST", "/apply", {"grants": [editor("both")], "remove": {"users": ["both"]}}) == 422


@pytest.mark.parametrize("user", ["lead", "never"])
async def test_only_an_explicit_revival_brings_a_deleted_id_back(site, user):
    app, hr = await site.as_user("app"), await site.as_user("hr")
    assert await site.reason(f"user:{user}", "read", "doc:1") == "role"
    deleted = await app.ok("DELETE", f"/users/{user}")
    assert await app.ok("DELETE", f"/users/{user}") == deleted
    for client in (site, app):
        for request in namings(user):
            assert await status(client, *request) in (404, 422), request
    assert "revive" in (await app.post("/grants", json=editor(user))).text
    assert await status(app, "POST", "/apply?revive=true", {"grants": [editor(user)]}) == 422
    assert await code(app, "PUT", f"/users/{user}", {}) == "deleted_user"
    assert await status(hr, "PUT", f"/users/{user}?revive=true", {}) == 403
    assert await site.reason(f"user:{user}", "read", "doc:1") == "unknown_subject"
    assert (await site.ok("GET", "/export"))["deleted_users"] == [user]

    await app.ok("PUT", f"/users/{user}?revive=true", json={})
    assert await site.reason(f"user:{user}", "read", "doc:1") == "role"
    assert await site.reason(f"user:{user}", "grant:editor", "doc:1") == "no_grant"
    assert "deleted_users" not in await site.ok("GET", "/export")
    assert await status(site, "POST", "/apply", {"deleted_users": [user]}) == 422
    await app.apply({"remove": {"users": [user]}, "deleted_users": [user]})
    assert await site.reason(f"user:{user}", "read", "doc:1") == "unknown_subject"
    await app.apply({"users": {user: {}}}, revive=True)


async def test_deleting_an_unregistered_id_needs_the_right_to_delete_users(site):
    lead = await site.as_user("lead")
    assert await status(lead, "DELETE", "/users/never") == 403
    assert await status(lead, "POST", "/apply", {"deleted_users": ["never"]}) == 403
    await site.apply({"settings": {"unregistered_users": False}})
    assert (await site.apply({"remove": {"users": ["never"]}}))["changes"] == {}


async def test_writes_in_one_commit_see_who_was_registered_or_deleted_before_them(site, store):
    app = await site.as_user("app")
    before = (await site.ask("me", "read"))["revision"]
    requests = [*namings("ann")[:3], ("DELETE", "/users/ann", None), namings("ann")[0]]
    requests += [("DELETE", "/users/never", None), namings("never")[0], namings("bob")[0]]
    answers = await in_one_commit(site.service, [status(app, *request) for request in requests])
    assert answers == [200, 200, 200, 200, 422, 200, 422, 200]
    assert len(set((await commits_after(store, before))[:4])) == 1
    reasons = [await site.reason(f"user:{user}", "edit", "doc:1") for user in ("ann", "never", "bob")]
    assert reasons == ["unknown_subject", "unknown_subject", "role"]


async def test_setting_groups_is_whole_or_nothing_under_the_usual_guard(site):
    app, lead = await site.as_user("app"), await site.as_user("lead")

    async def put(client, *groups):
        return await status(client, "PUT", "/users/ann/groups", {"groups": groups})

    assert await put(lead) == await put(lead, "writers", "readers") == await put(app, "writers", "auditors") == 403
    assert await put(app, "writers", "misspelt") == 422
    assert await groups_of(app, "ann") == []
    assert await put(lead, "writers") == await put(site, "auditors", "readers") == 200
    assert await put(lead, "auditors", "readers") == await put(app, "readers") == 403
    assert await put(app, "auditors", "writers", "writers") == 200
    assert await groups_of(app, "ann") == ["auditors", "writers"]


async def test_only_an_admin_gives_a_first_password(site):
    hr = await site.as_user("hr")
    assert await status(hr, "PUT", "/users/olga", {"password": FIRST}) == 403
    await hr.ok("PUT", "/users/olga", json={"full_name": "Olga"})
    assert await status(hr, "PATCH", "/users/olga", {"password": FIRST}) == 403
    assert (await try_sign_in(site.service, "olga", FIRST)).status_code == 401
    await with_password(site, "local")
    await hr.ok("PATCH", "/users/local", json={"password": FIRST})


async def test_a_username_neither_claims_an_id_nor_keeps_its_user_out(store, stores):
    async with store.serving(self_registration=True) as service:
        admin = await service.sign_in()
        await admin.apply(POLICY)
        profile = {"username": "olga", "full_name": "Not Olga", "password": CHOSEN}
        squatter = (await service.client().ok("POST", "/auth/register", json=profile))["id"]
        await admin.ok("PATCH", f"/users/{squatter}", json={"active": True})
        async with service.runtime.store.snapshot() as snapshot:
            assert await subject_named(snapshot, "omar") == "user:omar"
            with pytest.raises(InvalidRequest, match="write user:ID"):
                await subject_named(snapshot, "olga")
        await admin.ok("POST", "/grants", json=editor("olga"))
        await admin.ok("PATCH", "/users/olga", json={"full_name": "Olga"})
        signed_in = await service.sign_in("olga", CHOSEN)
        assert [await signed_in.reason("me", "edit", doc) for doc in ("doc:1", "doc:mine")] == ["no_grant"] * 2
        assert await status(signed_in, "PATCH", "/me", {"username": "LEAD"}) == 422
        exported = await admin.ok("GET", "/export")
        assert (await admin.apply(exported))["changes"] == {}
    async with stores.new() as other, other.serving() as service:
        admin = await service.sign_in()
        await admin.apply(exported)
        assert await admin.ok("GET", "/export") == exported
        await admin.apply({"settings": {"unregistered_users": False}})
        exported = await admin.ok("GET", "/export")
        assert (await admin.apply(exported))["changes"] == {}
    async with stores.new() as other, other.serving() as service:
        admin = await service.sign_in()
        assert await status(admin, "POST", "/apply", exported) == 422
        await admin.apply(exported, restore=True)
        assert await admin.ok("GET", "/export") == exported


async def test_the_gate_sees_unregistered_users(site):
    async def diff(document):
        found = (await site.apply(document, dry_run=True))["diff"]
        return found["may_gain"], {(group["effect"], name) for group in found["groups"] for name in group["subjects"]}

    assert await diff({"users": {"new": {}}}) == (False, set())
    assert await diff({"grants": [editor("new")]}) == (True, {("gain", "user:new")})
    assert await diff({"remove": {"users": ["new"]}}) == (False, {("loss", "user:new")})
    assert await diff({"settings": {"unregistered_users": False}}) == (False, {("loss", "authenticated")})
    assert (await diff({"resources": {"doc:mine": {"attributes": {"owner": "new"}}}}))[0]
    await site.ok("DELETE", "/users/new")
    assert await diff({"users": {"new": {}}}) == (True, {("gain", "user:new")})
    await site.apply({"settings": {"unregistered_users": False}})
    assert await diff({"settings": {"unregistered_users": True}}) == (True, {("gain", "authenticated")})
