"""Each viewer is shown what they can use, and no name that they may not know."""

import re

import pytest

from tests.console.world import EVERY_PAGE, HIDDEN, ORDERS, SALES, Visitor, field_in, words_of

EVERYTHING = [
    "Ask",
    "Resources",
    "Relations",
    "Users",
    "Groups",
    "Services",
    "Roles",
    "Custom roles",
    "Rules",
    "Scopes",
    "Editor",
    "Databases",
    "Changes",
]


def offered(text):
    return re.findall(r'<option value="([^"]+)"', re.search(r'(?s)<select name="role".*?</select>', text)[0])


@pytest.mark.parametrize(
    ("user", "links"),
    [
        ("viewer", ["Ask", "Resources"]),
        ("editor", ["Ask", "Resources"]),
        ("manager", ["Ask", "Resources"]),
        ("owner", ["Ask", "Resources", "Add a user"]),
        ("auditor", EVERYTHING),
        ("admin", ["Start", *EVERYTHING]),
    ],
)
async def test_navigation_follows_rights(visitors, user, links):
    navigation = re.search(r'(?s)<nav id="menu".*?>.*?</nav>', await visitors[user].text("/"))[0]
    assert re.findall(r'href="[^"]*"[^>]*>([^<]+)</a>', navigation) == links
    for address in re.findall(r'href="([^"]+)"', navigation):
        assert (await visitors[user].http.get(address)).status_code == 200


@pytest.mark.parametrize("user", ["viewer", "editor", "manager"])
async def test_no_page_or_suggestion_names_what_is_hidden(visitors, user):
    visitor = visitors[user]
    texts = [words_of(await visitor.http.get(address)) for address in EVERY_PAGE]
    texts += [await visitor.text("/resources/resource", name=name) for name in ("system", SALES, ORDERS)]
    texts += [await visitor.text("/resources", search="a"), await visitor.text("/", action="drop", resource=SALES)]
    texts.append(await visitor.text("/", action="add_schema", resource=ORDERS))
    assert "judged at a resource further up" in texts[-1]
    texts.append(
        (await visitor.post("/resources/share", {"subject": "outsidr", "role": "schema_viewer"}, name=SALES)).text
    )
    for kind in ("subject", "action", "resource", "place", "holder", "user", "group"):
        texts.append(await visitor.text("/suggestions", kind=kind))
    texts.append(await visitor.text("/suggestions", kind="recipient", resource=SALES))
    assert [name for name in (*HIDDEN, "database:shop") if any(name in text for text in texts)] == []
    assert (await visitor.get("/suggestions", kind="resource")).json() == ["system", SALES, ORDERS]
    assert ORDERS in await visitor.text("/resources")


async def test_a_hidden_resource_looks_like_a_missing_one(visitors):
    viewer, names = visitors["viewer"], ("schema:shop/payroll", "schema:shop/missing")
    for path, field, query in (("/resources/resource", "name", {}), ("/", "resource", {"action": "view"})):
        pages = {name: await viewer.get(path, **query, **{field: name}) for name in names}
        hidden, missing = [page.text.replace(name.partition(":")[2], "") for name, page in pages.items()]
        assert hidden == missing


async def test_only_a_manager_shares_and_only_what_they_may_grant(api, visitors):
    for user in ("viewer", "editor"):
        text = await visitors[user].text("/resources/resource", name=ORDERS)
        assert ("Share" in text, "Who has access" in text, "edit_data" in text) == (False, False, user == "editor")
    text = await visitors["manager"].text("/resources/resource", name=SALES)
    assert offered(text) == ["schema_editor", "schema_manager", "schema_viewer", "slot:guest"]
    assert ("user:owner" in text, "from further up" in text, "user:auditor" in text) == (True, True, False)
    for user, role, name in (("editor", "schema_viewer", SALES), ("manager", "database_viewer", "database:shop")):
        refused = await visitors[user].post("/resources/share", {"subject": "outsider", "role": role}, name=name)
        assert refused.status_code in (403, 404)
    assert await api.reason("user:outsider", "view", SALES) == "no_grant"


