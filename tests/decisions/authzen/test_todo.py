"""The OpenID AuthZEN working group's interoperability vectors for its Todo application, by Aserto (MIT licence).

They are not shipped. GRANTLINE_TEST_AUTHZEN_DATA names a folder with the group's `decisions.json`, and a `users.json`
that gives each subject id's `email` and `roles`.
"""

import json
import os
from pathlib import Path

import pytest

FOLDER = os.environ.get("GRANTLINE_TEST_AUTHZEN_DATA")
pytestmark = pytest.mark.skipif(not FOLDER, reason="GRANTLINE_TEST_AUTHZEN_DATA does not name the Todo vectors' folder")

POLICY = {
    "scopes": {
        "user": {"reads": ["can_read_user"]},
        "todo": {"reads": ["can_read_todos"], "writes": ["can_create_todo", "can_update_todo", "can_delete_todo"]},
    },
    "roles": {
        "viewer": {"permissions": ["can_read_user", "can_read_todos"]},
        "editor": {"inherits": ["viewer"], "permissions": ["can_create_todo"]},
        "admin": {"inherits": ["editor"], "permissions": ["can_delete_todo"]},
        "evil_genius": {"inherits": ["editor"], "permissions": ["can_update_todo"]},
    },
    "rules": {
        "own_todos": {
            "allow": ["can_update_todo", "can_delete_todo"],
            "requires": ["editor"],
            "when": "resource.ownerID == subject.email",
        }
    },
}


def read(name):
    return json.loads(Path(FOLDER, name).read_bytes())


async def test_every_vector_gets_exactly_its_answer(admin):
    users, vectors = read("users.json"), read("decisions.json")
    facts = {
        "users": {name: {"attributes": {"email": user["email"]}} for name, user in users.items()},
        "grants": [{"subject": f"user:{name}", "role": role} for name in users for role in users[name]["roles"]],
    }
    await admin.apply(POLICY | facts)
    assert len(vectors["evaluation"]) + len(vectors["evaluations"]) == 43
    for route, key in (("evaluation", "decision"), ("evaluations", "evaluations")):
        for vector in vectors[route]:
            answer = await admin.ok("POST", f"/access/v1/{route}", json=vector["request"])
            assert answer == {key: vector["expected"]}, vector["request"]
