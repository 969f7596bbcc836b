"""What changes make of facts: of one fact, for a cache, and of a whole world, for a write that is being judged.

A new kind of change needs a line in `facts_changed_by`, and a new kind of fact a function in `_APPLIERS`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from app.policy.compiler.compiled import Policy
from app.policy.document.models import Entry
from app.policy.edits.changes import DELETED_USERS, RELATION_GRANTS, Change, Key
from app.policy.engine import by_resource
from app.policy.engine.facts import (
    CUSTOM_ROLE,
    NEVER,
    RELATION,
    RESOURCE,
    SUBJECT,
    CustomRoleFacts,
    Fact,
    FactKey,
    Facts,
    RelationFacts,
    ResourceFacts,
    SubjectFacts,
    World,
)
from app.policy.names import DELETED, GROUP, SYSTEM, USER, is_userset, scope_of
from app.policy.relations import grants as relation_grants


def facts_changed_by(change: Change) -> list[FactKey]:
    if change.kind == RELATION_GRANTS:
        return [(RELATION, name) for name in relation_grants.names_changed_by(*change.key)]
    return [key] if (key := _fact_changed_by(change)) else []


def _fact_changed_by(change: Change) -> FactKey | None:
    match change.kind:
        case "users" | "passwords":
            return SUBJECT, USER + change.key[0]
        case "deleted_users":
            return SUBJECT, DELETED + change.key[0]
        case "groups":
            return SUBJECT, GROUP + change.key[0]
        case "group_members":
            return SUBJECT, change.key[1]
        case "grants" | "memberships":
            return SUBJECT, change.key[0]
        case "collaborators":
            return SUBJECT, USER + change.key[1]
        case "resources":
            return RESOURCE, change.key[0]
        case "custom_roles":
            return CUSTOM_ROLE, change.key[0]
    return None


def with_implied(changes: Iterable[Change]) -> Iterator[Change]:
    """To remove a user is also to mark the id as deleted, which the log does not say apart."""
    for change in changes:
        yield change
        if change.kind == "users" and change.after is None:
            yield Change(DELETED_USERS, change.key, None, {})


def subject_changed_by(change: Change) -> str | None:
    key = _fact_changed_by(change)
    return key[1] if key and key[0] == SUBJECT else None


def expiry_of(grant: Entry) -> float:
    return datetime.fromisoformat(grant["expires_at"]).timestamp() if "expires_at" in grant else NEVER


def _changed_subject(name: str, before: SubjectFacts | None, changes: Sequence[Change]) -> SubjectFacts | None:
    """Within a revision, what a subject holds may be added before the subject is, or removed after it."""
    subject = before and replace(before)
    groups: dict[str, bool] = {}
    grants: dict[str, list[tuple[str, float]]] = {}
    memberships: dict[str, list[str]] = {}
    for kind, key, _, after in changes:
        if after is None and (subject is None or kind in ("users", "groups")):
            subject, groups, grants, memberships = None, {}, {}, {}
            continue
        subject = subject or SubjectFacts(name)
        if kind in ("users", "groups"):
            subject.sso = after.get("sso", False)
        if kind == "users":
            subject.active, subject.admin = after.get("active", True), after.get("admin", False)
            subject.user_type, subject.attributes = after.get("user_type"), after.get("attributes", {})
        elif kind == "passwords":
            subject.has_password = after is not None
        elif kind == "group_members":
            groups[GROUP + key[0]] = after is not None
        elif kind == "grants":
            others = [grant for grant in grants.get(key[1], subject.grants.get(key[1], ())) if grant[0] != key[2]]
            grants[key[1]] = others if after is None else sorted([*others, (key[2], expiry_of(after))])
        elif kind == "memberships":
            memberships[key[1]] = [] if after is None else after["slots"]
        elif kind == "collaborators":
            logins = {database: role for database, role in subject.logins.items() if database != key[0]}
            subject.logins = logins if after is None else logins | {key[0]: after["role"]}
    if subject is not None:
        subject.grants = by_resource.updated(subject.grants, grants)
        subject.memberships = by_resource.updated(subject.memberships, memberships)
        if groups:
            subject.groups = sorted(
                group for group, is_in in (dict.fromkeys(subject.groups, True) | groups).items() if is_in
            )
    return subject


def _changed_resource(name: str, _: ResourceFacts | None, changes: Sequence[Change]) -> ResourceFacts | None:
    if (entry := changes[-1].after) is None:
        return None
    fields: Entry = {"parent": None if name == SYSTEM else SYSTEM} | entry
    return ResourceFacts(name, scope_of(name), **fields)


def _changed_custom_role(name: str, _: CustomRoleFacts | None, changes: Sequence[Change]) -> CustomRoleFacts | None:
    entry = changes[-1].after
    return None if entry is None else CustomRoleFacts(name, entry["permissions"], entry.get("display_name"))


def _changed_relation(name: str, before: RelationFacts | None, changes: Iterable[Change]) -> RelationFacts | None:
    grants = ((key[0], None if after is None else relation_grants.terms_of(after)) for _, key, _, after in changes)
    return relation_grants.changed(name, before, grants)


_APPLIERS: dict[str, Callable[[str, Any, Sequence[Change]], Any]] = {
    SUBJECT: _changed_subject,
    RESOURCE: _changed_resource,
    CUSTOM_ROLE: _changed_custom_role,
    RELATION: _changed_relation,
}


def apply_changes(key: FactKey, fact: Fact | None, changes: Sequence[Change]) -> Fact | None:
    """A new fact, after one or more of its changes. The cost does not grow with its grants or memberships."""
    changed: Fact | None = _APPLIERS[key[0]](key[1], fact, changes)
    return changed


class _Overlaid(Facts[Fact]):
    def __init__(self, kind: str, below: Facts[Fact], changes: Mapping[FactKey, list[Change]]) -> None:
        super().__init__()
        self._kind, self._changes = kind, changes
        self._below: Facts[Fact] = below

    def __missing__(self, name: str) -> Fact | None:
        key = (self._kind, name)
        if key not in self._changes:
            fact = self._below[name]
        else:
            # Any other fact's entry is the whole of it, so the one below need not be loaded.
            fact = apply_changes(key, self._below[name] if self._kind == SUBJECT else None, self._changes[key])
        self[name] = fact
        return fact


class _OverlaidRelations(Facts[RelationFacts]):
    def __init__(self, below: Facts[RelationFacts], changes: Mapping[Key, Mapping[str, Change]]) -> None:
        """`changes` are by resource and relation, and then by subject."""
        super().__init__()
        self._below, self._changes = below, changes

    def __missing__(self, name: str) -> RelationFacts | None:
        fact = self._below[name]
        resource, relation, subject = relation_grants.parts_of(name)
        if here := self._changes.get((resource, relation)):
            named = filter(None, [here.get(subject)]) if subject else here.values()
            fact = _changed_relation(name, fact, (c for c in named if subject is None or not is_userset(c.key[0])))
        self[name] = fact
        return fact


def overlay(world: World, policy: Policy, changes: Iterable[Change]) -> World:
    """The world after `changes`, without making them. They are those of a confirmed plan, and `policy` is its own."""
    by_fact: defaultdict[FactKey, list[Change]] = defaultdict(list)
    by_relation: defaultdict[Key, dict[str, Change]] = defaultdict(dict)
    for change in with_implied(changes):
        if key := _fact_changed_by(change):
            by_fact[key].append(change)
        elif change.kind == RELATION_GRANTS:
            by_relation[change.key[1:]][change.key[0]] = change
    return World(
        policy,
        _Overlaid(SUBJECT, world.subjects, by_fact),
        _Overlaid(RESOURCE, world.resources, by_fact),
        _Overlaid(CUSTOM_ROLE, world.custom_roles, by_fact),
        _OverlaidRelations(world.relations, by_relation),
    )
