"""A tenant's own roles, one at a time."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Query

from app.policy.names import CustomRoleName, ResourceName
from app.routers.dependencies import Service, SignedIn
from app.routers.large_answers import large_json
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, PageLimit
from app.routers.writes.entry_routes import Collection, NameSearch
from app.services.reads import custom_roles

router = APIRouter(tags=["Custom roles"], responses=documented(401, 403, 422, 503))

_EXAMPLE = "reviewer@system"


async def _list(
    caller: SignedIn,
    runtime: Service,
    resource: Annotated[
        ResourceName | None, Query(description="Only those whose home this is. A tenant's admin must give it.")
    ] = None,
    inherited: Annotated[bool, Query(description="Also those whose home is above `resource`.")] = False,
    search: NameSearch = None,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Any:
    page = await custom_roles.list_roles(runtime, caller, limit, cursor, search, resource, inherited)
    return await large_json(page._asdict())


async def _get(name: Annotated[CustomRoleName, Path(examples=[_EXAMPLE])], caller: SignedIn, runtime: Service) -> Any:
    entry, tag = await custom_roles.get_role(runtime, caller, name)
    return await large_json(entry, {"ETag": tag})


async def _detach(detach: Annotated[bool, Query(description="Also remove its grants.")] = False) -> dict[str, Any]:
    return {"insist": detach}


Collection(
    "custom_roles",
    CustomRoleName,
    _EXAMPLE,
    {"display_name": "Reviewer", "permissions": ["wiki.*"]},
    put_text="Create a custom role, or replace the fields given. Needs `can_define`, at its home, of all that it has.",
    delete_text="Delete a custom role. One that is granted is refused unless `detach` is set.",
    delete_options=_detach,
    convertor="segments",
    readers=(_list, _get),
).add_to(router)
