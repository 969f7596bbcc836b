"""The question that `/authorize` answers."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from app.policy import limits, names
from app.policy.names import (
    AskedResource,
    AskedSubject,
    Attributes,
    GranteeName,
    Id,
    Instant,
    Links,
    PlainName,
    ResourceName,
)

Requirement = list[PlainName | Annotated[list[PlainName], Field(min_length=1)]]


def _few_links(links: Links) -> Links:
    if max(len(links), sum(map(len, links.values()))) > limits.LINKS_IN_A_CHECK:
        raise ValueError(f"a check names at most {limits.LINKS_IN_A_CHECK:,} linked resources")
    return links


# A check's own are bounded. Those of a rule or a resource are not, as what is stored must always load.
_FEW_ROLES = Field(max_length=limits.ROLES_REQUIRED, fail_fast=True)
AskedRequirement = Annotated[list[PlainName | Annotated[list[PlainName], Field(min_length=1), _FEW_ROLES]], _FEW_ROLES]
AskedLinks = Annotated[dict[Id, Annotated[list[ResourceName], Field(fail_fast=True)]], AfterValidator(_few_links)]
AskedGroups = Annotated[
    Annotated[list[Id], Field(max_length=limits.GROUPS_IN_A_CHECK, fail_fast=True)] | None,
    Field(description="Ids of groups that the subject is in too, for this question alone. Only a decider sends them."),
]


class ExtraGrant(BaseModel):
    """A grant of a relation that counts for one question, and is not stored."""

    model_config = ConfigDict(extra="forbid", serialize_by_alias=True)

    subject: GranteeName
    role: PlainName = Field(description="A relation of the resource's scope.")
    resource: ResourceName = names.SYSTEM
    expires_at: Instant | None = None
    when: PlainName | None = Field(None, description="The name of a condition.")
    with_: Attributes | None = Field(None, alias="with", description="Values for the condition's parameters.")


class ExtraGrants(list[ExtraGrant]):
    summary: Any = None
    """What the engine has made of them, which every candidate of a lookup shares."""


AskedGrants = Annotated[
    list[ExtraGrant], Field(max_length=limits.EXTRA_GRANTS, fail_fast=True), AfterValidator(lambda x: ExtraGrants(x))
]


class Circumstances(BaseModel):
    """The optional fields of a check, which a lookup takes too."""

    model_config = ConfigDict(extra="forbid")

    parent: ResourceName | None = Field(None, description="Places a resource that was never registered.")
    attributes: Attributes | None = Field(None, description="Laid over the resource's stored attributes.")
    links: AskedLinks | None = Field(None, description="Laid over the resource's stored links.")
    subject_attributes: Attributes | None = Field(None, description="Laid over the subject's stored attributes.")
    action_attributes: Attributes | None = Field(None, description="Read by conditions as `action`.")
    context: Attributes | None = Field(None, description="Read by conditions as `context`.")
    extra_grants: AskedGrants | None = Field(
        None, description="Grants of relations beside the stored ones, for this question alone. A decider sends them."
    )
    columns: list[PlainName] | None = Field(
        None, min_length=1, max_length=1600, description="The columns that a statement on a `pg:` relation names."
    )
    explain: bool = Field(False, description="Add the path that led to the decision, and what would mend a denial.")
    max_staleness_ms: int = Field(0, ge=0, description="Accept an answer from a cache confirmed this recently.")


class Check(Circumstances):
    """May this subject do this here?"""

    subject: AskedSubject = Field(
        description="`user:ID`, `anonymous`, `me` or `pg_role:NAME`; for a relation, `SCOPE:ID` or `SCOPE:ID#RELATION`."
    )
    action: PlainName | None = Field(None, description="An action, a permission's full name, or `grant:ROLE`.")
    resource: AskedResource = Field(names.SYSTEM, description="`SCOPE:ID`, `system` or `pg:DATABASE.SCHEMA.RELATION`.")
    requires: AskedRequirement | None = Field(
        None, description="In place of `action`: roles that must all be held here. An inner list means any of."
    )
    groups: AskedGroups = None

    @model_validator(mode="after")
    def _is_one_question(self) -> Self:
        if (self.action is None) == (self.requires is None):
            raise ValueError("give either `action` or `requires`")
        if len(self.subject) + len(self.resource) > names.SHORT_ENOUGH:
            for field in ("subject", "resource"):
                try:
                    names.within_name_limit(getattr(self, field))
                except ValueError as error:
                    raise ValueError(f"{field}: {error}") from None
        if self.resource.startswith(names.POSTGRES_PREFIXES):
            if self.requires is not None or self.parent or self.attributes or self.links:
                raise ValueError("`requires`, `parent`, `attributes` and `links` mean nothing to PostgreSQL")
            if self.extra_grants or names.is_scoped(self.subject):
                raise ValueError("PostgreSQL knows no relations: ask about a user or a pg_role, with no `extra_grants`")
        elif self.columns is not None:
            raise ValueError("`columns` is only for a `pg:` relation")
        return self
