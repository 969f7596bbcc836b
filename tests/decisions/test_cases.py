"""The cases of the four presets, over HTTP from the store, and their worlds through export and back."""

import json
from pathlib import Path

import pytest

from app.policy.document import loader, syntax
from tests.standalone import run_standalone

CASES = sorted((Path(__file__).parent.parent / "cases").glob("*.yaml"))
DOCUMENTS = [
    pytest.param(source, tree.value, id=f"{path.stem}-{index}")
    for path in CASES
    for index, (source, tree) in enumerate(
        zip(loader.load(path.read_bytes()), syntax.read(path.read_text()), strict=True)
    )
]


def test_there_are_608_cases():
    assert sum(len(param.values[0].document.tests) for param in DOCUMENTS) == 608


@pytest.mark.parametrize(("source", "written"), DOCUMENTS)
async def test_the_store_answers_as_the_document_alone_does(source, written, admin):
    outcomes = list(run_standalone(source, now=0))
    assert [outcome.problem for outcome in outcomes] == [None] * len(outcomes)

    await admin.apply(json.dumps(written))
    checks = [{k: v for k, v in test.items() if k not in ("name", "expect", "reason")} for test in written["tests"]]
    expected = [{"allowed": o.decision.allowed, "reason": o.decision.reason} for o in outcomes]
    singly = [await admin.ok("POST", "/authorize", json=check) for check in checks]
    assert [{"allowed": answer["allowed"], "reason": answer["reason"]} for answer in singly] == expected

    explained = await admin.ok("POST", "/authorize/batch", json={"checks": [c | {"explain": True} for c in checks]})
    assert [result["explanation"] for result in explained["results"]] == [
        outcome.decision.explanation.model_dump(exclude_none=True) for outcome in outcomes
    ]


@pytest.mark.parametrize("form", ["json", "yaml"])
@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
async def test_an_export_applied_to_an_empty_store_exports_the_same(path, form, admin, stores):
    await admin.apply(json.dumps(syntax.read(path.read_text())[0].value))
    exported = (await admin.get("/export", params={"format": form})).content
    assert (await admin.apply(exported))["changes"] == {}
    async with stores.new() as empty, empty.serving() as service:
        other = await service.sign_in()
        await other.apply(exported)
        assert (await other.get("/export", params={"format": form})).content == exported
