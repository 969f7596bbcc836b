"""A store file's assertions, as a document's tests."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

from pydantic import ValidationError

from app.importers.openfga.convert import Conversion, refusal_at
from app.importers.openfga.model import Position, Restriction
from app.importers.openfga.store_file import (
    CheckAssertions,
    ObjectsAssertions,
    OpenFgaStore,
    StoreTest,
    UsersAssertions,
    placed,
)
from app.importers.openfga.tuples import TupleUser, parse_object, parse_user
from app.importers.openfga.validation import no_relation, no_type
from app.policy import limits
from app.policy.document.models import Document, Entry

_MOST_VALUES = 1_000_000
"""Tests and their `extra_grants` together. Fewer than this would already pass the limit on a document's size."""


class Assertions:
    """`resources` are those that the tests ask about: OpenFGA knows every object, even one that no tuple names."""

    def __init__(self, store: OpenFgaStore, conversion: Conversion) -> None:
        self._conversion, self._model, self._names = conversion, store.model, conversion.names
        self.tests: list[Entry] = []
        self.resources: dict[str, Entry] = {}
        self._size = 0
        for test in store.tests:
            self._add(test, self._grants(store.tuples_of(test)))

    def _grants(self, written: Iterable[tuple[Position, Any]]) -> list[Entry]:
        grants = []
        for position, each in written:
            if grant := self._conversion.grant(position, each):
                grants.append(grant)
            if len(grants) > limits.EXTRA_GRANTS:
                raise position.refusal(f"a test has at most {limits.EXTRA_GRANTS:,} tuples of its own")
        return grants

    def _add(self, test: StoreTest, own: list[Entry]) -> None:
        for question, entries in (
            *((each, self._checks(each)) for each in test.check),
            *((each, self._objects(each)) for each in test.list_objects),
            *((each, self._users(each)) for each in test.list_users),
        ):
            extra = own + self._grants(placed(question.contextual_tuples, question.position))
            optional = {"context": question.context, "extra_grants": extra}
            for title, entry in entries:
                name = " ".join(f"{test.name[:1000]}: {title}".removeprefix(": ").split())
                self.tests.append({"name": name} | entry | {key: value for key, value in optional.items() if value})
                self._size += 1 + len(extra)
                if self._size > _MOST_VALUES:
                    raise question.position.refusal("the tests, each with its own tuples, are too large for a document")
                try:
                    Document.model_validate({"tests": self.tests[-1:]})
                except ValidationError as error:
                    raise refusal_at(question.position, error) from None

    def _require(self, position: Position, kind: str, relation: str = "") -> None:
        if kind not in self._model.types:
            raise position.refusal(no_type(self._model, kind))
        if relation and (kind, relation) not in self._model.relations:
            raise position.refusal(no_relation(self._model, kind, relation))

    def _action(self, position: Position, kind: str, relation: str) -> str:
        self._require(position, kind, relation or " ")
        return self._names.relations[relation]

    def _user(self, text: str, position: Position) -> TupleUser:
        user = parse_user(text, position)
        self._require(position, user.type, user.relation)
        return user

    def _resource(self, target: TupleUser) -> str:
        name = self._names.resource(target)
        self.resources[name] = {}
        return name

    def _subject(self, text: str, position: Position) -> str:
        user = self._user(text, position)
        if user.relation:
            self._resource(user)
        return self._names.asked(user)

    def _checks(self, check: CheckAssertions) -> Iterator[tuple[str, Entry]]:
        at = check.position
        if bool(check.user) == bool(check.users) or bool(check.object) == bool(check.objects):
            raise at.refusal("a check has either `user` or `users`, and either `object` or `objects`")
        users, objects = check.users or [check.user or ""], check.objects or [check.object or ""]
        for user, written, (relation, allowed) in product(users, objects, check.assertions.items()):
            target = parse_object(written, at)
            entry = {"subject": self._subject(user, at), "action": self._action(at, target.type, relation)}
            entry |= {"resource": self._resource(target), "expect": "allow" if allowed else "deny"}
            yield f"{user} {relation} {written}", entry

    def _objects(self, listing: ObjectsAssertions) -> Iterator[tuple[str, Entry]]:
        at = listing.position
        for relation, written in listing.assertions.items():
            entry: Entry = {"subject": self._subject(listing.user, at)}
            entry["action"] = self._action(at, listing.type, relation)
            expected = [parse_object(each, at) for each in written]
            for each in expected:
                self._require(at, each.type)
            entry |= {
                "scope": self._names.types[listing.type],
                "expect": sorted({*map(self._names.resource, expected)}),
            }
            yield f"{listing.user} {relation} which {listing.type}", entry

    def _users(self, listing: UsersAssertions) -> Iterator[tuple[str, Entry]]:
        at, (wanted,) = listing.position, listing.user_filter
        target = parse_object(listing.object, at)
        self._require(wanted.position, wanted.type, wanted.relation)
        kind = Restriction(wanted.type, wanted.relation)
        for relation, written in listing.assertions.items():
            entry: Entry = {"action": self._action(at, target.type, relation), "resource": self._resource(target)}
            if not self._names.is_user(wanted.type):
                entry["of"] = self._names.grantee_type(kind)
            expected = (self._user(each, at) for each in (written.users if written else ()))
            yield f"which {kind} {relation} {target}", entry | {"expect": sorted({*map(self._names.subject, expected)})}
