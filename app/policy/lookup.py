"""The three questions that are answered with a list, and which roles could put something on it."""

from typing import Any, NamedTuple, Self

from pydantic import Field, ValidationError, model_validator

from app.policy.check import AskedRequirement, Check, Circumstances
from app.policy.compiler.compiled import Policy, RoleMasks
from app.policy.engine.evaluator import role_masks
from app.policy.names import ANONYMOUS, SYSTEM, AskedSubject, PlainName, ResourceName


class Lookup(Circumstances):
    limit: int = Field(100, ge=1, le=1000, description="The most items in one page.")
    cursor: str | None = Field(None, max_length=4096, description="The `next_cursor` of the page before.")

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

    def template(self) -> Check:
        return self._check(subject=ANONYMOUS)


class ActionLookup(Lookup):
    """What may this subject do here?"""

    subject: AskedSubject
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


def _ways_in(policy: Policy, scope: str, check: Check) -> list[RoleMasks]:
    """Each way to an allow, as the roles that it requires."""
    if check.action is None:
        required = role_masks(policy, check.requires or [])
        return [] if required is None else [required]
    permission = policy.permission(scope, check.action) if scope in policy.scopes else None
    if permission is None:
        return []
    by_role = sum(role.bit for role in policy.roles.values() if role.own_permissions & permission.bit)
    return [(by_role,), *(rule.roles or () for rule in permission.allows)]


def needed_roles(policy: Policy, scope: str, check: Check, held: int) -> NeededRoles | None:
    """What a subject that already has the roles `held` still needs. None if it may need nothing more."""
    needed = 0
    for required in _ways_in(policy, scope, check):
        lacking = [any_of for any_of in required if not any_of & held]
        if not lacking:
            return None
        needed |= min(lacking, key=int.bit_count)
    slots = {key for scheme in policy.schemes.values() for key, role in scheme.roles.items() if role.roles & needed}
    return NeededRoles(
        [role.name for role in policy.roles.values() if role.roles & needed],
        sorted(slots),
        [kind.name for kind in policy.user_types.values() if kind.role and kind.role.roles & needed],
    )


def scopes_above(policy: Policy, scope: str) -> list[str]:
    """The scopes but `system` whose resources can have one of `scope` below them. It may be among them itself."""
    parents = policy.scopes[scope].parents
    return [other.name for other in policy.scopes.values() if other.name != SYSTEM and other.here_and_below & parents]
