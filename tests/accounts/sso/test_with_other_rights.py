"""Where a token's groups meet custom roles, `grantline.sync` and rules that restrict a role."""

import pytest

from tests.accounts.sso.test_rights import code, in_minutes

MINE = "mine@doc:2"


@pytest.fixture
async def syncing(admin, bearer):
    """Ann, who holds `grantline.sync` only through her token's group."""
    await admin.apply(
        {
            "users": {"ann": {"sso": True}},
            "custom_roles": {MINE: {"permissions": ["doc.read"]}},
            "grants": [{"subject": "group:staff", "role": "grantline.sync"}],
        }
    )
    return bearer(groups=["staff"])


async def test_a_custom_role_that_sync_gives_ends_with_the_token(syncing):
    grant = {"subject": "user:ann", "role": MINE, "resource": "doc:2"}
    for expires_at, expected in ((None, 403), (in_minutes(61), 403), (in_minutes(59), 200)):
        assert await code(syncing, "POST", "/grants", json=grant | {"expires_at": expires_at}) == expected
    assert await code(syncing, "PUT", f"/custom-roles/{MINE}", json={"permissions": ["doc.*"]}) == 200
    assert await code(syncing, "DELETE", f"/custom-roles/{MINE}?detach=true") == 200


async def test_nor_does_sync_widen_one_that_outlasts_the_token(admin, syncing):
    async def define(*permissions):
        return await code(syncing, "PUT", f"/custom-roles/{MINE}", json={"permissions": permissions})

    await admin.ok("POST", "/grants", json={"subject": "user:ann", "role": MINE, "resource": "doc:2"})
    assert await define("doc.read", "doc.edit") == 403
    await admin.ok("PUT", "/groups/staff/members/user:ann")
    assert await define("doc.read", "doc.edit") == 200
    await admin.ok("DELETE", "/groups/staff/members/user:ann")
    assert await define("doc.read") == 200


@pytest.mark.parametrize("sso", [False, True])
async def test_a_group_in_the_token_does_not_cover_for_leaving_one_that_restricts(admin, bearer, sso):
    await admin.apply(
        {
            "roles": {"intern": {}, "mentor": {"can_grant": ["intern"], "permissions": ["doc.edit"]}},
            "rules": {"interns": {"forbid": ["doc.edit"], "holders": ["intern"]}},
            "groups": {"interns": {"sso": sso, "members": ["user:ann", "user:olga"]}},
            "grants": [{"subject": "group:interns", "role": "intern"}, {"subject": "user:ann", "role": "mentor"}],
        }
    )
    ann = bearer(groups=["interns"])
    assert await code(ann, "DELETE", "/groups/interns/members/user:olga") == 200
    assert await code(ann, "DELETE", "/groups/interns/members/user:ann") == 403
    assert await admin.reason("user:ann", "edit", "doc:1") == "forbidden"


async def test_a_withheld_built_in_role_still_restricts_and_does_nothing_else(admin, bearer):
    auditors = ["grantline.auditor"]

    async def answers():
        olga = bearer("olga")
        asked = [("read", {}), ("edit", {}), (None, {"requires": auditors}), ("grant:reader", {})]
        return [await olga.reason("me", action, "doc:1", explain=True, **more) for action, more in asked]

    rules = {
        "apart": {"forbid": ["doc.read"], "holders": auditors},
        "trusted": {"allow": ["doc.edit"], "requires": auditors},
        "only_they": {"forbid": ["grant:reader"], "unless": auditors},
    }
    await admin.apply({"rules": rules})
    assert await answers() == ["forbidden", "no_grant", "no_grant", "forbidden"]
    assert "take grantline.auditor" in str(await bearer("olga").ask("me", "read", "doc:1", explain=True))
    await admin.ok("PATCH", "/users/olga", json={"sso": True})
    assert await answers() == ["forbidden", "rule", "role", "role"]
