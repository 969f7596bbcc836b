"""Each page in Chromium: axe finds nothing, it fits a phone, and names stay text."""

import os

import pytest

from tests.console.accessibility import assert_accessible, faults_of
from tests.console.world import EVERY_PAGE, at

pytestmark = pytest.mark.slow

_WANTED = tuple(at(path.strip()) for path in os.environ.get("GRANTLINE_TEST_PAGES", "").split(","))


@pytest.mark.parametrize("address", [each for each in EVERY_PAGE if each.startswith(_WANTED)])
async def test_a_page_is_accessible(page_of, address):
    page = await page_of("admin")
    assert (await page.goto(address)).status == 200
    await assert_accessible(page, address)


async def test_the_pages_have_hostile_names_to_show(visitors):
    pages = [await visitors["admin"].http.get(address) for address in EVERY_PAGE]
    assert sum("&lt;img src=x" in page.text for page in pages) >= 12


async def test_the_inspection_finds_what_is_wrong(page_of):
    page = await page_of()
    await page.goto(at("/sign-in"))
    await page.evaluate("document.querySelector('main').append(document.createElement('input'), new Image(900, 9))")
    found = "\n".join(await faults_of(page, "a broken page"))
    assert all(each in found for each in ("label:", "image-alt:", "wider than the window", "foreign elements"))


async def test_the_menu_of_a_phone_opens_without_scripts(page_of):
    phone = {"viewport": {"width": 375, "height": 700}, "color_scheme": "dark"}
    page = await page_of("admin", java_script_enabled=False, **phone)
    await page.goto(at("/roles"))
    assert await page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(17, 20, 26)"
    link = page.get_by_role("navigation", name="Main").get_by_role("link", name="Changes")
    assert not await link.is_visible()
    await page.get_by_role("button", name="Menu").click()
    await link.click()
    await page.wait_for_url("**/console/changes")


async def test_the_open_menu_is_accessible(page_of):
    page = await page_of("admin", viewport={"width": 375, "height": 700})
    await page.goto(at("/profile"))
    await page.get_by_role("button", name="Menu").click()
    await assert_accessible(page, "the open menu")
