"""The decision. `Evaluator.judge` is the table of reasons, line by line."""

from collections.abc import Callable, Container, Iterable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from app.errors import InvalidRequest
from app.policy import budget, limits
from app.policy.check import Check, Requirement
from app.policy.compiler.compiled import AUTHENTICATED_BIT, CustomGrantPermission, Permission, Policy, RoleMasks, Rule
from app.policy.decision import Reason
from app.policy.document.models import UnlessEach, several
from app.policy.engine import cascade, custom_roles
from app.policy.engine.facts import Chain, ResourceFacts, SubjectFacts, World
from app.policy.engine.summaries import (
    ResourceSummary,
    SubjectSummary,
    held,
    holdings,
    summarize_resource,
    summarize_subject,
)
from app.policy.names import ANONYMOUS, AUTHENTICATED, PG_ROLE, POSTGRES_PREFIXES, USER, id_of, is_scoped
from app.policy.relations.evaluation import RelationEvaluator
from app.policy.relations.extra_grants import extra_facts

ALLOWING: frozenset[Reason] = frozenset({"admin", "role", "rule", "relation"})

ROLE_COST = 200
"""Of looking at one of many roles or permissions."""

_NOBODYS_ID = "\x1f"
"""Of the unregistered user whom `authenticated` stands for. No real id has a control character."""

_TOO_DEEP = f"links lead more than {limits.LINK_DEPTH} deep"

AskPostgres = Callable[[str, str, str], bool]
"""Is this subject allowed this action on this `pg:` resource?"""


def _is_foreign(subject: str) -> bool:
    """No fact has its name."""
    return subject.startswith(PG_ROLE) or is_scoped(subject)


def meets(roles: int, required: RoleMasks) -> bool:
    return all(roles & any_of for any_of in required)


def binds(rule: Rule, roles: int) -> bool:
    """Does a forbid rule reach someone who holds these roles?"""
    return (not rule.holders or meets(roles, rule.holders)) and (rule.roles is None or not meets(roles, rule.roles))


def role_masks(policy: Policy, requirement: Requirement) -> RoleMasks | None:
    """None where it names a role that doesn't exist."""
    masks = []
    for any_of in requirement:
        mask = 0
        if isinstance(any_of, list):
            budget.spend(len(any_of) * ROLE_COST)
        for name in several(any_of):
            if name != AUTHENTICATED and name not in policy.roles:
                return None
            mask |= AUTHENTICATED_BIT if name == AUTHENTICATED else policy.roles[name].bit
        masks.append(mask)
    return tuple(masks)


def mask_of_any(policy: Policy, roles: Iterable[str]) -> int:
    return (role_masks(policy, [[*roles]]) or (0,))[0]


