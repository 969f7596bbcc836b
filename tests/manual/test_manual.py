"""The manual keeps up with the code."""

import re
from pathlib import Path

from app.settings import ClientSettings, Settings

ROOT = Path(__file__).parents[2]
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def test_every_error_code_is_listed():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "app").rglob("*.py"))
    codes = set(re.findall(r'\bcode(?:: str)? ?= ?"([a-z_]+)"', source))
    listed = PAGES[ROOT / "docs/errors.md"] + PAGES[ROOT / "docs/postgresql-management.md"]
    assert "store_unavailable" in codes
    assert [code for code in sorted(codes) if f"`{code}`" not in listed] == []


def test_every_setting_is_listed():
    names = [f"`GRANTLINE_{name.upper()}`" for name in (*Settings.model_fields, *ClientSettings.model_fields)]
    assert [name for name in names if name not in PAGES[ROOT / "docs/operations.md"]] == []


def test_every_link_leads_somewhere():
    def anchors(page):
        return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", page)}

    links = [(path, link) for path, text in PAGES.items() for link in re.findall(r"\]\((?!https?:)([^)]+)\)", text)]
    assert links
    for path, link in links:
        name, _, anchor = link.partition("#")
        target = (path.parent / name).resolve() if name else path
        assert target.exists(), (path.name, link)
        assert not anchor or anchor in anchors(target.read_text("utf-8")), (path.name, link)
    assert [
        path.name for path in PAGES if path.parent.name == "docs" and path.name not in PAGES[ROOT / "README.md"]
    ] == []
