"""/docs in a real browser."""

import json

import pytest

from tests.browser import open_page
from tests.service import ADMIN_PASSWORD

pytestmark = pytest.mark.slow


async def try_authorize(page):
    async with page.expect_response("**/authorize") as answered:
        await page.locator("#operations-Decisions-authorize button.execute").click()
    response = await answered.value
    return response.status, await response.json()


async def test_the_page_signs_in_both_ways_and_asks_no_other_host(admin):
    await admin.apply({"users": {"ann": {}}})
    key = (await admin.as_user("ann")).bearer
    async with open_page() as page:
        await page.goto(f"{admin.service.url}/docs")
        await page.locator("#operations-Decisions-authorize .opblock-summary-control").click()
        assert (await try_authorize(page))[0] == 401

        dialog = page.locator(".modal-ux")
        await page.locator(".auth-wrapper button.authorize").click()
        await dialog.locator("#oauth_username").fill("admin")
        await dialog.locator("#oauth_password").fill(ADMIN_PASSWORD)
        await dialog.get_by_label("Apply given OAuth2 credentials").click()
        await dialog.get_by_text("Logout").wait_for()
        await dialog.locator(".close-modal").click()
        status, answer = await try_authorize(page)
        assert (status, answer["reason"]) == (200, "admin")

        await page.locator(".auth-wrapper button.authorize").click()
        await dialog.get_by_text("Logout").click()
        await dialog.locator("#auth-bearer-value").fill(key)
        await dialog.get_by_label("Apply credentials").click()
        await dialog.locator(".close-modal").click()
        question = json.dumps({"subject": "me", "requires": ["grantline.decider"]})
        await page.locator("#operations-Decisions-authorize textarea").fill(question)
        status, answer = await try_authorize(page)
        assert (status, answer["reason"]) == (200, "no_grant")

        assert f"{admin.service.url}/openapi.json" in page.requested
        assert [url for url in page.requested if not url.startswith((f"{admin.service.url}/", "data:"))] == []
        assert page.errors == []
