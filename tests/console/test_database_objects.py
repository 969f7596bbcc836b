"""Owners, access, tiers, own rows, the audit and the matrix, checked by what PostgreSQL then allows."""

import html
import re

import pytest
from playwright.async_api import expect

from app.pg.names import quote
from tests.console.accessibility import assert_accessible
from tests.console.test_in_a_browser import press
from tests.console.world import HOSTILE, at, field_in, words_of
from tests.servers import postgres_server
from tests.service import Stores

pytestmark = pytest.mark.slow

DEPOT = {"name": "depot"}
STOCK = DEPOT | {"schema": "stock"}
PARTS = STOCK | {"table": "parts"}

_ROLES = """
CREATE ROLE keeper LOGIN PASSWORD 'kept'; CREATE ROLE picker LOGIN PASSWORD 'picked';
CREATE ROLE stewards ROLE keeper; CREATE ROLE packers ROLE picker; CREATE ROLE stranger;
CREATE ROLE root LOGIN SUPERUSER
"""
_OBJECTS = f"""
SET ROLE keeper;
CREATE SCHEMA stock; CREATE SCHEMA moving; CREATE SCHEMA tiered; CREATE SCHEMA {quote(HOSTILE)};
GRANT USAGE ON SCHEMA stock TO packers; GRANT ALL ON SCHEMA moving TO stranger;
CREATE TABLE stock.parts (id serial, label text, cost numeric);
CREATE TABLE stock.picks (id integer, picker text); CREATE TABLE stock.notes (id integer);
CREATE VIEW stock.cheap AS SELECT label FROM stock.parts;
CREATE FUNCTION stock."Count (all)"(integer, text[]) RETURNS integer SECURITY DEFINER RETURN 1;
CREATE TABLE moving.boxes ();
CREATE TABLE tiered.open (); CREATE TABLE tiered."Se.cret" (); CREATE TABLE tiered.typed ();
GRANT SELECT ON stock.picks TO packers; GRANT SELECT ON stock.cheap TO picker WITH GRANT OPTION;
GRANT INSERT ON stock.notes TO PUBLIC; GRANT CREATE ON SCHEMA {quote(HOSTILE)} TO PUBLIC;
SET ROLE stranger; CREATE TABLE moving.theirs ();
"""


@pytest.fixture(scope="module", autouse=True)
async def depot(api):
    """The admin works as the owner, `keeper`, and the editor as `picker`."""
    with postgres_server() as server:
        governed = Stores(server)
        await governed.execute(_ROLES)
        await governed.execute("CREATE DATABASE depot OWNER keeper")
        await governed.execute(_OBJECTS, "depot")
        login = {"host": "127.0.0.1", "port": server.port, "user": "keeper", "password": "kept"}
        await api.ok("PUT", "/databases/depot", json=login)
        await api.ok("PUT", "/databases/depot/roles/picker/password", json={"password": "picked"})
        await api.ok("PUT", "/databases/depot/collaborators/editor", json={"role": "picker"})
        yield governed
        await api.ok("DELETE", "/databases/depot")


async def run(visitor, path, form, **place):
    shown = await visitor.post(path, form, **place)
    assert "This SQL would run" in shown.text, shown.text
    done = await visitor.post(path, form | {"etag": field_in(shown, "etag")}, **place)
    assert "This SQL has run" in done.text, done.text


async def owner_of(api, **place):
    return (await api.ok("GET", "/databases/depot/owner", params=place))["owner"]


async def reason(api, action, name, role="picker"):
    return await api.reason(f"pg_role:{role}", action, f"pg:depot.{name}")


async def commit(page):
    await press(page, "Show the SQL")
    await press(page, "Run this SQL")
    await page.get_by_role("link", name="Continue").click()


def links_in(text):
    return [html.unescape(each) for each in re.findall(r'href="(/console/databases/[^"]+)"', text)]


