"""The register of governed databases, and their collaborators."""

from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import Field

from app.policy.document.models import Strict
from app.policy.names import Id
from app.routers.databases.parameters import DATABASE, DatabaseName, DryRun, PgName
from app.routers.dependencies import Admin, Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, IfNoneMatch, Paged, PageLimit
from app.services.databases import collaborators, registry
from app.services.databases.collaborators import Collaborator
from app.services.databases.logins import DatabaseLogin
from app.services.databases.outcome import Outcome
from app.services.databases.registry import Registration

router = APIRouter(tags=["Databases"])

_COLLABORATOR = DATABASE + "/collaborators/{user:segment}"
UserId = Annotated[Id, Path(examples=["bo"])]


class LoginRole(Strict):
    role: PgName = Field(description="An existing PostgreSQL role with LOGIN.", examples=["clerk"])


@router.get("/databases")
async def list_databases(
    caller: SignedIn, runtime: Service, limit: PageLimit = DEFAULT_LIMIT, cursor: Cursor = None
) -> Paged[Registration]:
    """List the databases that the caller collaborates on; for an admin or an auditor, all."""
    return Paged(**(await registry.list_databases(runtime, caller, limit, cursor))._asdict())


@router.get(DATABASE, responses=documented(404))
async def get_database(name: DatabaseName, caller: SignedIn, runtime: Service) -> Registration:
    """Show a registration, without its password and TLS key."""
    return await registry.get_database(runtime, caller, name)


@router.put(DATABASE, responses=documented(412))
async def register_database(
    name: DatabaseName,
    body: DatabaseLogin,
    caller: Admin,
    runtime: Service,
    dry_run: DryRun = False,
    if_none_match: IfNoneMatch = None,
) -> Outcome:
    """Register a database, or change its login. The login is tried first, and its secrets are stored encrypted."""
    return await registry.register(runtime, caller, name, body.login(name), dry_run, if_none_match)


@router.delete(DATABASE)
async def unregister_database(name: DatabaseName, caller: Admin, runtime: Service, dry_run: DryRun = False) -> Outcome:
    """Forget a database, its collaborators and its stored passwords. The database itself is not touched."""
    return await registry.unregister(runtime, caller, name, dry_run)


@router.get(DATABASE + "/collaborators", responses=documented(404))
async def list_collaborators(
    name: DatabaseName, caller: SignedIn, runtime: Service, limit: PageLimit = DEFAULT_LIMIT, cursor: Cursor = None
) -> Paged[Collaborator]:
    """List the users who have a login role on this database."""
    return Paged(**(await collaborators.list_collaborators(runtime, caller, name, limit, cursor))._asdict())


@router.get(_COLLABORATOR, responses=documented(404))
async def get_collaborator(name: DatabaseName, user: UserId, caller: SignedIn, runtime: Service) -> Collaborator:
    """Show a user's login role, and whether its password is stored."""
    return await collaborators.get_collaborator(runtime, caller, name, user)


@router.put(_COLLABORATOR, responses=documented(404, 409, 412))
async def put_collaborator(
    name: DatabaseName,
    user: UserId,
    body: LoginRole,
    caller: Admin,
    runtime: Service,
    dry_run: DryRun = False,
    if_none_match: IfNoneMatch = None,
) -> Outcome:
    """Give a user a login role, or another one."""
    return await collaborators.put_collaborator(runtime, caller, name, user, body.role, dry_run, if_none_match)


@router.delete(_COLLABORATOR, responses=documented(404))
async def remove_collaborator(
    name: DatabaseName, user: UserId, caller: Admin, runtime: Service, dry_run: DryRun = False
) -> Outcome:
    """Take a user off this database. Their PostgreSQL role stays."""
    return await collaborators.remove_collaborator(runtime, caller, name, user, dry_run)
