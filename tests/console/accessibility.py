"""What every page must pass in a browser, wherever in a flow it is reached."""

import os
import re
from pathlib import Path

from axe_playwright_python.base import AXE_SCRIPT

_SCREENSHOTS = os.environ.get("GRANTLINE_TEST_SCREENSHOTS")
_LOOKS = {"light": {"width": 1280, "height": 800}, "dark": {"width": 375, "height": 700}}
# The second look repeats only the rules that colours or the width can sway.
_RULES = {"light": {}, "dark": {"runOnly": ["color-contrast", "link-in-text-block", "scrollable-region-focusable"]}}

# With `preload`, axe would fetch the style sheets, and that is the page's own request.
_AXE = """async only => (await axe.run({resultTypes: ["violations"], preload: false, ...only})).violations.flatMap(
    rule => rule.nodes.slice(0, 3).map(node => `${rule.id}: ${node.html.slice(0, 160)} ${node.failureSummary}`)
)"""
_INSPECT = """() => Object.entries({
    "pixels wider than the window": document.documentElement.scrollWidth - document.documentElement.clientWidth,
    "foreign elements or inline styles": [...document.querySelectorAll("main img, main script, [onerror], [style]")]
        .filter(element => !element.closest("[data-editor]")).length,
    "more than one h1": document.querySelectorAll("h1").length > 1,
}).filter(([, count]) => count).map(([fault, count]) => `${fault}: ${count}`)"""


async def faults_of(page, name):
    """Looks at the page in light at a desk, then in dark on a phone. `name` is for its screenshots."""
    viewport, found = page.viewport_size, []
    # The debugger's own evaluation is outside the content security policy, which stays in force for the page.
    await page.evaluate(AXE_SCRIPT)
    for look, size in _LOOKS.items():
        await page.set_viewport_size(size)
        await page.emulate_media(color_scheme=look)
        found += [
            f"{name} ({look}): {each}"
            for each in await page.evaluate(_INSPECT) + await page.evaluate(_AXE, _RULES[look])
        ]
        if _SCREENSHOTS:
            stem = re.sub(r"\W+", "-", name).strip("-")[:80]
            await page.screenshot(path=Path(_SCREENSHOTS, f"{stem}.{look}.png"), full_page=True, caret="initial")
    await page.set_viewport_size(viewport)
    await page.emulate_media(color_scheme="light")
    return found


async def assert_accessible(page, name):
    faults = await faults_of(page, name)
    assert not faults, "\n".join(faults)
