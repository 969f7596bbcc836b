"""Rules, scopes, user types, roles and new users, made and changed through the forms as a browser would send them."""

import html
import re

import pytest

from tests.browser import new_page
from tests.console.accessibility import assert_accessible
from tests.console.reviewed_forms import Form, confirm, send
from tests.console.test_in_a_browser import press
from tests.console.world import Visitor, at, field_in, make_passwords_last, words_of
from tests.service import ADMIN_PASSWORD

pytestmark = pytest.mark.slow

CROWD = 2000
POLICY = {
    "preset": "lino",
    "scopes": {
        "org": {"writes": ["pay"]},
        "doc": {
            "description": "Two\nlines ",
            "parent": ["org", "doc"],
            "reads": ["read"],
            "writes": ["edit", "comment"],
            "defaults": {"locked": False, "tag": "false", "sizes": [1, 2.5]},
            "from_parent": ["tag"],
            "relations": {
                "owner": ["user", "user with small"],
                "sharer": "owner",
                "fan": {"granted_to": ["user"], "is": "granted\n or owner"},
                "guest": {"granted_to": ["group"]},
            },
        },
    },
    "conditions": {"small": {"parameters": {"size": "int"}, "when": "size < 3\n"}},
    "roles": {
        "writer": {"display_name": "Writer", "scope": "org", "permissions": ["doc.read", "org.*", "doc.edit"]},
        "definer": {"inherits": ["writer"], "can_grant": ["writer"], "can_define": ["doc.read", "doc.comment"]},
        "hirer": {"inherits": ["grantline.user_adder"]},
    },
    "schemes": {
        "system": {
            "scope": "org",
            "roles": {"org": {"member": "writer"}},
            "withholds": {"org": {"member": ["org.pay"]}},
        }
    },
    "rules": {
        "locked": {
            "forbid": ["doc.comment"],
            "holders": [["writer", "definer"], ["SiteUser"]],
            "unless": [],
            "when": "resource.locked &&\n  true",
            "unless_each": {"link": "source", "action": "read"},
        }
    },
    "user_types": {"intern": {"text": "Intern", "readonly": False, "hidden_languages": ["de", "a, b"]}},
    "users": {user: {"user_type": "user"} for user in ("ann", "bob", "hal", "aud")}
    | {f"u{n}": {"user_type": "user", "full_name": f"Person Number {n}"} for n in range(CROWD)}
    | {"typeless": {"full_name": "Ty Less"}, "gone": {"user_type": "user", "active": False}},
    "resources": {f"org:{n}": {} for n in range(150)} | {f"doc:{n}": {"parent": f"org:{n}"} for n in range(150)},
    "custom_roles": {
        "payer@org:1": {"description": "Pays\nbills", "permissions": ["org.pay"]},
        "secret@org:2": {"display_name": "<Secret>", "permissions": ["doc.read"]},
    },
    "grants": [
        {"subject": f"user:u{n}", "role": "writer", "resource": f"org:{(n + k) % 150}"}
        for n in range(CROWD)
        for k in (0, 1)
    ]
    + [{"subject": "user:ann", "role": "definer", "resource": "org:1"}, {"subject": "user:hal", "role": "hirer"}]
    + [{"subject": "user:aud", "role": "grantline.auditor"}],
}


@pytest.fixture(scope="module")
async def site(stores):
    async with stores.new() as store, store.serving() as service:
        api = await service.sign_in()
        await api.apply(POLICY)
        for user in ("ann", "bob", "hal", "aud"):
            await api.ok("PATCH", f"/users/{user}", json={"password": ADMIN_PASSWORD})
        await make_passwords_last(store)
        people = {user: Visitor(service) for user in ("admin", "ann", "bob", "hal", "aud")}
        for user, visitor in people.items():
            assert (await visitor.sign_in(user)).status_code == 303
        yield api, people


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("/scopes/scope", "doc"),
        ("/scopes/scope", "system"),
        ("/scopes/conditions/condition", "small"),
        ("/rules/rule", "locked"),
        ("/rules/rule", "site_is_open"),
        ("/roles/role", "writer"),
        ("/roles/role", "definer"),
        ("/roles/schemes/scheme", "system"),
        ("/roles/user-types/user-type", "intern"),
        ("/roles/user-types/user-type", "anonymous"),
        ("/roles/custom/role", "payer@org:1"),
    ],
)
async def test_a_form_sent_back_untouched_changes_nothing(site, path, name):
    assert "Review the change" not in await site[1]["aud"].text(path, name=name)
    assert "It changes nothing." in (await send(site[1]["admin"], path, {}, name=name)).text


