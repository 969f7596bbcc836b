"""Which roles a caller who is no admin may give and take, and for how long."""

from collections.abc import Iterable
from functools import cached_property

from app.errors import Forbidden
from app.policy import budget
from app.policy.check import Check
from app.policy.compiler.compiled import SYNC, CustomRole
from app.policy.decide import decide
from app.policy.engine import cascade
from app.policy.engine.facts import NEVER, World
from app.policy.names import GRANT, SYSTEM
from app.services.callers import Caller
from app.services.writes.custom_role_rights import CustomRoleRights
from app.services.writes.given_roles import GivenRole


class GrantRights:
    """Each `require_` method raises `Forbidden`. The rights are those of the world before the write."""

    def __init__(self, caller: Caller, before: World, now: float) -> None:
        self._caller, self._before, self._policy, self._now = caller, before, before.policy, now
        self.syncs = caller.acts_as(SYNC)
        self.custom = CustomRoleRights(caller, before, now)
        self._passed: set[GivenRole] = set()

    def require_can_grant(self, given: GivenRole) -> None:
        if isinstance(given.role, CustomRole):
            self.custom.require_can_grant(given.role, given.resource, given.until)
            return
        name, action = self._caller.facts.name, GRANT + given.role.name
        check = Check.model_construct(subject=name, action=action, resource=given.resource)
        budget.spend(0)  # Only its conditions and links count, or a large subtree could not be deleted.
        if not decide(self._caller.own_world(self._before), check, self._now).allowed:
            raise Forbidden(f"giving or taking the role {given.role.name} needs {action} at {given.resource}")
        if given.until is not None:
            holders = cascade.holders_of(self._before, self._caller.facts)
            sources = cascade.sources(self._before, holders, cascade.chain_of(self._before, given.resource) or [])
            bit = self._policy.permissions[action].bit
            if given.until > max(
                source.expires for source in self._caller.bounded(self._before, sources) if source.permissions & bit
            ):
                raise Forbidden(f"your right to give {given.role.name} expires, so what you give must expire no later")

    @cached_property
    def leading_to_built_in(self) -> frozenset[str]:
        return self._policy.roles_leading_to_built_in()

    def require_sync(self, what: str) -> None:
        if not self.syncs:
            raise Forbidden(f"only an admin or the role {SYNC} may change {what}")

    def require_each(self, roles: Iterable[GivenRole], otherwise: str) -> None:
        """What gives no role is for `sync` alone, as rules may read it."""
        empty = True
        for given in roles:
            empty = False
            self.require_one(given)
        if empty:
            self.require_sync(otherwise)

    @cached_property
    def syncs_until(self) -> float:
        """How long what `sync` gives may last. Only a token of the identity provider sets a bound."""
        if not self._caller.groups:
            return NEVER
        holders, bit = cascade.holders_of(self._before, self._caller.facts), self._policy.roles[SYNC].bit
        sources = cascade.sources(self._before, holders, cascade.chain_of(self._before, SYSTEM) or [])
        return max((s.expires for s in self._caller.bounded(self._before, sources) if s.role.roles & bit), default=0)

    def gives_as_sync(self, until: float | None) -> bool:
        return self.syncs and (until or 0) <= self.syncs_until

    def require_one(self, given: GivenRole) -> None:
        """`sync` needs no `grant:ROLE`, unless the role leads to a built-in one."""
        as_sync = self.gives_as_sync(given.until)
        if given not in self._passed and (not as_sync or given.role.name in self.leading_to_built_in):
            self.require_can_grant(given)
            self._passed.add(given)

    def require_relations(self, until: float | None, what: str) -> None:
        self.require_sync(what)
        if not self.gives_as_sync(until):
            raise Forbidden(f"your role {SYNC} ends with your token, so what you give must expire no later")

    def require_some_slot(self, resource: str) -> None:
        """Whoever could have removed a membership there may do so again. Others must not learn who has one."""
        chain = cascade.chain_of(self._before, resource)
        slots = {slot for scheme in self._policy.schemes.values() for _, slot in scheme.roles} if chain else ()
        for role in filter(None, (cascade.resolve_slot(self._policy, chain or [], slot).role for slot in slots)):
            try:
                return self.require_can_grant(GivenRole(role, resource, None))
            except Forbidden:
                continue
        return self.require_sync(f"memberships at {resource}, unless they may grant a slot's role there")
