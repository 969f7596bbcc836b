"""Which resources a caller sees: an auditor all, and anyone else those where they may read or grant something."""

import time
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager

from app.errors import NotFound
from app.policy import budget, limits
from app.policy.check import Check
from app.policy.compiler.compiled import AUDITOR, Role
from app.policy.engine import cascade
from app.policy.engine.facts import Chain
from app.policy.names import GRANT, SYSTEM, scope_of
from app.services.callers import Caller, caller_at
from app.services.decisions.checker import CheckRunner
from app.services.decisions.lookup_candidates import resource_candidates
from app.services.runtime import Runtime
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import RESOURCE, View
from app.store.facts import candidates
from app.store.facts.name_streams import Candidates

_MOST_CUSTOM_ROLES = 1000
"""Of one home, in a list to choose from."""


class Visibility:
    """One caller's, at one revision."""

    def __init__(self, runtime: Runtime, snapshot: Snapshot, caller: Caller) -> None:
        self.snapshot = snapshot
        self.policy = snapshot.policy
        self.sees_all = caller.acts_as(AUDITOR)
        self._subject = caller.facts.name
        self._groups = caller.groups
        self._runner = CheckRunner(runtime, caller)
        self._now = time.time()
        self._admin = caller.admin
        self._defining_roles = [role.name for role in self.policy.roles.values() if role.can_define]

    def _check(self, action: str, resource: str) -> Check:
        return Check.model_construct(subject=self._subject, action=action, resource=resource)

    def _holds_a_defining_role(self, resource: str) -> Check:
        return Check.model_construct(subject=self._subject, requires=[self._defining_roles], resource=resource)

    def _roles_fitting(self, scope: str) -> list[Role]:
        return [role for role in self.policy.roles.values() if role.fits(scope)]

    def _revealing_actions(self, scope: str) -> list[str]:
        reads = [permission.name for permission in self.policy.scopes[scope].actions.values() if not permission.write]
        return reads + [GRANT + role.name for role in self._roles_fitting(scope)]

    async def _any_allowed(self, asked: Sequence[tuple[str, Sequence[str]]]) -> list[bool]:
        """For each resource, whether one of the actions beside it is allowed there."""

        def allows(view: View, action: str, resource: str) -> bool:
            budget.spend(limits.CHECK_COST)
            return self._runner.decide(view, self._check(action, resource), self._now).allowed

        def question(view: View) -> list[bool]:
            return [any(allows(view, action, name) for action in actions) for name, actions in asked]

        left = budget.left()
        while True:
            answers = await self.snapshot.read(question, lambda: [(RESOURCE, name) for name, _ in asked])
            if not self._runner.open:
                return answers
            budget.restore(left)
            await self._runner.ask()

    async def among(self, names: Iterable[str]) -> set[str]:
        """Those of these registered resources that the caller sees. Everyone knows of `system`."""
        wanted = set(names)
        if self.sees_all:
            return wanted
        actions = {scope: self._revealing_actions(scope) for scope in set(map(scope_of, wanted))}
        asked = [(name, actions[scope_of(name)]) for name in wanted]
        allowed = await self._any_allowed(asked)
        seen = {name for (name, _), is_allowed in zip(asked, allowed, strict=True) if is_allowed or name == SYSTEM}
        offers = await self._custom_grants(wanted - seen)
        allowed = await self._any_allowed(offers)
        return seen | {name for (name, _), is_allowed in zip(offers, allowed, strict=True) if is_allowed}

    async def _custom_grants(self, names: Iterable[str]) -> list[tuple[str, list[str]]]:
        """The resources where the caller holds a role with `can_define`, each with a `grant:` for every custom role."""

        def homes(view: View) -> dict[str, tuple[str, ...]]:
            return {
                name: tuple(resource.name for resource in cascade.chain_of(view, name) or ())
                for name in names
                if self._admin or self._runner.decide(view, self._holds_a_defining_role(name), self._now).allowed
            }

        chains = await self.snapshot.read(homes) if self._admin or self._defining_roles else {}
        by_home = await candidates.custom_roles_by_home(
            self.snapshot.connection, {home for chain in chains.values() for home in chain}, _MOST_CUSTOM_ROLES
        )
        return [(name, [GRANT + role for home in chain for role in by_home[home]]) for name, chain in chains.items()]

    async def chain(self, resource: str) -> Chain:
        """A hidden resource is refused in the same words as one that does not exist."""
        chain = await self.snapshot.read(lambda view: view.resources[resource] and cascade.chain_of(view, resource))
        if not chain or not await self.among([resource]):
            raise NotFound(f"{resource} does not exist, or you may not see it")
        return chain

    async def grantable(self, resource: str) -> list[Role]:
        roles = self._roles_fitting(scope_of(resource))
        allowed = await self._any_allowed([(resource, [GRANT + role.name]) for role in roles])
        return [role for role, is_allowed in zip(roles, allowed, strict=True) if is_allowed]

    async def grantable_custom(self, resource: str) -> list[str]:
        actions = sorted(action for _, actions in await self._custom_grants([resource]) for action in actions)
        allowed = await self._any_allowed([(resource, [action]) for action in actions])
        return [action.removeprefix(GRANT) for action, is_allowed in zip(actions, allowed, strict=True) if is_allowed]

    async def may_share(self, resource: str) -> bool:
        actions = [GRANT + role.name for role in self._roles_fitting(scope_of(resource))]
        return any(await self._any_allowed([(resource, actions)])) or bool(await self.grantable_custom(resource))

    async def candidates(self, scope: str) -> Candidates:
        """The resources of a scope that the caller could see, narrowed as for a lookup."""
        checks = [self._check(action, SYSTEM) for action in self._revealing_actions(scope)]
        checks += [self._holds_a_defining_role(SYSTEM)] if self._defining_roles else []
        for check in checks:
            check.groups = self._groups
        return await resource_candidates(self.snapshot, checks, scope, SYSTEM, self._now)


@asynccontextmanager
async def visibility_of(runtime: Runtime, caller: Caller) -> AsyncIterator[Visibility]:
    async with runtime.store.lookup_snapshot() as snapshot:
        yield Visibility(runtime, snapshot, await caller_at(snapshot, caller))
