"""Groups, resources, attributes and relations, changed as a browser without scripts would and read through the API."""

import html
import re

import pytest

from tests.console.accessibility import assert_accessible
from tests.console.reviewed_forms import confirm, send
from tests.console.world import HOSTILE, PASSWORD, Visitor, at, field_in, make_passwords_last, words_of
from tests.service import ADMIN_PASSWORD
from tests.writes.drive import DRIVE, grant

pytestmark = pytest.mark.slow

ODD = {"lines": "a\nb ", "one": 1, "flag": True, "digits": "1", "list": [1.5, None], "empty": "", HOSTILE: HOSTILE}
SIGNING_IN = ("auditor", "sync", "lead", "bob")
DOCUMENT = DRIVE | {
    "scopes": DRIVE["scopes"]
    | {
        "org": {"reads": ["see"], "defaults": {"plan": "free"}},
        "note": {"parent": "org", "reads": ["view"], "defaults": {"locked": False}, "from_parent": ["plan"]},
    },
    "roles": {
        "staff": {"display_name": "Staff member", "permissions": ["note.view", "org.see"]},
        "lead": {"inherits": ["staff"], "can_grant": ["staff"]},
    },
    "rules": {"locked notes": {"forbid": ["note.view"], "when": "resource.locked"}},
    "users": {name: {} for name in ("cy", "dee", *SIGNING_IN)} | {"ann": {"full_name": "Ann Ångström"}},
    "groups": {
        "crew": {"members": ["user:ann"]},
        "outer": {"members": ["group:crew"]},
        "secret": {},
        "large": {"members": [f"group:g{n:02}" for n in range(60)]},
    }
    | {f"g{n:02}": {} for n in range(60)},
    "resources": DRIVE["resources"]
    | {name: {"parent": "org:1"} for name in ("doc:2", "doc:3", "note:1")}
    | {"org:2": {"attributes": {"plan": "gold"}}}
    | {"note:odd": {"parent": "org:2", "attributes": ODD, "links": {"none": [], "two": ["org:1", "org:2"]}}},
    "grants": [
        grant("user:auditor", "grantline.auditor", "system"),
        grant("user:sync", "grantline.sync", "system"),
        grant("user:lead", "lead", "org:1"),
        grant("group:g00", "staff", "org:1"),
        grant("group:secret", "staff", "org:2"),
        grant("group:outer", "member", "team:api"),
        grant("team:api#member", "member", "team:the core"),
        grant("team:the core#member", "viewer", "folder:specs"),
        grant("folder:specs", "folders", "doc:2"),
        grant("folder:specs", "folders", "doc:3"),
        grant("team:api#member", "blocked", "doc:3"),
        grant("user:cy", "owner", "doc:2", when="level"),
    ],
}


@pytest.fixture(scope="module")
async def owner(stores):
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(DOCUMENT)
        for user in SIGNING_IN:
            await admin.ok("PATCH", f"/users/{user}", json={"password": ADMIN_PASSWORD})
        await make_passwords_last(store)
        yield admin


@pytest.fixture(scope="module")
async def people(owner):
    found = {user: Visitor(owner.service) for user in ("admin", *SIGNING_IN)}
    for user, visitor in found.items():
        await visitor.sign_in(user, ADMIN_PASSWORD if user == "admin" else PASSWORD)
    return found


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def links_in(response):
    answer = response.text.split('aria-label="Answer"')[1]
    return {html.unescape(each).replace(":", "%3A") for each in re.findall(r'href="([^"]*)"', answer)}


def rows(key, *cells):
    return {f"{key}.{index}": list(column) for index, column in enumerate(zip(*cells, strict=True))}