async def test_a_cell_leads_to_custom_privileges_on_columns(api, page_of):
    page = await page_of("admin", java_script_enabled=False)
    await page.goto(at("/databases/database", role="picker", **PARTS))
    await page.locator(".matrix td a").click()
    await expect(page.locator("select[name=level]")).to_have_value("none")
    await expect(page.get_by_label("cost")).to_be_hidden()
    await page.locator("select[name=level]").select_option(label="Custom")
    for name in ("SELECT", "UPDATE", "label"):
        await page.get_by_role("checkbox", name=name, exact=True).check()
    await commit(page)
    assert (await api.ask("pg_role:picker", "update", "pg:depot.stock.parts"))["limits"] == ["columns"]
    await page.get_by_role("link", name="Change the access of picker").click()
    await expect(page.locator("input:checked")).to_have_count(3)
    await page.locator("select[name=level]").select_option(label="View table (SELECT)")
    await commit(page)
    assert [await reason(api, each, "stock.parts") for each in ("select", "update")] == ["postgres", "no_privilege"]


async def test_a_schema_and_a_table_are_created_for_the_chosen_owner(api, page_of):
    page = await page_of("admin")
    await page.goto(at("/databases/object", **DEPOT))
    await page.get_by_role("link", name="New schema").click()
    await expect(page.locator("select[name=owner] option")).to_have_text(["keeper (your own role)", "stewards"])
    await page.get_by_label("Name").fill("New things")
    await page.locator("select[name=owner]").select_option("stewards")
    await commit(page)
    await page.get_by_role("link", name="New table").click()
    await page.get_by_label("Name").fill("bins")
    await press(page, "More columns")
    await page.locator("[name=column7]").fill("shelf")
    await assert_accessible(page, "a new table")
    await press(page, "Show the SQL")
    await expect(page.locator("pre")).to_contain_text('"shelf" text, PRIMARY KEY ("id")')
    await press(page, "Run this SQL")
    assert await owner_of(api, schema="New things") == "stewards"
    assert await owner_of(api, schema="New things", table="bins") == "keeper"


async def test_a_schema_moves_with_the_contents_that_were_listed(api, page_of):
    page = await page_of("admin")
    await page.goto(at("/databases/object", schema="moving", **DEPOT))
    await page.get_by_role("link", name="Transfer ownership").click()
    await expect(page.locator("main")).to_contain_text("Owning a schema does not mean owning the tables in it")
    await expect(page.locator("tbody tr")).to_have_text([re.compile("moving.boxes")])
    await page.get_by_label("New owner").select_option("stewards")
    await page.get_by_label("Also transfer").check()
    await assert_accessible(page, "a transfer")
    await commit(page)
    owners = [await owner_of(api, schema="moving", **each) for each in ({}, {"table": "boxes"}, {"table": "theirs"})]
    assert owners == ["stewards", "stewards", "stranger"]


async def test_a_tier_leaves_out_what_is_ticked_or_typed(api, visitors):
    admin, place = visitors["admin"], DEPOT | {"schema": "tiered"}
    secret = 'tiered."Se.cret"'
    assert f'value="{secret}"' in html.unescape(await admin.text("/databases/tier", **place))
    form = {"role": "picker", "tier": "editor", "except": secret, "more": " typed \r\n\r\n"}
    mistyped = await admin.post("/databases/tier", form | {"more": "tpyed"}, **place)
    assert (mistyped.status_code, ">tpyed</textarea>" in mistyped.text) == (404, True)
    await run(admin, "/databases/tier", form, **place)
    reasons = [await reason(api, "delete", each) for each in ("tiered.open", secret, "tiered.typed")]
    assert reasons == ["postgres", "no_privilege", "no_privilege"]


async def test_own_rows_are_imposed_and_lifted(api, visitors):
    admin, picks = visitors["admin"], STOCK | {"table": "picks"}
    await run(admin, "/databases/own-rows", {"column": "picker"}, **picks)
    assert await reason(api, "select", "stock.picks") == "partial"
    assert "Lift the limit" in await admin.text("/databases/object", **picks)
    await run(admin, "/databases/own-rows/lift", {}, **picks)
    assert await reason(api, "select", "stock.picks") == "postgres"


