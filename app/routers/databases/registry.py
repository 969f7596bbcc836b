"""The register of governed databases, and their collaborators."""

from typing import Annotated, Literal

from fastapi import APIRouter, Path
from pydantic import Field, SecretStr

from app.pg.pools import Login
from app.policy.document.models import Strict
from app.policy.names import Id, PlainName
from app.routers.databases.parameters import DATABASE, DatabaseName, DryRun, Password, PgName
from app.routers.dependencies import Admin, Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, IfNoneMatch, Paged, PageLimit
from app.services.databases import collaborators, registry
from app.services.databases.collaborators import Collaborator
from app.services.databases.outcome import Outcome
from app.services.databases.registry import Registration

router = APIRouter(tags=["Databases"])

_COLLABORATOR = DATABASE + "/collaborators/{user:segment}"
UserId = Annotated[Id, Path(examples=["bo"])]
# Certificates too, as their file may also hold a key.
Pem = Annotated[SecretStr, Field(max_length=512 * 1024)]


class DatabaseLogin(Strict):
    """Where a database is, and the PostgreSQL role through which to ask it. That role needs no special rights."""

    host: PlainName = Field(description="A name, an address, or the folder of a Unix socket.", examples=["localhost"])
    port: int = Field(5432, ge=1, le=65535)
    database: PlainName | None = Field(None, description="Default: the name in the path.", examples=["shop"])
    user: PlainName = Field(examples=["grantline_reader"])
    password: Password = SecretStr("")
    sslmode: Literal["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] | None = Field(
        None, description="Default: `verify-full` with `sslrootcert`, and else `prefer`."
    )
    sslrootcert: Pem | None = Field(None, description="PEM text: the authorities to trust.")
    sslcert: Pem | None = Field(None, description="PEM text: a client certificate, and then its chain.")
    sslkey: Pem | None = Field(None, description="PEM text: its key, with no passphrase. Stored encrypted.")
    connect_timeout: float | None = Field(None, gt=0, le=300, description="Seconds that the server may take to wake.")
    send_passwords: bool = Field(
        False, description="Set a role's password by sending it, for a host that takes no hash."
    )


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
    root, cert, key = (pem.get_secret_value() if pem else None for pem in (body.sslrootcert, body.sslcert, body.sslkey))
    login = Login(
        body.host,
        body.port,
        body.database or name,
        body.user,
        body.password.get_secret_value(),
        body.sslmode or ("verify-full" if root else "prefer"),
        sslrootcert=root,
        sslcert=cert,
        sslkey=key,
        connect_timeout=body.connect_timeout,
        send_passwords=body.send_passwords,
    )
    return await registry.register(runtime, caller, name, login, dry_run, if_none_match)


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
