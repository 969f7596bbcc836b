"""The document: the one format of presets, `apply`, `export` and tests. Every entry's model is imported from here."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, Field, field_validator

from app.policy.document.base_models import PolicyEntry, Strict, several
from app.policy.document.expectation import Expectation
from app.policy.document.fact_entries import (
    ROOT_STAYS,
    CustomRoleEntry,
    GrantEntry,
    GrantKey,
    GroupEntry,
    MembershipEntry,
    MembershipKey,
    Removals,
    ResourceEntry,
    UserEntry,
)
from app.policy.document.policy_entries import (
    ConditionEntry,
    RelationEntry,
    RoleEntry,
    RuleEntry,
    SchemeEntry,
    ScopeEntry,
    SettingsEntry,
    UnlessEach,
    UserTypeEntry,
)
from app.policy.names import CustomRoleName, Id, PlainName, RelationName, ResourceName, RoleName, ScopeName

__all__ = [
    "ENTRY_MODELS",
    "FACT_SECTIONS",
    "POLICY_SECTIONS",
    "ROOT_STAYS",
    "VERSION",
    "ConditionEntry",
    "CustomRoleEntry",
    "Document",
    "Entry",
    "GrantEntry",
    "GrantKey",
    "GroupEntry",
    "MembershipEntry",
    "MembershipKey",
    "PolicyEntries",
    "PolicyEntry",
    "RelationEntry",
    "Removals",
    "ResourceEntry",
    "RoleEntry",
    "RuleEntry",
    "SchemeEntry",
    "ScopeEntry",
    "SettingsEntry",
    "Strict",
    "UnlessEach",
    "UserEntry",
    "UserTypeEntry",
    "several",
]

VERSION = 1
POLICY_SECTIONS = ("scopes", "roles", "schemes", "rules", "conditions", "user_types", "settings")
FACT_SECTIONS = ("users", "groups", "resources", "custom_roles", "grants", "memberships")

Entry = dict[str, Any]
"""An entry as it is stored, logged and exported: JSON, with every field that is at its default left out."""

PolicyEntries = dict[str, dict[str, Any]]
"""Section -> name -> entry. Each setting is an entry of its own."""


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
