"""Who has access agrees with `/authorize`, and the forms that share, change and remove do what they show."""

import html
import re

import pytest

from tests.console.world import Visitor, words_of
from tests.writes.drive import DRIVE

pytestmark = pytest.mark.slow

SALES, PUBLIC, ORDERS = "schema:shop/sales", "schema:shop/public", "table:shop/sales/orders"
PRIVATE, DRAFTS = "exploration:shop/sales/mine", "schema:shop/drafts"
PEOPLE = {
    "vi": "Vi Tran",
    "ed": "Édouard Roux",
    "max": "Max Weber",
    "dora": "Dora Boss",
    "gia": "Gia Nested",
    "off": "Otto Off",
    "ro": "Rosa Reader",
    "old": "Olga Expired",
    "far": "Farah Stranger",
    "twin1": "Sam Twin",
    "twin2": "Sam Twin",
}


def grant(subject, role, resource, **more):
    return {"subject": subject if ":" in subject else f"user:{subject}", "role": role, "resource": resource} | more


SHOP = {
    "preset": "mathesar",
    "user_types": {"reader": {"readonly": True}},
    "users": {user: {"full_name": name} for user, name in PEOPLE.items()}
    | {"off": {"full_name": "Otto Off", "active": False}, "ro": {"full_name": "Rosa Reader", "user_type": "reader"}},
    "groups": {"staff": {"members": ["group:interns"]}, "interns": {"members": ["user:gia"]}},
    "resources": {
        "database:shop": {},
        **{name: {"parent": "database:shop"} for name in (SALES, PUBLIC, DRAFTS)},
        "database:vault": {},
        "schema:vault/public": {"parent": "database:vault", "attributes": {"restricted": True}},
        ORDERS: {"parent": SALES},
        PRIVATE: {"parent": SALES, "attributes": {"private_to": "far"}, "links": {"tables": []}},
    },
    "grants": [
        grant("vi", "schema_viewer", SALES),
        grant("ed", "schema_editor", SALES),
        grant("max", "schema_manager", SALES),
        grant("dora", "database_manager", "database:shop"),
        grant("group:staff", "table_editor", ORDERS),
        grant("off", "table_editor", ORDERS),
        grant("ro", "table_manager", ORDERS),
        grant("old", "table_viewer", ORDERS, expires_at="2001-01-01T00:00:00Z"),
    ],
}


async def visitor_as(admin, user):
    visitor = Visitor(admin.service)
    visitor.http.cookies.set("grantline_session", (admin if user == "admin" else await admin.as_user(user)).bearer)
    visitor.csrf = re.search(r'name="csrf" value="(\w+)"', (await visitor.get("/resources")).text)[1]
    return visitor


@pytest.fixture(scope="module")
async def shop(stores):
    """The admin's API client, and some visitors. A test that changes roles does so at a resource of its own."""
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(SHOP)
        yield admin, {user: await visitor_as(admin, user) for user in ("admin", "vi", "ed", "max", "dora", "far")}


def card(text, label):
    return text.partition(f'aria-label="{label}"')[2].partition("</section>")[0]


def rows(text, label="Who has access"):
    """For each subject, the actions shown and the words of its reasons."""
    found = {}
    for who, can, why in re.findall(r"(?s)<tr>\s*<td>(.*?)</td>\s*<td>(.*?)</td>\s*<td>(.*?)</td>", card(text, label)):
        general = "authenticated" if "Everyone" in who else "anonymous" if "Anyone" in who else None
        name = general or re.search(r"<span>(\w+:[^< ]+)", who)[1]
        actions = re.findall(r"<code>([^<]+)</code>", can.partition("<summary>Give")[0])
        found[name] = ("all" if "Everything" in can else set(actions), " ".join(re.sub("<[^>]+>", "", why).split()))
    return found


async def roles_of(admin, user, resource):
    found = await admin.ok("GET", "/grants", params={"subject": f"user:{user}", "resource": resource})
    return {each["role"]: each.get("expires_at") for each in found["items"]}


def form_of(response, button):
    """What a browser would post for the button with these words."""
    form = next(each for each in response.text.split("<form")[1:] if f">{button}</button>" in each)
    fields = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', form)
    return html.unescape(re.search(r'action="([^"]+)"', form)[1]), {k: html.unescape(v) for k, v in fields}


async def answer(visitor, response, button):
    address, fields = form_of(response, button)
    return await visitor.http.post(address, data=fields)


async def new_table(admin, name, *grants):
    table = f"table:shop/drafts/{name}"
    await admin.apply(
        {
            "resources": {table: {"parent": DRAFTS}},
            "grants": [grant(*each[:2], table, **dict(each[2:])) for each in grants],
        }
    )
    return table


