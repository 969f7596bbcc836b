"""The main flows in Chromium."""

import re

import pytest
from playwright.async_api import expect

from tests.console.world import ORDERS, PASSWORD, SALES, at

pytestmark = pytest.mark.slow

expect.set_options(timeout=60_000)


async def press(page, name):
    async with page.expect_navigation():
        await page.get_by_role("button", name=name).click()


async def fill(page, **fields):
    for name, value in fields.items():
        await page.locator(f"main input[name={name}]:not([type=hidden])").fill(value)


async def test_signing_in_and_asking_by_keyboard_alone(page_of):
    page = await page_of()
    await page.goto("/")
    await expect(page.get_by_label("Username")).to_be_focused()
    await page.keyboard.insert_text("auditor")
    await page.keyboard.press("Tab")
    await page.keyboard.insert_text(PASSWORD)
    async with page.expect_navigation():
        await page.keyboard.press("Enter")
    assert await page.evaluate("document.cookie") == ""
    for key in ("Tab", "Enter", "Tab"):
        await page.keyboard.press(key)
    await expect(page.get_by_label("Subject", exact=True)).to_be_focused()
    await page.keyboard.type("edit")
    await expect(page.locator("datalist").first.locator("option")).to_have_text(["user:editor"])
    for text in ("or", "edit_data"):
        await page.keyboard.insert_text(text)
        await page.keyboard.press("Tab")
    await page.keyboard.insert_text(ORDERS)
    await page.keyboard.press("Enter")

    await expect(page.get_by_role("heading", name="Allowed")).to_be_visible()
    await expect(page.locator(".path > li > .stop .name")).to_have_text(
        ["user:editor", "system", "database:shop", SALES, ORDERS]
    )
    await expect(page.locator(".path > li").nth(3)).to_contain_text(re.compile("is granted .*schema_editor"))
    await fill(page, action="drop")
    await press(page, "Ask")
    await expect(page.locator(".answer footer")).to_contain_text(re.compile(f"the role .*schema_manager at {SALES}"))
    await press(page, "Sign out")
    await expect(page.get_by_role("status")).to_have_text("You have signed out.")


async def test_a_new_user_from_their_one_time_password_to_their_profile(api, page_of):
    admin = await page_of("admin")
    await admin.goto(at("/users/new"))
    await fill(admin, username="nia", email="nia@example.com")
    await press(admin, "Add user")
    await expect(admin.get_by_role("alert")).to_contain_text("Full name: is required")
    await fill(admin, full_name="Nia Obi")
    await press(admin, "Add user")
    one_time = await admin.get_by_label("One-time password").text_content()
    await admin.goto(at("/users/user", id="nia"))
    await fill(admin, at=SALES)
    await admin.locator("select[name=role]").select_option("schema_viewer")
    await press(admin, "Give the role")
    assert [each["resource"] for each in (await api.ok("GET", "/users/nia/access"))["holdings"]] == [SALES]

    page = await page_of()
    await page.goto(at("/profile"))
    await fill(page, username="nia", password=one_time)
    await press(page, "Sign in")
    await page.goto(at("/resources"))
    await expect(page.get_by_role("heading", name="Choose a password")).to_be_visible()
    await fill(page, old_password=one_time, new_password=PASSWORD, repeated_password=PASSWORD)
    await press(page, "Save and continue")
    await page.goto(at("/resources/resource", name=ORDERS))
    await press(page, "Add to favourites")
    await page.goto(at("/profile"))
    for title in ("Favourites", "Recent resources"):
        await expect(page.get_by_role("region", name=title)).to_contain_text(ORDERS)
    await fill(page, short_name="Ni")
    await press(page, "Save details")
    await fill(page, name="laptop")
    await press(page, "Make key")
    program = api.service.client(await page.get_by_label("API key").text_content())
    me = await program.ok("GET", "/me")
    assert (me["short_name"], me["email"]) == ("Ni", "nia@example.com")
    await page.goto(at("/profile"))
    await page.get_by_text("Revoke…").click()
    await press(page, "Revoke laptop")
    assert (await program.get("/me")).status_code == 401


async def test_approving_grouping_resetting_and_deleting_a_user(api, page_of):
    await api.apply({"users": {"wes": {"full_name": "Wes Waiting", "active": False}}})
    page = await page_of("admin")
    await page.goto(at("/users", only="inactive", search="waiting"))
    await page.get_by_role("link", name="Wes Waiting").click()
    await press(page, "Approve")
    await fill(page, group="insiders")
    await press(page, "Add to group")
    await expect(page.get_by_role("region", name="Roles")).to_contain_text("through group:insiders")
    await page.get_by_role("region", name="Groups").get_by_text("Remove…").click()
    await press(page, "Remove from group:insiders")
    assert await api.reason("user:wes", "view", "database:vault") == "no_grant"
    await page.get_by_text("Reset the password").click()
    await press(page, "Reset password")
    await api.service.sign_in("wes", await page.get_by_label("One-time password").text_content())
    await page.get_by_role("link", name="Open their page").click()
    await page.get_by_text("Delete this user").click()
    await press(page, "Delete user")
    assert (await api.get("/users/wes")).status_code == 404