@pytest.mark.parametrize(
    ("path", "route", "typed", "entry"),
    [
        (
            "/rules/rule",
            "/rules",
            {"allow": "doc.read, pay", "requires": "writer or  definer\r\nSiteUser", "when": "subject.id == 'x'"},
            {
                "allow": ["doc.read", "org.pay"],
                "requires": [["writer", "definer"], "SiteUser"],
                "when": "subject.id == 'x'",
            },
        ),
        (
            "/rules/rule",
            "/rules",
            {"allow": "view_site", "requires": "*"},
            {"allow": ["system.view_site"], "requires": []},
        ),
        (
            "/scopes/scope",
            "/scopes",
            {"parent": "org", "reads": "see", "defaults.0": "open", "defaults.1": "true"}
            | {"relations.0": ["a", "b"], "relations.1": ["user, group", "user"], "relations.2": ["", "granted or a"]},
            {"parent": "org", "reads": ["see"], "defaults": {"open": True}}
            | {"relations": {"a": ["user", "group"], "b": {"granted_to": ["user"], "is": "granted or a"}}},
        ),
        (
            "/roles/user-types/user-type",
            "/user-types",
            {"text": "Guest", "role": "SiteUser", "readonly": "yes"},
            {"text": "Guest", "role": "SiteUser", "readonly": True},
        ),
    ],
)
async def test_an_entry_is_made_and_deleted(site, path, route, typed, entry):
    api, admin = site[0], site[1]["admin"]
    review = await send(admin, path, {"name": "fresh"} | typed)
    assert (await api.get(f"{route}/fresh")).status_code == 404
    await confirm(admin, review)
    assert await api.ok("GET", f"{route}/fresh") == {"name": "fresh"} | entry
    assert (await site[1]["ann"].post(path, {"name": "other"} | typed)).status_code == 403
    await confirm(admin, await admin.post(f"{path.rpartition('/')[0]}/delete", {}, name="fresh"))
    assert (await api.get(f"{route}/fresh")).status_code == 404


@pytest.mark.parametrize(
    ("path", "name", "typed", "field", "words"),
    [
        ("/rules/rule", "locked", {"when": "resource.locked &&"}, "when", "bad condition"),
        ("/rules/rule", "locked", {"unless": "writr"}, "unless", "did you mean"),
        ("/rules/rule", "locked", {"unless": "*"}, "unless", "unknown role"),
        ("/rules/rule", "locked", {"unless_each.link": ""}, "unless_each", "give both"),
        ("/rules/rule", "", {"name": "new", "allow": "doc.read"}, "requires", "needs"),
        ("/scopes/scope", "", {"name": "two words"}, "name", "letter"),
        ("/scopes/scope", "org", {"defaults.0": "open", "defaults.1": "False"}, "defaults", "double quotes"),
        ("/scopes/scope", "org", {"relations.0": "a", "relations.1": "", "relations.2": "nope"}, "relations", "nope"),
    ],
)
async def test_a_fault_is_shown_beside_its_input(site, path, name, typed, field, words):
    refused = await send(site[1]["admin"], path, typed, name=name)
    assert refused.status_code == 422
    assert words in re.search(rf'(?s)id="fault-{field}">(.*?)</div>', refused.text)[1]
    assert {key: Form(refused.text).fields[key][0] for key in typed} == typed


@pytest.mark.parametrize(
    ("path", "query", "shown"),
    [
        ("/roles/role", {"name": "definer"}, "<code>Writer · writer</code>"),
        ("/roles/schemes/scheme", {"name": "system"}, "selected>Writer · writer</option>"),
        ("/roles/user-types/user-type", {"name": "intern"}, '"writer">Writer · writer</option>'),
        ("/users/user", {"id": "ann"}, '"writer">Writer · writer</option>'),
        ("/services/new", {}, '"intern">Intern · intern</option>'),
        ("/resources/resource", {"name": "org:2"}, ">&lt;Secret&gt; · secret@org:2</option>"),
    ],
)
async def test_a_choice_shows_display_names(site, path, query, shown):
    assert shown in await site[1]["admin"].text(path, **query)


async def test_a_fault_elsewhere_names_that_entry(site):
    refused = await send(site[1]["admin"], "/scopes/scope", {"writes": "comment"}, name="doc")
    assert refused.status_code in (409, 422)
    assert "writer" in re.search(r'(?s)role="alert".*?</div>', refused.text)[0]


