"""The PostgreSQL roles of a governed database's server."""

from typing import Annotated, Self

from fastapi import APIRouter, Path, Query
from pydantic import ConfigDict, Field, model_validator

from app.pg.manage.dropping import Obstacles
from app.pg.manage.members import MembershipOptions
from app.pg.manage.roles import LoginSettings, Member
from app.policy.document.models import Strict
from app.policy.names import Instant
from app.routers.databases.parameters import DATABASE, Cascade, DatabaseName, DryRun, PgName
from app.routers.dependencies import Admin, Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, IfNoneMatch, Paged, PageLimit
from app.services.databases import passwords, roles
from app.services.databases.logins import Password
from app.services.databases.outcome import Outcome
from app.services.databases.roles import ReflectedRole

router = APIRouter(tags=["PostgreSQL roles"], responses=documented(404, 409))

_ROLE = DATABASE + "/roles/{role:segment}"
_MEMBER = _ROLE + "/members/{member:segment}"
RoleInPath = Annotated[PgName, Path(examples=["analysts"])]
LoginName = Annotated[PgName, Path(examples=["clerk"])]
Heir = Annotated[
    PgName | None, Query(description="Takes what the role owns. Needed if it owns anything.", examples=["clerk"])
]


class NewRole(Strict):
    """A group, or with `login` a login role, which may have a `password`."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"login": False}]})
    login: bool = False
    password: Password | None = None

    @model_validator(mode="after")
    def _password_goes_with_login(self) -> Self:
        if self.password is not None and not self.login:
            raise ValueError("a `password` needs `login: true`; a group takes neither")
        return self


class NewRoleName(Strict):
    """What is left out stays as it is. All but `name` are for an admin."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"name": "reporting"}]})
    name: PgName | None = None
    password: Password | None = Field(None, description="Null removes it.")
    login: bool | None = None
    valid_until: Instant | None = Field(None, description="When the password expires. Null is never.")
    connection_limit: int | None = Field(None, strict=True, ge=-1, lt=2**31, description="Null or -1 is no limit.")

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.model_fields_set:
            raise ValueError(f"give at least one of {', '.join(type(self).model_fields)}")
        for field in self.model_fields_set & {"name", "login"}:
            if getattr(self, field) is None:
                raise ValueError(f"`{field}` cannot be null; leave it out to keep it")
        return self

    def settings(self) -> LoginSettings:
        given, settings = self.model_fields_set, LoginSettings()
        if "password" in given:
            settings["password"] = None if self.password is None else self.password.get_secret_value()
        if self.login is not None:
            settings["login"] = self.login
        if "valid_until" in given:
            settings["valid_until"] = self.valid_until
        if "connection_limit" in given:
            settings["connection_limit"] = None if self.connection_limit == -1 else self.connection_limit
        return settings


class RolePassword(Strict):
    password: Password = Field(examples=["the role's present password"])


class MemberOptions(Strict):
    """`inherit` and `set` need PostgreSQL 16. Left out, they stay as they are."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"admin": False}]})
    admin: bool = Field(False, description="May grant and revoke this membership.")
    inherit: bool | None = Field(None, description="Has the role's privileges without SET ROLE.")
    set: bool | None = Field(None, description="May SET ROLE to it, and give it objects.")


@router.get(DATABASE + "/roles")
async def list_postgres_roles(
    name: DatabaseName, caller: SignedIn, runtime: Service, limit: PageLimit = DEFAULT_LIMIT, cursor: Cursor = None
) -> Paged[ReflectedRole]:
    """List every role of the server, with its members."""
    return Paged(**(await roles.list_roles(runtime, caller, name, limit, cursor))._asdict())


@router.get(_ROLE)
async def get_postgres_role(name: DatabaseName, role: RoleInPath, caller: SignedIn, runtime: Service) -> ReflectedRole:
    """Show one role, with its members."""
    return await roles.get_role(runtime, caller, name, role)


@router.put(_ROLE, responses=documented(412))
async def create_postgres_role(
    name: DatabaseName,
    role: RoleInPath,
    body: NewRole,
    caller: SignedIn,
    runtime: Service,
    dry_run: DryRun = False,
    if_none_match: IfNoneMatch = None,
) -> Outcome:
    """Create a group that the caller's role administers or, as an admin, a login role, whose password is stored."""
    if not body.login:
        return await roles.create_group(runtime, caller, name, role, dry_run, if_none_match)
    password = None if body.password is None else body.password.get_secret_value()
    return await roles.create_login(runtime, caller, name, role, password, dry_run, if_none_match)


