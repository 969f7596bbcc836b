import pytest

from tests.browser import new_page, open_browser
from tests.console import world
from tests.servers import postgres_server
from tests.service import Stores


@pytest.fixture(scope="session")
async def api(stores):
    """The admin's API client, of one service for all of these tests. A test changes only what no other reads."""
    with postgres_server() as governed:
        async with stores.new() as store, store.serving() as service:
            admin = await service.sign_in()
            await world.build(Stores(governed), store, admin)
            yield admin


@pytest.fixture(scope="session")
async def visitors(api):
    found = {user: world.Visitor(api.service) for user in ("admin", *world.SIGNING_IN)}
    for user, visitor in found.items():
        assert (await visitor.sign_in(user)).status_code == 303
    return found


@pytest.fixture(scope="session")
async def browser():
    async with open_browser() as opened:
        yield opened


@pytest.fixture
async def page_of(browser, api, visitors):
    """Opens a page in a user's session, or in none. No page may break the CSP, fail, or ask another host."""
    pages, url = [], api.service.url

    async def open_as(user=None, **options):
        page = await new_page(browser, base_url=url, **options)
        pages.append(page)
        page.set_default_timeout(60_000)
        page.on("dialog", lambda dialog: page.errors.append(f"a dialog: {dialog.message}"))
        page.on("console", lambda line: "Content Security Policy" in line.text and page.errors.append(line.text))
        if user:
            session = {"name": "grantline_session", "value": visitors[user].http.cookies["grantline_session"]}
            await page.context.add_cookies([session | {"domain": "127.0.0.1", "path": "/console"}])
        return page

    yield open_as
    for page in pages:
        await page.close()
    assert [error for page in pages for error in page.errors] == []
    # The browser's own date picker draws its icon from a data: address.
    assert [each for page in pages for each in page.requested if not each.startswith((f"{url}/", "data:"))] == []
