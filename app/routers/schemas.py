"""Bodies and parameters that several routers share."""

from typing import Annotated, Generic, TypeVar

from fastapi import Header, Query
from pydantic import BaseModel, Field

Item = TypeVar("Item")

PageLimit = Annotated[int, Query(ge=1, le=1000, description="The most items in one page.")]
Cursor = Annotated[str | None, Query(description="The `next_cursor` of the page before.")]
DEFAULT_LIMIT = 100
NO_STORE = {"Cache-Control": "no-store"}
Revive = Annotated[bool, Query(description="Let `grantline.sync` add a user whose id a deleted user had.")]
DetachGrants = Annotated[
    bool, Query(description="Also remove grants on which a `but not` rests, which may widen access.")
]
IfMatch = Annotated[
    str | None, Header(alias="If-Match", description="The `ETag` that GET gave. If the entry has changed since: 412.")
]
IfNoneMatch = Annotated[
    str | None, Header(alias="If-None-Match", description="Send `*` to create only. If it exists already: 412.")
]


class Written(BaseModel):
    revision: int = Field(description="The store's revision. It is raised only if something changed.")


class Paged(BaseModel, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = Field(description="Null on the last page.")
