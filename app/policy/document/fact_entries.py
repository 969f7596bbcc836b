"""The entries of the facts, and `remove`, which names facts to delete."""

from typing import Annotated, Any

from pydantic import AfterValidator, ConfigDict, Field, field_validator

from app.policy.document.base_models import Permissions, PolicyEntry, Strict
from app.policy.names import (
    SYSTEM,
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
    ResourceName,
    Text,
)

ROOT_STAYS = "`system` is the root of every resource, and cannot be deleted"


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
