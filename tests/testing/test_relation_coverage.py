"""Which relations a run of tests exercised."""

import json

import pytest

from app.cli.testing.results import as_text
from app.policy.document import loader
from app.policy.standalone import build_world
from app.policy.testing import expectations
from app.policy.testing.results import Results
from tests.worlds import NOW

DOCUMENT = {
    "scopes": {
        "folder": {"relations": {"viewer": ["user"]}},
        "doc": {
            "relations": {
                "folders": ["folder"],
                "blocked": ["user"],
                "read": "(viewer from folders or staff) but not blocked",
            }
        },
    },
    "roles": {"staff": {}},
    "users": {"ann": {}, "bob": {}, "cy": {}},
    "grants": [
        {"subject": "folder:a", "role": "folders", "resource": "doc:1"},
        {"subject": "user:ann", "role": "viewer", "resource": "folder:a"},
        {"subject": "user:bob", "role": "staff"},
        {"subject": "user:bob", "role": "blocked", "resource": "doc:1"},
    ],
}
THROUGH_THE_FOLDER = ["doc.folders", "doc.read", "folder.viewer"]


@pytest.mark.parametrize(
    ("test", "relations", "roles"),
    [
        ({"subject": "user:ann", "resource": "doc:1", "expect": "allow"}, THROUGH_THE_FOLDER, []),
        ({"subject": "user:ann", "scope": "doc", "expect": ["doc:1"]}, THROUGH_THE_FOLDER, []),
        ({"subject": "user:bob", "resource": "doc:1", "expect": "deny"}, ["doc.blocked", "doc.read"], ["staff"]),
        ({"subject": "user:cy", "resource": "doc:1", "expect": "deny"}, ["doc.read"], []),
    ],
)
def test_a_test_exercises_what_it_asks_for_and_what_is_held_on_the_way(test, relations, roles):
    source = loader.load_one(json.dumps(DOCUMENT | {"tests": [test | {"action": "read"}]}).encode())
    world = build_world(source)
    results = Results.joined([Results.of(world.policy, list(expectations.run(source, world, NOW)))])
    assert (results.passed, results.relations.exercised, results.roles.exercised) == (1, relations, roles)
    assert f"Relations that no test exercised ({4 - len(relations)} of 4): " in "\n".join(as_text(results))
