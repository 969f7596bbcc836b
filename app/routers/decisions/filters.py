"""A filter for the caller's own table."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from app.policy.compiler.compiled import DECIDER
from app.policy.filters.builder import FilterKind
from app.policy.filters.request import FilterRequest
from app.routers.dependencies import Service, holding
from app.routers.large_answers import large_json
from app.routers.problems import documented
from app.services.callers import Caller
from app.services.decisions.filters import filter_for

router = APIRouter(tags=["Decisions"], responses=documented(401, 403, 413, 422, 503))

_EXAMPLE = {"subject": "me", "action": "borrow", "scope": "book", "table": {"id": "slug"}}
_MANY_VALUES = 5000


class FilterAnswer(BaseModel):
    kind: FilterKind = Field(description="`always` and `never` need no query to tell.")
    revision: int
    sql: str = Field(description="A PostgreSQL expression. It is safe after `AND`, and not after `NOT`.")
    parameters: list[Any] = Field(description="The values of its `$n`, in order.")


@router.post("/authorize/filter", response_model=FilterAnswer)
async def make_filter(
    request: Annotated[FilterRequest, Body(examples=[_EXAMPLE])],
    caller: Annotated[Caller, Depends(holding(DECIDER))],
    runtime: Service,
) -> Response:
    """On which rows of your own table may this subject do this? A `WHERE` that passes just those."""
    (kind, sql, parameters), revision = await filter_for(runtime, caller, request)
    body = {"kind": kind, "revision": revision, "sql": sql, "parameters": parameters}
    if sum(len(value) if isinstance(value, list) else 1 for value in parameters) > _MANY_VALUES:
        return await large_json(body)
    return JSONResponse(body)
