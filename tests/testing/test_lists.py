"""Tests that expect a list, offline and against a store."""

import json
from xml.etree import ElementTree

import jsonschema_rs
import pytest

from app.errors import InvalidDocument
from app.policy.document import loader
from app.policy.document.schema import json_schema
from app.policy.testing.results import TestResult as Result
from tests.standalone import run_standalone
from tests.testing.test_commands import grantline

WORLD = {
    "scopes": {"org": {}, "note": {"parent": "org", "reads": ["read", "peek"], "writes": ["edit", "sync"]}},
    "roles": {"reader": {"permissions": ["read"]}, "peeker": {"permissions": ["peek", "sync"]}},
    "rules": {
        "authors": {"allow": ["edit"], "requires": ["authenticated"], "when": "resource.author == subject.id"},
        "backed": {"forbid": ["sync"], "unless_each": {"link": "tables", "action": "select"}},
    },
    "settings": {"unregistered_users": True},
    "users": {"ann": {}, "bob": {}, "root": {"admin": True}},
    "groups": {"staff": {"members": ["user:bob"]}},
    "resources": {
        "org:1": {},
        "note:1": {"parent": "org:1", "attributes": {"author": "zed"}, "links": {"tables": ["pg:shop.a.b"]}},
        "note:2": {"parent": "org:1"},
    },
    "grants": [
        {"subject": "user:ann", "role": "reader", "resource": "note:1", "expires_at": "2101-01-01T00:00:00Z"},
        {"subject": "group:staff", "role": "reader", "resource": "org:1"},
        {"subject": "authenticated", "role": "peeker", "resource": "note:1"},
    ],
}
ANN = {"subject": "user:ann", "action": "read", "scope": "note"}
WHO = {"action": "read", "resource": "note:1"}
CASES = [
    (ANN | {"expect": ["note:1"]}, None),
    (ANN | {"expect": [], "at": "2102-01-01T00:00:00Z"}, None),
    (ANN | {"expect": ["note:2", "note:1"], "groups": ["staff"]}, None),
    (ANN | {"expect": ["note:2"]}, "missing: note:2; unexpected: note:1"),
    (ANN | {"expect": ["note:1", "note:9", "x"]}, "missing: note:9 (not registered), x (not of the scope note)"),
    ({"subject": "user:bob", "requires": ["reader"], "scope": "org", "expect": ["org:1"]}, None),
    (WHO | {"expect": ["user:bob", "user:ann"]}, None),
    (WHO | {"expect": ["user:ann", "user:root"]}, "missing: user:root (admins are left out); unexpected: user:bob"),
    (WHO | {"expect": ["authenticated"]}, "missing: authenticated"),
    (WHO | {"action": "edit", "expect": ["user:zed"]}, None),
    (WHO | {"action": "peek", "expect": ["authenticated"]}, None),
    (WHO | {"action": "peek", "expect": ["authenticated", "user:ann"]}, None),
    (WHO | {"action": "peek", "expect": ["user:ann", "user:bob"]}, "unexpected: authenticated"),
    (ANN | {"action": "sync", "expect": []}, "the list is unknown, as note:1 is unavailable"),
    (ANN | {"action": "raed", "expect": [], "reason": "unknown_action"}, None),
    (ANN | {"expect": ["note:1"], "reason": "unknown_action"}, "expected unknown_action, got a list"),
    *(
        (test | {"expect": []}, f"denied only as {reason}; if that is meant, add `reason: {reason}`")
        for test, reason in [
            (ANN | {"action": "raed"}, "unknown_action"),
            (ANN | {"scope": "nose"}, "unknown_resource"),
            (ANN | {"subject": "pg_role:x"}, "unknown_subject"),
            (WHO | {"resource": "note:9"}, "unknown_resource"),
            (WHO | {"of": "tema"}, "unknown_subject"),
        ]
    ),
]
TESTS, PROBLEMS = [test for test, _ in CASES], [problem for _, problem in CASES]


def offline(document):
    return [Result.of(one) for one in run_standalone(loader.load_one(json.dumps(document).encode()), 2e9)]


def test_lists_offline():
    assert [result.problem for result in offline(WORLD | {"tests": TESTS})] == PROBLEMS
    assert jsonschema_rs.is_valid(json_schema(), WORLD | {"tests": TESTS})
    assert not jsonschema_rs.is_valid(json_schema(), {"tests": [WHO | {"expect": "allow"}]})


async def test_lists_over_a_store(admin):
    async def problems(document):
        return [result["problem"] for result in (await admin.ok("POST", "/test", json=document))["tests"]]

    assert await problems(WORLD | {"tests": TESTS}) == PROBLEMS
    await admin.apply(WORLD)
    assert await problems({"tests": TESTS}) == PROBLEMS
    laid_over = {
        "resources": {"note:3": {"parent": "org:1"}},
        "groups": {"staff": {"members": ["user:ann"]}},
        "remove": {"resources": ["note:1"]},
        "tests": [
            ANN | {"expect": ["note:2", "note:3"]},
            WHO | {"resource": "note:2", "subject": "user:bob", "expect": "deny"},
            WHO | {"resource": "note:2", "expect": ["user:ann"]},
            ANN | {"subject": "me", "expect": ["note:2", "note:3"]},
        ],
    }
    assert await problems(laid_over) == [None] * 4


async def test_a_wrong_list_as_text_json_and_junit(tmp_path):
    file, xml = tmp_path / "a.json", tmp_path / "a.xml"
    file.write_text(json.dumps(WORLD | {"tests": [ANN | {"expect": ["note:2"]}]}))
    status, out = await grantline("test", file, "--junit", xml)
    assert status == 1
    assert "user:ann read which note\n  missing: note:2; unexpected: note:1\n  user:ann may read on note:1" in out
    assert ElementTree.parse(xml).find(".//failure").get("message") == "missing: note:2; unexpected: note:1"
    results = json.loads((await grantline("test", file, "--json"))[1])
    assert (results["tests"][0]["missing"], results["tests"][0]["unexpected"]) == (["note:2"], ["note:1"])
    assert results["roles"]["exercised"] == ["reader"]


@pytest.mark.parametrize(
    ("test", "fault"),
    [
        (ANN | {"expect": "allow"}, "`expect` is a list"),
        (ANN | WHO | {"expect": []}, "no `resource` or `of`"),
        (WHO | {"subject": "user:ann", "expect": []}, "leave out `subject`"),
        (WHO | {"expect": "allow"}, "subject: is required"),
        (ANN | {"expect": [], "reason": "role"}, "no one `reason`"),
        (ANN | {"scope": "pg", "expect": []}, "cannot list what PostgreSQL allows"),
        (WHO | {"of": "team#", "expect": []}, "SCOPE or SCOPE#RELATION"),
        (WHO | {"expect": "alow", "subject": "user:ann"}, "'allow', 'deny' or 'partial'"),
    ],
)
def test_a_test_of_no_known_shape_is_a_fault(test, fault):
    with pytest.raises(InvalidDocument, match=fault):
        offline(WORLD | {"tests": [test]})
