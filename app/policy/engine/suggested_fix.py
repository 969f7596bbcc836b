"""What to give a subject whom no role and no rule allows."""

from app.policy import budget
from app.policy.engine import cascade
from app.policy.engine.evaluator import ROLE_COST, Evaluator

_ROLES_SUGGESTED = 3


def suggested_fix(evaluator: Evaluator) -> str:
    """The smallest roles and slots that would give the permission, at the nearest place where they fit."""
    policy = evaluator.world.policy
    permission, chain, subject = evaluator.permission, evaluator.chain, evaluator.check.subject
    budget.spend(len(policy.roles) * ROLE_COST)
    options: list[tuple[int, str]] = []
    for role in policy.roles.values():
        at = next((resource.name for resource in chain if role.fits(resource.scope)), None)
        if at and role.permissions & permission.bit and not role.scheme_managed:
            options.append((role.permissions.bit_count(), f"the role {role.name} at {at}"))
    slots = sorted({key for scheme in policy.schemes.values() for key in scheme.roles})
    for level, resource in enumerate(chain):
        for name in (slot for scope, slot in slots if scope == resource.scope):
            given, withheld, _ = cascade.resolve_slot(policy, chain[level:], name)
            if given and given.permissions & ~withheld & permission.bit:
                options.append((given.permissions.bit_count(), f"the slot {name} at {resource.name}"))
    if options:
        return f"Give {subject} {', or '.join(text for _, text in sorted(options)[:_ROLES_SUGGESTED])}."
    if permission.allows:
        return f"Meet the rule {' or '.join(rule.name for rule in permission.allows)}."
    if permission.grants:
        return f"Add {permission.grants.name} to the `can_grant` of a role that {subject} holds."
    return f"Add {permission.name} to a role that {subject} holds."