async def test_a_group_is_made_filled_changed_and_deleted(owner, people):
    admin = people["admin"]
    assert (await admin.post("/groups/new", {"id": HOSTILE, "description": "New", "sso": "on"})).status_code == 303
    assert "already" in (await admin.post("/groups/new", {"id": HOSTILE})).text
    etag = field_in(await admin.get("/groups/group", id=HOSTILE), "etag")
    for member in ("ann ångström", "group:g01"):
        assert (await admin.post("/groups/add", {"member": member}, id=HOSTILE)).status_code == 303
    assert "a member already" in (await admin.post("/groups/add", {"member": "ann"}, id=HOSTILE)).text
    refused = await admin.post("/groups/add", {"member": "nobody"}, id=HOSTILE)
    assert (refused.status_code, field_in(refused, "member")) == (422, "nobody")

    # Its form has no tick for sso, which stays.
    edit = {"etag": etag, "description": "Newer"}
    assert (await people["sync"].post("/groups/edit", edit, id=HOSTILE)).status_code == 303
    assert (await admin.post("/groups/edit", edit, id=HOSTILE)).status_code == 412
    await confirm(admin, await admin.post("/groups/remove", {"listed": "group:g01"}, id=HOSTILE))
    stored = await owner.ok("GET", f"/groups/{HOSTILE}")
    assert stored == {"id": HOSTILE, "description": "Newer", "sso": True, "members": ["user:ann"]}

    await owner.apply({"grants": [grant(f"group:{HOSTILE}", "staff", "org:2")]})
    page = await admin.text("/groups/group", id=HOSTILE)
    assert "Ann Ångström" in page
    assert "Staff member staff at org:2" in text_of(page)
    review = await admin.post("/groups/delete", {}, id=HOSTILE)
    assert "1 person loses access" in review.text
    await confirm(admin, review)
    assert (await admin.get("/groups/group", id=HOSTILE)).status_code == 404


async def test_groups_and_members_are_counted_paged_and_searched(people):
    auditor = people["auditor"]
    first = await auditor.text("/groups/group", id="large")
    assert ("Members 60" in text_of(first), "group:g49" in first, "group:g50" in first) == (True, True, False)
    assert '<form method="post" action="/console/groups' not in first
    following = html.unescape(re.search(r'rel="next" href="([^"]*)"', first)[1])
    assert "group:g59" in words_of(await auditor.http.get(following))
    assert "Members 1 found" in text_of(await auditor.text("/groups/group", id="crew", search="ÅNGS"))
    assert "No member matches" in await auditor.text("/groups/group", id="crew", search=".*")
    assert "group:outer" in await auditor.text("/groups/group", id="crew")
    assert "10 groups" in await auditor.text("/groups", search="G5")


async def test_whoever_may_give_all_that_a_group_holds_changes_its_members_unseen(owner, people):
    lead = people["lead"]
    assert "/groups/group?id=g00" in await lead.text("/resources/resource", name="org:1")
    assert (await lead.post("/groups/add", {"member": "dee"}, id="g00")).status_code == 303
    assert (await owner.ok("GET", "/groups/g00"))["members"] == ["user:dee"]
    assert "dee" not in await lead.text("/groups/group", id="g00")
    await confirm(lead, await lead.post("/groups/remove", {"member": "dee"}, id="g00"))
    assert (await owner.ok("GET", "/groups/g00"))["members"] == []
    for path in ("/groups/add", "/groups/remove", "/groups/delete"):
        hidden, absent = [await lead.post(path, {"member": "dee"}, id=group) for group in ("secret", "absent")]
        assert (hidden.status_code, text_of(hidden.text)) == (403, text_of(absent.text))


