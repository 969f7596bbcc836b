"""What every decision about one subject, or at one resource, would work out again: kept on the fact itself.

A summary rests on other facts (a subject's groups, a resource's ancestors). It copies their `_outline`, and reads the
rest from them when it is used. So it is good for one policy, and for as long as the world has those very objects:
within one `epoch` that is certain, and in a new one it is checked. A summary never refers to its own fact, so that a
dropped fact is freed at once.
"""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from app.policy.compiler.compiled import AUTHENTICATED_BIT, Policy
from app.policy.engine import cascade
from app.policy.engine.facts import NEVER, AnyFact, Chain, Facts, ResourceFacts, SubjectFacts, World
from app.policy.names import AUTHENTICATED, SYSTEM, USER, is_custom

Held = tuple[int, int]
"""Permissions and roles, as bits."""


class _OwnHoldings:
    """Stands for a subject in its own summary."""

    __slots__ = ("grants", "memberships")

    def __init__(self, subject: SubjectFacts) -> None:
        self.grants, self.memberships = subject.grants, subject.memberships


class SubjectSummary:
    """A subject with all that it stands for."""

    __slots__ = ("active", "epoch", "everywhere", "grantees", "members", "others", "policy", "read_only", "withheld")

    def __init__(self, policy: Policy, holders: list[SubjectFacts], epoch: object = None) -> None:
        subject = holders[0]
        self.policy, self.epoch = policy, epoch
        self.others = tuple(holders[1:])
        self.active = cascade.is_active(policy, subject)
        self.read_only = cascade.is_read_only(policy, subject)
        self.withheld = subject.withheld
        sources: list[SubjectFacts | _OwnHoldings] = [_OwnHoldings(subject), *self.others]
        self.members = tuple(holder for holder in sources if holder.memberships)

        user_type = cascade.user_type_of(policy, subject)
        lasting = [user_type.role] if user_type and user_type.role else []
        varying = []
        for holder in sources:
            at_root = holder.grants.get(SYSTEM, ())
            if len(holder.grants) > bool(at_root) or any(until != NEVER or is_custom(name) for name, until in at_root):
                varying.append(holder)
            else:
                lasting += (policy.roles[name] for name, _ in at_root)
        self.grantees = tuple(varying)
        """The holders with a grant that depends on the place, the time or a custom role. The rest is `everywhere`."""

        signed_in = subject.name.startswith(USER) or subject.name == AUTHENTICATED
        permissions, roles = 0, AUTHENTICATED_BIT if signed_in else 0
        for role in lasting:
            permissions, roles = permissions | role.permissions, roles | role.roles
        self.everywhere: Held = (permissions, roles)


class ResourceSummary:
    """A resource with its ancestors, and what each slot gives at each of them."""

    __slots__ = ("above", "actions", "epoch", "levels", "policy")

    def __init__(
        self, policy: Policy, chain: Chain, epoch: object = None, parent: "ResourceSummary | None" = None
    ) -> None:
        self.policy, self.epoch = policy, epoch
        self.above = tuple(chain[1:])
        self.actions = policy.scopes[chain[0].scope].actions
        higher = parent.levels if parent else ResourceSummary(policy, chain[1:]).levels if self.above else ()
        self.levels: tuple[tuple[str, dict[str, Held]], ...] = ((chain[0].name, _slots_at(policy, chain)), *higher)


def _slots_at(policy: Policy, chain: Chain) -> dict[str, Held]:
    scope = chain[0].scope
    alike = (scope, *[resource.scheme for resource in chain if resource.scheme])
    if (slots := policy.resolved_slots.get(alike)) is None:
        schemes = filter(None, map(policy.schemes.get, (*alike[1:], SYSTEM)))
        slots = {}
        for name in {slot for scheme in schemes for at, slot in scheme.roles if at == scope}:
            role, withheld, _ = cascade.resolve_slot(policy, chain, name)
            if role:
                slots[name] = (role.permissions & ~withheld, role.roles)
        policy.resolved_slots[alike] = slots
    return slots


