"""Adding a database, its collaborators, login roles and groups, on a server of their own."""

import html
import re
from types import SimpleNamespace

import asyncpg
import certifi
import pytest
from playwright.async_api import expect

from app.pg.effects.report import PgEffects
from app.pg.effects.watching import Watched
from app.pg.names import quote
from tests.console.accessibility import assert_accessible
from tests.console.test_in_a_browser import fill, press
from tests.console.world import HOSTILE, Visitor, at, field_in
from tests.servers import available_majors, postgres_server
from tests.service import Stores

pytestmark = pytest.mark.slow

SECRET = "never on a page"
MAJORS = sorted({min(available_majors()), max(available_majors())})
_ROLES = """
CREATE ROLE boss LOGIN CREATEROLE PASSWORD 'bossed';
SET ROLE boss;
CREATE ROLE lead LOGIN PASSWORD 'lead'; CREATE ROLE clerk LOGIN PASSWORD 'clerk';
CREATE ROLE staff; GRANT staff TO boss, clerk; GRANT staff TO lead WITH ADMIN OPTION;
CREATE ROLE busy;
RESET ROLE;
CREATE ROLE foreign_group; GRANT CREATE ON SCHEMA public TO busy;
DO $$ BEGIN FOR n IN 100..299 LOOP EXECUTE format('CREATE ROLE worker_%s LOGIN', n); END LOOP; END $$"""
_TABLES = """
SET ROLE boss; CREATE SCHEMA hr; CREATE TABLE hr.pay ();
GRANT ALL ON SCHEMA hr TO staff; GRANT SELECT ON hr.pay TO staff"""


@pytest.fixture(scope="module", params=MAJORS)
async def firm(request, api, visitors):
    with postgres_server(request.param) as server:
        governed = Stores(server)
        await governed.execute(_ROLES)
        await governed.execute("CREATE DATABASE firm OWNER boss")
        await governed.execute(_TABLES, "firm")
        login = {"host": "127.0.0.1", "port": server.port, "database": "firm", "user": "boss", "password": "bossed"}
        await api.ok("PUT", "/databases/firm", json=login)
        people = {"admin": visitors["admin"]}
        for role in ("lead", "clerk"):
            user = f"{role}{request.param}"
            await api.apply({"users": {user: {"full_name": f"The {role}"}}})
            await api.ok("PUT", f"/databases/firm/roles/{role}/password", json={"password": role})
            await api.ok("PUT", f"/databases/firm/collaborators/{user}", json={"role": role})
            people[role] = visitor = Visitor(api.service)
            visitor.http.cookies.set("grantline_session", (await api.as_user(user)).bearer)
            visitor.csrf = field_in(await visitor.get("/databases"), "csrf")
        yield SimpleNamespace(login=login, major=request.param, execute=governed.execute, **people)
        await api.ok("DELETE", "/databases/firm")


async def run(visitor, path, form, role=None, **typed_last):
    where = {"name": "firm"} | ({"role": role} if role else {})
    shown = await visitor.post(f"/databases{path}", form, **where)
    assert "This SQL would run" in shown.text, shown.text
    ran = await visitor.post(f"/databases{path}", form | {"etag": field_in(shown, "etag")} | typed_last, **where)
    assert SECRET not in ran.text
    return ran


async def logs_in(firm, role, password):
    try:
        await (await asyncpg.connect(**firm.login | {"user": role, "password": password})).close()
    except asyncpg.InvalidAuthorizationSpecificationError:
        return False
    return True


async def role_of(api, role):
    return await api.ok("GET", f"/databases/firm/roles/{role}")


async def send_connection(visitor, name, form):
    etag = field_in(await visitor.get("/databases/connection", name=name), "etag")
    return await visitor.post("/databases/connection", {"etag": etag} | form, name=name)


async def test_a_connection_that_changed_meanwhile_is_not_overwritten(api, firm):
    await api.ok("PUT", "/databases/raced", json=firm.login)
    opened = firm.login | {"etag": field_in(await firm.admin.get("/databases/connection", name="raced"), "etag")}
    await api.ok("PUT", "/databases/raced", json=firm.login | {"connect_timeout": 9})
    refused = await firm.admin.post("/databases/connection", opened, name="raced")
    assert (refused.status_code, (await api.ok("GET", "/databases/raced"))["connect_timeout"]) == (412, 9)
    again = await firm.admin.post("/databases/connection", opened | {"etag": field_in(refused, "etag")}, name="raced")
    assert (again.status_code, "connect_timeout" in await api.ok("GET", "/databases/raced")) == (303, False)
    await api.ok("DELETE", "/databases/raced")
    assert (await firm.admin.post("/databases/connection", opened, name="raced")).status_code == 404