async def test_a_resource_is_made_changed_moved_and_deleted(owner, people):
    admin = people["admin"]
    values = rows("attributes", ("n", "number", "3"), ("t", "text", "3"), ("b", "flag", "True"), ("j", "json", "[1]"))
    await confirm(admin, await send(admin, "/resources/new", {"scope": "org", "id": "3"}))
    made = (
        {"scope": "note", "id": "new", "parent": "org:3"} | values | rows("links", ("see", "org:1"), ("see", "org:2"))
    )
    await confirm(admin, await send(admin, "/resources/new", made))
    stored = await owner.ok("GET", "/resources/note:new")
    assert repr(stored["attributes"]) == repr({"n": 3, "t": "3", "b": True, "j": [1]})
    assert (stored["parent"], stored["links"]) == ("org:3", {"see": ["org:1", "org:2"]})
    assert "registered already" in (await send(admin, "/resources/new", made)).text

    etag = field_in(await admin.get("/resources/edit", name="note:new"), "etag")
    review = await send(admin, "/resources/edit", {"parent": "org:1"}, name="note:new")
    assert re.search("gains? access", review.text)
    assert "user:lead" in words_of(review)
    await confirm(admin, review)
    assert (await owner.ask("user:lead", "view", "note:new"))["allowed"]
    assert (await send(admin, "/resources/edit", {"etag": etag}, name="note:new")).status_code == 412
    await confirm(admin, await send(admin, "/resources/edit", {"parent": "org:3"}, name="note:new"))

    assert "tick the box" in (await admin.post("/resources/delete", {}, name="org:3")).text
    review = await admin.post("/resources/delete", {"subtree": "on"}, name="org:3")
    assert "note:new" in review.text
    await confirm(admin, review)
    assert (await admin.get("/resources/resource", name="note:new")).status_code == 404


@pytest.mark.parametrize("user", ["admin", "sync"])
async def test_a_form_that_comes_back_untouched_changes_nothing(people, user):
    assert "It changes nothing" in (await send(people[user], "/resources/edit", {}, name="note:odd")).text


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("n", "number", "true"), "write a number"),
        (("n", "number", "NaN"), "finite"),
        (("n", "flag", "yes"), "true or false"),
        (("n", "json", "[" * 5000), "write JSON"),
        (("", "text", "lost"), "needs a name"),
    ],
)
async def test_a_bad_value_is_refused_and_kept(people, row, words):
    refused = await send(people["admin"], "/resources/edit", rows("attributes", row), name="note:1")
    assert (refused.status_code, words in refused.text, f'value="{row[2]}"' in refused.text) == (422, True, True)


async def test_a_resource_shows_where_each_attribute_comes_from(people):
    page = text_of(await people["auditor"].text("/resources/resource", name="note:odd"))
    assert all(words in page for words in ("lockedfalse the scope's default", 'plan"gold" from org:2', "one1 set here"))
    assert "gold" not in await people["sync"].text("/resources/edit", name="note:odd")
    assert "the scope&#39;s default" not in await people["lead"].text("/resources/resource", name="note:1")


async def test_the_list_of_resources_is_narrowed_by_scope(people):
    for user in ("auditor", "lead"):
        page = await people[user].text("/resources", scope="note", search="1")
        assert ("note:1" in page, "doc:1" in page, "org:1" in page) == (True, False, False)
    assert "3 resources found" in await people["auditor"].text("/resources", scope="doc")


async def test_the_attributes_of_a_user_are_changed(owner, people):
    admin = people["admin"]
    await confirm(admin, await send(admin, "/users/attributes", rows("attributes", ("rank", "number", "2")), id="dee"))
    assert (await owner.ok("GET", "/users/dee"))["attributes"] == {"rank": 2}
    assert "rank2" in text_of(await admin.text("/users/user", id="dee"))


