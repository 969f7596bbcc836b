"""Opening one connection to a governed database, with nothing but what its login says."""

import asyncio
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import asyncpg

from app.errors import InvalidRequest
from app.libpq.connecting import LoginFailure, reach
from app.libpq.targets import ConnectionTarget, TargetHost
from app.libpq.tls import SSL_MODES, Tls
from app.pg.names import name_fault

__all__ = ["DEADLINE_SECONDS", "Connection", "Login", "LoginFailure", "connect", "try_login"]

if TYPE_CHECKING:
    Connection: TypeAlias = asyncpg.Connection[asyncpg.Record]
else:
    Connection = asyncpg.Connection

DEADLINE_SECONDS = 2.5
OLDEST_MAJOR = 14

# Sent at startup, where they outrank whatever ALTER DATABASE or ALTER ROLE has set, and survive RESET ALL.
_SESSION = {
    "application_name": "grantline",
    # Nothing that the database's users create can stand in for a table, function or operator of the catalog.
    "search_path": "pg_catalog, pg_temp",
    "standard_conforming_strings": "on",
    "default_transaction_isolation": "read committed",
    # A backend that was given up on stops by itself.
    "statement_timeout": f"{DEADLINE_SECONDS + 0.5}s",
    # The catalog query is planned once a connection, and stays on its indexes however much the catalog grows.
    "plan_cache_mode": "force_generic_plan",
    "enable_seqscan": "off",
    "enable_bitmapscan": "off",
    "enable_memoize": "off",
    "max_parallel_workers_per_gather": "0",
    "jit": "off",
}
_POOLER = "this is a connection pooler, which cannot keep a session's settings; give PostgreSQL's own host and port"


@dataclass(frozen=True, slots=True)
class Login:
    """Where a database is, and as whom to enter it. `host` may be the folder of a Unix socket."""

    host: str
    port: int
    database: str
    user: str
    password: str = field(repr=False)
    sslmode: str = "prefer"
    from_url: ConnectionTarget | None = None
    """All that a URL said. The fields above then only name the login."""

    @classmethod
    def to(cls, target: ConnectionTarget) -> "Login":
        host = target.hosts[0]
        return cls(host.name, host.port, target.database, target.user, host.password, target.tls.mode, target)

    @property
    def target(self) -> ConnectionTarget:
        host = TargetHost(self.host, self.port, self.password)
        return self.from_url or ConnectionTarget((host,), self.database, self.user, Tls(self.sslmode))


async def try_login(login: Login) -> None:
    """Log in once and leave, or say why that can't be done."""
    try:
        async with asyncio.timeout(DEADLINE_SECONDS):
            connection = await connect(login)
    except TimeoutError:
        cause = f"the server did not answer within {DEADLINE_SECONDS} s"
    except LoginFailure as failure:
        cause = str(failure)
    else:
        connection.terminate()
        return
    raise InvalidRequest(
        f"Cannot log in to database {login.database!r} at {login.host!r}, port {login.port}, "
        f"as {login.user!r}: {cause}",
        code="login_failed",
    )


async def connect(login: Login) -> Connection:
    """A new connection. The caller sets the deadline."""
    _check(login)
    try:
        reached = await reach(login.target, _SESSION, max_cached_statement_lifetime=0, max_cacheable_statement_size=0)
        connection = await _direct(reached.connection)
    except LoginFailure as failure:
        if "unsupported startup parameter" in str(failure):
            raise LoginFailure(_POOLER) from None
        raise
    except (OSError, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError) as error:
        refused = isinstance(error, asyncpg.InsufficientPrivilegeError)
        raise LoginFailure(str(error).partition("\n")[0], refused=refused) from None
    major = connection.get_server_version().major
    if major < OLDEST_MAJOR:
        connection.terminate()
        raise LoginFailure(f"the server is PostgreSQL {major}, and Grantline needs {OLDEST_MAJOR} or later")
    return connection


async def _direct(connection: Connection) -> Connection:
    """A pooler that is told to ignore our settings drops `search_path` silently. It makes up its process id."""
    same_backend = f"SELECT WHERE pg_catalog.pg_backend_pid() OPERATOR(pg_catalog.=) {connection.get_server_pid()}"
    try:
        if await connection.execute(same_backend) != "SELECT 1":
            raise LoginFailure(_POOLER)
    except BaseException:
        connection.terminate()
        raise
    return connection


def _check(login: Login) -> None:
    """asyncpg fills an empty field from the environment, and PostgreSQL cuts a long name short."""
    if not login.host or not login.host.isprintable():
        raise LoginFailure("the host is empty or holds a control character")
    if not 0 < login.port < 65536:
        raise LoginFailure("the port must be from 1 to 65535")
    for label, name in (("database", login.database), ("user", login.user)):
        if fault := name_fault(name):
            raise LoginFailure(f"{label}: {fault}")
    if re.search("[\0\ud800-\udfff]", login.password):
        raise LoginFailure("the password holds a character that cannot be sent")
    if login.sslmode not in SSL_MODES:
        raise LoginFailure(f"sslmode must be one of {', '.join(SSL_MODES)}")
