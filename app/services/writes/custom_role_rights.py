"""What `can_define` lets a caller do with custom roles.

A refusal is the same whether or not the role or the resource exists, so that no tenant learns of another's.
"""

from app.errors import Forbidden
from app.policy import budget
from app.policy.check import Check
from app.policy.compiler.compiled import SYNC, CustomRole
from app.policy.decide import decide
from app.policy.engine import cascade, custom_roles
from app.policy.engine.facts import World
from app.policy.names import GRANT
from app.services.callers import Caller


class CustomRoleRights:
    def __init__(self, caller: Caller, world: World, now: float) -> None:
        self._caller = caller
        self._world = caller.own_world(world)
        self._stored = world
        self._now = now

    def _covered_until(self, role: CustomRole, resource: str) -> float | None:
        world = self._world
        home = custom_roles.chain_of_home(role.name, cascade.chain_of(world, resource) or [])
        sources = custom_roles.defining_sources(world, cascade.holders_of(world, self._caller.facts), home, self._now)
        return custom_roles.covered_until(self._caller.bounded(self._stored, sources), role.permissions)

    def require_can_define(self, role: CustomRole) -> None:
        if self._covered_until(role, role.home) is None:
            raise Forbidden(
                f"managing the role {role.name} needs an admin, the role {SYNC}, or roles at {role.home} whose "
                "`can_define` covers all of its permissions"
            )

    def require_can_grant(self, role: CustomRole, resource: str, until: float | None) -> None:
        """`role` may be as a write will leave it, so the engine is asked only whether anything forbids."""
        action = GRANT + role.name
        check = Check.model_construct(subject=self._caller.facts.name, action=action, resource=resource)
        budget.spend(0)
        limit = self._covered_until(role, resource)
        if limit is None or decide(self._world, check, self._now).reason not in ("role", "no_grant"):
            raise Forbidden(f"giving or taking the role {role.name} needs {action} at {resource}")
        if until is not None and until > limit:
            raise Forbidden(f"your right to give {role.name} expires, so what you give must expire no later")
