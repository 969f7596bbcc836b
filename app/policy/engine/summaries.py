"""What every decision about one subject, or at one resource, would work out again: kept on the fact itself.

A summary is of many facts (a subject's groups, a resource's ancestors), so it is good only for the policy and the
`epoch` under which it was made. It never refers to its own fact, so that a dropped fact is freed at once.
"""

from app.policy.compiler.compiled import AUTHENTICATED_BIT, Policy
from app.policy.engine import cascade
from app.policy.engine.facts import NEVER, Chain, ResourceFacts, SubjectFacts, World
from app.policy.names import SYSTEM, USER

Held = tuple[int, int]
"""Permissions and roles, as bits."""


class SubjectSummary:
    """A subject with all that it stands for."""

    __slots__ = ("active", "epoch", "everywhere", "grants", "memberships", "others", "policy", "read_only")

    def __init__(self, policy: Policy, holders: list[SubjectFacts], epoch: object = None) -> None:
        subject = holders[0]
        self.policy, self.epoch = policy, epoch
        self.others = tuple(holders[1:])
        self.active = cascade.is_active(policy, subject)
        self.read_only = cascade.is_read_only(policy, subject)
        self.memberships = tuple(holder.memberships for holder in holders if holder.memberships)

        user_type = cascade.user_type_of(policy, subject)
        lasting = [user_type.role] if user_type and user_type.role else []
        varying = []
        for holder in holders:
            at_root = holder.grants.get(SYSTEM, ())
            if len(holder.grants) > bool(at_root) or any(expires != NEVER for _, expires in at_root):
                varying.append(holder.grants)
            else:
                lasting += (policy.roles[name] for name, _ in at_root)
        self.grants = tuple(varying)
        """Of the holders who have one that depends on the place or the time. The others' are in `everywhere`."""

        permissions, roles = 0, AUTHENTICATED_BIT if subject.name.startswith(USER) else 0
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


def summarize_subject(world: World, subject: SubjectFacts) -> SubjectSummary:
    subject_summary: SubjectSummary | None = subject.summary
    epoch = world.subjects.epoch
    if subject_summary is None or subject_summary.epoch is not epoch or subject_summary.policy is not world.policy:
        subject_summary = subject.summary = SubjectSummary(world.policy, cascade.holders_of(world, subject), epoch)
    return subject_summary


def summarize_resource(world: World, resource: ResourceFacts) -> ResourceSummary | None:
    """None if an ancestor does not exist."""
    resource_summary: ResourceSummary | None = resource.summary
    epoch = world.resources.epoch
    if resource_summary is None or resource_summary.epoch is not epoch or resource_summary.policy is not world.policy:
        if resource.parent is None:
            resource_summary = ResourceSummary(world.policy, [resource], epoch)
        elif (parent := world.resources[resource.parent]) and (above := summarize_resource(world, parent)):
            resource_summary = ResourceSummary(world.policy, [resource, parent, *above.above], epoch, above)
        else:
            return None
        resource.summary = resource_summary
    return resource_summary


def held(subject_summary: SubjectSummary, resource_summary: ResourceSummary, now: float) -> Held:
    """What a subject holds at a resource: the sum of `cascade.sources`, without building them."""
    permissions, roles = subject_summary.everywhere
    for grants in subject_summary.grants:
        for name, _ in resource_summary.levels:
            if name in grants:
                for role_name, expires in grants[name]:
                    if now < expires:
                        role = subject_summary.policy.roles[role_name]
                        permissions |= role.permissions
                        roles |= role.roles
    for memberships in subject_summary.memberships:
        for name, slots in resource_summary.levels:
            if name in memberships:
                for slot in memberships[name]:
                    if slot in slots:
                        more_permissions, more_roles = slots[slot]
                        permissions |= more_permissions
                        roles |= more_roles
    return permissions, roles


def holdings(policy: Policy, holders: list[SubjectFacts], chain: Chain, now: float) -> Held:
    """The same, for any holders at `chain[0]`."""
    return held(SubjectSummary(policy, holders), ResourceSummary(policy, chain), now)
