"""The document: the one format of presets, `apply`, `export` and tests."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from app.policy import limits
from app.policy.check import Requirement
from app.policy.document.expectation import Expectation
from app.policy.names import (
    SYSTEM,
    ActionName,
    AnyRoleName,
    Attributes,
    CustomRoleName,
    GranteeName,
    HolderName,
    Id,
    Instant,
    Links,
    MemberName,
    PlainName,
    RelationName,
    ResourceName,
    RoleName,
    ScopeName,
    Text,
)

VERSION = 1
POLICY_SECTIONS = ("scopes", "roles", "schemes", "rules", "conditions", "user_types", "settings")
FACT_SECTIONS = ("users", "groups", "resources", "custom_roles", "grants", "memberships")
ROOT_STAYS = "`system` is the root of every resource, and cannot be deleted"

Entry = dict[str, Any]
"""An entry as it is stored, logged and exported: JSON, with every field that is at its default left out."""

PolicyEntries = dict[str, dict[str, Any]]
"""Section -> name -> entry. Each setting is an entry of its own."""


def _condition(text: str) -> str:
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise ValueError("must be valid Unicode text") from None
    if size > limits.CONDITION_BYTES or "\0" in text:
        raise ValueError("a condition is at most 4 KiB, with no NUL character")
    return text


OneOrSeveral = PlainName | Annotated[list[PlainName], Field(min_length=1)]
Permissions = list[Annotated[Text, Field(min_length=1)]]


def several(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class PolicyEntry(Strict):
    """Replaced whole, by name."""

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: inner for key, inner in value.items() if inner is not None or key not in cls.model_fields}
        return value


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
    when: Annotated[str, AfterValidator(_condition)] | None = None
    unless_each: UnlessEach | None = None
    debug: bool = False

    @field_validator("when", mode="before")
    @classmethod
    def _flag_is_a_condition(cls, value: object) -> object:
        return str(value).lower() if isinstance(value, bool) else value


class ConditionEntry(PolicyEntry):
    """What a grant of a relation may depend on. Its parameters come from the grant's `with`, or else from `context`."""

    description: Text | None = None
    parameters: dict[PlainName, PlainName] = Field(
        {},
        description="Each one's type: bool, string, int, uint, double, bytes, duration, timestamp, ipaddress, any, "
        "list<TYPE> or map<TYPE>.",
    )
    when: Annotated[str, AfterValidator(_condition)]

    @field_validator("when", mode="before")
    @classmethod
    def _flag_is_a_condition(cls, value: object) -> object:
        return str(value).lower() if isinstance(value, bool) else value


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


class UserEntry(Strict):
    """Each field given replaces the stored one, `null` clears it, and the others stay."""

    username: Id | None = None
    full_name: Text | None = None
    short_name: Text | None = None
    email: Text | None = None
    user_type: PlainName | None = None
    active: bool | None = None
    admin: bool | None = None
    sso: bool | None = Field(None, description="The identity provider's token brings all of this user's rights.")
    attributes: Attributes | None = None


class GroupEntry(Strict):
    description: Text | None = None
    members: list[MemberName] | None = None
    sso: bool | None = Field(None, description="A token of the identity provider may put its user in this group.")


class ResourceEntry(Strict):
    parent: ResourceName | None = None
    scheme: PlainName | None = None
    attributes: Attributes | None = None
    links: Links | None = None

    @field_validator("parent", mode="before")
    @classmethod
    def _is_one(cls, parent: object) -> object:
        if isinstance(parent, list):
            raise ValueError("a resource has one parent, written SCOPE:ID; only a scope lists several")
        return parent


class CustomRoleEntry(Strict):
    """A tenant's own role, named NAME@RESOURCE. It is granted at that resource, its home, or below."""

    display_name: Text | None = None
    description: Text | None = None
    permissions: Permissions | None = Field(None, description="Never empty. Stored in full, with wildcards expanded.")


class GrantEntry(Strict):
    """A role that a subject holds at a resource and below it, or a relation that it holds at that resource alone."""

    model_config = ConfigDict(serialize_by_alias=True)

    subject: GranteeName
    role: AnyRoleName
    resource: ResourceName = SYSTEM
    expires_at: Instant | None = None
    when: PlainName | None = Field(None, description="For a relation: the name of a condition.")
    with_: Attributes | None = Field(None, alias="with", description="Values for the condition's parameters.")


class MembershipEntry(Strict):
    """A subject's slots at a resource. The schemes in force there say which role each slot gives."""

    subject: HolderName
    resource: ResourceName = SYSTEM
    slots: list[Id] = Field(min_length=1)


