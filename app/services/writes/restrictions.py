"""Roles whose holders a rule forbids something. To lose one is to gain rights."""

from app.errors import Forbidden
from app.policy.compiler.compiled import Policy
from app.policy.engine import cascade
from app.policy.engine.facts import NEVER, SubjectFacts, World
from app.policy.names import SYSTEM
from app.services.callers import Caller
from app.services.writes.given_roles import GivenRole, roles_of


def restrictions_of(world: World, user: SubjectFacts | None, policy: Policy, now: float) -> list[GivenRole]:
    """The roles for which a rule forbids something to this user."""
    if user is None:
        return []
    held = list(roles_of(world, cascade.holders_of(world, user), now))
    if (user_type := cascade.user_type_of(policy, user)) and user_type.role:
        held.append(GivenRole(user_type.role, SYSTEM, NEVER))
    return [given for given in held if given.role.roles & policy.restricting_roles]


def require_own_restrictions_kept(caller: Caller, before: World, after: World, now: float) -> None:
    """Even the right to give and take a role does not let its holder shed it, where that lifts a forbid rule."""
    # Also without the token's groups, which the caller's next credential may not bring.
    for groups in dict.fromkeys([(), tuple(caller.groups)]):
        kept, had = (
            restrictions_of(world, cascade.subject_of(world, caller.facts.name, groups), before.policy, now)
            for world in (after, before)
        )
        for role, resource, until in had:
            if not any(each[:2] == (role, resource) and (each.until or 0) >= (until or 0) for each in kept):
                raise Forbidden(f"a rule restricts the holders of {role.name}, so someone else must take it from you")