@pytest.mark.parametrize("field", ["sslcert", "sslrootcert"])
async def test_a_key_pasted_with_a_certificate_does_not_come_back(firm, field):
    both = "".join(
        f"-----BEGIN {kind}-----\nc2VjcmV0\n-----END {kind}-----\n" for kind in ("CERTIFICATE", "PRIVATE KEY")
    )
    refused = await firm.admin.post("/databases/new", firm.login | {"name": "keyed", field: both})
    assert (refused.status_code, "c2VjcmV0" in refused.text, "it held a key" in refused.text) == (422, False, True)


async def test_a_large_bundle_of_authorities_can_be_pasted(api, firm):
    bundle = certifi.contents()
    form = firm.login | {"name": "bundled", "sslmode": "disable", "sslrootcert": bundle}
    assert (len(bundle) > 100_000, (await firm.admin.post("/databases/new", form)).status_code) == (True, 303)
    stored = (await api.ok("GET", "/databases/bundled"))["sslrootcert"]
    assert stored.count("BEGIN CERTIFICATE") == bundle.count("BEGIN CERTIFICATE")
    await api.ok("DELETE", "/databases/bundled")


async def test_a_collaborator_is_entered_and_found_by_name(api, firm):
    user, page = f"zoe{firm.major}", "/databases/collaborators"
    await api.apply({"users": {user: {"full_name": f"Zoë Quill {firm.major}"}}})
    for typed, status in (("group:insiders", 422), ("No Such Person", 404), (f"ZOË quill {firm.major}", 303)):
        assert (await firm.admin.post(page, {"user": typed, "role": "clerk"}, name="firm")).status_code == status
    found = await firm.admin.text(page, name="firm", search="quill")
    assert (f"user:{user}" in found, "user:lead" in found) == (True, False)
    assert re.search(r"<summary>Remove…</summary>\s*<p>They lose all access", found)
    # The API keeps other people's names from a collaborator, so their search must not tell them either.
    assert f"user:{user}" not in await firm.lead.text(page, name="firm", search="quill")
    assert f"user:{user}" in await firm.lead.text(page, name="firm", search="zoe")
    await api.ok("DELETE", f"/databases/firm/collaborators/{user}")


async def test_a_registration_is_added_changed_and_removed(api, firm):
    admin, form = firm.admin, firm.login | {"name": "second"}
    failed = await admin.post("/databases/new", form | {"password": SECRET, "sslkey": ""})
    assert (failed.status_code, "password authentication failed" in failed.text) == (422, True)
    assert (SECRET in failed.text, field_in(failed, "user")) == (False, "boss")
    assert SECRET not in (await admin.post("/databases/new", form | {"sslkey": SECRET})).text
    assert (await admin.post("/databases/new", firm.login)).status_code == 409
    assert (await firm.lead.post("/databases/new", form)).status_code == 403
    assert (await admin.post("/databases/new", form)).status_code == 303

    kept = form | {"password": "", "connect_timeout": "7.5"}
    assert (await send_connection(admin, "second", kept)).status_code == 303
    assert (await api.ok("GET", "/databases/second"))["connect_timeout"] == 7.5
    elsewhere = kept | {"database": "postgres"}
    assert (await send_connection(admin, "second", elsewhere)).status_code == 422
    moved = await send_connection(admin, "firm", firm.login | {"database": "postgres"})
    assert "tick the box" in moved.text

    await admin.post("/databases/collaborators/remove", {"user": "admin"}, name="second")
    assert "Add yourself" in await admin.text("/databases/roles", name="second")
    assert ">worker_299<" in await admin.text("/databases/collaborators", name="second")
    await admin.post("/databases/collaborators", {"user": "admin", "role": "lead"}, name="second")
    own = {"user": "admin", "role": "clerk"}
    assert (await admin.post("/databases/collaborators", own, name="second")).status_code == 409
    for role in ("clerk", "lead"):
        await admin.post("/databases/collaborators", own | {"role": role}, name="second", user="admin")
        assert (await api.ok("GET", "/databases/second"))["caller_role"] == role
    assert "Store its password" in await admin.text("/databases/roles", name="second")
    await admin.post("/databases/role/configure", {"password": "lead"}, name="second", role="lead")
    assert "50 of 200 roles" in await admin.text("/databases/roles", name="second", search="WORKER_")
    for typed, status in (("firm", 422), ("second", 303)):
        removal = await admin.post("/databases/connection/remove", {"typed_name": typed}, name="second")
        assert removal.status_code == status
    assert (await admin.get("/databases/connection", name="second")).status_code == 404