@pytest.mark.parametrize("resource", [SALES, PUBLIC, ORDERS, PRIVATE, "database:shop"])
async def test_the_list_agrees_with_authorize(shop, resource):
    admin, people = shop
    scope = await admin.ok("GET", f"/scopes/{resource.partition(':')[0]}")
    listed = rows(await people["admin"].text("/resources/resource", name=resource, each="yes"))
    assert listed["user:admin"][0] == "all"
    for user in PEOPLE:
        actions = [*scope["reads"], *scope["writes"]]
        allowed = {each for each in actions if (await admin.ask(f"user:{user}", each, resource))["allowed"]}
        assert listed.get(f"user:{user}", [set()])[0] == allowed, user


async def test_the_list_says_why_and_keeps_apart_what_gives_nothing(shop):
    text = await shop[1]["admin"].text("/resources/resource", name=ORDERS)
    listed, others = rows(text), rows(text, "Other roles given here")
    assert "7 people" in text
    assert "table_editor given here through group:staff" in listed["user:gia"][1]
    assert f"schema_editor from {SALES}" in listed["user:ed"][1]
    assert "read-only" in listed["user:ro"][1]
    assert list(others) == ["group:staff", "user:off", "user:old"]
    assert ("inactive" in others["user:off"][1], "expired" in others["user:old"][1]) == (True, True)
    private = rows(await shop[1]["admin"].text("/resources/resource", name=PRIVATE))
    assert list(private) == ["user:admin", "user:far"]
    assert "The rule private_exploration_owner allows" in private["user:far"][1]


async def test_a_manager_searches_by_full_name_but_cannot_list_all_users(shop):
    manager = shop[1]["max"]
    assert list(rows(await manager.text("/resources/resource", name=ORDERS, who="roux éd"))) == ["user:ed"]
    for query in ({}, {"each": "yes"}, {"who": "a"}):
        text = await manager.text("/resources/resource", name=SALES, **query)
        assert rows(text)["authenticated"][0] == {"add_private_exploration"}
        assert ("Farah" in text, "Dora Boss" in text, "database:shop" in text) == (False, True, False)


async def test_a_manager_is_suggested_those_they_manage_or_name_in_full(shop):
    async def suggested(user, text):
        return (await shop[1][user].get("/suggestions", kind="recipient", resource=SALES, text=text)).json()

    assert await suggested("max", "nest") == [{"value": "user:gia", "label": "Gia Nested"}]
    assert await suggested("max", "Fara") == await suggested("vi", "Gia Nested") == []
    assert [each["value"] for each in await suggested("max", "sam twin")] == ["user:twin1", "user:twin2"]
    assert [each["value"] for each in await suggested("admin", "Fara")] == ["user:far"]


@pytest.mark.parametrize("kind", ["user", "holder", "subject"])
async def test_a_suggested_user_comes_with_the_name_that_was_typed(shop, kind):
    found = [(await shop[1][user].get("/suggestions", kind=kind, text="Stranger")).json() for user in ("admin", "max")]
    assert found == [[{"value": "user:far", "label": "Farah Stranger"}], []]


async def test_a_full_name_is_shared_with_only_if_it_means_one_person(shop):
    admin, people = shop
    table = await new_table(admin, "named")
    for user, name, status in (("dora", "farah  stranger", 303), ("dora", "Sam Twin", 422), ("vi", "Sam Twin", 404)):
        shared = await people[user].post("/resources/share", {"subject": name, "role": "table_viewer"}, name=table)
        assert shared.status_code == status
    found = await admin.ok("GET", "/grants", params={"resource": table})
    assert [each["subject"] for each in found["items"]] == ["user:far"]


async def test_what_is_typed_in_where_is_what_is_granted(shop):
    admin, boss = shop[0], shop[1]["admin"]
    table = await new_table(admin, "where")
    form = {"role": "grantline.decider", "at": table}
    assert (await boss.post("/users/give", form, id="twin1", at="system")).status_code == 303
    for where in ("", "table:no/such"):
        refused = await boss.post("/users/give", form | {"at": where}, id="twin1", at="system")
        assert (refused.status_code, '"grantline.decider" selected' in refused.text) == (422, True)
    found = await admin.ok("GET", "/grants", params={"subject": "user:twin1"})
    assert [each["resource"] for each in found["items"]] == [table]


