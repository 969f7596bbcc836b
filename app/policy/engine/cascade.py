"""Where a resource stands, whom a subject stands for, and what the subject therefore holds there."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from app.errors import InvalidRequest
from app.policy import budget
from app.policy.compiler.compiled import Policy, Role, Scheme, UserType
from app.policy.engine.facts import NEVER, Chain, ResourceFacts, SubjectFacts, World
from app.policy.names import (
    ANONYMOUS,
    ASKED_SUBJECTS,
    AUTHENTICATED,
    DELETED,
    GROUP,
    PG_ROLE,
    SYSTEM,
    USER,
    id_of,
    is_scoped,
    is_userset,
    scope_of,
)

ONLY_SYSTEM = frozenset({SYSTEM})
_GROUP_COST = 2000
"""Of following one group that a check names."""


def chain_of(world: World, name: str, parent: str | None = None) -> Chain | None:
    """The resource and its ancestors, or None where it is neither registered nor can be placed."""
    resources = world.resources
    resource = resources[name]
    if resource is None:
        return _chain_of_unregistered(world, name, parent)
    chain = [resource]
    while resource.parent is not None:
        resource = resources[resource.parent]
        if resource is None:
            return None
        chain.append(resource)
    return chain


def _chain_of_unregistered(world: World, name: str, parent: str | None) -> Chain | None:
    scope = world.policy.scopes.get(scope_of(name))
    if scope is None or (parent is None and scope.parents != ONLY_SYSTEM):
        return None
    parent = parent or SYSTEM
    above = chain_of(world, parent) if scope_of(parent) in scope.parents else None
    return above and [ResourceFacts(name, scope.name, parent), *above]


def under_system(policy: Policy, name: str, registered: Container[str]) -> ResourceFacts | None:
    """An unregistered resource that needs no parent, or one that counts as `registered` and may do without."""
    scope = policy.scopes.get(scope_of(name))
    if scope and (scope.parents == ONLY_SYSTEM or (SYSTEM in scope.parents and name in registered)):
        return ResourceFacts(name, scope.name, SYSTEM)
    return None


def attributes_of(policy: Policy, chain: Chain) -> dict[str, Any]:
    """A resource's own values, over those that it takes from its parent, over its scope's defaults."""
    scope = policy.scopes[chain[0].scope]
    values = dict(scope.defaults)
    if scope.from_parent:
        above = attributes_of(policy, chain[1:])
        values.update((key, above[key]) for key in scope.from_parent if key in above)
    values.update(chain[0].attributes)
    return values


def was_deleted(world: World, user: str) -> bool:
    """It stays true of a user who was brought back."""
    return world.subjects[DELETED + id_of(user)] is not None


def _scoped_subject(policy: Policy, name: str) -> SubjectFacts | None:
    """It need not be registered, and is in no group."""
    if not policy.has_relations:
        raise InvalidRequest(f"subject: must be {ASKED_SUBJECTS}, but this policy has no relations")
    scope = policy.scopes.get(scope_of(name))
    if scope is None or scope.name == SYSTEM or (is_userset(name) and name.rpartition("#")[2] not in scope.relations):
        return None
    return SubjectFacts(name)


def subject_of(
    world: World, name: str, groups: Sequence[str] | None = None, registered: Container[str] = ()
) -> SubjectFacts | None:
    """Whom a question is about, in the groups with these ids too. None for an unknown subject.

    `authenticated` stands for every unregistered user. With `groups` it is a copy, so that no other decision finds them
    in the stored subject's summary. A user among `registered` counts as such, unless deleted.
    """
    if name.startswith(PG_ROLE) or (name == AUTHENTICATED and not world.policy.unregistered_users):
        return None
    if is_scoped(name):
        return _scoped_subject(world.policy, name)
    subject = world.subjects[name]
    if subject is None:
        admitted = world.policy.unregistered_users or name in registered
        if not admitted or not name.startswith(USER) or was_deleted(world, name):
            return None
        subject = SubjectFacts(name)
    if not groups:
        return subject
    budget.spend(len(groups) * _GROUP_COST)
    return replace(subject, groups=sorted({*subject.groups, *(GROUP + group for group in groups)}))


def holders_of(world: World, subject: SubjectFacts) -> list[SubjectFacts]:
    """The subject, its groups (nested too, nearest first) and, for a user, `authenticated`."""
    subjects = world.subjects
    holders = [subject]
    if subject.groups:
        seen = set()
        for holder in holders:
            for name in holder.groups:
                if name not in seen:
                    seen.add(name)
                    if group := subjects[name]:
                        holders.append(group)
    if subject.name.startswith(USER) and (everyone := subjects[AUTHENTICATED]):
        holders.append(everyone)
    return holders


def user_type_of(policy: Policy, subject: SubjectFacts) -> UserType | None:
    name = ANONYMOUS if subject.name == ANONYMOUS else subject.user_type
    return None if name is None else policy.user_types.get(name)


def is_active(policy: Policy, subject: SubjectFacts) -> bool:
    if not policy.require_user_type or subject.admin or is_scoped(subject.name):
        return subject.active
    return subject.active and bool(user_type_of(policy, subject))


def is_read_only(policy: Policy, subject: SubjectFacts) -> bool:
    user_type = user_type_of(policy, subject)
    if user_type is None or user_type.readonly is None:
        return subject.name == ANONYMOUS
    return user_type.readonly


class Slot(NamedTuple):
    role: Role | None
    withheld: int
    schemes: list[tuple[Scheme, ResourceFacts]]
    """Each scheme met and where it is attached. The last one names the role."""


def resolve_slot(policy: Policy, chain: Chain, slot: str) -> Slot:
    """What a slot of a membership at `chain[0]` gives."""
    key = (chain[0].scope, slot)
    withheld = 0
    met = []
    for resource in chain:
        name = SYSTEM if resource.parent is None else resource.scheme
        if name is not None and (scheme := policy.schemes.get(name)):
            met.append((scheme, resource))
            withheld |= scheme.withholds.get(key, 0)
            if role := scheme.roles.get(key):
                return Slot(role, withheld, met)
    return Slot(None, withheld, met)


class RoleSource(NamedTuple):
    """One way in which a subject comes to hold a role: its user type, a grant, or a slot of a membership."""

    role: Role
    holder: SubjectFacts
    resource: ResourceFacts
    expires: float = NEVER
    user_type: str | None = None
    slot_name: str | None = None
    slot: Slot | None = None

    @property
    def permissions(self) -> int:
        return self.role.permissions & ~(self.slot.withheld if self.slot else 0)


def sources(world: World, holders: list[SubjectFacts], chain: Chain) -> Iterator[RoleSource]:
    """Every source that reaches `chain[0]`, nearest first, expired grants included."""
    policy = world.policy
    for level, resource in enumerate(chain):
        for holder in holders:
            for name, expires in sorted(holder.grants.get(resource.name, ())):
                yield RoleSource(world.role(name), holder, resource, expires)
            for slot_name in holder.memberships.get(resource.name, ()):
                slot = resolve_slot(policy, chain[level:], slot_name)
                if slot.role:
                    yield RoleSource(slot.role, holder, resource, slot_name=slot_name, slot=slot)
    user_type = user_type_of(policy, holders[0])
    if user_type and user_type.role:
        yield RoleSource(user_type.role, holders[0], chain[-1], user_type=user_type.name)