async def test_public_a_sequence_and_a_function_take_levels(api, visitors):
    admin, sequence = visitors["admin"], STOCK | {"sequence": "parts_id_seq"}
    await run(admin, "/databases/level", {"role": "public", "level": "use"}, **sequence)
    assert "as everyone does" in await admin.text("/databases/object", **sequence)
    function = STOCK | {"function": '"Count (all)"(integer, text[])'}
    assert at("/databases/object", **function) in links_in(await admin.text("/databases/object", **STOCK))
    await run(admin, "/databases/level", {"role": "stranger", "level": "execute"}, **function)
    assert "cannot get here" in await admin.text("/databases/object", **function)
    nothing = await admin.post("/databases/level", {"role": "picker", "level": "custom"}, **PARTS)
    assert (nothing.status_code, "Tick at least one privilege" in nothing.text) == (422, True)


async def test_only_the_owner_is_offered_changes_and_a_grant_option_is_not_enough(visitors):
    editor, view = visitors["editor"], STOCK | {"table": "cheap"}
    for path, place in (("object", view), ("level", view), ("owner", view), ("tier", STOCK), ("create", STOCK)):
        text = await editor.text(f"/databases/{path}", **place)
        assert ("Only the owner" in text, "user:admin" in text, "Show the SQL" in text) == (True, True, False), path
    assert "with grant option" in await editor.text("/databases/object", **view)
    assert not [each for each in links_in(await editor.text("/databases/database", **DEPOT)) if "/level" in each]
    for path, form in (("level", {"role": "public", "level": "view"}), ("owner", {"owner": "packers"})):
        assert (await editor.post(f"/databases/{path}", form, **view)).status_code == 403


@pytest.mark.parametrize("path", ["object", "level", "tier", "owner", "create", "audit"])
async def test_whoever_is_no_collaborator_learns_nothing_of_the_objects(visitors, path):
    for user in ("viewer", "auditor"):
        response = await visitors[user].get(f"/databases/{path}", **STOCK)
        assert (response.status_code, "keeper" in words_of(response)) == (403, False)


async def test_each_finding_of_the_audit_links_to_its_object(api, depot, visitors, page_of):
    await depot.execute("GRANT CREATE ON DATABASE depot TO PUBLIC")
    findings = (await api.ok("GET", "/databases/depot/audit"))["findings"]
    page = await page_of("admin")
    await page.goto(at("/databases/audit", **DEPOT))
    assert await page.locator("article pre").all_text_contents() == [each["fix"] for each in findings]
    await assert_accessible(page, "an audit with findings")
    links = await page.locator("article h2 a").evaluate_all("links => links.map(link => link.getAttribute('href'))")
    places = (DEPOT, DEPOT | {"schema": HOSTILE}, STOCK | {"table": "notes"})
    assert {at("/databases/role", **DEPOT, role="root"), *(at("/databases/object", **p) for p in places)} < set(links)
    for link in (each for each in links if "/object" in each):
        assert (await visitors["admin"].http.get(link)).status_code == 200
    high = await visitors["admin"].text("/databases/audit", severity="high", **DEPOT)
    assert high.count("<article") == sum(each["severity"] == "high" for each in findings) > 0


async def test_the_matrix_pages_through_every_table_of_a_schema(depot, visitors):
    names = [f"t{number:02}" for number in range(60)]
    await depot.execute("CREATE SCHEMA wide;" + "".join(f"CREATE TABLE wide.{each} ();" for each in names), "depot")
    pages = [await visitors["admin"].text("/databases/database", schema="wide", tables=n, **DEPOT) for n in (0, 25, 50)]
    assert re.findall(r'<th scope="row">.*?<wbr>(\w+)', "".join(pages)) == names
