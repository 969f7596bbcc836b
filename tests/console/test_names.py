"""A name is shown and linked only as far as its reader may know of it."""

import re

import pytest

from app.console.names import Mentions
from app.services.callers import authenticate
from tests.console.world import HOSTILE, SALES

NAMES = [
    ("subject", "user:editor"),
    ("subject", "user:viewer"),
    ("subject", "user:nobody"),
    ("subject", "group:insiders"),
    ("service", "user:auditor"),
    ("role", "schema_viewer"),
    ("rule", "own_records"),
    ("rule", "no_such_rule"),
    ("resource", SALES),
    ("resource", "database:vault"),
    ("resource", "table:unregistered"),
    ("resource", "pg:shop.sales.orders"),
    ("pg_role", "console_clerk", None, "shop"),
]


async def test_a_full_name_comes_before_the_id_and_stays_text(visitors):
    text = await visitors["auditor"].text("/resources/resource", name=SALES)
    assert re.search(r'\?id=editor"><span class="named"><span>Editor <span class="name"><span>user:editor</a>', text)
    assert HOSTILE not in text
    assert "<!--name" not in text


@pytest.mark.parametrize(
    ("user", "pages", "full_names"),
    [
        ("viewer", "profile resources/resource", ["Viewer"]),
        (
            "auditor",
            "users/user users/user groups/group services/service roles/role rules/rule resources/resource "
            "resources/resource databases/object databases/role",
            ["Editor", "Viewer", "Auditor"],
        ),
    ],
)
async def test_links_and_full_names_follow_the_readers_rights(api, visitors, user, pages, full_names):
    runtime, mentions = api.service.runtime, Mentions()
    proof = runtime.bearers.identify_session(visitors[user].http.cookies["grantline_session"])
    marks = "".join(mentions.mark(*name) for name in NAMES)
    html = await mentions.fill_in(marks, runtime, await authenticate(runtime, proof), lambda path, **_: path)
    assert re.findall(r'href="/([^"]+)"', html) == pages.split()
    assert re.findall(r'"named"><span>([^<]+)', html) == full_names
