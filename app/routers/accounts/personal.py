"""The caller's saved settings, favourites and last-access times. None of them raises the revision."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Path, Query
from pydantic import BaseModel, Field, TypeAdapter, field_validator

from app.policy.document.models import Strict
from app.policy.names import SYSTEM, Attributes, Id, PlainName, ResourceName
from app.routers.dependencies import Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, IfNoneMatch, Paged, PageLimit
from app.services.accounts import personal
from app.store.accounts.personal import SavedKind

router = APIRouter(tags=["Saved for you"], responses=documented(401, 403, 422, 503))

SettingName = Annotated[Id, Path(examples=["table_inspector"])]
At = Annotated[ResourceName, Query(description="What the setting is about; `system` for one that holds everywhere.")]
SavedResource = Annotated[ResourceName, Path(examples=[SYSTEM])]
ScopeFilter = Annotated[PlainName | None, Query(description="Only resources of this scope.")]

_ATTRIBUTES: TypeAdapter[dict[str, Any]] = TypeAdapter(Attributes)


class SettingBody(Strict):
    value: Any = Field(description="Any JSON, within the limits of an attribute.")

    @field_validator("value")
    @classmethod
    def _is_bounded(cls, value: Any) -> Any:
        return _ATTRIBUTES.validate_python({"value": value})["value"]


class Mark(BaseModel):
    resource: str
    at: datetime = Field(description="When it was last saved.")


class Setting(Mark):
    name: str
    value: Any


_PageOf = Callable[[SavedKind], Awaitable[Paged[Mark]]]


async def _mark_pages(
    caller: SignedIn,
    runtime: Service,
    scope: ScopeFilter = None,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> _PageOf:
    async def page_of(kind: SavedKind) -> Paged[Mark]:
        page = await personal.listing(runtime, caller, kind, limit, cursor, scope=scope)
        return Paged(items=[Mark(**saved._asdict()) for saved in page.items], next_cursor=page.next_cursor)

    return page_of


MarkPages = Annotated[_PageOf, Depends(_mark_pages)]


@router.get("/me/settings")
async def list_my_settings(
    caller: SignedIn,
    runtime: Service,
    resource: ResourceName | None = None,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Paged[Setting]:
    """Your settings, but for those about what you can no longer see."""
    page = await personal.listing(runtime, caller, "settings", limit, cursor, resource=resource)
    return Paged(items=[Setting(**saved._asdict()) for saved in page.items], next_cursor=page.next_cursor)


@router.put("/me/settings/{name:segment}", responses=documented(404, 409, 412))
async def save_my_setting(
    name: SettingName,
    body: Annotated[SettingBody, Body(examples=[{"value": {"visible": False}}])],
    caller: SignedIn,
    runtime: Service,
    resource: At = SYSTEM,
    if_none_match: IfNoneMatch = None,
) -> Setting:
    """Save a setting, such as the state of a table's inspector."""
    saved = await personal.save(runtime, caller, "settings", resource, name, body.value, if_none_match)
    return Setting(**saved._asdict())


@router.get("/me/settings/{name:segment}", responses=documented(404))
async def get_my_setting(name: SettingName, caller: SignedIn, runtime: Service, resource: At = SYSTEM) -> Setting:
    """One of your settings."""
    return Setting(**(await personal.setting(runtime, caller, resource, name))._asdict())


@router.delete("/me/settings/{name:segment}", status_code=204)
async def remove_my_setting(name: SettingName, caller: SignedIn, runtime: Service, resource: At = SYSTEM) -> None:
    """Forget a setting."""
    await personal.remove(runtime, caller, "settings", resource, name)


@router.get("/me/favourites")
async def list_my_favourites(page_of: MarkPages) -> Paged[Mark]:
    """Your favourites that you can still see."""
    return await page_of("favourites")


@router.put("/me/favourites/{resource:segment}", responses=documented(404, 409, 412))
async def add_my_favourite(
    resource: SavedResource, caller: SignedIn, runtime: Service, if_none_match: IfNoneMatch = None
) -> Mark:
    """Make a resource that you can see a favourite."""
    return Mark(**(await personal.save(runtime, caller, "favourites", resource, if_none_match=if_none_match))._asdict())


@router.delete("/me/favourites/{resource:segment}", status_code=204)
async def remove_my_favourite(resource: SavedResource, caller: SignedIn, runtime: Service) -> None:
    """Take a resource out of your favourites."""
    await personal.remove(runtime, caller, "favourites", resource)


@router.get("/me/recent")
async def list_my_recent(page_of: MarkPages) -> Paged[Mark]:
    """When you last opened each resource that you can still see, newest first."""
    return await page_of("recent")


@router.put("/me/recent/{resource:segment}", responses=documented(404, 412))
async def note_my_access(
    resource: SavedResource, caller: SignedIn, runtime: Service, if_none_match: IfNoneMatch = None
) -> Mark:
    """Note that you opened a resource just now."""
    return Mark(**(await personal.save(runtime, caller, "recent", resource, if_none_match=if_none_match))._asdict())


@router.delete("/me/recent/{resource:segment}", status_code=204)
async def forget_my_access(resource: SavedResource, caller: SignedIn, runtime: Service) -> None:
    """Forget when you last opened a resource."""
    await personal.remove(runtime, caller, "recent", resource)
