"""A world like Google Drive and one like GitHub, as tuples, with a plain model that knows the right answers."""

import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

Tuple = tuple[str, str, str]
"""A subject, a relation and a resource."""


class Relation(NamedTuple):
    granted_to: tuple[str, ...] = ()
    also: tuple[str, ...] = ()
    """Each is `NAME` or `NAME from EDGE`, and any one suffices."""


Model = dict[str, dict[str, Relation]]
_PEOPLE = ("user", "team#member")

_DRIVE: Model = {
    "team": {"member": Relation(_PEOPLE)},
    "folder": {
        "inside": Relation(("folder",)),
        "owner": Relation(("user",)),
        "editor": Relation(_PEOPLE, ("owner", "editor from inside")),
        "viewer": Relation(_PEOPLE, ("editor", "viewer from inside")),
    },
    "doc": {
        "inside": Relation(("folder",)),
        "owner": Relation(("user",)),
        "viewer": Relation(_PEOPLE),
        "write": Relation(also=("owner", "editor from inside")),
        "read": Relation(also=("viewer", "owner", "viewer from inside")),
    },
}
_GITHUB: Model = {
    "team": {"member": Relation(_PEOPLE)},
    "org": {
        "owner": Relation(("user",)),
        "member": Relation(("user",), ("owner",)),
        "repo_admin": Relation(("user", "org#member"), ("owner",)),
        "repo_writer": Relation(("user", "org#member")),
        "repo_reader": Relation(("user", "org#member")),
    },
    "repo": {
        "owner": Relation(("org",)),
        "admin": Relation(_PEOPLE, ("repo_admin from owner",)),
        "maintainer": Relation(_PEOPLE, ("admin",)),
        "writer": Relation(_PEOPLE, ("maintainer", "repo_writer from owner")),
        "triager": Relation(_PEOPLE, ("writer",)),
        "reader": Relation(_PEOPLE, ("triager", "repo_reader from owner")),
    },
}


def _drive_tuples(size: int, pick: Callable[[int], int]) -> Iterator[Tuple]:
    """Teams of 50 nest one deep. Each drive is a tree of 100 folders, five deep, with five documents a folder."""
    users = folders = size // 20
    teams = users // 25
    for user in range(users):
        yield from ((f"user:u{user}", "member", f"team:{team}") for team in (user % teams, pick(teams)))
    yield from ((f"team:{team}#member", "member", f"team:{team - 1}") for team in range(1, teams, 5))
    for folder in range(folders):
        drive, number = divmod(folder, 100)
        if number:
            yield f"folder:{100 * drive + (number - 1) // 3}", "inside", f"folder:{folder}"
        yield f"user:u{pick(users)}", "owner", f"folder:{folder}"
        yield f"team:{pick(teams)}#member", ("viewer", "viewer", "editor")[pick(3)], f"folder:{folder}"
    for doc in range(5 * folders):
        yield f"folder:{doc // 5}", "inside", f"doc:{doc}"
        yield f"user:u{pick(users)}", "owner", f"doc:{doc}"
        yield f"user:u{pick(users)}" if pick(4) else f"team:{pick(teams)}#member", "viewer", f"doc:{doc}"


def _github_tuples(size: int, pick: Callable[[int], int]) -> Iterator[Tuple]:
    """An organisation has 100 members, ten teams that nest three deep, and 158 repositories."""
    for org in range(size // 1000):
        people = [f"user:u{100 * org + number}" for number in range(100)]
        teams = [f"team:{10 * org + number}" for number in range(10)]
        yield people[0], "owner", f"org:{org}"
        yield from ((person, "member", f"org:{org}") for person in people)
        yield from ((person, "member", teams[pick(10)]) for person in people)
        yield from ((f"{teams[number]}#member", "member", teams[(number - 1) // 3]) for number in range(1, 10))
        if pick(2):
            yield f"org:{org}#member", "repo_reader", f"org:{org}"
        for repo in (f"repo:{158 * org + number}" for number in range(158)):
            yield f"org:{org}", "owner", repo
            yield people[pick(100)], "admin", repo
            yield f"{teams[pick(10)]}#member", "writer", repo
            yield people[pick(100)], "triager", repo
            yield f"{teams[pick(10)]}#member", "reader", repo


class Question(NamedTuple):
    subject: str
    action: str
    resource: str
    allowed: bool

    def check(self) -> dict[str, str]:
        return {"subject": self.subject, "action": self.action, "resource": self.resource}


class RelationWorld:
    def __init__(self, model: Model, tuples: Iterator[Tuple], scope: str, actions: list[str]) -> None:
        self.model, self.scope, self.actions = model, scope, actions
        self.tuples = list(dict.fromkeys(tuples))
        self.users = list(dict.fromkeys(subject for subject, _, _ in self.tuples if subject.startswith("user:")))
        self._granted = defaultdict(list)
        for subject, relation, resource in self.tuples:
            self._granted[resource, relation].append(subject)

    def policy(self) -> dict[str, Any]:
        def entry(relation: Relation) -> Any:
            if relation.granted_to and relation.also:
                return {"granted_to": relation.granted_to, "is": " or ".join(["granted", *relation.also])}
            return relation.granted_to or " or ".join(relation.also)

        scopes = {scope: {name: entry(each) for name, each in named.items()} for scope, named in self.model.items()}
        return {"scopes": {scope: {"relations": relations} for scope, relations in scopes.items()}}

    def holders(self, resource: str, name: str) -> set[str]:
        found = set()
        for subject in self._granted[resource, name]:
            found |= self.holders(*subject.split("#")) if "#" in subject else {subject}
        for term in self.model[resource.partition(":")[0]][name].also:
            other, _, edge = term.partition(" from ")
            for target in self._granted[resource, edge] if edge else [resource]:
                found |= self.holders(target, other)
        return found

    def questions(self, count: int) -> list[Question]:
        """Each is about another resource. Half ask about a holder, and half about anyone."""
        dice, questions = random.Random(2), []
        resources = list(dict.fromkeys(name for _, _, name in self.tuples if name.startswith(f"{self.scope}:")))
        for number, resource in enumerate(dice.sample(resources, count)):
            action = dice.choice(self.actions)
            holders = self.holders(resource, action)
            subject = dice.choice(sorted(holders) if number % 2 else self.users)
            questions.append(Question(subject, action, resource, subject in holders))
        return questions


def drive(size: int) -> RelationWorld:
    return RelationWorld(_DRIVE, _drive_tuples(size, random.Random(1).randrange), "doc", ["read", "read", "write"])


def github(size: int) -> RelationWorld:
    actions = ["reader", "reader", "writer", "admin"]
    return RelationWorld(_GITHUB, _github_tuples(size, random.Random(1).randrange), "repo", actions)


def direct_grants(size: int) -> RelationWorld:
    """The least that a check can be: one relation, granted to users."""
    tuples = ((f"user:u{number}", "viewer", f"doc:{number}") for number in range(size))
    return RelationWorld({"doc": {"viewer": Relation(("user",))}}, tuples, "doc", ["viewer"])
