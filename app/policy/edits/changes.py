"""The vocabulary of a write: what is asked for, what is stored, and what will change."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import BaseModel

from app.errors import Path
from app.policy.document.loader import Source
from app.policy.document.models import Document, Entry

Key = tuple[str, ...]
"""Names one entry. Most kinds have one part: its name or id. The others are:

group_members   group id, member
grants          subject, resource, role
relation_grants subject, resource, relation
memberships     subject, resource
"""

Ref = tuple[str, Key]
"""An entry's kind and key."""

RELATION_GRANTS = "relation_grants"
FACT_KINDS = ("users", "groups", "group_members", "resources", "grants", "memberships", "custom_roles", RELATION_GRANTS)
STARTED_PRESETS = "started_presets"
DELETED_USERS = "deleted_users"

_FREE_FORM = frozenset({"attributes", "defaults", "with"})
_FEW = 20
_FEW_VALUES = 400
_SHORT_TEXT = 4096
_QUICK_SECTIONS = frozenset({"grants", "memberships", "resources", "users", "custom_roles", "remove"})


def shown_kind(kind: str) -> str:
    """To a caller, a grant is a grant, whether of a role or of a relation."""
    return "grants" if kind == RELATION_GRANTS else kind


def facts_written(document: Document) -> Iterator[tuple[str, Key, BaseModel, Path]]:
    for kind in ("users", "groups", "resources", "custom_roles"):
        for name, entry in getattr(document, kind).items():
            yield kind, (name,), entry, (kind, name)
    for index, grant in enumerate(document.grants):
        yield "grants", (grant.subject, grant.resource, grant.role), grant, ("grants", index)
    for index, membership in enumerate(document.memberships):
        yield "memberships", (membership.subject, membership.resource), membership, ("memberships", index)


def facts_removed(document: Document) -> Iterator[tuple[Ref, Path]]:
    """Those that its `remove` names, without what they take along."""
    if (remove := document.remove) is None:
        return
    for index, grant in enumerate(remove.grants):
        yield ("grants", (grant.subject, grant.resource, grant.role)), ("remove", "grants", index)
    for index, membership in enumerate(remove.memberships):
        yield ("memberships", (membership.subject, membership.resource)), ("remove", "memberships", index)
    for group, members in remove.members.items():
        for index, member in enumerate(members):
            yield ("group_members", (group, member)), ("remove", "members", group, index)
    for kind in ("resources", "groups", "users", "custom_roles"):
        for index, name in enumerate(getattr(remove, kind)):
            yield (kind, (name,)), ("remove", kind, index)


class Change(NamedTuple):
    """One entry before and after a write. None means that it does not exist."""

    kind: str
    key: Key
    before: Any
    after: Any

    @property
    def verb(self) -> str:
        return "added" if self.before is None else "removed" if self.after is None else "changed"

    @property
    def is_effective(self) -> bool:
        if self.before != self.after:
            return True
        # Python takes True for 1, and a condition does not.
        loose = isinstance(self.after, dict) and not _FREE_FORM.isdisjoint(self.after)
        return loose and json.dumps(self.before, sort_keys=True) != json.dumps(self.after, sort_keys=True)


@dataclass
class Edit:
    """What a caller asks for. Every write, of one entry or of a whole file, is one of these."""

    source: Source
    removals: list[Ref] = field(default_factory=list)
    """Those of the document's `remove` are added when the edit is completed with what they take along."""
    prune: bool = False
    joins: list[Key] = field(default_factory=list)
    """Members added to groups, whose other members stay."""
    insists: bool = False
    """Its removals take along what otherwise refuses: a subtree, a scheme's attachments, a custom role's grants."""
    detaches: bool = False
    """Its removals take along a group's grants, and the grants of relations on which a `but not` rests."""
    incidental: list[Ref] = field(default_factory=list)
    """Facts that go with a removed user. They serve nobody else, so removing them needs no right of its own."""
    revives: bool = False
    """The caller knows that a user whom it adds may have been deleted."""
    any_size: bool = False
    """An admin restores an export, whose policy may have been stored before there were limits on its size."""

    @property
    def is_small(self) -> bool:
        """It writes a few grants, memberships, resources, users or custom roles, and so is planned in microseconds."""
        if self.source.characters > _SHORT_TEXT:
            return False
        document = self.source.document
        written = len(document.grants) + len(document.memberships) + len(document.resources) + len(document.users)
        written += len(document.custom_roles) + (document.remove.count if document.remove else 0)
        written += len(self.joins)
        only_facts = document.model_fields_set <= _QUICK_SECTIONS and not self.prune
        removed = [*self.removals[:_FEW], *self.incidental[:_FEW]]
        if not only_facts or written + len(removed) >= _FEW or any(kind not in FACT_KINDS for kind, _ in removed):
            return False
        links = (targets for resource in document.resources.values() for targets in (resource.links or {}).values())
        slots = (membership.slots for membership in document.memberships)
        permissions = (role.permissions or () for role in document.custom_roles.values())
        return sum(1 + len(listed) for listed in (*links, *slots, *permissions)) < _FEW_VALUES

    @property
    def names_a_preset(self) -> bool:
        return bool(self.source.document.preset or self.source.document.started_presets)


@dataclass
class Needs:
    """The stored facts that planning an edit has to see."""

    keys: dict[str, set[Key]] = field(default_factory=lambda: {kind: set() for kind in FACT_KINDS})
    """These entries, and the ancestors of the resources among them."""
    written: dict[str, set[Key]] = field(default_factory=lambda: {kind: set() for kind in FACT_KINDS})
    """Those among them that the edit writes or removes."""
    logins: set[str] = field(default_factory=set)
    """Every user whose username compares equal to one of these."""
    members_of: set[str] = field(default_factory=set)
    """Every member of these groups. With any, also every group that is a member of another."""
    nesting: bool = False
    """Every group that is a member of another."""
    placed: set[str] = field(default_factory=set)
    """Resources that are given a parent: how deep the tree goes below each."""
    parents: dict[str, str] = field(default_factory=dict)
    """The parents given. For each resource that thereby moves, the grants of custom roles that go along."""
    grants_of: set[str] = field(default_factory=set)
    """Every grant of these custom roles."""
    lost_permissions: set[str] = field(default_factory=set)
    """A few of the custom roles that hold any of these, as samples."""
    samples: set[str] = field(default_factory=set)
    """The kinds of fact that the policy's change could leave invalid."""
    subject_scopes: frozenset[str] = frozenset()
    """A few resources of these scopes whose id is `*` or holds `#`, as samples."""
    maybe_new: set[str] = field(default_factory=set)
    """The resources that grants of relations name, many of which need not be stored."""


@dataclass
class Stored:
    """The answer to `Needs`."""

    entries: dict[str, dict[Key, Entry]] = field(default_factory=lambda: {kind: {} for kind in FACT_KINDS})
    deleted_users: set[str] = field(default_factory=set)
    """Those of `Plan.possibly_deleted` that were."""
    heights: dict[str, int] = field(default_factory=dict)
    """Levels below each resource of `Needs.placed`, not counting branches that start at another of them."""
    samples: list[tuple[str, Key, Entry]] = field(default_factory=list)
    """One stored fact for each distinct way in which the facts that the edit leaves alone use the policy."""
    carried: list[tuple[str, Key]] = field(default_factory=list)
    """Each grant of a custom role that moves without its home, after the nearest resource that takes it along."""
