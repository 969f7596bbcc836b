"""The facts in the form that decisions read.

Each subject and resource names only its direct groups or its parent, and a decision follows those names. So no fact
depends on another, or on the policy: moving a folder changes one fact, and its descendants see it at once.

No list or mapping inside a fact is ever changed, so facts share them freely, and a shallow copy keeps what it has.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from app.policy.compiler.compiled import CustomRole, Policy, Role

NEVER = float("inf")

SUBJECT, RESOURCE, CUSTOM_ROLE, RELATION = "s", "r", "o", "g"

FactKey = tuple[str, str]
"""Names one fact: its kind, and its name there."""


class CacheMiss(Exception):
    """A question needs facts that are not in memory. Load them and ask again from the start."""

    def __init__(self, *cache_keys: FactKey) -> None:
        self.cache_keys = cache_keys


@dataclass(slots=True)
class SubjectFacts:
    """A user, a group, `authenticated` or `anonymous`."""

    name: str
    groups: list[str] = field(default_factory=list)
    grants: Mapping[str, list[tuple[str, float]]] = field(default_factory=dict)
    """By resource: each role, and when it expires in seconds since the epoch."""
    memberships: Mapping[str, list[str]] = field(default_factory=dict)
    """By resource: the slots."""
    active: bool = True
    admin: bool = False
    user_type: str | None = None
    attributes: Mapping[str, Any] = field(default_factory=dict)
    logins: Mapping[str, str] = field(default_factory=dict)
    """By governed database: the PostgreSQL role as which this user collaborates."""
    sso: bool = False
    has_password: bool = False
    withheld: tuple[int, int] | None = None
    """Permissions and roles, as bits, that do not count. Never on a stored subject: see `services/sso.py`."""
    summary: Any = field(default=None, init=False, repr=False, compare=False)


@dataclass(slots=True)
class ResourceFacts:
    name: str
    scope: str
    parent: str | None
    scheme: str | None = None
    attributes: Mapping[str, Any] = field(default_factory=dict)
    links: Mapping[str, list[str]] = field(default_factory=dict)
    summary: Any = field(default=None, init=False, repr=False, compare=False)


@dataclass(slots=True)
class CustomRoleFacts:
    """No summary rests on one: a decision looks it up by name, once a grant of it is found to apply."""

    name: str
    permissions: Sequence[str]
    display_name: str | None = None
    summary: tuple[Policy, CustomRole] | None = field(default=None, init=False, repr=False, compare=False)


class GrantTerms(NamedTuple):
    """Until when a grant of a relation counts, and on what condition."""

    expires: float = NEVER
    when: str | None = None
    values: Mapping[str, Any] | None = None
    """The grant's `with`."""


@dataclass(slots=True)
class RelationFacts:
    """Grants of one relation at one resource, by subject. `relations/grants.py` says which a name stands for."""

    usersets: Mapping[str, GrantTerms]
    subjects: Mapping[str, GrantTerms]
    """All that are no usersets."""
    crowded: bool = False
    """`subjects` has only the wildcards, as the others are too many to load. Each is a fact of its own."""


AnyFact = SubjectFacts | ResourceFacts | CustomRoleFacts

Chain = list[ResourceFacts]
"""A resource and its ancestors, nearest first, ending at `system`."""


Fact = TypeVar("Fact")


class Facts(dict[str, Fact | None]):
    """Facts of one kind, by name."""

    __slots__ = ("epoch",)

    def __init__(self, facts: Mapping[str, Fact] | None = None) -> None:
        super().__init__(facts or {})
        self.epoch = object()
        """Replaced whenever a fact that another's summary may rest on is replaced or dropped."""


class Complete(Facts[Fact]):
    """All the facts of one kind: what is not here does not exist."""

    def __missing__(self, name: str) -> None:
        return None


@dataclass(slots=True)
class World:
    """One revision of the policy and the facts.

    Looking up a name that doesn't exist gives None. A world that holds only some of the facts raises `CacheMiss` for
    a name that it knows nothing about, and the engine lets that pass.
    """

    policy: Policy
    subjects: Facts[SubjectFacts]
    resources: Facts[ResourceFacts]
    custom_roles: Facts[CustomRoleFacts]
    relations: Facts[RelationFacts]

    def role(self, name: str) -> Role:
        """The role that a grant names."""
        return self.policy.roles.get(name) or self.custom_role(name)

    def custom_role(self, name: str) -> CustomRole:
        """One that doesn't exist has no permission."""
        fact = self.custom_roles[name]
        if fact is None:
            return CustomRole(name, 0)
        compiled = fact.summary
        if compiled is None or compiled[0] is not self.policy:
            compiled = fact.summary = (self.policy, self.policy.custom_role(name, fact.permissions))
        return compiled[1]