def _outline(fact: SubjectFacts | ResourceFacts) -> object:
    """All that the summaries of other facts copy from this one."""
    if isinstance(fact, ResourceFacts):
        return fact.parent, fact.scheme
    at_root = fact.grants.get(SYSTEM)
    return fact.groups, at_root, len(fact.grants) > bool(at_root), bool(fact.memberships)


def is_shared(fact: object) -> bool:
    """Whether another fact's summary may rest on it."""
    return isinstance(fact, ResourceFacts) or (isinstance(fact, SubjectFacts) and not fact.name.startswith(USER))


def update_in_place(fact: SubjectFacts | ResourceFacts, changed: SubjectFacts | ResourceFacts) -> bool:
    """Make a shared fact equal to `changed`, if every summary that rests on it would stay true. Says whether it did.

    Only for the owner of a world, between two readers. Whoever keeps a shared fact for longer must have a copy.
    """
    if not is_shared(fact) or _outline(fact) != _outline(changed):
        return False
    for part in fields(fact):
        if part.init:
            setattr(fact, part.name, getattr(changed, part.name))
    if isinstance(fact, SubjectFacts):
        fact.summary = None
    return True


def _renew(summary: SubjectSummary | ResourceSummary, rests_on: Iterable[AnyFact], facts: Facts[Any]) -> bool:
    """Carry a summary into this epoch, if the facts under it are still the world's."""
    epoch = facts.epoch  # Looking a fact up may end it.
    for fact in rests_on:
        if facts[fact.name] is not fact:
            return False
    summary.epoch = epoch
    return True


def summarize_subject(world: World, subject: SubjectFacts) -> SubjectSummary:
    summary: SubjectSummary | None = subject.summary
    epoch = world.subjects.epoch
    if (
        summary is None
        or summary.policy is not world.policy
        or (summary.epoch is not epoch and not _renew(summary, summary.others, world.subjects))
    ):
        summary = subject.summary = SubjectSummary(world.policy, cascade.holders_of(world, subject), epoch)
    return summary


def summarize_resource(world: World, resource: ResourceFacts) -> ResourceSummary | None:
    """None if an ancestor does not exist."""
    summary: ResourceSummary | None = resource.summary
    epoch = world.resources.epoch
    if (
        summary is None
        or summary.policy is not world.policy
        or (summary.epoch is not epoch and not _renew(summary, summary.above, world.resources))
    ):
        if resource.parent is None:
            summary = ResourceSummary(world.policy, [resource], epoch)
        elif (parent := world.resources[resource.parent]) and (above := summarize_resource(world, parent)):
            summary = ResourceSummary(world.policy, [resource, parent, *above.above], epoch, above)
        else:
            return None
        resource.summary = summary
    return summary


def held(world: World, subject_summary: SubjectSummary, resource_summary: ResourceSummary, now: float) -> Held:
    """What a subject holds at a resource: the sum of `cascade.sources`, without building them."""
    permissions, roles = subject_summary.everywhere
    for holder in subject_summary.grantees:
        grants = holder.grants
        for name, _ in resource_summary.levels:
            if name in grants:
                for role_name, expires in grants[name]:
                    if now < expires:
                        role = subject_summary.policy.roles.get(role_name) or world.custom_role(role_name)
                        permissions |= role.permissions
                        roles |= role.roles
    for holder in subject_summary.members:
        memberships = holder.memberships
        for name, slots in resource_summary.levels:
            if name in memberships:
                for slot in memberships[name]:
                    if slot in slots:
                        more_permissions, more_roles = slots[slot]
                        permissions |= more_permissions
                        roles |= more_roles
    if subject_summary.withheld:
        return permissions & ~subject_summary.withheld[0], roles & ~subject_summary.withheld[1]
    return permissions, roles


def holdings(world: World, holders: list[SubjectFacts], chain: Chain, now: float) -> Held:
    """The same, for any holders at `chain[0]`."""
    return held(world, SubjectSummary(world.policy, holders), ResourceSummary(world.policy, chain), now)
