"""What an edit does to users who are not registered: naming one registers them, and a deleted id stays deleted."""

from collections.abc import Iterable, Iterator

from pydantic import BaseModel

from app.errors import Path
from app.policy.document.models import Document, Entry
from app.policy.edits.changes import DELETED_USERS, RELATION_GRANTS, Change, Key, Ref, Stored
from app.policy.faults import Faults
from app.policy.names import USER, id_of

_WILDCARD = USER + "*"
"""Whoever writes it means every user, and is told how to say that."""


def _subjects_named(facts: Iterable[tuple[str, Key, BaseModel, Path]], joins: Iterable[Key]) -> Iterator[str]:
    for kind, key, given, _ in facts:
        if kind in ("grants", RELATION_GRANTS, "memberships"):
            yield key[0]
        elif kind == "groups":
            yield from getattr(given, "members", None) or ()
    yield from (member for _, member in joins)


def register_named(
    facts: Iterable[tuple[str, Key, BaseModel, Path]],
    joins: Iterable[Key],
    users: dict[Key, Entry],
    deleted: set[str],
) -> Iterator[Change]:
    """Adds them to `users` too. One who is `deleted` stays unknown, which is a fault of whatever names them."""
    for subject in _subjects_named(facts, joins):
        key = (id_of(subject),)
        if subject.startswith(USER) and subject != _WILDCARD and key not in users and key[0] not in deleted:
            users[key] = {}
            yield Change("users", key, None, users[key])


def mark_removed(removals: Iterable[Ref], document: Document, stored: Stored) -> Iterator[Change]:
    """Removing a registered user marks the id by itself, and so does listing it in `deleted_users`."""
    marked = stored.deleted_users.union(document.deleted_users)
    for kind, key in removals:
        if kind == "users" and key not in stored.entries["users"] and key[0] not in marked:
            yield Change(DELETED_USERS, key, None, {})


def mark_listed(document: Document, users: dict[Key, Entry], stored: Stored, faults: Faults) -> Iterator[Change]:
    """`users` are as the edit leaves them."""
    for index, user in enumerate(document.deleted_users):
        if (user,) in users:
            faults.add((DELETED_USERS, index), f"{user!r} is a registered user; delete them with `remove`")
    for user in dict.fromkeys(document.deleted_users):
        yield Change(DELETED_USERS, (user,), {} if user in stored.deleted_users else None, {})
