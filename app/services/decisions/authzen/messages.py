"""AuthZEN's requests and answers. The standard has a receiver ignore the fields that it doesn't know."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, SkipValidation, StrictBool, StrictInt

from app.policy import limits
from app.policy.names import Attributes


class EntityType(BaseModel):
    """What a search is for. An `id` or `properties` sent with it is ignored."""

    type: str


class Entity(BaseModel):
    type: str
    id: str
    properties: Attributes | None = None


class Action(BaseModel):
    name: str
    properties: Attributes | None = None


class SearchOptions(BaseModel):
    # Never a fixed name: callers pass on claims and profiles as properties, and those must not become rights unasked.
    groups_property: str | None = Field(
        None, description="Grantline's own: the subject's property that lists ids of groups that it is in too."
    )


class Options(SearchOptions):
    evaluations_semantic: Literal["execute_all", "deny_on_first_deny", "permit_on_first_permit"] = "execute_all"
    explain: StrictBool = Field(False, description="Grantline's own: put the reason and its explanation in `context`.")


class Parts(BaseModel):
    """An item of a batch, or the defaults for its items."""

    subject: Entity | None = None
    action: Action | None = None
    resource: Entity | None = None
    context: Attributes | None = None


class Evaluation(BaseModel):
    subject: Entity
    action: Action
    resource: Entity
    context: Attributes | None = None
    options: Options | None = None


class Evaluations(Parts):
    # Each item is validated on its own, as a bad one fails alone.
    evaluations: Annotated[list[SkipValidation[Parts]], Field(max_length=limits.BATCH_CHECKS)] | None = None
    options: Options | None = None


class Evaluated(BaseModel):
    decision: bool
    context: dict[str, Any] | None = Field(None, description="Only for an item that failed, or with `options.explain`.")


class AllEvaluated(BaseModel):
    evaluations: list[Evaluated]


class PageWanted(BaseModel):
    token: str | None = Field(None, description="The `next_token` of the page before.")
    limit: Annotated[StrictInt, Field(ge=0, lt=2**63)] | None = None


class Search(BaseModel):
    context: Attributes | None = None
    page: PageWanted | None = None


class SubjectSearch(Search):
    subject: EntityType
    action: Action
    resource: Entity


class ResourceSearch(Search):
    subject: Entity
    action: Action
    resource: EntityType
    options: SearchOptions | None = None


class ActionSearch(Search):
    subject: Entity
    resource: Entity
    options: SearchOptions | None = None


class PageGiven(BaseModel):
    next_token: str = Field(description="Empty only at the end. A page before it may be short.")
    count: int


class Found(BaseModel):
    page: PageGiven | None = Field(None, description="Left out if none was asked for and the results are complete.")
    results: list[dict[str, str]] = Field(description="Each is `{type, id}`, or `{name}` for an action.")