class Evaluator:
    """One check being judged. It keeps what it found, which is what an explanation is written from."""

    subject: SubjectFacts
    subject_summary: SubjectSummary
    resource: ResourceFacts
    """Where the permission is judged."""
    resource_summary: ResourceSummary
    permission: Permission
    roles: int
    rule: Rule
    """The rule that decided."""
    refusal: str
    """Why that rule's condition or links failed."""
    by_relation = False
    """The action is a relation, and nothing before it decided."""

    _variables: dict[str, Any] | None = None
    _trail: tuple[tuple[Permission, str], ...] = ()
    """The checks whose links led to this one: each one's permission, and where it is judged."""
    _passed: dict[tuple[str, str], int] | None = None
    """Shared along the trail: each action and linked resource that has allowed, with its `_height`."""
    _height = 0
    """How many levels of links were read, from here on."""

    def __init__(self, world: World, check: Check, now: float, ask_postgres: AskPostgres | None = None) -> None:
        self.world = world
        self.check = check
        self.now = now
        self.ask_postgres = ask_postgres

    @property
    def holders(self) -> list[SubjectFacts]:
        return [self.subject, *self.subject_summary.others]

    @property
    def chain(self) -> Chain:
        return [self.resource, *self.resource_summary.above]

    def judge(self) -> Reason:
        world, check = self.world, self.check
        name, action = check.subject, check.action

        subject = world.subjects[name] if name.startswith(USER) or not _is_foreign(name) else None
        if (subject is None or check.groups) and (subject := self._unstored_subject()) is None:
            return "unknown_subject"
        self.subject = subject
        subject_summary = self.subject_summary = summarize_subject(world, subject)
        if not subject_summary.active:
            return "inactive"
        if subject.admin and action is not None:
            return "admin"

        resource = world.resources[check.resource] or self._unregistered()
        if resource is None or (resource_summary := summarize_resource(world, resource)) is None:
            return "unknown_resource"
        self.resource, self.resource_summary = resource, resource_summary
        if action is None:
            return self._judge_roles()
        permission = resource_summary.actions.get(action) or self._of_another_scope(action)
        if permission is None:
            return "unknown_action"
        self.permission = permission

        if subject_summary.read_only and permission.write:
            return "read_only"

        if self._trail and (permission, self.resource.name) in self._trail:
            self.refusal = f"the links form a cycle through {self.resource.name}"
            return "forbidden"
        permissions, self.roles = held(world, subject_summary, self.resource_summary, self.now)
        if permission.forbids and (forbidding := self._forbidding()):
            return forbidding
        if permissions & permission.bit and (permission.grants is None or permission.grants.fits(resource.scope)):
            return "role"
        for rule in permission.allows:
            if meets(self.roles, rule.roles or ()) and self.holds(rule) is True and not is_scoped(name):
                self.rule = rule
                return "rule"
        if permission.relation:
            return self._judge_relation()
        return "role" if permission.scope is None and self._defines() else "no_grant"

    def _judge_relation(self) -> Reason:
        self.by_relation = True
        relations = RelationEvaluator(
            self.world, self.subject, self.subject_summary, self.resource, self.check, self.now
        )
        holds = relations.holds(self.permission.action).value
        return "relation" if holds else "condition_error" if holds is None else "no_grant"

    def _named_by_extra_grants(self) -> Container[str]:
        return extra_facts(self.world.policy, self.check.extra_grants).named if self.check.extra_grants else ()

    def _defines(self) -> bool:
        return isinstance(self.permission, CustomGrantPermission) and custom_roles.may_grant(
            self.world, self.holders, self.permission.role, self.chain, self.now
        )

    def _unstored_subject(self) -> SubjectFacts | None:
        """Made once, for a check and all its links."""
        if self._trail:
            return self.subject
        return cascade.subject_of(self.world, self.check.subject, self.check.groups, self._named_by_extra_grants())

    def _unregistered(self) -> ResourceFacts | None:
        chain = cascade.chain_of(self.world, self.check.resource, self.check.parent)
        if chain is None:
            if self.check.parent or not self.check.extra_grants:
                return None
            return cascade.under_system(self.world.policy, self.check.resource, self._named_by_extra_grants())
        # Summarised here, from the chain, as its parent may not be registered either.
        chain[0].summary = ResourceSummary(self.world.policy, chain, self.world.resources.epoch)
        return chain[0]

    def _judge_roles(self) -> Reason:
        required = role_masks(self.world.policy, self.check.requires or [])
        if required is None:
            return "unknown_action"
        _, self.roles = held(self.world, self.subject_summary, self.resource_summary, self.now)
        return "role" if meets(self.roles, required) and not is_scoped(self.subject.name) else "no_grant"

    def _of_another_scope(self, action: str) -> Permission | None:
        """Find the permission, and move to where it is judged. None if there is no such permission or place."""
        policy, chain = self.world.policy, self.chain
        permission = policy.by_name.get(action) or policy.custom_grant(action)
        if permission and permission.relation:
            return permission if permission.scope == chain[0].scope else None
        if (
            permission is None
            or permission.scope is None
            or permission.scope in policy.scopes[chain[0].scope].here_and_below
        ):
            return permission
        for level, ancestor in enumerate(chain):
            if ancestor.scope == permission.scope:
                if self.check.attributes or self.check.links:
                    raise InvalidRequest(
                        f"{permission.name} is judged at {ancestor.name}, so the attributes and links given for "
                        f"{self.check.resource} would be ignored; ask about {ancestor.name} instead",
                        code="judged_at_ancestor",
                    )
                self.resource, self.resource_summary = ancestor, ResourceSummary(policy, chain[level:])
                return permission
        return None

    def _forbidding(self) -> Reason | None:
        """A rule that plainly forbids wins over one that failed, so that the order of rules never shows."""
        reason: Reason | None = None
        for rule in self.permission.forbids:
            if not binds(rule, self.roles) and not (self.subject.withheld and self._binds_withheld(rule)):
                continue
            holds = self.holds(rule)
            if isinstance(holds, str):
                if reason is None:
                    reason, self.rule, self.refusal = "condition_error", rule, holds
            elif holds:
                refusal = self._link_refusal(rule.unless_each) if rule.unless_each else ""
                if refusal is not None:
                    self.rule, self.refusal = rule, refusal
                    return "forbidden"
        return reason

    def roles_restricted_by(self, rule: Rule) -> int:
        """A role that is withheld gives nothing, but a rule that restricts its holders still applies."""
        withheld = self.subject.withheld
        if not withheld or not any(mask & withheld[1] for mask in rule.holders):
            return self.roles
        holders = [replace(self.subject, withheld=None), *self.subject_summary.others]
        return self.roles | holdings(self.world, holders, self.chain, self.now)[1]

    def _binds_withheld(self, rule: Rule) -> bool:
        exempt = rule.roles is not None and meets(self.roles, rule.roles)
        return not exempt and meets(self.roles_restricted_by(rule), rule.holders)

    def holds(self, rule: Rule) -> bool | str:
        """Is the rule's `when` true or absent? Text says why it could not be evaluated."""
        if rule.when is None:
            return True
        budget.spend(limits.CHECK_COST)
        if self._variables is None:
            self._variables = self._gather_variables()
        return rule.when.evaluate(self._variables)

    def _gather_variables(self) -> dict[str, Any]:
        check, here = self.check, self.resource
        subject = {**self.subject.attributes, **(check.subject_attributes or {}), "id": id_of(self.subject.name)}
        if self.subject.name == ANONYMOUS or is_scoped(self.subject.name):
            del subject["id"]
        elif self.subject.name == AUTHENTICATED:
            subject["id"] = _NOBODYS_ID
        stored = cascade.attributes_of(self.world.policy, self.chain)
        return {
            "subject": subject,
            "resource": {**stored, **(check.attributes or {}), "id": id_of(here.name)},
            "action": {**(check.action_attributes or {}), "name": self.permission.action},
            "context": check.context or {},
            "now": datetime.fromtimestamp(self.now, UTC),
            "member": any(here.name in holder.memberships for holder in self.holders),
            "path": {resource.scope: id_of(resource.name) for resource in reversed(self.chain)},
        }

    def _link_refusal(self, each: UnlessEach) -> str | None:
        """None if every linked resource allows the subject the action, else what stands in the way."""
        here = self.resource
        targets = {**here.links, **(self.check.links or {})}.get(each.link)
        if targets is None:
            return f"{here.name} does not give its link {each.link}"
        if len(self._trail) >= limits.LINK_DEPTH:
            return _TOO_DEEP
        if self._passed is None:
            self._passed = {}
        self._height = max(self._height, 1)
        for target in targets:
            budget.spend(limits.CHECK_COST)
            if target.startswith(POSTGRES_PREFIXES):
                if self.ask_postgres is None or not self.ask_postgres(self.subject.name, each.action, target):
                    return f"PostgreSQL does not allow {each.action} on the linked {target}"
                continue
            # One refusal anywhere refuses the first check, so only an allow is ever asked for twice.
            asked = (each.action, target)
            if asked not in self._passed and (refusal := self._ask_linked(self._passed, *asked)):
                return refusal
            self._height = max(self._height, self._passed[asked] + 1)
        # A remembered allow counts at its full height, so that the order of the links never shows.
        return _TOO_DEEP if len(self._trail) + self._height > limits.LINK_DEPTH else None

    def _about(self, check: Check) -> "Evaluator":
        return Evaluator(self.world, check, self.now, self.ask_postgres)

    def _ask_linked(self, passed: dict[tuple[str, str], int], action: str, target: str) -> str | None:
        check = Check.model_construct(
            subject=self.check.subject,
            action=action,
            resource=target,
            groups=self.check.groups,
            subject_attributes=self.check.subject_attributes,
            context=self.check.context,
            extra_grants=self.check.extra_grants,
        )
        inner = self._about(check)
        inner.subject = self.subject
        inner._passed, inner._trail = passed, (*self._trail, (self.permission, self.resource.name))
        reason = inner.judge()
        if reason not in ALLOWING:
            return (reason == "forbidden" and inner.refusal) or f"the linked {target} refuses {action} ({reason})"
        passed[action, target] = inner._height
        return None
