"""The three questions that are answered with a list, and what could be on it."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from itertools import dropwhile
from typing import Any, NamedTuple, Self

from pydantic import Field, ValidationError, model_validator

from app.policy.check import AskedGroups, AskedRequirement, Check, Circumstances
from app.policy.compiler.compiled import AUTHENTICATED_BIT, CustomGrantPermission, Permission, Policy, RoleMasks
from app.policy.document.expectation import SubjectKind
from app.policy.engine import cascade
from app.policy.engine.evaluator import role_masks
from app.policy.engine.facts import Chain, SubjectFacts, World
from app.policy.engine.summaries import Held
from app.policy.names import (
    ANONYMOUS,
    SYSTEM,
    AskedSubject,
    PlainName,
    ResourceName,
    id_of,
    is_scoped,
)
from app.policy.narrowing.conditions import ConditionNarrower
from app.policy.narrowing.named import can_be_a_user, chain_in
from app.policy.narrowing.selections import (
    EVERYTHING,
    NOTHING,
    AllOf,
    AnyOf,
    ByName,
    ByRelation,
    ByRole,
    Selection,
    all_of,
    any_of,
)


class Lookup(Circumstances):
    limit: int = Field(100, ge=1, le=1000, description="The most items in one page.")
    cursor: str | None = Field(None, max_length=4096, description="The `next_cursor` of the page before.")
    include_partial: bool = Field(False, description="Also list what PostgreSQL answers with the reason `partial`.")

    def template(self) -> Check:
        """The check that each candidate is put into."""
        raise NotImplementedError

    def _check(self, **open_field: Any) -> Check:
        return Check(**{name: value for name, value in self if name in Check.model_fields} | open_field)

    @model_validator(mode="after")
    def _makes_valid_checks(self) -> Self:
        try:
            self.template()
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return self


class ResourceLookup(Lookup):
    """On which registered resources of a scope may this subject do this?"""

    subject: AskedSubject
    groups: AskedGroups = None
    action: PlainName | None = None
    requires: AskedRequirement | None = None
    scope: PlainName = Field(description="A scope of the policy, `pg` for objects of databases, or `pg_role`.")
    within: ResourceName | None = Field(None, description="Only this resource and those below it.")

    def template(self) -> Check:
        return self._check(resource=f"{self.scope}:any")


class SubjectLookup(Lookup):
    """Who may do this here?"""

    action: PlainName | None = None
    requires: AskedRequirement | None = None
    resource: ResourceName = SYSTEM
    within: ResourceName | None = Field(None, description="Nobody, unless the resource is this one or below it.")
    of: SubjectKind = None

    def template(self) -> Check:
        return self._check(subject=ANONYMOUS)


class ActionLookup(Lookup):
    """What may this subject do here?"""

    subject: AskedSubject
    groups: AskedGroups = None
    resource: ResourceName = SYSTEM
    within: ResourceName | None = Field(None, description="Nothing, unless the resource is this one or below it.")
    grants: bool = Field(False, description="Also list each `grant:ROLE` that is allowed.")

    def template(self) -> Check:
        return self._check(action="any")


class NeededRoles(NamedTuple):
    """An allow needs one of these roles, by a grant, a slot or a user type. Whether it follows is the engine's job."""

    roles: list[str]
    slots: list[tuple[str, str]]
    """Scope and slot."""
    user_types: list[str]
    permissions: list[str]
    """A grant of a custom role that has one of these will do too."""


def needed_roles(policy: Policy, selection: ByRole) -> NeededRoles:
    """Every way to come by one of the selected roles."""
    needed = selection.roles
    slots = {key for scheme in policy.schemes.values() for key, role in scheme.roles.items() if role.roles & needed}
    return NeededRoles(
        [role.name for role in policy.roles.values() if role.roles & needed],
        sorted(slots),
        [kind.name for kind in policy.user_types.values() if kind.role and kind.role.roles & needed],
        sorted(selection.permissions),
    )


