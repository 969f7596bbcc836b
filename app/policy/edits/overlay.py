"""The world as it would be after some changes, without making them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import datetime

from app.policy.compiler.compiled import Policy
from app.policy.document.models import Entry
from app.policy.edits.changes import Change
from app.policy.engine.facts import NEVER, Fact, Facts, ResourceFacts, SubjectFacts, World
from app.policy.names import GROUP, SYSTEM, USER, scope_of


def subject_changed_by(change: Change) -> str | None:
    """The one subject whose facts a change alters, if any."""
    match change.kind:
        case "users":
            return USER + change.key[0]
        case "groups":
            return GROUP + change.key[0]
        case "group_members":
            return change.key[1]
        case "grants" | "memberships":
            return change.key[0]
    return None


def expiry_of(grant: Entry) -> float:
    return datetime.fromisoformat(grant["expires_at"]).timestamp() if "expires_at" in grant else NEVER


class _OnDemand(Facts[Fact]):
    def __init__(self, find: Callable[[str], Fact | None]) -> None:
        super().__init__()
        self._find: Callable[[str], Fact | None] = find

    def __missing__(self, name: str) -> Fact | None:
        fact = self[name] = self._find(name)
        return fact


def _changed_subject(name: str, before: SubjectFacts | None, changes: list[Change]) -> SubjectFacts | None:
    before = before or SubjectFacts(name)
    subject = replace(before, grants=dict(before.grants), memberships=dict(before.memberships))
    groups = set(before.groups)
    for kind, key, _, after in changes:
        if kind in ("users", "groups") and after is None:
            return None
        if kind == "users":
            subject.active, subject.admin = after.get("active", True), after.get("admin", False)
            subject.user_type, subject.attributes = after.get("user_type"), after.get("attributes", {})
        elif kind == "group_members":
            (groups.discard if after is None else groups.add)(GROUP + key[0])
        elif kind == "grants":
            others = [grant for grant in subject.grants.get(key[1], ()) if grant[0] != key[2]]
            subject.grants[key[1]] = others if after is None else [*others, (key[2], expiry_of(after))]
        elif kind == "memberships" and after is None:
            subject.memberships.pop(key[1], None)
        elif kind == "memberships":
            subject.memberships[key[1]] = after["slots"]
    subject.groups = sorted(groups)
    return subject


def overlay(world: World, policy: Policy, changes: Iterable[Change]) -> World:
    """`changes` are those of a confirmed plan, and `policy` is that plan's."""
    by_subject = defaultdict(list)
    resources: dict[str, Entry | None] = {}
    for change in changes:
        if change.kind == "resources":
            resources[change.key[0]] = change.after
        elif name := subject_changed_by(change):
            by_subject[name].append(change)

    def subject(name: str) -> SubjectFacts | None:
        before = world.subjects[name]
        return _changed_subject(name, before, by_subject[name]) if name in by_subject else before

    def resource(name: str) -> ResourceFacts | None:
        if name not in resources:
            return world.resources[name]
        entry = resources[name]
        if entry is None:
            return None
        fields: Entry = {"parent": None if name == SYSTEM else SYSTEM} | entry
        return ResourceFacts(name, scope_of(name), **fields)

    return World(policy, _OnDemand(subject), _OnDemand(resource))