async def test_a_login_role_from_creation_to_drop(api, firm, caplog):
    caplog.set_level("DEBUG", "grantline")
    admin, new = firm.admin, {"login_name": "temp"}
    for typed in ({}, {"password": SECRET, "repeated_password": "other"}):
        refused = await run(admin, "/roles/login", new, **typed)
        assert (refused.status_code, "This SQL would run" in refused.text) == (422, True)
    await run(admin, "/roles/login", new, password=SECRET, repeated_password=SECRET)
    assert await logs_in(firm, "temp", SECRET)
    assert await api.reason("pg_role:temp", "create", "pg:firm") == "postgres"
    assert (await admin.post("/databases/roles/login", new, name="firm")).status_code == 409

    await run(admin, "/role/password", {}, "temp", password=" another ", repeated_password=" another ")
    assert (await logs_in(firm, "temp", " another "), await logs_in(firm, "temp", SECRET)) == (True, False)
    await admin.post("/databases/role/forget", {}, name="firm", role="temp")
    wrong = await admin.post("/databases/role/configure", {"password": SECRET}, name="firm", role="temp")
    assert (wrong.status_code, SECRET in wrong.text, (await role_of(api, "temp"))["configured"]) == (422, False, False)

    await run(admin, "/role/login", {"was_login": "on", "expires": "2099-01-31", "limit": "0"}, "temp")
    found = await role_of(api, "temp")
    assert (found["login"], found["valid_until"][:10], found["connection_limit"]) == (False, "2099-01-31", 0)
    await run(admin, "/role/login", {"login": "on", "was_limit": "0"}, "temp")
    found = await role_of(api, "temp")
    assert (found["login"], found["valid_until"][:10], found["connection_limit"]) == (True, "2099-01-31", None)
    await run(admin, "/role/drop", {}, "temp")
    assert (await admin.get("/databases/role", name="firm", role="temp")).status_code == 404
    assert SECRET not in caplog.text + str(await api.ok("GET", "/changes"))


async def test_other_sql_than_was_shown_does_not_run(api, firm):
    form, where = {"member": "worker_100", "access": "normal"}, {"name": "firm", "role": "staff"}
    seen = field_in(await firm.admin.post("/databases/role/member", form, **where), "etag")
    refused = await firm.admin.post("/databases/role/member", form | {"access": "admin", "etag": seen}, **where)
    assert (refused.status_code, "WITH ADMIN OPTION" in refused.text) == (412, True)
    assert "worker_100" not in [member["name"] for member in (await role_of(api, "staff"))["members"]]


async def test_a_loss_names_the_user_behind_the_role(firm):
    shown = await firm.admin.post("/databases/role/member/remove", {"member": "clerk"}, name="firm", role="staff")
    assert re.search(r"The clerk((?!</tr>).)*loses((?!</tr>).)*<code>select</code>", shown.text, re.DOTALL)


async def test_what_did_not_take_effect_is_shown_afterwards(api, firm):
    await firm.execute("ALTER DATABASE firm OWNER TO foreign_group")
    try:
        ran = await run(firm.admin, "/roles/login", {"login_name": "robot", "passwordless": "on"})
    finally:
        await firm.execute("ALTER DATABASE firm OWNER TO boss")
    assert re.search(r"What did not take effect.*CREATE.*foreign_group", ran.text, re.DOTALL)
    assert (await role_of(api, "robot"))["login"]


async def test_an_unfinished_search_is_not_shown_as_no_change(firm, monkeypatch):
    async def unfinished(_):
        return PgEffects(complete=False)

    monkeypatch.setattr(Watched, "effects", unfinished)
    shown = await firm.admin.post("/databases/role/member/remove", {"member": "clerk"}, name="firm", role="staff")
    assert ("This list is not complete" in shown.text, "Nobody" in shown.text) == (True, False)


async def test_a_member_with_admin_access_manages_members(api, firm):
    await run(firm.admin, "/roles/group", {"group_name": "desk"})
    await run(firm.admin, "/role/member", {"member": "lead", "access": "admin"}, "desk")
    await run(firm.lead, "/role/member", {"member": "clerk", "access": "normal"}, "desk")
    onward = firm.major >= 16
    assert ('name="cascade"' in await firm.admin.text("/databases/role", name="firm", role="desk")) == onward
    await run(firm.admin, "/role/member/remove", {"member": "lead"} | ({"cascade": "on"} if onward else {}), "desk")
    left = {member["name"] for member in (await role_of(api, "desk"))["members"]}
    assert left == ({"boss"} if onward else {"boss", "clerk"})


async def test_a_blocker_is_shown_and_the_drop_is_not_offered(firm):
    text = await firm.admin.text("/databases/role/drop", name="firm", role="busy")
    assert ("cannot be dropped yet" in text, "In <code>postgres" in text, "Show the SQL" in text) == (True, True, False)