async def test_an_auditor_is_offered_no_edit(visitors):
    own = {"/console/sign-out", "/console/resources/favourite"}
    own |= {"/console/policy", "/console/policy/import"}  # They may try a text there, and not save it.
    for address in EVERY_PAGE:
        if not address.startswith(("/console/profile", "/console/sign-in", "/console/new-password")):
            text = (await visitors["auditor"].http.get(address)).text
            assert set(re.findall(r'method="post" action="([^"?]+)', text)) <= own, address


async def test_a_database_manager_adds_a_user_but_replaces_none(api, visitors):
    form = {"username": "newcomer", "full_name": "New Comer", "signs_in": "on"}
    assert "One-time password" in (await visitors["owner"].post("/users/new", form)).text
    for user, status in (("owner", 409), ("admin", 409), ("manager", 403)):
        again = await visitors[user].post("/users/new", form | {"full_name": "Someone Else"})
        assert again.status_code == status
        assert status == 403 or field_in(again, "full_name") == "Someone Else"
    assert (await api.ok("GET", "/users/newcomer"))["full_name"] == "New Comer"


async def test_a_collaborator_sees_their_own_role_alone(api, visitors):
    admin, where = visitors["admin"], {"name": "shop"}
    await admin.post("/databases/collaborators", {"user": "user:owner", "role": "console_owner"}, **where)
    try:
        text = await visitors["owner"].text("/databases/database", **where)
    finally:
        await admin.post("/databases/collaborators/remove", {"user": "owner"}, **where)
    assert set(re.findall(r"subject=([^&]+)&", text)) == {"user:owner"}
    assert "Set a level" in text
    assert (await visitors["owner"].get("/databases/database", **where)).status_code == 403


async def test_long_lists_are_paged_and_complete(admin):
    numbers = [f"{number:03}" for number in range(130)]
    await admin.apply(
        {
            "scopes": {"team": {"reads": ["see"]}, "room": {"parent": "team", "reads": ["enter"]}},
            "roles": {"guest": {"permissions": ["enter"]}},
            "schemes": {"system": {"roles": {"room": {"in": "guest"}}}},
            "users": {f"u{n}": {} for n in numbers} | {"plain": {"full_name": "Plain"}},
            "resources": {"team:a": {}} | {f"room:{n}": {"parent": "team:a"} for n in numbers},
            "grants": [{"subject": f"user:u{n}", "role": "guest", "resource": "team:a"} for n in numbers[:70]],
            "memberships": [{"subject": f"user:u{n}", "resource": "room:001", "slots": ["in"]} for n in numbers[70:]]
            + [{"subject": "user:plain", "resource": f"room:{n}", "slots": ["in"]} for n in numbers[::2]],
        }
    )
    boss, plain = Visitor(admin.service), Visitor(admin.service)
    await boss.sign_in("admin")
    plain.http.cookies.set("grantline_session", (await admin.as_user("plain")).bearer)

    async def walk(visitor, address, pattern):
        pages = []
        while address:
            text = (await visitor.http.get(address)).text
            pages.append(re.findall(pattern, text))
            address = next(iter(re.findall(r'rel="next" href="([^"]+)"', text)), "").replace("&amp;", "&")
        assert len(pages) > 1
        return sorted(found for page in pages for found in page)

    assert await walk(boss, "/console/users", r'\?id=u(\d+)"') == numbers
    assert await walk(boss, "/console/resources/resource?name=room:001", r'\?id=u(\d+)"') == numbers
    assert await walk(boss, "/console/resources?search=room", r'\?name=room:(\d+)"') == numbers
    assert await walk(boss, "/console/changes?kind=resources", r"<code>room:(\d+)<") == numbers
    assert await walk(plain, "/console/resources", r'\?name=room:(\d+)"') == numbers[::2]
