"""Users, and the caller's own profile."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Query, Response
from pydantic import BaseModel, Field, SecretStr

from app.errors import InvalidRequest
from app.policy.document.models import Strict, UserEntry
from app.policy.names import Id, PlainName, Text
from app.routers.dependencies import Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import (
    DEFAULT_LIMIT,
    Cursor,
    DetachGrants,
    IfMatch,
    IfNoneMatch,
    Paged,
    PageLimit,
    Revive,
    Written,
)
from app.services import preconditions
from app.services.accounts import users
from app.services.callers import Caller
from app.services.runtime import Runtime

router = APIRouter(tags=["Users"], responses=documented(401, 403, 422, 503))

_IGNORED = "Ignored, so that what GET returned can be sent back."
_NEW_USER = {"full_name": "Bo Chen", "email": "bo@example.com", "password": "to be changed at once"}

ExistingUser = Annotated[Id, Path(alias="id", examples=["admin"])]
NewUser = Annotated[Id, Path(alias="id", examples=["bo"])]


class User(BaseModel):
    id: str
    username: str
    full_name: str | None = None
    short_name: str | None = None
    email: str | None = None
    user_type: str | None = None
    active: bool = True
    admin: bool = False
    sso: bool = False
    attributes: dict[str, Any] = {}
    has_password: bool
    must_change_password: bool
    first_admin: bool


class Me(User):
    user_type_value: str | None
    user_type_text: str | None
    readonly: bool
    hidden_languages: list[str]
    roles: list[str] = Field(description="Held at `system`, inherited ones included.")


class UserBody(UserEntry):
    """Each field given replaces the stored one, `null` clears it, and the others stay."""

    password: SecretStr | None = Field(
        None, description="One-time, 8 characters or more. For a user who exists it is a reset. Null leaves it be."
    )
    id: Id | None = Field(None, description="If given, the id in the path.")
    has_password: bool | None = Field(None, description=_IGNORED)
    must_change_password: bool | None = Field(None, description=_IGNORED)
    first_admin: bool | None = Field(None, description=_IGNORED)


class Profile(Strict):
    username: Id | None = None
    full_name: Text | None = None
    short_name: Text | None = None
    email: Text | None = None


def _fields(user: users.StoredUser) -> dict[str, Any]:
    fields = user._asdict()
    return {"username": user.id, **fields.pop("entry"), **fields}


def _entry(body: BaseModel) -> UserEntry:
    return UserEntry.model_validate(body.model_dump(include=set(UserEntry.model_fields), exclude_unset=True))


async def _write(
    runtime: Runtime,
    caller: Caller,
    user_id: str,
    body: UserBody,
    if_match: str | None,
    if_none_match: str | None = None,
    *,
    must_exist: bool,
    revive: bool = False,
) -> Written:
    if body.id not in (None, user_id):
        raise InvalidRequest("id: never changes, so it must be the one in the path; rename a user with `username`")
    password = None if body.password is None else body.password.get_secret_value()
    entry = _entry(body)
    revision = await users.put(
        runtime,
        caller,
        user_id,
        entry,
        password,
        if_match=if_match,
        if_none_match=if_none_match,
        must_exist=must_exist,
        revive=revive,
    )
    return Written(revision=revision)


@router.get("/users")
async def list_users(
    caller: SignedIn,
    runtime: Service,
    search: Annotated[PlainName | None, Query(description="A part of the id, a name or the e-mail address.")] = None,
    username: Annotated[PlainName | None, Query(description="In any letter case.")] = None,
    user_type: PlainName | None = None,
    active: Annotated[bool | None, Query(description="False finds those who wait for approval.")] = None,
    admin: bool | None = None,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Paged[User]:
    """Users, by id. For auditors, user managers and `sync`."""
    page = await users.listing(
        runtime, caller, users.UserFilter(search, username, user_type, active, admin), limit, cursor
    )
    return Paged(items=[User(**_fields(user)) for user in page.items], next_cursor=page.next_cursor)


@router.get("/users/{id:segment}", responses=documented(404))
async def get_user(user_id: ExistingUser, caller: SignedIn, runtime: Service, response: Response) -> User:
    """One user, with an `ETag` for `If-Match`. For that user, auditors, user managers and `sync`."""
    user = await users.get(runtime, caller, user_id)
    response.headers["ETag"] = preconditions.etag(user.entry)
    return User(**_fields(user))


@router.put("/users/{id:segment}", responses=documented(409, 412))
async def put_user(
    user_id: NewUser,
    body: Annotated[UserBody, Body(examples=[_NEW_USER])],
    caller: SignedIn,
    runtime: Service,
    if_match: IfMatch = None,
    if_none_match: IfNoneMatch = None,
    revive: Revive = False,
) -> Written:
    """Add a user, or replace the fields given. A password is one-time, and fills a missing full name."""
    return await _write(runtime, caller, user_id, body, if_match, if_none_match, must_exist=False, revive=revive)


@router.patch("/users/{id:segment}", responses=documented(404, 409, 412))
async def patch_user(
    user_id: ExistingUser,
    body: Annotated[UserBody, Body(examples=[{"active": True}])],
    caller: SignedIn,
    runtime: Service,
    if_match: IfMatch = None,
) -> Written:
    """Edit, approve, deactivate or reset a user who exists. A reset revokes their tokens and keys."""
    return await _write(runtime, caller, user_id, body, if_match, must_exist=True)


@router.delete("/users/{id:segment}", responses=documented(409, 412))
async def delete_user(
    user_id: NewUser, caller: SignedIn, runtime: Service, if_match: IfMatch = None, detach: DetachGrants = False
) -> Written:
    """Delete a user, with all that they hold and keep. Their id stays unknown until it is revived."""
    return Written(revision=await users.delete(runtime, caller, user_id, if_match=if_match, detach=detach))


@router.get("/me")
async def get_me(caller: SignedIn, runtime: Service, response: Response) -> Me:
    """Who you are, and what your user type says."""
    user, user_type, readonly, roles = await users.me(runtime, caller)
    response.headers["ETag"] = preconditions.etag(user.entry)
    return Me(
        **_fields(user) | {"admin": caller.admin},
        user_type_value=user_type.get("value"),
        user_type_text=user_type.get("text"),
        readonly=readonly,
        hidden_languages=user_type.get("hidden_languages", []),
        roles=roles,
    )


@router.patch("/me", responses=documented(409, 412))
async def edit_me(
    profile: Annotated[Profile, Body(examples=[{"short_name": "Boss"}])],
    caller: SignedIn,
    runtime: Service,
    if_match: IfMatch = None,
) -> Written:
    """Edit your own names and e-mail address. A read-only user may too."""
    return Written(revision=await users.put(runtime, caller, caller.id, _entry(profile), if_match=if_match))
