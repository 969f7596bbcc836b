"""The change log."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from app.policy.names import HolderName, Instant, PlainName, Text
from app.routers.dependencies import Auditor, Service
from app.routers.large_answers import large_json
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, PageLimit
from app.services.reads import change_log

router = APIRouter(tags=["Changes"], responses=documented(401, 403, 410, 422, 503))


@router.get("/changes", response_model=change_log.Changes)
async def list_changes(
    caller: Auditor,
    runtime: Service,
    after: Annotated[int | None, Query(ge=0, le=10**15, description="Only revisions later than this one.")] = None,
    actor: Annotated[HolderName | None, Query(description="Who made the change, as `user:ID`.")] = None,
    kind: Annotated[PlainName | None, Query(description="Such as `roles`, `grants` or `group_members`.")] = None,
    key: Annotated[Text | None, Query(description="Any one part of the key: a name, an id or a subject.")] = None,
    since: Annotated[Instant | None, Query(description="At or after this time.")] = None,
    until: Annotated[Instant | None, Query(description="Before this time.")] = None,
    order: Literal["oldest", "newest"] = "oldest",
    wait: Annotated[float, Query(ge=0, le=60, description="Seconds to wait if no change matches yet.")] = 0,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Response:
    """Who changed what and when, before and after. With `after` and `wait` it is a watch feed."""
    selection = change_log.Selection(after, actor, kind, key, since, until, newest_first=order == "newest")
    found = await change_log.list_changes(runtime, caller, selection, limit, cursor, wait)
    return await large_json({name: value for name, value in vars(found).items() if value or name != "unsettled"})
