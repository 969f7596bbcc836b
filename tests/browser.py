"""A headless browser for tests. Import the `page` fixture, or use `open_page`."""

import contextlib
import shutil

import pytest
from playwright.async_api import async_playwright

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@contextlib.asynccontextmanager
async def open_browser():
    """One that reaches only 127.0.0.1."""
    executable = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if executable is None:
        pytest.skip(f"needs a browser on PATH: {', '.join(_BROWSERS)}")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=executable,
            args=[
                "--disable-background-networking",
                "--no-proxy-server",
                "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            ],
        )
        try:
            yield browser
        finally:
            await browser.close()


async def new_page(browser, **options):
    """With cookies of its own. `requested` lists every URL that it tried, `errors` its uncaught errors."""
    opened = await browser.new_page(**options)
    opened.requested, opened.errors = [], []
    opened.context.on("request", lambda request: opened.requested.append(request.url))
    opened.on("pageerror", lambda error: opened.errors.append(error.message))
    return opened


@contextlib.asynccontextmanager
async def open_page():
    async with open_browser() as browser:
        yield await new_page(browser)


@pytest.fixture
async def page():
    async with open_page() as opened:
        yield opened
