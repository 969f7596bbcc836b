"""From an empty store to an allowed `curl`, in Chromium and a real shell."""

import asyncio
import contextlib
import os
import shutil
from pathlib import Path

import pytest
from playwright.async_api import expect

from tests.browser import new_page
from tests.console.accessibility import assert_accessible
from tests.console.world import PASSWORD, at
from tests.service import ADMIN_PASSWORD

pytestmark = pytest.mark.slow

AWKWARD = 'o\'neil $HOME `id` "é"'
MISTYPED = """\
# Who may read the notes.
scopes:
  note: {reads: [read], writes: [edit]}
roles:
  reader: {permissions: [note.raed]}
tests:
  - {subject: anonymous, action: read, resource: "note:1", expect: deny}
"""


async def press(page, name, role="button"):
    async with page.expect_navigation():
        await page.get_by_role("main").get_by_role(role, name=name, exact=True).click()


async def ticked(page):
    return [badge == "Done" for badge in await page.locator(".first-steps .split .badge").all_text_contents()]


@contextlib.asynccontextmanager
async def first_admin(stores, browser):
    async with stores.new() as store, store.serving() as service:
        async with store.connect() as connection:
            await connection.execute("UPDATE grantline.accounts SET one_time = true")
        page = await new_page(browser, base_url=service.url)
        page.on("console", lambda line: "Content Security Policy" in line.text and page.errors.append(line.text))
        await page.goto("/")
        await page.get_by_label("Username").fill("admin")
        await page.get_by_label("Password").fill(ADMIN_PASSWORD)
        await press(page, "Sign in")
        for field, value in {"old": ADMIN_PASSWORD, "new": PASSWORD, "repeated": PASSWORD}.items():
            await page.locator(f"[name={field}_password]").fill(value)
        async with page.expect_navigation():
            await page.keyboard.press("Enter")
        assert await ticked(page) == [False] * 4
        yield page
        await page.close()
        assert page.errors == []
        assert [each for each in page.requested if not each.startswith((f"{service.url}/", "data:"))] == []


async def from_a_user_to_curl(page, user, role, name):
    assert await ticked(page) == [True, False, False, False]
    await press(page, "Add a user", "link")
    await page.get_by_label("Username").fill(user)
    await page.get_by_label("Full name").first.fill("Ann O'Neil")
    await assert_accessible(page, f"{name} user")
    await press(page, "Add user")
    await page.get_by_role("link", name="Start", exact=True).click()
    await press(page, "Give them a role", "link")
    await page.get_by_label("Where").fill("system")
    await page.locator("select[name=role]").select_option(role)
    await assert_accessible(page, f"{name} role")
    await press(page, "Give the role")
    await page.get_by_role("link", name="Start", exact=True).click()
    await press(page, "Add a service", "link")
    await page.locator("[name=id]").fill("notes-app")
    await assert_accessible(page, f"{name} service")
    await press(page, "Add service")
    await assert_accessible(page, f"{name} key")
    line = await page.get_by_label("curl line").text_content()
    assert "user:admin" not in line
    shell = await asyncio.create_subprocess_shell(
        line, stdout=asyncio.subprocess.PIPE, env={"PATH": os.environ["PATH"]}
    )
    assert b'"allowed":true' in (await shell.communicate())[0]
    await press(page, "Back to the first steps", "link")
    assert await ticked(page) == [True, True, True, False]
    await assert_accessible(page, f"{name} done")


needs_curl = pytest.mark.skipif(not shutil.which("curl"), reason="needs curl on PATH")


@needs_curl
async def test_from_a_preset(stores, browser):
    async with first_admin(stores, browser) as page:
        await assert_accessible(page, "empty start")
        await press(page, "Use liionsden")
        await assert_accessible(page, "preset review")
        await press(page, "Save")
        await from_a_user_to_curl(page, "ann", "maintainer", "preset")


@needs_curl
async def test_from_a_pasted_policy_with_a_fault(stores, browser):
    async with first_admin(stores, browser) as page:
        await press(page, "Paste or write a policy", "link")
        await page.locator(".cm-content").click()
        await assert_accessible(page, "empty editor")
        await page.keyboard.insert_text(MISTYPED)
        await press(page, "Review")
        await expect(page.locator(".cm-lintRange-error").first).to_contain_text("reader")
        assert "did you mean" in await page.get_by_role("alert").text_content()
        await assert_accessible(page, "editor with a fault")

        await page.get_by_role("button", name="Line 5").press("Enter")
        for key in ("End", *["Backspace"] * 5):
            await page.keyboard.press(key)
        await page.keyboard.insert_text("ead]}")
        await page.keyboard.press("Tab")
        await expect(page.get_by_label("This is the whole policy")).to_be_focused()
        await press(page, "Check and test")
        await expect(page.get_by_role("region", name="Tests")).to_contain_text("1 passed, 0 failed")
        await page.goto(at("/policy"))
        await page.get_by_role("button", name="Bring it back").click()
        await press(page, "Review")
        await assert_accessible(page, "pasted review")
        async with page.expect_download() as download:
            await page.get_by_role("button", name="Download").click()
        saved = Path(await (await download.value).path())
        assert await asyncio.to_thread(saved.read_bytes) == MISTYPED.replace("raed", "read").encode()
        await press(page, "Save")
        await from_a_user_to_curl(page, AWKWARD, "reader", "pasted")


@pytest.mark.parametrize("scripts", [True, False])
async def test_the_largest_preset_is_edited_with_and_without_scripts(stores, browser, scripts):
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply({"preset": "mattermost"})
        page = await new_page(browser, base_url=service.url, java_script_enabled=scripts)
        await page.context.add_cookies([{"name": "grantline_session", "value": admin.bearer, "url": service.url}])
        await page.goto(at("/policy"))
        await page.locator(".cm-content" if scripts else "textarea").press("Control+End")
        await page.keyboard.insert_text("groups: {typed: {}}")
        if scripts:
            await assert_accessible(page, "mattermost editor")
        await press(page, "Review")
        assert await page.locator("[aria-label='The edit'] .lines .badge").all_text_contents() == ["1 added"]
        await press(page, "Save")
        await page.close()
        assert (await admin.ok("GET", "/groups/typed"))["id"] == "typed"