async def test_a_role_is_changed_in_one_revision_and_keeps_its_expiry(shop):
    admin, dora, until = shop[0], shop[1]["dora"], "2999-01-01T00:00:00Z"
    table = await new_table(admin, "changed", ("ed", "table_editor", ("expires_at", until)))
    before = (await admin.ask("me", "view"))["revision"]
    form = {"subject": "user:ed", "held": "table_editor", "role": "table_viewer"}
    assert (await dora.post("/resources/change", form | {"role": "grantline.sync"}, name=table)).status_code == 403
    assert "done=role_changed" in (await dora.post("/resources/change", form, name=table)).headers["location"]
    assert (await dora.post("/resources/change", form | {"role": "table_manager"}, name=table)).status_code == 409
    assert await roles_of(admin, "ed", table) == {"table_viewer": until}
    assert (await admin.ask("me", "view"))["revision"] == before + 1


@pytest.mark.parametrize(
    ("button", "left", "notice"),
    [
        ("Replace the role", ["table_viewer"], "role_changed"),
        ("Keep both", ["table_editor", "table_viewer"], "do_more"),
    ],
)
async def test_sharing_viewer_with_an_editor_asks(shop, button, left, notice):
    admin, dora = shop[0], shop[1]["dora"]
    table = await new_table(admin, notice, ("ed", "table_editor"))
    asked = await dora.post("/resources/share", {"subject": "ed", "role": "table_viewer"}, name=table)
    assert re.search(r"would lose</h2>\s*<span class=\"chips\"><code>edit_data</code> *</span>", asked.text)
    assert list(await roles_of(admin, "ed", table)) == ["table_editor"]
    assert notice in (await answer(dora, asked, button)).headers["location"]
    assert list(await roles_of(admin, "ed", table)) == left


async def test_a_lasting_role_is_not_replaced_by_one_that_ends(shop):
    admin, dora = shop[0], shop[1]["dora"]
    ending = ("vi", "table_viewer", ("expires_at", "2090-01-01T00:00:00Z"))
    shared, changed = [await new_table(admin, name, ("vi", "table_editor"), ending) for name in ("ends1", "ends2")]
    asked = await dora.post("/resources/share", {"subject": "vi", "role": "table_viewer"}, name=shared)
    await answer(dora, asked, "Replace the role")
    await dora.post(
        "/resources/change", {"subject": "user:vi", "held": "table_editor", "role": "table_viewer"}, name=changed
    )
    assert await roles_of(admin, "vi", shared) == await roles_of(admin, "vi", changed) == {"table_viewer": None}


async def test_sharing_says_when_the_role_is_not_the_whole_story(shop):
    admin, dora = shop[0], shop[1]["dora"]
    table = await new_table(admin, "story", ("vi", "table_viewer"))
    for user, notice in (("dora", "can_do_more"), ("off", "can_do_less"), ("vi", "role_changed")):
        shared = await dora.post("/resources/share", {"subject": user, "role": "table_editor"}, name=table)
        assert notice in shared.headers["location"]
    assert list(await roles_of(admin, "vi", table)) == ["table_editor"]


async def test_removing_says_what_is_lost_and_warns_of_ones_own_last_role(shop):
    admin, people = shop
    table = await new_table(admin, "own", ("max", "table_manager"), ("group:interns", "table_viewer"))
    query = {"name": table, "resource": table, "subject": "group:interns", "role": "table_viewer"}
    text = await people["max"].text("/resources/take", **query)
    assert ("Its members would lose" in text, "view_record_page" in text, "your own" in text) == (True, True, False)
    query |= {"subject": "user:max", "role": "table_manager"}
    demoted = {"subject": "user:max", "held": "table_manager", "role": "table_viewer"}
    assert "could not give it back" in (await people["max"].post("/resources/change", demoted, name=table)).text
    asked = await people["max"].get("/resources/take", **query)
    assert "your own last role" in asked.text
    assert await admin.reason("user:max", "view", table) == "role"
    assert (
        (await answer(people["max"], asked, "Remove the role")).headers["location"].endswith("resources?done=removed")
    )
    assert await admin.reason("user:max", "view", table) == "no_grant"


async def test_asking_to_remove_tells_a_viewer_nothing(shop):
    async def page(subject, role="schema_editor", resource=SALES):
        found = await shop[1]["vi"].get("/resources/take", name=SALES, resource=resource, subject=subject, role=role)
        return found.status_code, found.text

    refused = await page("user:ed")
    assert refused[0] == 403
    assert refused == await page("user:far") == await page("user:nobody") == await page("user:ed", "no_such_role")
    assert (await page("x", "slot:y", "nowhere"))[0] == 403