def possible_resources(
    policy: Policy, scope: str, check: Check, subject: SubjectFacts, held: Held, now: float
) -> Selection:
    """Where in `scope` a subject who has `held` in all of it could pass the check."""
    if check.action is None:
        return _by_requirement(role_masks(policy, check.requires or []), held[1])
    if subject.admin:
        return EVERYTHING
    permission = policy.permission(scope, check.action) or policy.custom_grant(check.action)
    if permission is None or (permission.relation and permission.scope != scope):
        return NOTHING
    # The conditions of a higher scope's permission read an ancestor, and not the resource that is listed.
    judged_here = permission.scope is None or permission.scope in policy.scopes[scope].here_and_below
    known = _variables(check, permission, now)
    if subject.name != ANONYMOUS and not is_scoped(subject.name):
        known["subject"]["id"] = id_of(subject.name)
    known["subject"] = {**_without_id(subject.attributes), **known["subject"]}
    return _by_permission(policy, permission, held, ConditionNarrower.of_resources(policy, scope, known, judged_here))


def possible_users(policy: Policy, check: Check, chain: Chain | None, now: float) -> Selection:
    """Who, admins apart, could pass the check at the resource that `chain` begins with."""
    if chain is None:
        return NOTHING
    if check.action is None:
        return _by_requirement(role_masks(policy, check.requires or []), AUTHENTICATED_BIT)
    permission = policy.permission(chain[0].scope, check.action) or policy.custom_grant(check.action)
    if permission is None or (permission.relation and permission.scope != chain[0].scope):
        return NOTHING
    if permission.scope is not None and permission.scope not in policy.scopes[chain[0].scope].here_and_below:
        chain = list(dropwhile(lambda resource: resource.scope != permission.scope, chain))
        if not chain:
            return NOTHING
    known = _variables(check, permission, now)
    known["resource"] = {**cascade.attributes_of(policy, chain), **known["resource"], "id": id_of(chain[0].name)}
    known["path"] = {resource.scope: id_of(resource.name) for resource in reversed(chain)}
    return _by_permission(policy, permission, (0, AUTHENTICATED_BIT), ConditionNarrower.of_users(known))


def named_by_rules(world: World, check: Check, now: float) -> Iterator[str]:
    """The users whom a condition picks by id, and who need not be registered."""
    parts = [possible_users(world.policy, check, chain_in(world, check), now)]
    for part in parts:
        if isinstance(part, AnyOf | AllOf):
            parts += part.parts
        elif isinstance(part, ByName):
            yield from filter(can_be_a_user, part.names)


def _without_id(attributes: Mapping[str, Any] | None) -> dict[str, Any]:
    return {key: value for key, value in (attributes or {}).items() if key != "id"}


def _variables(check: Check, permission: Permission, now: float) -> dict[str, Any]:
    """What the request itself gives to conditions."""
    return {
        "subject": _without_id(check.subject_attributes),
        "resource": _without_id(check.attributes),
        "action": {**(check.action_attributes or {}), "name": permission.action},
        "context": check.context or {},
        "now": datetime.fromtimestamp(now, UTC),
    }


def _by_requirement(required: RoleMasks | None, held: int) -> Selection:
    if required is None:
        return NOTHING
    lacking = [one_of for one_of in required if not one_of & held]
    if not lacking:
        return EVERYTHING
    fewest = min(lacking, key=int.bit_count)
    return ByRole(fewest) if fewest else NOTHING


def _by_own_role(policy: Policy, permission: Permission, held: Held) -> Selection:
    if permission.relation:
        return ByRelation(frozenset({permission.action}))
    if isinstance(permission, CustomGrantPermission):
        return _by_requirement((sum(role.bit for role in policy.roles.values() if role.can_define),), held[1])
    roles = sum(role.bit for role in policy.roles.values() if role.own_permissions & permission.bit)
    if permission.scope is None:
        return _by_requirement((roles,), held[1])
    return EVERYTHING if held[0] & permission.bit or held[1] & roles else ByRole(roles, frozenset({permission.name}))


def _by_permission(policy: Policy, permission: Permission, held: Held, narrower: ConditionNarrower) -> Selection:
    def ways_in() -> Iterator[Selection]:
        yield _by_own_role(policy, permission, held)
        for rule in permission.allows:
            yield all_of([_by_requirement(rule.roles or (), held[1]), narrower.where(rule.when, True)])

    binding_all = (rule for rule in permission.forbids if rule.roles is None and not (rule.holders or rule.unless_each))
    return all_of([any_of(ways_in()), *(narrower.where(rule.when, False) for rule in binding_all if rule.when)])


def scopes_above(policy: Policy, scope: str) -> list[str]:
    """The scopes but `system` whose resources can have one of `scope` below them. It may be among them itself."""
    parents = policy.scopes[scope].parents
    return [other.name for other in policy.scopes.values() if other.name != SYSTEM and other.here_and_below & parents]
