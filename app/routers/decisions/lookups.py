"""The three lookups."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from app.policy.decision import Explanation, Limit
from app.policy.lookup import ActionLookup, Lookup, ResourceLookup, SubjectLookup
from app.routers.dependencies import Service, SignedIn
from app.routers.problems import documented
from app.services.decisions import lookups
from app.services.decisions.lookup_pager import Listed

router = APIRouter(tags=["Decisions"], responses=documented(401, 403, 413, 422, 503))


class LookupPage(BaseModel):
    items: list[str]
    next_cursor: str | None = Field(description="Null only at the end. A page before it may be short, or empty.")
    revision: int
    explanations: dict[str, Explanation] | None = Field(None, description="By item. Only with `explain`.")
    partial: dict[str, list[Limit]] | None = Field(
        None, description="The items that are not allowed in full, each with its `limits`. Only with `include_partial`."
    )


def _page(listed: Listed, lookup: Lookup) -> Response:
    asked = {"explanations": lookup.explain, "partial": lookup.include_partial}
    body = LookupPage(**listed._asdict()).model_dump(
        exclude_none=True, exclude={name for name in asked if not asked[name]}
    )
    return JSONResponse(body | {"next_cursor": listed.next_cursor})


def _example(**fields: str) -> Any:
    return Body(examples=[fields])


@router.post("/authorize/resources", response_model=LookupPage)
async def look_up_resources(
    lookup: Annotated[ResourceLookup, _example(subject="me", action="borrow", scope="book")],
    caller: SignedIn,
    runtime: Service,
) -> Response:
    """On which registered resources of a scope may this subject do this? Complete, and in order of name."""
    return _page(await lookups.resources(runtime, caller, lookup), lookup)


@router.post("/authorize/subjects", response_model=LookupPage)
async def look_up_subjects(
    lookup: Annotated[SubjectLookup, _example(action="borrow", resource="book:moby-dick")],
    caller: SignedIn,
    runtime: Service,
) -> Response:
    """Who may do this here? Users, `anonymous`, and `authenticated` if an unregistered user may.

    With `of`, subjects of that kind, and `SCOPE:*` if an unregistered one may.
    For a `pg:` resource, collaborators and PostgreSQL roles.
    """
    return _page(await lookups.subjects(runtime, caller, lookup), lookup)


@router.post("/authorize/actions", response_model=LookupPage)
async def look_up_actions(
    lookup: Annotated[ActionLookup, _example(subject="me", resource="book:moby-dick")],
    caller: SignedIn,
    runtime: Service,
) -> Response:
    """What may this subject do here? Permissions by their full names; for a `pg:` resource, its actions."""
    return _page(await lookups.actions(runtime, caller, lookup), lookup)
