"""Groups, their members and resources, one at a time."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Query
from pydantic import Field

from app.policy import limits
from app.policy.document.models import Strict
from app.policy.names import Id, MemberName, PlainName, ResourceName
from app.routers.dependencies import FactReader, Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, DetachGrants, IfNoneMatch, Paged, PageLimit, Written
from app.routers.writes.entry_routes import Collection
from app.services.reads import entry_reads
from app.services.writes import entry_writes, user_groups

router = APIRouter(tags=["Groups and resources"], responses=documented(401, 403, 422, 503))

GroupId = Annotated[Id, Path(alias="id", examples=["editors"])]
MemberInPath = Annotated[MemberName, Path(examples=["user:admin"])]


class UserGroups(Strict):
    groups: list[Id] = Field(max_length=limits.GROUPS_IN_A_CHECK, fail_fast=True, description="Ids, without `group:`.")


async def _group_filters(
    member: Annotated[MemberName | None, Query(description="Only those of which this is a direct member.")] = None,
) -> dict[str, Any]:
    return {"member": member}


async def _resource_filters(
    scope: PlainName | None = None, parent: ResourceName | None = None, scheme: PlainName | None = None
) -> dict[str, Any]:
    return {"scope": scope, "parent": parent, "scheme": scheme}


async def _detach(
    detach: Annotated[bool, Query(description="Also remove its grants, memberships and places in groups.")] = False,
) -> dict[str, Any]:
    return {"detach": detach}


async def _subtree(
    subtree: Annotated[bool, Query(description="Also delete every resource below it.")] = False,
    detach: DetachGrants = False,
) -> dict[str, Any]:
    return {"insist": subtree, "detach": detach}


Collection(
    "groups",
    Id,
    "editors",
    {"description": "They keep the wiki.", "members": ["user:admin"]},
    put_text="Create a group, or replace the fields given. `members` is the whole list.",
    patch_text="Replace the fields given of a group that exists.",
    delete_text="Delete a group. One that holds anything, or is in another group, is refused unless `detach` is set.",
    filters=_group_filters,
    delete_options=_detach,
).add_to(router)


@router.get("/groups/{id:segment}/members", response_model=Paged[str], responses=documented(404))
async def list_members(
    group: GroupId, caller: FactReader, runtime: Service, limit: PageLimit = DEFAULT_LIMIT, cursor: Cursor = None
) -> Any:
    """A group's direct members."""
    return (await entry_reads.list_members(runtime, caller, group, limit, cursor))._asdict()


@router.put("/groups/{id:segment}/members/{member:segments}", responses=documented(404, 409, 412))
async def add_member(
    group: GroupId, member: MemberInPath, caller: SignedIn, runtime: Service, if_none_match: IfNoneMatch = None
) -> Written:
    """Add one member. Needs `grant:ROLE` for every role that the group holds."""
    return Written(revision=await entry_writes.add_member(runtime, caller, group, member, if_none_match))


@router.delete("/groups/{id:segment}/members/{member:segments}")
async def remove_member(group: GroupId, member: MemberInPath, caller: SignedIn, runtime: Service) -> Written:
    """Remove one member. Removing one that is not there changes nothing."""
    return Written(revision=await entry_writes.remove_member(runtime, caller, group, member))


@router.put("/users/{id:segment}/groups", responses=documented(404, 409))
async def set_user_groups(
    user_id: Annotated[Id, Path(alias="id", examples=["admin"])],
    body: Annotated[UserGroups, Body(examples=[{"groups": ["editors"]}])],
    caller: SignedIn,
    runtime: Service,
) -> Written:
    """Set all the groups of which a user is a direct member. Needs the right to add or remove them in each."""
    return Written(revision=await user_groups.set_groups(runtime, caller, user_id, body.groups))


Collection(
    "resources",
    ResourceName,
    "wiki:handbook",
    {"parent": "system", "scheme": "open_wiki", "attributes": {"owner": "admin"}},
    put_text="Register a resource, or replace the fields given. `null` clears a field.",
    patch_text="Change a registered resource: `parent` moves it, `scheme` attaches one, `scheme: null` detaches it.",
    delete_text="Delete a resource, and the grants and memberships that name it. One with children needs `subtree`.",
    filters=_resource_filters,
    delete_options=_subtree,
    convertor="segments",
).add_to(router)