@pytest.mark.parametrize(("user", "role"), [("vi", "viewer"), ("ed", "editor"), ("max", "manager")])
async def test_a_plain_user_lands_on_their_resources_with_their_role(shop, user, role):
    visitor = shop[1][user]
    assert re.search(
        rf"{SALES}</a>\s*<span class=\"badge accent\"><span class=\"name\">schema_{role}", await visitor.text("/")
    )
    assert f"schema_{role}" in card(await visitor.text("/resources/resource", name=ORDERS), "Your access")
    assert 'name="action"' in await visitor.text("/", ask="yes")


async def test_a_schema_says_that_everyone_may_create_only_where_a_rule_lets_them(shop):
    said = "Everyone who is signed in may create in this schema"
    assert said in words_of(await shop[1]["far"].get("/resources/resource", name=PUBLIC))
    for name in (SALES, "schema:vault/public"):
        assert said not in await shop[1]["admin"].text("/resources/resource", name=name)


async def test_relations_count_as_they_do_in_a_decision(admin):
    grants = [
        grant("team:core#member", "viewer", "folder:f"),
        grant("team:*", "viewer", "folder:f"),
        grant("folder:f", "folders", "doc:1"),
        *(grant(user, "member", "team:core") for user in ("ann", "bob")),
        grant("bob", "blocked", "doc:1"),
        grant("cy", "staff", "org:1"),
    ]
    await admin.apply(DRIVE | {"resources": DRIVE["resources"] | {"folder:f": {}, "team:core": {}}, "grants": grants})
    boss = await visitor_as(admin, "admin")
    listed = rows(await boss.text("/resources/resource", name="doc:1"))
    assert [user for user, (can, _) in listed.items() if "read" in can] == ["user:ann", "user:cy"]
    assert ("A relation gives read" in listed["user:ann"][1], "staff from org:1" in listed["user:cy"][1]) == (
        True,
        True,
    )
    text = await boss.text("/resources/take", name="doc:1", resource="doc:1", subject="user:bob", role="blocked")
    assert re.search(r"would gain</h2>\s*<span class=\"chips\"><code>read", text)
    for subject in ("team:*", "team:core#member"):
        assert subject in rows(await boss.text("/resources/resource", name="folder:f"), "Other roles given here")
        query = {"name": "folder:f", "resource": "folder:f", "subject": subject, "role": "viewer"}
        assert (await answer(boss, await boss.get("/resources/take", **query), "Remove the role")).status_code == 303
    assert await admin.reason("user:ann", "read", "doc:1") == "no_grant"


async def test_a_long_list_is_counted_searched_and_narrowed_by_a_forbid_rule(admin, monkeypatch):
    crowd = {f"c{number:03}": {"full_name": f"Crowd (No. {number})"} for number in range(250)}
    grants = [grant(user, "schema_viewer", SALES) for user in crowd]
    await admin.apply(SHOP | {"users": SHOP["users"] | crowd, "grants": SHOP["grants"] + grants})
    boss = await visitor_as(admin, "admin")
    assert "255 people" in await boss.text("/resources/resource", name=SALES)
    monkeypatch.setattr("app.services.access.access_list._MOST_JUDGED", 1)
    assert "At least 99 people" in await boss.text("/resources/resource", name=SALES)
    found = await boss.text("/resources/resource", name=SALES, who="(no. 249)")
    assert (list(rows(found)), "Other roles" in found) == (["authenticated", "user:c249"], False)
    assert list(rows(await boss.text("/resources/resource", name=PRIVATE))) == ["user:admin", "user:far"]


async def test_a_group_is_not_credited_with_the_role_of_a_required_user_type(admin):
    await admin.apply(
        {
            "settings": {"require_user_type": True},
            "scopes": {"doc": {"reads": ["read", "list"], "writes": ["edit"]}},
            "roles": {name: {"permissions": [name]} for name in ("read", "list", "edit")},
            "user_types": {"clerk": {"role": "edit"}},
            "users": {"typed": {"user_type": "clerk"}, "untyped": {}},
            "groups": {"all": {"members": ["user:typed", "user:untyped"]}},
            "resources": {"doc:1": {}},
            "grants": [grant("group:all", "read", "doc:1"), {"subject": "authenticated", "role": "list"}],
        }
    )
    text = await (await visitor_as(admin, "admin")).text("/resources/resource", name="doc:1")
    listed = rows(text) | rows(text, "Other roles given here")
    assert {name: can for name, (can, _) in listed.items()} == {
        "authenticated": {"list"},
        "user:admin": "all",
        "user:typed": {"read", "list", "edit"},
        "group:all": {"read", "list"},
    }
    assert "edit by the user type clerk" in listed["user:typed"][1]