@pytest.mark.parametrize(("user", "edits", "shares"), [("viewer", 0, 0), ("editor", 1, 0), ("manager", 1, 1)])
async def test_each_of_mathesars_roles_sees_itself_and_what_it_can_use(page_of, user, edits, shares):
    page = await page_of(user)
    await page.goto("/")
    await expect(page.locator(".tree .badge").first).to_have_text(f"schema_{user}")
    await page.get_by_role("link", name=ORDERS).click()
    await expect(page.get_by_role("region", name="Your access")).to_contain_text(f"schema_{user} from {SALES}")
    await expect(page.get_by_role("link", name="edit_data")).to_have_count(edits)
    for region in ("Share", "Who has access"):
        await expect(page.get_by_role("region", name=region)).to_have_count(shares)
    if shares:
        await fill(page, subject="Edi")
        await expect(page.locator("datalist option[value='user:editor']")).to_have_text("Editor")
        await expect(page.locator("datalist option")).to_have_count(1)


async def test_a_manager_shares_and_takes_back(api, page_of):
    await api.apply({"users": {"guest": {}}})
    page = await page_of("manager")
    await page.goto(at("/resources"))
    await page.get_by_role("link", name=ORDERS).click()
    await fill(page, subject="gest")
    await page.get_by_role("region", name="Share").get_by_role("combobox", name="Role").select_option("table_editor")
    await press(page, "Share")
    await expect(page.get_by_role("alert")).to_be_focused()
    await expect(page.locator("input[name=subject]").first).to_have_value("gest")
    await fill(page, subject="guest")
    await press(page, "Share")
    assert await api.reason("user:guest", "edit_data", ORDERS) == "role"
    await page.get_by_role("combobox", name="Role of user:guest").select_option("table_viewer")
    await press(page, "Change the role of user:guest")
    assert await api.reason("user:guest", "edit_data", ORDERS) == "no_grant"
    await press(page, "Remove table_viewer from user:guest")
    assert await api.reason("user:guest", "view", ORDERS) == "role"
    await press(page, "Remove the role")
    assert await api.reason("user:guest", "view", ORDERS) == "no_grant"


async def test_a_role_shows_its_access_diff_before_it_is_saved(api, page_of):
    grant = {"subject": "user:teller", "role": "teller", "resource": ORDERS}
    await api.apply({"roles": {"teller": {"inherits": ["table_viewer"]}}, "users": {"teller": {}}, "grants": [grant]})
    page = await page_of("admin")
    await page.goto(at("/roles"))
    await page.locator("svg a[data-name=teller]").click()
    await press(page, "Review the change")
    await expect(page.get_by_text("It changes nothing.")).to_be_visible()
    await press(page, "Back to the form")
    await page.get_by_label("Find a permission").fill("edit_da")
    await page.locator("input[name=permissions]:visible").check()
    await press(page, "Review the change")
    row = page.get_by_role("region", name="Access diff").locator("tbody td")
    await expect(row).to_contain_text(["gain", "user:teller", "table.edit_data", ORDERS])
    assert await api.reason("user:teller", "edit_data", ORDERS) == "no_grant"
    await press(page, "Save")
    assert await api.reason("user:teller", "edit_data", ORDERS) == "role"
    await page.goto(at("/changes", kind="roles", key="teller"))
    await expect(page.locator(".revision ins").first).to_have_text("table.edit_data")


async def test_a_level_shows_its_sql_before_it_runs(api, page_of):
    question = ("pg_role:console_clerk", "select", "pg:shop.sales.refunds")
    page = await page_of("admin")
    await page.goto(at("/databases/database", name="shop", role="clerk"))
    await expect(page.locator(".matrix tr", has_text="sales.orders")).to_contain_text("select: partial (columns)")
    await page.locator(".matrix tr", has_text="sales.refunds").locator("td a").click()
    await page.locator("select[name=level]").select_option("view")
    await press(page, "Show the SQL")
    await expect(page.locator("pre")).to_contain_text('GRANT SELECT ON TABLE "sales"."refunds" TO "console_clerk"')
    assert await api.reason(*question) == "no_privilege"
    await press(page, "Run this SQL")
    assert await api.reason(*question) == "postgres"