async def test_a_tenants_admin_manages_their_roles_with_what_they_may_put_in(site):
    api, ann, page = site[0], site[1]["ann"], "/roles/custom/role"
    listed = await ann.text("/roles/custom")
    assert ("payer" in listed, "secret" in listed, ">Custom roles</a>" in listed) == (True, False, True)
    offered = re.findall(r'name="permissions" value="([^"]+)"', await ann.text(page, home="org:1"))
    assert offered == ["doc.comment", "doc.read"]
    assert "Review the change" not in await ann.text(page, name="payer@org:1")
    assert (await send(ann, page, {"name": "greedy", "permissions": "org.pay"}, home="org:1")).status_code == 403
    await confirm(ann, await send(ann, page, {"name": "critic", "permissions": "doc.comment"}, home="org:1"))
    await api.apply({"grants": [{"subject": "user:bob", "role": "critic@org:1", "resource": "org:1"}]})

    review = await send(ann, page, {"permissions": "doc.read", "display_name": "Critic"}, name="critic@org:1")
    assert ("granted once" in review.text, "Access diff" in review.text) == (True, False)
    await confirm(ann, review)
    assert await api.reason("user:bob", "read", "doc:1") == "role"
    await confirm(ann, await ann.post("/roles/custom/delete", {}, name="critic@org:1"))
    assert await api.reason("user:bob", "read", "doc:1") == "no_grant"
    assert (await site[1]["bob"].get("/roles/custom")).status_code == 403


async def test_another_tenants_role_looks_like_a_missing_one(site):
    ann, seen = site[1]["ann"], set()
    for role, home in (("secret", "org:2"), ("absent", "org:2"), ("absent", "org:none")):
        answers = [
            await ann.get("/roles/custom", home=home),
            await ann.get("/roles/custom/role", home=home),
            await ann.get("/roles/custom/role", name=f"{role}@{home}"),
            await ann.post("/roles/custom/role", {"name": role, "permissions": "doc.read"}, home=home),
            await ann.post("/roles/custom/delete", {}, name=f"{role}@{home}"),
        ]
        assert {each.status_code for each in answers} == {403}
        seen.add(tuple(each.text.replace(home, "").replace(role, "") for each in answers))
    assert len(seen) == 1


async def test_a_new_user_needs_the_type_that_lets_them_sign_in(site):
    api, admin, form = site[0], site[1]["admin"], {"username": "nia", "full_name": "Nia", "signs_in": "on"}
    assert "User (user)</option>" in await admin.text("/users/new")
    refused = await admin.post("/users/new", form)
    assert (refused.status_code, field_in(refused, "username")) == (422, "nia")
    added = await admin.post("/users/new", form | {"user_type": "user"})
    password = html.unescape(re.search(r'One-time password">([^<]+)', added.text)[1])
    assert (await Visitor(api.service).sign_in("nia", password)).status_code == 303

    inactive = await admin.text("/users", only="inactive")
    assert all(each in inactive for each in ("2 users", "Ty Less", "has no user type", "deactivated"))
    assert f"{CROWD:,} users" in await admin.text("/users", search="person number")
    hal = site[1]["hal"]
    assert "let you give none" in await hal.text("/users/new")
    assert "cannot sign in" in words_of(await hal.post("/users/new", form | {"username": "noa"}))


async def test_the_review_of_an_unticked_permission_counts_people_on_one_screen(site, browser):
    api, admin = site[0], site[1]["admin"]
    page = await new_page(browser, base_url=api.service.url, viewport={"width": 1280, "height": 800})
    session = {"name": "grantline_session", "value": admin.http.cookies["grantline_session"]}
    await page.context.add_cookies([session | {"domain": "127.0.0.1", "path": "/console"}])
    await page.goto(at("/roles/role", name="writer"))
    await assert_accessible(page, "a role")
    await page.get_by_label("doc.edit").uncheck()
    await press(page, "Review the change")
    # Each of the crowd holds the role twice, and Ann inherits it.
    assert await page.locator(".headcount h2").all_text_contents() == [
        "Nobody gains access",
        "2,001 people lose access",
    ]
    assert await page.locator(".headcount li").all_inner_texts() == ["2,001 lose doc.edit"]
    assert await page.evaluate("document.documentElement.scrollHeight") <= 800
    await assert_accessible(page, "a review")
    await press(page, "Save")
    assert await api.reason("user:u1", "edit", "doc:1") == "no_grant"

    await page.goto(at("/scopes/scope", name="doc"))
    await page.get_by_role("group", name="sharer").get_by_label("Computed as").fill("ownr")
    await press(page, "Review the change")
    await assert_accessible(page, "a refused scope")
    await page.close()
