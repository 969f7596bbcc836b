"""API keys: a user's, and one's own."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Body, Path, Response
from pydantic import BaseModel, Field

from app.policy.document.models import Strict
from app.policy.names import Id, Instant, Text
from app.routers.dependencies import Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, NO_STORE, Cursor, Paged, PageLimit, Written
from app.services.accounts import keys

router = APIRouter(tags=["API keys"], responses=documented(401, 403, 422, 503))


class KeyRequest(Strict):
    name: Text | None = Field(None, examples=["billing service"])
    expires_at: Instant | None = Field(None, description="Default: with the key in use, else never.", examples=[None])


class NewKey(Written):
    id: str
    key: str = Field(description="Shown only this once.")
    expires_at: datetime | None


class ListedKey(BaseModel):
    id: str
    name: str | None
    created_at: datetime
    expires_at: datetime | None


Owner = Annotated[Id, Path(alias="id", examples=["admin"])]
KeyId = Annotated[Id, Path(description="The key's `id`, not the key itself.", examples=["0123456789abcdef"])]
KeyBody = Annotated[KeyRequest, Body()]
_PLAIN = KeyRequest()


@router.post("/users/{id:segment}/keys", responses=documented(404))
async def make_key(
    user_id: Owner, caller: SignedIn, runtime: Service, response: Response, wanted: KeyBody = _PLAIN
) -> NewKey:
    """Make an API key, which acts as its user. Only an admin makes one for someone else."""
    response.headers.update(NO_STORE)
    made = await keys.make(runtime, caller, user_id, wanted.name, wanted.expires_at)
    return NewKey(**made._asdict())


@router.get("/users/{id:segment}/keys", responses=documented(404))
async def list_keys(
    user_id: Owner, caller: SignedIn, runtime: Service, limit: PageLimit = DEFAULT_LIMIT, cursor: Cursor = None
) -> Paged[ListedKey]:
    """A user's keys, without their secrets. For that user, or an auditor."""
    page = await keys.listing(runtime, caller, user_id, limit, cursor)
    return Paged(items=[ListedKey(**key._asdict()) for key in page.items], next_cursor=page.next_cursor)


@router.delete("/users/{id:segment}/keys/{key_id:segment}", responses=documented(404))
async def revoke_key(user_id: Owner, key_id: KeyId, caller: SignedIn, runtime: Service) -> Written:
    """Revoke a key, and those that it made for the same user. For that user, or an admin."""
    return Written(revision=await keys.revoke(runtime, caller, user_id, key_id))


@router.post("/me/keys")
async def make_my_key(caller: SignedIn, runtime: Service, response: Response, wanted: KeyBody = _PLAIN) -> NewKey:
    """Make an API key that acts as you."""
    return await make_key(caller.id, caller, runtime, response, wanted)


@router.get("/me/keys")
async def list_my_keys(
    caller: SignedIn, runtime: Service, limit: PageLimit = DEFAULT_LIMIT, cursor: Cursor = None
) -> Paged[ListedKey]:
    """Your keys, without their secrets."""
    return await list_keys(caller.id, caller, runtime, limit, cursor)


@router.delete("/me/keys/{key_id:segment}")
async def revoke_my_key(key_id: KeyId, caller: SignedIn, runtime: Service) -> Written:
    """Revoke one of your keys, and those of yours that it made. Revoking one that is not there changes nothing."""
    return await revoke_key(caller.id, key_id, caller, runtime)
