"""An application with 50,000 documents in folders, its questions, and their answers worked out without any engine.

Each user edits ten documents. Users with an even number are in the group `staff`, which may read every second document.
The group `guests` starts empty, and may read one folder, which holds no document.
"""

import random
from collections.abc import Iterable
from typing import Any, NamedTuple

DOCUMENTS, FOLDERS, USERS, GRANTS_EACH = 50_000, 500, 1000, 10

POLICY = {
    "scopes": {"folder": {"reads": ["open"]}, "document": {"parent": "folder", "reads": ["read"], "writes": ["edit"]}},
    "roles": {"reader": {"permissions": ["open", "read"]}, "editor": {"inherits": ["reader"], "permissions": ["edit"]}},
}


class Question(NamedTuple):
    user: int
    action: str
    document: int

    def check(self) -> dict[str, str]:
        return {"subject": f"user:u{self.user}", "action": self.action, "resource": f"document:d{self.document}"}

    @property
    def allowed(self) -> bool:
        as_staff = self.user < USERS and self.user % 2 == 0 and self.document % 2 == 0
        return self.document in edited_by(self.user) or (self.action == "read" and as_staff)


def edited_by(user: int) -> range:
    first = user * GRANTS_EACH % DOCUMENTS
    return range(first, first + GRANTS_EACH)


def grant(subject: str, role: str, document: int) -> dict[str, str]:
    return {"subject": subject, "role": role, "resource": f"document:d{document}"}


def facts() -> dict[str, Any]:
    resources: dict[str, Any] = {f"folder:f{number}": {} for number in range(FOLDERS)}
    resources |= {f"document:d{number}": {"parent": f"folder:f{number % FOLDERS}"} for number in range(DOCUMENTS)}
    grants = [grant(f"user:u{user}", "editor", document) for user in range(USERS) for document in edited_by(user)]
    grants += [grant("group:staff", "reader", document) for document in range(0, DOCUMENTS, 2)]
    return {
        "users": {f"u{number}": {} for number in range(USERS)},
        "groups": {"staff": {"members": [f"user:u{number}" for number in range(0, USERS, 2)]}, "guests": {}},
        "resources": resources | {"folder:lobby": {}},
        "grants": [*grants, {"subject": "group:guests", "role": "reader", "resource": "folder:lobby"}],
    }


def questions(users: Iterable[int]) -> list[Question]:
    """Half are about a document that the user edits. The rest are about any in the first half of the documents."""
    rng = random.Random(1)

    def ask(user: int) -> Question:
        document = rng.choice(edited_by(user)) if rng.random() < 0.5 else rng.randrange(DOCUMENTS // 2)
        return Question(user, rng.choice(["read", "edit"]), document)

    return [ask(user) for user in users]


QUESTIONS = questions(random.Random(2).choices(range(USERS), k=10_000))
CHECKS = [question.check() for question in QUESTIONS]
