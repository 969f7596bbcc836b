"""The PostgreSQL roles of a governed database's server."""

from typing import Annotated, Self

from fastapi import APIRouter, Path, Query
from pydantic import ConfigDict, Field, model_validator

from app.pg.manage.dropping import Obstacles
from app.pg.manage.members import MembershipOptions
from app.pg.manage.roles import Member
from app.policy.document.models import Strict
from app.routers.databases.parameters import DATABASE, Cascade, DatabaseName, DryRun, Password, PgName
from app.routers.dependencies import Admin, Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, IfNoneMatch, Paged, PageLimit
from app.services.databases import passwords, roles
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
    """A group, or with `login` and a `password` a login role."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"login": False}]})
    login: bool = False
    password: Password | None = None

    @model_validator(mode="after")
    def _password_goes_with_login(self) -> Self:
        if self.login != (self.password is not None):
            raise ValueError("a login role needs `login: true` and a `password`; a group takes neither")
        return self


class NewRoleName(Strict):
    name: PgName = Field(examples=["reporting"])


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
    """Create a group that the caller's role administers or, as an admin, a configured login role."""
    if body.password is None:
        return await roles.create_group(runtime, caller, name, role, dry_run, if_none_match)
    return await roles.create_login(
        runtime, caller, name, role, body.password.get_secret_value(), dry_run, if_none_match
    )


@router.patch(_ROLE)
async def rename_postgres_role(
    name: DatabaseName, role: RoleInPath, body: NewRoleName, caller: SignedIn, runtime: Service, dry_run: DryRun = False
) -> Outcome:
    """Rename a role. Its collaborators and its stored password follow."""
    return await roles.rename_role(runtime, caller, name, role, body.name, dry_run)


@router.delete(_ROLE)
async def drop_postgres_role(
    name: DatabaseName, role: RoleInPath, caller: SignedIn, runtime: Service, heir: Heir = None, dry_run: DryRun = False
) -> Outcome:
    """Drop a role, passing its objects to the heir. Its users stop being collaborators."""
    return await roles.drop_role(runtime, caller, name, role, heir, dry_run)


@router.get(_ROLE + "/blockers")
async def get_drop_blockers(name: DatabaseName, role: RoleInPath, caller: SignedIn, runtime: Service) -> Obstacles:
    """Show what an heir would take, and what would stop the drop, in this database and in others."""
    return await roles.drop_blockers(runtime, caller, name, role)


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
