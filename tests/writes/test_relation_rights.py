"""Who may give a relation, take an exclusion away, or become a holder."""

import pytest

from tests.writes.drive import DRIVE, grant

PASSWORD = {"password": "a long enough password"}


@pytest.fixture
async def drive(admin):
    """Ann manages users and may give every role, and Bob is `sync`. Cy is in groups that are to hold a relation."""
    roles = {"staff": {}, "plain": {}, "chief": {"can_grant": ["staff", "plain"]}}
    roles["chief"]["inherits"] = ["grantline.user_manager"]
    await admin.apply(
        DRIVE
        | {
            "roles": roles,
            "user_types": {"guest": {"readonly": True, "role": "plain"}, "full": {"role": "plain"}},
            "users": {"ann": {}, "bob": {}, "cy": {"user_type": "guest"}},
            "groups": {"outer": {"members": ["group:inner"]}, "inner": {"members": ["user:cy"]}},
            "grants": [
                grant("user:ann", "chief", "system"),
                grant("user:bob", "grantline.sync", "system"),
                grant("group:outer", "plain", "system"),
            ],
        }
    )
    return admin


async def status(client, method, path, **request):
    return (await client.request(method, path, **request)).status_code


@pytest.mark.parametrize(
    ("method", "path", "body", "for_sync"),
    [
        ("PUT", "/groups/inner/members/user:ann", None, 200),
        ("DELETE", "/groups/inner/members/user:cy", None, 200),
        ("PUT", "/users/ann/groups", {"groups": ["inner"]}, 200),
        ("PATCH", "/users/cy", {"user_type": "full"}, 200),
        ("PATCH", "/users/cy", PASSWORD, 403),
    ],
)
async def test_a_relation_that_a_group_holds_closes_it_and_its_members(drive, method, path, body, for_sync):
    ann, bob, held = await drive.as_user("ann"), await drive.as_user("bob"), grant("group:outer", "editor")
    await bob.ok("POST", "/grants", json=held)
    assert await status(ann, method, path, json=body) == 403
    await bob.ok("DELETE", "/grants", params=held)
    assert await status(ann, method, path, json=body) == 200
    await bob.ok("POST", "/grants", json=held)
    assert await status(bob, method, path, json=body) == for_sync


async def test_a_user_manager_lifts_no_exclusion(drive):
    ann = await drive.as_user("ann")
    await drive.apply({"grants": [grant("user:cy", "blocked"), grant("user:cy", "owner")]})
    assert await status(ann, "DELETE", "/users/cy") == 409
    assert await status(ann, "DELETE", "/users/cy", params={"detach": True}) == 403
    assert await status(ann, "DELETE", "/holdings", params={"subject": "user:cy"}) == 403
    await drive.ok("DELETE", "/grants", params=grant("user:cy", "blocked"))
    await ann.ok("DELETE", "/users/cy")


async def test_nobody_sheds_a_role_on_which_a_but_not_rests(drive):
    ann, own = await drive.as_user("ann"), grant("user:ann", "plain", "org:1")
    relations = {"guest": "plain", "run": "authenticated but not guest"}
    await drive.apply({"scopes": {"org": {"relations": relations}}, "grants": [own]})
    assert await status(ann, "DELETE", "/grants", params=own) == 403


async def test_only_a_decider_sends_extra_grants(drive):
    check = {"subject": "me", "action": "read", "resource": "doc:1", "extra_grants": [grant("user:ann", "owner")]}
    ann = await drive.as_user("ann")
    assert await status(ann, "POST", "/authorize", json=check) == 403
    assert await status(ann, "POST", "/authorize/batch", json={"checks": [check]}) == 403
    await drive.ok("POST", "/grants", json=grant("user:ann", "grantline.decider", "system"))
    assert (await ann.ok("POST", "/authorize", json=check))["allowed"]
