"""Signing in and out, changing one's own password, and registering."""

from typing import Annotated, Literal

from fastapi import APIRouter, Body, Depends, Request, Response
from fastapi.security import OAuth2PasswordRequestForm
from pydantic import BaseModel, Field, SecretStr

from app.http_clients import address_of, device_of, remember_device
from app.policy.document.models import Strict
from app.policy.names import Id, Text
from app.routers.dependencies import Service, SignedIn
from app.routers.forms import FormRoute
from app.routers.problems import documented
from app.routers.schemas import Written
from app.services.accounts import sessions

router = APIRouter(tags=["Accounts"], responses=documented(401, 422, 503), route_class=FormRoute)
registration = APIRouter(tags=["Accounts"], responses=documented(409, 422, 429, 503))

_CHANGE = {"old_password": "the one in use now", "new_password": "a long new phrase"}
_REGISTRATION = {"username": "cy", "full_name": "Cy Young", "password": "a phrase of my own"}


class Token(BaseModel):
    access_token: str
    token_type: Literal["bearer"] = "bearer"
    expires_in: int = Field(description="Seconds.")
    must_change_password: bool = Field(description="If true, the token is good only for `POST /me/password`.")


class PasswordChange(Strict):
    old_password: SecretStr
    new_password: SecretStr = Field(description="8 characters or more.")


class SelfRegistration(Strict):
    username: Id
    full_name: Text = Field(min_length=1)
    short_name: Text | None = None
    email: Text | None = None
    password: SecretStr = Field(description="8 characters or more.")


class Registered(Written):
    id: str


@router.post("/auth/token", responses=documented(429))
async def sign_in(
    form: Annotated[OAuth2PasswordRequestForm, Depends()], runtime: Service, request: Request, response: Response
) -> Token:
    """Trade a username, in any letter case, and a password for a short-lived token."""
    session = await sessions.sign_in(runtime, form.username, form.password, address_of(request), device_of(request))
    remember_device(request, response, session.device_cookie)
    return Token(
        access_token=session.token,
        expires_in=runtime.settings.token_seconds,
        must_change_password=session.must_change_password,
    )


@router.post("/auth/logout")
async def sign_out(caller: SignedIn, runtime: Service) -> Written:
    """End the token in use, on every process."""
    return Written(revision=await sessions.sign_out(runtime, caller))


@router.post("/me/password", responses=documented(403, 429))
async def change_password(
    change: Annotated[PasswordChange, Body(examples=[_CHANGE])],
    caller: SignedIn,
    runtime: Service,
    request: Request,
    response: Response,
) -> Written:
    """Choose a new password, giving the old one. All your tokens end, so sign in again."""
    old, new = change.old_password.get_secret_value(), change.new_password.get_secret_value()
    changed = await sessions.change_password(runtime, caller, old, new)
    remember_device(request, response, changed.device_cookie)
    return Written(revision=changed.revision)


@registration.post("/auth/register")
async def register(
    body: Annotated[SelfRegistration, Body(examples=[_REGISTRATION])], runtime: Service, request: Request
) -> Registered:
    """Ask for an account. It is inactive until a user manager approves it."""
    profile = body.model_dump(exclude={"password"})
    registered = await sessions.register(runtime, profile, body.password.get_secret_value(), address_of(request))
    return Registered(**registered._asdict())