class GrantKey(Strict):
    """Names a grant, whatever its expiry and its condition."""

    subject: GranteeName
    role: AnyRoleName
    resource: ResourceName = SYSTEM
    expires_at: Any = Field(None, description="Ignored, so that a grant can be pasted from an export.")
    when: Any = Field(None, description="Ignored too.")
    with_: Any = Field(None, alias="with", description="Ignored too.")


class MembershipKey(Strict):
    """Names a membership, with all of its slots."""

    subject: HolderName
    resource: ResourceName = SYSTEM
    slots: Any = Field(None, description="Ignored, so that a membership can be pasted from an export.")


def _not_the_root(resource: str) -> str:
    if resource == SYSTEM:
        raise ValueError(ROOT_STAYS)
    return resource


class Removals(PolicyEntry):
    """Facts to delete in the same transaction. One that is not there changes nothing."""

    grants: list[GrantKey] = []
    memberships: list[MembershipKey] = []
    members: dict[Id, list[MemberName]] = {}
    resources: list[Annotated[ResourceName, AfterValidator(_not_the_root)]] = []
    groups: list[Id] = []
    users: list[Id] = []
    custom_roles: list[CustomRoleName] = []

    @property
    def count(self) -> int:
        named = len(self.grants) + len(self.memberships) + len(self.resources) + len(self.groups) + len(self.users)
        return named + len(self.custom_roles) + sum(map(len, self.members.values()))


def _blank_is(blank: BaseModel) -> BeforeValidator:
    """In YAML `ann:` with nothing after it is null, and means an empty entry.

    Empty entries all share `blank`: one takes two bytes to write, and would take 700 to hold.
    """

    def fill(section: Any) -> Any:
        if isinstance(section, dict):
            return {name: blank if entry is None or entry == {} else entry for name, entry in section.items()}
        return section

    return BeforeValidator(fill)


class Document(PolicyEntry):
    """Policy, facts and tests. Every section is optional."""

    version: int = VERSION
    preset: PlainName | None = None
    started_presets: list[PlainName] = Field([], description="Presets whose starting facts are never written again.")

    scopes: Annotated[dict[ScopeName, ScopeEntry], _blank_is(ScopeEntry())] = {}
    roles: Annotated[dict[RoleName, RoleEntry], _blank_is(RoleEntry())] = {}
    schemes: Annotated[dict[Id, SchemeEntry], _blank_is(SchemeEntry())] = {}
    rules: Annotated[dict[Id, RuleEntry], _blank_is(RuleEntry())] = {}
    conditions: dict[RelationName, ConditionEntry] = {}
    user_types: Annotated[dict[Id, UserTypeEntry], _blank_is(UserTypeEntry())] = {}
    # A default that is a model would be deep-copied for each write.
    settings: SettingsEntry = Field(
        default_factory=SettingsEntry, json_schema_extra={"default": SettingsEntry().model_dump()}
    )

    users: Annotated[dict[Id, UserEntry], _blank_is(UserEntry())] = {}
    deleted_users: list[Id] = Field([], description="Ids that stay unknown, even with `unregistered_users`.")
    groups: Annotated[dict[Id, GroupEntry], _blank_is(GroupEntry())] = {}
    resources: Annotated[dict[ResourceName, ResourceEntry], _blank_is(ResourceEntry())] = {}
    custom_roles: Annotated[dict[CustomRoleName, CustomRoleEntry], _blank_is(CustomRoleEntry())] = {}
    grants: list[GrantEntry] = []
    memberships: list[MembershipEntry] = []
    remove: Removals | None = None

    tests: list[Expectation] = []

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version != VERSION:
            raise ValueError(f"this Grantline reads version {VERSION}, not version {version}")
        return version

    @classmethod
    def of_policy(cls, entries: PolicyEntries) -> Self:
        return cls.model_validate(entries)

    def policy_entries(self) -> PolicyEntries:
        entries: PolicyEntries = {
            section: {name: entry.model_dump(exclude_defaults=True) for name, entry in getattr(self, section).items()}
            for section in POLICY_SECTIONS
            if section != "settings"
        }
        return entries | {"settings": self.settings.model_dump(exclude_unset=True)}


ENTRY_MODELS: dict[str, type[BaseModel]] = {
    "scopes": ScopeEntry,
    "roles": RoleEntry,
    "schemes": SchemeEntry,
    "rules": RuleEntry,
    "conditions": ConditionEntry,
    "user_types": UserTypeEntry,
    "settings": SettingsEntry,
    "users": UserEntry,
    "groups": GroupEntry,
    "resources": ResourceEntry,
    "custom_roles": CustomRoleEntry,
    "grants": GrantEntry,
    "memberships": MembershipEntry,
    "tests": Expectation,
}