async def test_relations_are_granted_as_granted_to_allows(owner, people):
    admin = people["admin"]
    page = await admin.text("/resources/resource", name="doc:1")
    assert sorted(re.findall(r'<option value="([^"]+)"', page.split('name="grant"')[1].split("</select>")[0])) == [
        "blocked team#member",
        "blocked user",
        "editor group",
        "editor user",
        "folders folder",
        "owner user",
        "owner user level",
        "owner user office",
    ]
    form = {"grant": "owner user office", "which": "bob", "with office cidr": "10.0.0.0/8", "expires": "2090-01-01"}
    await confirm(admin, await admin.post("/resources/grant", form, name="doc:1"))
    userset = {"grant": "viewer team#member", "which": "api", "at": "new"}
    for each in (userset, {"grant": "viewer team:*", "at": "folder:new"}):
        await confirm(admin, await admin.post("/relations/grant", each, scope="folder"))
    terms = {"expires_at": "2090-01-01T00:00:00Z", "when": "office", "with": {"cidr": "10.0.0.0/8"}}
    assert (await owner.ok("GET", "/grants?resource=doc:1"))["items"] == [grant("user:bob", "owner", **terms)]
    found = text_of(await admin.text("/relations", search="folder:NEW"))
    assert all(words in found for words in ("Grants 2 found", "Every team", "team:api#member"))

    for bad in (
        {"grant": "viewer user level", "which": "bob"},
        {"grant": "viewer team:*", "which": "api"},
        {"grant": "viewer user", "which": "authenticated"},
        {"grant": "viewer user", "which": "bob", "with office cidr": "10.0.0.0/8"},
        {"grant": "staff user", "which": "bob"},
    ):
        assert (await admin.post("/relations/grant", bad | {"at": "new"}, scope="folder")).status_code == 422, bad
    taking = {"subject": "user:bob", "at": "doc:1", "relation": "owner"}
    await confirm(admin, await admin.post("/resources/revoke", taking, name="doc:1"))
    assert (await owner.ok("GET", "/grants?resource=doc:1"))["items"] == []


@pytest.mark.parametrize("user", ["auditor", "lead", "bob"])
async def test_only_a_writer_of_facts_changes_them(owner, people, user):
    before = (await owner.ask("me", "see", "org:1"))["revision"]
    form = {"id": "x", "scope": "org", "grant": "owner user", "which": "bob", "step": "save", "revision": before}
    groups = ("/groups/new", "/groups/edit", "/groups/delete", "/users/attributes")
    for path in (*groups, "/resources/new", "/resources/edit", "/resources/delete", "/resources/grant"):
        assert (await people[user].post(path, form, name="doc:1", id="crew")).status_code in (403, 404), path
    assert (await owner.ask("me", "see", "org:1"))["revision"] == before
    for path in ("/groups", "/relations"):
        assert (await people[user].get(path)).status_code == (200 if user == "auditor" else 403)


@pytest.mark.parametrize(
    ("subject", "resource", "drawn"),
    [
        (
            "ann",
            "doc:2",
            "Ann Ångström user:ann is in group:crew is in group:outer member at team:api#member member at "
            "team:the core#member viewer at folder:specs folders at doc:2 so read",
        ),
        (
            "ann",
            "doc:3",
            "Ann Ångström user:ann is in group:crew is in group:outer member at team:api#member blocked at doc:3 "
            "which excludes read at doc:3",
        ),
        ("lead", "doc:2", "user:lead lead at org:1 contains doc:2 so read"),
        ("bob", "doc:2", "user:bob nothing gives read doc:2"),
        ("cy", "doc:2", "user:cy read is undecided doc:2"),
    ],
)
async def test_the_chain_of_a_relation_is_drawn(people, subject, resource, drawn):
    page = await people["auditor"].text("/", subject=subject, action="read", resource=resource)
    assert [text_of(each) for each in re.findall(r'(?s)<ol class="chain".*?</ol>', page)] == [drawn]


async def test_each_side_of_an_and_has_its_own_chain(owner, people):
    relations = {"cleared": ["authenticated"], "open": "cleared and viewer from parent"}
    await owner.apply(
        {
            "scopes": {"safe": {"parent": "folder", "relations": relations}},
            "resources": {"safe:1": {"parent": "folder:vault"}, "folder:vault": {}},
            "grants": [grant("authenticated", "cleared", "safe:1"), grant("user:dee", "viewer", "folder:vault")],
        }
    )
    page = await people["auditor"].text("/", subject="dee", action="open", resource="safe:1")
    assert [text_of(each) for each in re.findall(r'(?s)<ol class="chain".*?</ol>', page)] == [
        "user:dee is in authenticated cleared at safe:1",
        "user:dee viewer at folder:vault parent of safe:1 so open",
    ]