async def test_a_page_offers_just_what_would_work(firm):
    forms = {"rename": {"new_name": "renamed"}, "member": {"member": "worker_101"}, "password": {}}
    for viewer in ("admin", "lead", "clerk"):
        visitor = getattr(firm, viewer)
        for role in ("staff", "foreign_group", "pg_monitor", "clerk", "boss"):
            page = await visitor.text("/databases/role", name="firm", role=role)
            for action in ("rename", "password") if role in ("clerk", "boss") else ("rename", "member"):
                tried = await visitor.post(f"/databases/role/{action}", forms[action], name="firm", role=role)
                assert (f"/role/{action}?" in page) == (tried.status_code == 200), (viewer, role, action)
        assert ("Create a group" in await visitor.text("/databases/roles", name="firm")) == (viewer == "admin")
    page = await firm.lead.text("/databases/role", name="firm", role="staff")
    assert "also wants it to have CREATEROLE" in page
    assert ("Only boss, who granted it" in page) == (firm.major >= 16)


async def test_a_hostile_name_stays_text(firm):
    ran = await run(firm.admin, "/roles/group", {"group_name": HOSTILE})
    assert ("<img src=x" in ran.text, quote(HOSTILE) in html.unescape(ran.text)) == (False, True)
    drawn = re.findall(r"<text [^>]*>([^<]*)</text>", await firm.admin.text("/databases/roles", name="firm"))
    assert HOSTILE in map(html.unescape, drawn)
    assert "This SQL has run" in (await run(firm.admin, "/role/drop", {}, HOSTILE)).text


async def test_from_a_new_database_to_a_dropped_group_in_a_browser(api, firm, page_of):
    if firm.major != MAJORS[-1]:
        pytest.skip("once is enough")
    page = await page_of("admin")

    async def confirm(picture=None):
        if picture:
            await assert_accessible(page, picture)
        await press(page, "Run this SQL")
        await page.get_by_role("link", name="Continue").click()

    async def submit(summary, **fields):
        await page.get_by_text(summary, exact=True).click()
        await fill(page, **fields)
        async with page.expect_navigation():
            await page.keyboard.press("Enter")

    await page.goto(at("/databases"))
    await page.get_by_role("link", name="Add a database").click()
    await fill(page, name="books", **{field: str(value) for field, value in firm.login.items()})
    await press(page, "Add the database")
    await page.goto(at("/databases/roles", name="books"))
    await submit("Create a login role", login_name="ann")
    await fill(page, password=SECRET, repeated_password=SECRET)
    await confirm("a new login role")
    await assert_accessible(page, "a login role")
    assert await logs_in(firm, "ann", SECRET)

    await page.get_by_role("link", name="Collaborators").click()
    await fill(page, user=f"clerk{firm.major}")
    await page.get_by_label("Login role").select_option("ann")
    await press(page, "Add the collaborator")
    await page.get_by_role("navigation", name="Views of the database").get_by_text("Roles").click()
    await submit("Create a group", group_name="auditors")
    await confirm()
    await firm.execute(
        "CREATE TABLE hr.notes (); ALTER TABLE hr.notes OWNER TO auditors; GRANT USAGE ON SCHEMA hr TO auditors", "firm"
    )
    await page.get_by_label("Add a member").select_option("ann")
    await press(page, "Show the SQL")
    await confirm()
    assert await api.reason(f"user:clerk{firm.major}", "select", "pg:books.hr.notes") == "postgres"
    await press(page, "Give admin access to ann")
    await confirm()
    await assert_accessible(page, "a group")
    await press(page, "Take admin access from ann")
    await confirm()
    await expect(page.locator("tr", has_text="The clerk")).to_contain_text("normal member")
    await submit("Rename it", new_name="checkers")
    await confirm()
    await page.get_by_role("link", name="Drop this group").click()
    await page.get_by_label("Heir").select_option("staff")
    await assert_accessible(page, "an heir")
    await press(page, "Show the SQL")
    await confirm("a drop")
    assert (await api.ok("GET", "/databases/books/owner", params={"schema": "hr", "table": "notes"}))[
        "owner"
    ] == "staff"
    await api.ok("DELETE", "/databases/books")


async def test_a_hostile_name_in_the_role_graph_stays_text_in_a_browser(page_of):
    page = await page_of("admin")
    await page.goto(at("/databases/roles", name="shop"))
    box = page.locator("svg .box", has_text="<img src=x")
    await expect(box).to_have_attribute("data-name", HOSTILE)
    await box.hover()
    await expect(page.locator(".arrow.lit")).to_have_count(1)
    await expect(page.locator("main img")).to_have_count(0)
