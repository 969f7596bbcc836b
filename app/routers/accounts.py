"""Signing in, and API keys."""

from typing import Annotated, Literal

from fastapi import APIRouter, Body, Depends, Path, Response
from fastapi.security import OAuth2PasswordRequestForm
from pydantic import BaseModel, Field

from app.policy.document import Strict
from app.policy.names import Id, Instant, Text
from app.routers.access import Service, SignedIn
from app.routers.problems import documented
from app.routers.shapes import Written
from app.services import accounts

router = APIRouter(tags=["Accounts"], responses=documented(401, 422, 503))

_NO_STORE = {"Cache-Control": "no-store"}


class Token(BaseModel):
    access_token: str
    token_type: Literal["bearer"] = "bearer"
    expires_in: int = Field(description="Seconds.")


class KeyRequest(Strict):
    name: Text | None = Field(None, examples=["billing service"])
    expires_at: Instant | None = Field(None, examples=[None])


class NewKey(Written):
    id: str
    key: str = Field(description="Shown only this once.")


@router.post("/auth/token")
async def sign_in(form: Annotated[OAuth2PasswordRequestForm, Depends()], runtime: Service, response: Response) -> Token:
    """Trade a username and a password for a short-lived token."""
    response.headers.update(_NO_STORE)
    token = await accounts.sign_in(runtime, form.username, form.password)
    return Token(access_token=token, expires_in=runtime.settings.token_seconds)


@router.post("/users/{id:segment}/keys", responses=documented(403, 404))
async def make_key(
    user_id: Annotated[Id, Path(alias="id", examples=["admin"])],
    caller: SignedIn,
    runtime: Service,
    response: Response,
    wanted: Annotated[KeyRequest, Body()] = KeyRequest(),  # noqa: B008
) -> NewKey:
    """Make an API key, which acts as its user. Only an admin makes one for someone else."""
    response.headers.update(_NO_STORE)
    made = await accounts.make_key(runtime, caller, user_id, wanted.name, wanted.expires_at)
    return NewKey(**made._asdict())