async def test_the_names_in_an_explanation_are_links(people):
    auditor = people["auditor"]
    assert links_in(await auditor.get("/", subject="ann", action="read", resource="doc:2")) >= {
        at("/users/user", id="ann"),
        at("/groups/group", id="outer"),
        at("/resources/resource", name="team:the core"),
        at("/relations", scope="folder", relation="viewer"),
    }
    assert links_in(await auditor.get("/", subject="bob", action="view", resource="note:1")) >= {
        at("/roles/role", name="staff"),
        at("/roles/role", name="lead"),
        at("/scopes/scope", name="note"),
    }
    locked = {"action": "view", "resource": "note:1", "attributes": '{"locked": true}'}
    assert at("/rules/rule", name="locked notes") in links_in(await auditor.get("/", subject="lead", **locked))
    for address in links_in(await people["lead"].get("/", action="view", resource="note:1")):
        assert (await people["lead"].http.get(address)).status_code == 200


async def test_the_names_of_postgresql_are_links_and_the_fix_stays_sql(api, visitors):
    question = {"subject": "pg_role:console_clerk", "action": "delete", "resource": "pg:shop.sales.refunds"}
    page = await visitors["admin"].get("/", **question)
    fix = re.search(r"(?s)<pre>.*</pre>", page.text)[0]
    assert text_of(fix) == (await api.ok("POST", "/authorize", json=question | {"explain": True}))["explanation"][
        "fix"
    ].replace("\n", " ")
    assert re.findall(r'href="([^"]*)"', html.unescape(fix))[:2] == [
        at("/databases/object", name="shop", schema="sales", table="refunds"),
        at("/databases/role", name="shop", role="console_clerk"),
    ]


async def test_a_question_can_bring_what_a_condition_needs(people):
    auditor, question = people["auditor"], {"subject": "cy", "action": "read", "resource": "doc:2"}
    assert "<h2>Allowed" in await auditor.text("/", **question, context='{"level": 3}')
    assert "its condition is false" in await auditor.text("/", **question, context='{"level": 1}')
    for bad in ("{", "[1]", '{"a": NaN}', "[" * 5000):
        assert (await auditor.get("/", **question, context=bad)).status_code == 422
    placed = await auditor.text("/", subject="lead", action="view", resource="note:draft", parent="org:1")
    assert "<h2>Allowed" in placed
    assert [text_of(each) for each in re.findall(r'<span class="stop">.*', placed)][-2:] == ["org:1", "note:draft"]


async def test_from_a_new_group_to_a_drawn_chain_in_a_browser(api, page_of):
    page = await page_of("admin")

    async def press(name, **fields):
        for field, text in fields.items():
            await page.locator(f"[name={field}]").fill(text)
        async with page.expect_navigation():
            await page.get_by_role("button", name=name).first.click()

    await page.goto(at("/groups"))
    await press("Make the group", id="planners", description="Planning team")
    await press("Add to group", member="Outsider")
    await page.goto(at("/resources/new"))
    await page.get_by_label("Scope").select_option("board")
    await page.locator("[name=id]").fill("roadmap")
    row = page.get_by_role("group", name="New row 1").first
    await row.get_by_label("Attribute").fill("archived")
    await row.get_by_label("Type").select_option("flag")
    await row.get_by_label("Value").fill("true")
    await press("Review the change")
    await press("Save")
    assert (await api.ok("GET", "/resources/board:roadmap"))["attributes"] == {"archived": True}
    await page.locator("[name=grant]").select_option(label="member, to one group")
    await page.get_by_label("Which one").fill("planners")
    await press("Review the grant")
    await press("Save")
    assert (await api.ask("user:outsider", "pinned", "board:roadmap"))["allowed"]

    await page.goto(at("/", subject="outsider", action="pinned", resource="board:roadmap"))
    await page.locator(".chain").get_by_role("link", name="Planning team").click()
    await press("Remove… user:outsider")
    await assert_accessible(page, "the review of a member's removal")
    await press("Save")
    assert not (await api.ask("user:outsider", "pinned", "board:roadmap"))["allowed"]
