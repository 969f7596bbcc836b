"""A token's groups hold relations only where an admin trusts them, and what `sync` gives ends with its token."""

from datetime import UTC, datetime, timedelta

RELATIONS = {"scopes": {"team": {"relations": {"crew": ["user", "group"]}}}}


def crew(subject, resource="team:1"):
    return {"subject": subject, "role": "crew", "resource": resource}


async def test_only_a_trusted_group_brings_its_relations(admin, bearer):
    await admin.apply(RELATIONS | {"grants": [crew("group:readers"), crew("group:board", "team:2")]})
    ann = bearer("ann", groups=["staff", "board"])
    assert [await ann.reason("me", "crew", team) for team in ("team:1", "team:2")] == ["relation", "no_grant"]
    assert await admin.reason("user:ann", "crew", "team:1") == "no_grant"


async def test_sync_through_a_token_gives_no_lasting_relation(admin, bearer):
    grants = [crew("group:crew"), {"subject": "group:staff", "role": "grantline.sync"}]
    await admin.apply(RELATIONS | {"users": {"ann": {"sso": True}}, "groups": {"crew": {}}, "grants": grants})
    ann = bearer("ann", groups=["staff"])
    assert (await ann.post("/grants", json=crew("user:ann"))).status_code == 403
    assert (await ann.put("/groups/crew/members/user:ann")).status_code == 403
    soon = (datetime.now(UTC) + timedelta(seconds=30)).isoformat()
    await ann.ok("POST", "/grants", json=crew("user:ann") | {"expires_at": soon})
