"""The importer in this process, and the tests of what it writes."""

import asyncio
import os
import time
from pathlib import Path

import pytest

from app.cli.remote import Remote
from app.cli.writes import import_openfga
from app.policy.document import loader
from app.policy.standalone import build_world
from app.policy.testing import expectations

_FOLDER = os.environ.get("GRANTLINE_TEST_OPENFGA_DATA")
_NO_FOLDER = pytest.mark.skip(reason="GRANTLINE_TEST_OPENFGA_DATA does not name the sample stores' folder")
SAMPLES = (
    [pytest.param(file, id=str(file.relative_to(_FOLDER))) for file in sorted(Path(_FOLDER).rglob("*.fga.yaml"))]
    if _FOLDER
    else [pytest.param(None, marks=_NO_FOLDER)]
)


def imported(file, folder, *tuples, user_prefix="", encoding=None, name="imported.yaml"):
    output = Path(folder, name)
    import_openfga.run(Path(file), list(tuples), output, user_prefix, encoding)
    return loader.load_one(output.read_bytes(), name)


def outcomes(source):
    return list(expectations.run(source, build_world(source), time.time()))


def failures(source):
    return [f"{outcome.title}: {outcome.problem}" for outcome in outcomes(source) if outcome.problem]


async def apply(admin, file, *tuples, dry_run=False, replace=False):
    def run():
        to = import_openfga.Destination(Remote(admin.service.url, admin.bearer), dry_run=dry_run, replace=replace)
        import_openfga.run(Path(file), list(tuples), to, "", None)

    await asyncio.to_thread(run)


async def _is_met(admin, test):
    body = test.model_dump(mode="json", exclude_none=True, exclude={"name", "expect", "explain"})
    if test.listed_field is None:
        return (await admin.ok("POST", "/authorize", json=body))["allowed"] == (test.expect == "allow")
    del body[test.listed_field]
    answer = await admin.ok("POST", f"/authorize/{test.listed_field}s", json=body)
    assert answer["next_cursor"] is None
    found = set(answer["items"]) - {"user:admin"}
    is_public = any(name == "authenticated" or name.endswith(":*") for name in test.expect)
    return found >= set(test.expect) if is_public else found == set(test.expect)


async def wrong_over_http(admin, source):
    return [test.name for test in source.document.tests if not await _is_met(admin, test)]
