"""Both clients, with relations."""

import pytest
from grantline_client import Conflict

POLICY = {
    "scopes": {
        "team": {"relations": {"member": ["user"]}},
        "doc": {
            "relations": {
                "viewer": ["user", "user with office", "team#member"],
                "blocked": ["team#member"],
                "read": "viewer but not blocked",
            }
        },
    },
    "conditions": {"office": {"parameters": {"ip": "ipaddress", "cidr": "string"}, "when": "ip.in_cidr(cidr)"}},
    "users": {"7": {}},
}


async def test_relations_are_granted_asked_and_listed(connect, admin):
    await admin.apply(POLICY)
    grantline = connect(admin.service.url, admin.bearer, timeout=30)
    await grantline.grant(7, "viewer", "doc:1", when="office", with_={"cidr": "10.0.0.0/8"})
    reasons = [
        (await grantline.check(7, "read", "doc:1", context={"ip": ip})).reason for ip in ("10.0.0.1", "11.0.0.1")
    ]
    assert reasons == ["relation", "no_grant"]

    await grantline.grant("team:a#member", "viewer", "doc:2")
    extra = [{"subject": 7, "role": "member", "resource": "team:a"}]
    assert await grantline.check(7, "read", "doc:2", extra_grants=extra)
    assert await grantline.resources(7, "read", "doc", extra_grants=iter(extra)) == ["doc:2"]
    assert await grantline.subjects("read", "doc:2", extra_grants=extra) == ["user:7", "user:admin"]
    assert await grantline.subjects("read", "doc:2", of="team#member") == ["team:a#member"]

    await grantline.grant("team:a#member", "blocked", "doc:1")
    with pytest.raises(Conflict):
        await grantline.delete_resource("team:a")
    await grantline.delete_resource("team:a", detach=True)
    assert await grantline.subjects("read", "doc:2", of="team#member") == []
