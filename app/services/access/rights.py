"""What one subject can do at one resource and why, by the engine that answers `/authorize`."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from app.policy import budget, limits
from app.policy.check import Check
from app.policy.compiler.compiled import Policy, union
from app.policy.compiler.expressions import FromEdge, Named, terms_in
from app.policy.decision import Decision
from app.policy.engine import cascade
from app.policy.engine.facts import NEVER, Chain, SubjectFacts, World
from app.policy.engine.summaries import summarize_subject
from app.policy.names import AUTHENTICATED, GRANT, GROUP, USER, format_seconds, home_of, is_custom
from app.services import sso
from app.services.access.visibility import Visibility
from app.services.callers import Caller
from app.services.decisions.checker import CheckRunner
from app.services.runtime import Runtime
from app.store.cache.snapshot import ViewReader
from app.store.cache.view import SUBJECT, View
from app.store.facts import candidates

T = TypeVar("T")

_NOBODY = USER + "\x1f"
"""No real id has a control character."""
_MOST_GRANT_ACTIONS = 50
_TEMPLATE = Check.model_construct(subject=_NOBODY)


def without_home(custom_role: str) -> str:
    """Its name ends in its home, which the caller may not see."""
    return f"{custom_role.partition('@')[0]}@…"


@dataclass
class HeldRole:
    role: str | None
    """None for a slot that no scheme fills."""
    holder: str
    resource: str | None
    """Where it is held. None for an ancestor that the caller does not see."""
    slot: str | None = None
    scheme: str | None = None
    user_type: str | None = None
    expires_at: str | None = None
    expired: bool = False
    home_hidden: bool = False
    is_relation: bool = False
    when: str | None = None

    @property
    def role_label(self) -> str | None:
        return without_home(self.role) if self.role and self.home_hidden else self.role


@dataclass
class Rights:
    subject: str
    display_name: str | None = None
    actions: list[str] = field(default_factory=list)
    gives: list[str] = field(default_factory=list)
    """The roles that they may grant here."""
    roles: list[HeldRole] = field(default_factory=list)
    reasons: set[str] = field(default_factory=set)
    """Of all their decisions, allowing or not."""
    allowing_rules: dict[str, list[str]] = field(default_factory=dict)
    forbidding_rules: dict[str, list[str]] = field(default_factory=dict)
    by_relation: list[str] = field(default_factory=list)

    @property
    def allowed_actions(self) -> list[str]:
        return self.actions + [GRANT + role for role in self.gives]


class Asker(NamedTuple):
    """A subject as the engine is asked about it."""

    name: str
    world: World


def stand_in(world: World, subject: str) -> Asker:
    """A group, or `authenticated`, is judged as an active user who has nothing else."""
    if subject != AUTHENTICATED and not subject.startswith(GROUP):
        return Asker(subject, world)
    user = SubjectFacts(_NOBODY, groups=[] if subject == AUTHENTICATED else [subject])
    world = sso.world_with(world, user)
    # Where a user type is required, each real user has one. This one has none, so that no type's role is counted.
    summarize_subject(world, user).active = True
    return Asker(_NOBODY, world)


def _named_roles(policy: Policy, actions: Iterable[str], scope: str) -> int:
    """The roles that sway these actions with no permission of their own: through a rule or a relation."""
    permissions = list(filter(None, (policy.permission(scope, action) for action in actions)))
    named = union(mask for each in permissions for rule in each.allows + each.forbids for mask in rule.named_roles)
    if any(each.relation for each in permissions):
        for relation in (relation for each in policy.scopes.values() for relation in each.relations.values()):
            for term, _ in terms_in(relation.expression):
                if isinstance(term, Named | FromEdge) and term.is_role and term.name in policy.roles:
                    named |= policy.roles[term.name].bit
    return named


class RightsJudge:
    """For one resource, at the revision of a `Visibility`."""

    def __init__(self, runtime: Runtime, caller: Caller, visibility: Visibility, chain: Chain) -> None:
        self.visibility, self.chain, self.now = visibility, chain, time.time()
        self.policy = policy = visibility.policy
        self.resource, self.scope = chain[0].name, policy.scopes[chain[0].scope]
        self.runner = CheckRunner(runtime, caller)
        self.runner.own = None  # The answers are the same whoever reads them.
        inside = [each for each in policy.permissions.values() if each.scope in self.scope.here_and_below]
        self.inside = [each for each in inside if each.scope != self.scope.name and not each.relation]
        self.actions = list(self.scope.actions) or [each.name for each in self.inside]
        """The resource's own or, where it has none, those of what lies inside it."""
        given = union(role.permissions for role in policy.roles.values())
        grants = (each for each in policy.permissions.values() if each.grants and each.grants.fits(self.scope.name))
        self.grant_actions = [each.name for each in grants if each.bit & given][:_MOST_GRANT_ACTIONS]
        self._permissions = union(each.bit for each in inside)
        self._permissions |= union(policy.permissions[action].bit for action in self.grant_actions)
        self._named_roles = _named_roles(policy, (each.name for each in inside), self.scope.name)
        self._seen: set[str] = set()

    async def prepare(self) -> "RightsJudge":
        places = [each.name for each in self.chain]
        self._seen = await self.visibility.among(places)
        connection = self.visibility.snapshot.connection
        by_home = await candidates.custom_roles_by_home(connection, places, _MOST_GRANT_ACTIONS)
        self.grant_actions += [GRANT + role for home in places if home in self._seen for role in by_home[home]]
        return self

    async def read(self, question: ViewReader[T], subjects: Sequence[str] = ()) -> T:
        left = budget.left()
        while True:
            answer = await self.visibility.snapshot.read(question, lambda: [(SUBJECT, name) for name in subjects])
            if not self.runner.open:
                return answer
            budget.restore(left)
            await self.runner.ask()

    def check(self, subject: str, action: str, *, explain: bool = False) -> Check:
        return _TEMPLATE.model_copy(
            update={"subject": subject, "action": action, "resource": self.resource, "explain": explain}
        )

    def _decide(self, view: View, asker: Asker, action: str, *, explain: bool = False) -> Decision:
        budget.spend(limits.CHECK_COST)
        return self.runner.decide_in(asker.world, view, self.check(asker.name, action, explain=explain), self.now)

    def allowed(self, view: View, asker: Asker, actions: Iterable[str]) -> Iterator[str]:
        return (action for action in actions if self._decide(view, asker, action).allowed)

    def rights(self, view: View, subject: str, asker: Asker | None = None) -> Rights:
        asker = asker or stand_in(view, subject)
        rights = Rights(subject, roles=list(self._roles(asker)))
        for action in self.actions:
            decision = self._decide(view, asker, action)
            rights.reasons.add(decision.reason)
            if decision.allowed:
                rights.actions.append(action)
            if decision.reason == "relation":
                rights.by_relation.append(action)
            elif decision.reason in ("rule", "forbidden", "condition_error"):
                explanation = self._decide(view, asker, action, explain=True).explanation
                if explanation and (rule := explanation.steps[-1].rule):
                    rules = rights.allowing_rules if decision.allowed else rights.forbidding_rules
                    rules.setdefault(rule, []).append(action)
        rights.gives = [action.removeprefix(GRANT) for action in self.allowed(view, asker, self.grant_actions)]
        return rights

    def _roles(self, asker: Asker) -> Iterator[HeldRole]:
        """Those that count here or inside, nearest first."""
        facts = cascade.subject_of(asker.world, asker.name)
        holders = cascade.holders_of(asker.world, facts) if facts else []
        for source in cascade.sources(asker.world, holders, self.chain) if holders else ():
            role, holder, at = source.role, source.holder.name, source.resource.name
            counts = (source.permissions | role.can_define) & self._permissions or role.roles & self._named_roles
            if counts and self.now < source.expires:
                yield HeldRole(
                    role.name,
                    holder,
                    at if at in self._seen else None,
                    source.slot_name,
                    source.slot.schemes[-1][0].name if source.slot and self.visibility.sees_all else None,
                    source.user_type,
                    None if source.expires == NEVER else format_seconds(source.expires),
                    home_hidden=self.hides_home_of(role.name),
                )

    def hides_home_of(self, role: str) -> bool:
        return is_custom(role) and home_of(role) not in self._seen
