"""The entries of the policy: scopes, roles, schemes, rules, conditions, user types and settings."""

from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from app.policy import limits
from app.policy.check import Requirement
from app.policy.document.base_models import Permissions, PolicyEntry, Strict
from app.policy.names import SYSTEM, ActionName, Attributes, Id, PlainName, RelationName, Text

OneOrSeveral = PlainName | Annotated[list[PlainName], Field(min_length=1)]


def _condition(text: str) -> str:
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise ValueError("must be valid Unicode text") from None
    if size > limits.CONDITION_BYTES or "\0" in text:
        raise ValueError("a condition is at most 4 KiB, with no NUL character")
    return text


def _flag_as_text(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else value


_ConditionText = Annotated[str, AfterValidator(_condition), BeforeValidator(_flag_as_text)]


class RelationEntry(PolicyEntry):
    """A relation that is both granted and computed."""

    model_config = ConfigDict(serialize_by_alias=True)

    granted_to: list[PlainName] = Field(
        [],
        description="user, group, authenticated, anonymous, SCOPE, SCOPE:* or SCOPE#RELATION [with CONDITION].",
    )
    is_: Text | None = Field(None, alias="is", description="Such as `(granted or viewer from parent) but not blocked`.")


def _relation(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    """Only the form that was meant is tried, so that a fault speaks of that one."""
    if isinstance(value, dict):
        return RelationEntry.model_validate(value)
    if isinstance(value, list):
        return _GRANTED_TO.validate_python(value)
    if not isinstance(value, str | RelationEntry):
        raise ValueError("a relation is a list of who may be granted it, an expression, or {granted_to, is}")
    return validate(value)


_GRANTED_TO = TypeAdapter(list[PlainName])


class ScopeEntry(PolicyEntry):
    """A kind of resource, with the permissions that it declares."""

    description: Text | None = None
    parent: OneOrSeveral = SYSTEM
    reads: list[ActionName] = []
    writes: list[ActionName] = []
    defaults: Attributes = {}
    from_parent: list[PlainName] = []
    relations: dict[RelationName, Annotated[Text | list[PlainName] | RelationEntry, WrapValidator(_relation)]] = {}


class RoleEntry(PolicyEntry):
    """A set of permissions, held at a resource and everywhere below it."""

    display_name: Text | None = None
    description: Text | None = None
    scope: OneOrSeveral | None = None
    inherits: list[PlainName] = []
    permissions: Permissions = []
    can_grant: list[PlainName] = []
    can_define: Permissions = Field([], description="Its holders manage the custom roles that have only these.")
    scheme_managed: bool = False


class SchemeEntry(PolicyEntry):
    """Which role each slot of a membership gives, and which permissions are taken out of it."""

    display_name: Text | None = None
    description: Text | None = None
    scope: OneOrSeveral | None = None
    roles: dict[PlainName, dict[Id, PlainName]] = {}
    withholds: dict[PlainName, dict[Id, Permissions]] = {}


class UnlessEach(Strict):
    link: Id
    action: PlainName


class RuleEntry(PolicyEntry):
    """Allows or forbids permissions by roles held, by a condition, or by linked resources."""

    description: Text | None = None
    allow: Permissions | None = None
    forbid: Permissions | None = None
    requires: Requirement | None = None
    holders: Requirement | None = Field(None, description="With `forbid`: it binds only those who hold these roles.")
    unless: Requirement | None = None
    when: _ConditionText | None = None
    unless_each: UnlessEach | None = None
    debug: bool = False


class ConditionEntry(PolicyEntry):
    """What a grant of a relation may depend on. Its parameters come from the grant's `with`, or else from `context`."""

    description: Text | None = None
    parameters: dict[PlainName, PlainName] = Field(
        {},
        description="Each one's type: bool, string, int, uint, double, bytes, duration, timestamp, ipaddress, any, "
        "list<TYPE> or map<TYPE>.",
    )
    when: _ConditionText


class UserTypeEntry(PolicyEntry):
    """A class of users, who hold one role at `system`."""

    value: Text | None = None
    text: Text | None = None
    role: PlainName | None = None
    readonly: bool | None = None
    hidden_languages: list[PlainName] = []


class SettingsEntry(PolicyEntry):
    require_user_type: bool = False
    unregistered_users: bool = Field(False, description="An unknown user holds what `authenticated` does.")
    subject_aliases: dict[Id, Literal["user"]] = {}
