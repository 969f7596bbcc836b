"""The names that programs may import, and the rules that keep the code easy to search."""

import ast
import re
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import pytest

APP = Path(__file__).parents[1] / "app"

PUBLIC = {
    "app.main": "create_app",
    "app.settings": "Settings",
    "app.cli.main": "main",
    "app.errors": (
        "CannotStart Conflict DatabaseUnavailable Fault Forbidden Gone GrantlineError InvalidDocument InvalidRequest "
        "NotFound Path PreconditionFailed StoreUnavailable Throttled TimedOut TooLarge Unauthenticated Unavailable"
    ),
    "app.policy.loader": "load_one",
    "app.policy.standalone": "build_world",
    "app.policy.check": "Check",
    "app.policy.decide": "decide",
    "app.policy.decision": "Decision Explanation Limit Reason Step",
}


@pytest.mark.parametrize("module", PUBLIC)
def test_a_public_name_can_be_imported(module):
    assert [name for name in PUBLIC[module].split() if not hasattr(import_module(module), name)] == []


def test_the_engine_runs_in_process_through_the_public_names():
    from app.policy.check import Check
    from app.policy.decide import decide
    from app.policy.decision import Decision
    from app.policy.loader import load_one
    from app.policy.standalone import build_world

    document = b"""
    scopes: {note: {reads: [read]}}
    roles: {reader: {permissions: [read]}}
    users: {ann: {}, bob: {}}
    grants: [{subject: "user:ann", role: reader}]
    """
    world = build_world(load_one(document))
    answers = [
        decide(world, Check(subject=f"user:{who}", action="read", resource="note:1"), 0) for who in ("ann", "bob")
    ]
    assert answers == [Decision(True, "role"), Decision(False, "no_grant")]


def test_every_package_says_what_belongs_in_it():
    packages = {file.parent for file in APP.rglob("*.py")}
    assert [str(p) for p in packages if not ast.get_docstring(ast.parse((p / "__init__.py").read_text("utf-8")))] == []


def test_no_two_classes_or_types_share_a_name():
    files = defaultdict(list)
    for file in APP.rglob("*.py"):
        for declared, assigned in re.findall(r"(?m)^(?:class (\w+)|([A-Z]\w*[a-z]\w*) = )", file.read_text("utf-8")):
            files[declared or assigned].append(str(file.relative_to(APP)))
    assert "Check" in files
    assert {name: places for name, places in files.items() if len(places) > 1} == {}
