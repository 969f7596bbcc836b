"""Renaming a role changes its name everywhere, and nothing else."""

import json

WORLD = """
scopes: {doc: {reads: [view], writes: [edit]}}
roles:
  NAME: {permissions: [edit], can_grant: [NAME], description: an author}
  lead: {inherits: [NAME], can_grant: [lead, NAME]}
schemes: {system: {roles: {doc: {author: NAME}}}}
user_types: {author: {role: NAME}}
rules:
  author: {allow: [view], requires: [authenticated, [lead, NAME]]}
  frozen: {forbid: [edit, "grant:NAME"], unless: [NAME], when: "has(context.author)"}
users: {ann: {}, author: {user_type: author}}
resources: {"doc:1": {}}
grants:
  - {subject: "user:ann", role: NAME, resource: "doc:1", expires_at: "2099-01-01T00:00:00Z"}
  - {subject: "user:author", role: NAME, expires_at: "2001-01-01T00:00:00Z"}
"""


async def test_grants_and_entries_follow_in_one_revision(admin, store):
    began = (await admin.apply(WORLD.replace("NAME", "author")))["revision"]
    async with store.serving() as other:
        elsewhere = other.client(admin.bearer)
        assert (await elsewhere.ask("user:ann", "grant:author", "doc:1"))["allowed"]
        assert await admin.ok("PATCH", "/roles/author", json={"name": "writer"}) == {"revision": began + 1}
        for client in (admin, elsewhere):
            for action in ("view", "edit", "grant:writer"):
                assert (await client.ask("user:ann", action, "doc:1"))["allowed"]
    assert (await admin.apply(WORLD.replace("NAME", "writer"), prune=True))["changes"] == {}
    assert [grant["role"] for grant in (await admin.ok("GET", "/grants"))["items"]] == ["writer", "writer"]


async def test_a_refused_rename_changes_nothing(admin):
    await admin.apply(WORLD.replace("NAME", "author"))
    condition = f"context.asked == {json.dumps('grant:lead')}"
    began = (await admin.apply({"rules": {"odd": {"forbid": ["grant:*"], "when": condition}}}))["revision"]
    for old, new, status in [
        ("author", "lead", 409),
        ("author", "grantline.sync", 422),
        ("author", "authenticated", 422),
        ("author", "two words", 422),
        ("grantline.sync", "mine", 422),
        ("nobody", "mine", 404),
        ("lead", "chief", 409),
    ]:
        assert (await admin.patch(f"/roles/{old}", json={"name": new})).status_code == status, (old, new)
    assert (await admin.patch("/roles/author", json={"name": "a"}, headers={"If-Match": '"old"'})).status_code == 412
    assert await admin.ok("PATCH", "/roles/author", json={"name": "author"}) == {"revision": began}