@router.patch(_ROLE)
async def rename_postgres_role(
    name: DatabaseName, role: RoleInPath, body: NewRoleName, caller: SignedIn, runtime: Service, dry_run: DryRun = False
) -> Outcome:
    """Rename a role, or change how it logs in. Its collaborators and its stored password follow."""
    return await roles.alter_role(runtime, caller, name, role, body.name or role, body.settings(), dry_run)


@router.delete(_ROLE)
async def drop_postgres_role(
    name: DatabaseName, role: RoleInPath, caller: SignedIn, runtime: Service, heir: Heir = None, dry_run: DryRun = False
) -> Outcome:
    """Drop a role, passing its objects to the heir. Its users stop being collaborators."""
    return await roles.drop_role(runtime, caller, name, role, heir, dry_run)


@router.get(_ROLE + "/blockers")
async def get_drop_blockers(
    name: DatabaseName, role: RoleInPath, caller: SignedIn, runtime: Service, heir: Heir = None
) -> Obstacles:
    """Show what an heir would take, what else the drop would do, and what would stop it, in any database."""
    return await roles.drop_blockers(runtime, caller, name, role, heir)


@router.put(_ROLE + "/password", responses=documented(412))
async def configure_postgres_role(
    name: DatabaseName,
    role: LoginName,
    body: RolePassword,
    caller: Admin,
    runtime: Service,
    dry_run: DryRun = False,
    if_none_match: IfNoneMatch = None,
) -> Outcome:
    """Try a login role's present password, and store it encrypted. The password in PostgreSQL is not changed."""
    return await passwords.configure(
        runtime, caller, name, role, body.password.get_secret_value(), dry_run, if_none_match
    )


@router.delete(_ROLE + "/password")
async def forget_postgres_role(
    name: DatabaseName, role: LoginName, caller: Admin, runtime: Service, dry_run: DryRun = False
) -> Outcome:
    """Remove a role's stored password, and nothing else."""
    return await passwords.forget(runtime, caller, name, role, dry_run)


@router.get(_ROLE + "/members")
async def list_postgres_members(
    name: DatabaseName,
    role: RoleInPath,
    caller: SignedIn,
    runtime: Service,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Paged[Member]:
    """List a role's direct members, each with its grantor and options."""
    return Paged(**(await roles.list_members(runtime, caller, name, role, limit, cursor))._asdict())


@router.put(_MEMBER, responses=documented(412))
async def put_postgres_member(
    name: DatabaseName,
    role: RoleInPath,
    member: LoginName,
    body: MemberOptions,
    caller: SignedIn,
    runtime: Service,
    cascade: Cascade = False,
    dry_run: DryRun = False,
    if_none_match: IfNoneMatch = None,
) -> Outcome:
    """Grant a membership, with or without admin access, or change its options."""
    options = MembershipOptions(body.admin, body.inherit, body.set)
    return await roles.put_member(runtime, caller, name, role, member, options, cascade, dry_run, if_none_match)


@router.delete(_MEMBER)
async def remove_postgres_member(
    name: DatabaseName,
    role: RoleInPath,
    member: LoginName,
    caller: SignedIn,
    runtime: Service,
    cascade: Cascade = False,
    dry_run: DryRun = False,
) -> Outcome:
    """Revoke a membership, and report any grant of it that only another role can revoke."""
    return await roles.remove_member(runtime, caller, name, role, member, cascade, dry_run)
