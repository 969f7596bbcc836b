"""The console shows a tenant's roles wherever it shows others, and to that tenant alone."""

import re

import pytest

from tests.console.test_rights import offered
from tests.console.world import Visitor, make_passwords_last
from tests.service import ADMIN_PASSWORD

TENANTS = {
    "scopes": {"org": {"reads": ["view"], "writes": ["pay"]}, "doc": {"parent": "org", "reads": ["read"]}},
    "roles": {"definer": {"can_define": ["doc.*"]}, "lead": {"permissions": ["read"], "can_grant": ["lead"]}},
    "users": {"ann": {}, "bob": {}, "lee": {}, "gus": {}},
    "resources": {"org:acme": {}, "org:globex": {}, "doc:plan": {"parent": "org:acme"}},
    "custom_roles": {
        "reader@org:acme": {"permissions": ["doc.read"]},
        "payer@org:acme": {"permissions": ["org.pay"]},
        "secret@org:globex": {"permissions": ["doc.read"]},
    },
    "grants": [
        {"subject": "user:ann", "role": "definer", "resource": "org:acme"},
        {"subject": "user:lee", "role": "lead", "resource": "doc:plan"},
        {"subject": "user:bob", "role": "reader@org:acme", "resource": "org:acme"},
        {"subject": "user:bob", "role": "payer@org:acme", "resource": "org:acme"},
        {"subject": "user:gus", "role": "secret@org:globex", "resource": "org:globex"},
    ],
}


@pytest.fixture(scope="module")
async def tenants(stores):
    """The admin's API client, and a visitor for each person."""
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(TENANTS)
        for user in TENANTS["users"]:
            await admin.ok("PATCH", f"/users/{user}", json={"password": ADMIN_PASSWORD})
        await make_passwords_last(store)
        people = {user: Visitor(service) for user in ("admin", *TENANTS["users"])}
        for user, visitor in people.items():
            assert (await visitor.sign_in(user)).status_code == 303
        yield admin, people


async def test_a_definer_shares_and_takes_the_roles_that_they_cover(tenants):
    admin, ann = tenants[0], tenants[1]["ann"]
    assert "org:acme" in await ann.text("/resources")
    assert offered(await ann.text("/resources/resource", name="doc:plan")) == ["reader@org:acme"]
    form = {"subject": "user:gus", "role": "reader@org:acme", "resource": "doc:plan"}
    for path, reason in (("/resources/share", "role"), ("/resources/take", "no_grant")):
        assert (await ann.post(path, form, name="doc:plan")).status_code == 303
        assert await admin.reason("user:gus", "read", "doc:plan") == reason


async def test_an_access_list_has_the_custom_roles_that_count_there(tenants):
    text = await tenants[1]["admin"].text("/resources/resource", name="doc:plan")
    listed = re.sub(r"(?s)<select.*?</select>", "", text.partition("Who has access")[2])
    assert ("reader@org:acme" in listed, "payer@" in listed, "definer" in listed) == (True, False, True)
    assert "/roles/role?name=reader%40org:acme" in listed
    assert offered(text).count("payer@org:acme") == 1
    assert "secret@" not in text


async def test_a_role_does_not_give_away_a_hidden_home(tenants):
    text = await tenants[1]["lee"].text("/resources/resource", name="doc:plan")
    assert ("user:bob" in text, "reader@" in text, "acme" in text) == (True, True, False)


async def test_a_holder_sees_their_tenant_and_no_other(tenants):
    admin, people = tenants
    assert (await people["bob"].get("/suggestions", kind="resource")).json() == ["system", "doc:plan"]
    for user in ("ann", "bob"):
        texts = [await people[user].text(path) for path in ("/resources", "/profile")]
        texts.append(await people[user].text("/resources/resource", name="system"))
        assert not [text for text in texts if "globex" in text]
        assert (await people[user].get("/resources/resource", name="org:globex")).status_code == 404
    assert "payer@org:acme" in await people["admin"].text("/users/user", id="bob")
    assert "payer@org:acme" in await people["admin"].text("/changes", kind="custom_roles")
    access = await admin.ok("GET", "/users/bob/access")
    assert access["roles"]["reader@org:acme"] == {"inherits": [], "permissions": ["doc.read"]}
