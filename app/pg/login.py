"""Opening one connection to a governed database, with nothing but what its login says."""

import asyncio
import os
import re
import socket
import ssl
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import asyncpg
from asyncpg.connect_utils import SessionAttribute

from app.errors import InvalidRequest
from app.pg.names import name_fault

if TYPE_CHECKING:
    Connection: TypeAlias = asyncpg.Connection[asyncpg.Record]
else:
    Connection = asyncpg.Connection

DEADLINE_SECONDS = 2.5
OLDEST_MAJOR = 14
SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")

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


class LoginFailure(Exception):
    """No connection was made. The message is the cause, and holds no password."""

    def __init__(self, cause: str, *, refused: bool = False) -> None:
        super().__init__(cause)
        self.refused = refused
        """The server is up, and turned this role away."""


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
        connection = await _direct(await _negotiate(login))
    except (OSError, ValueError, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError) as error:
        refused = isinstance(error, asyncpg.InvalidAuthorizationSpecificationError | asyncpg.InsufficientPrivilegeError)
        raise LoginFailure(_cause(error), refused=refused) from None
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


async def _negotiate(login: Login) -> Connection:
    """libpq's TLS modes. Given a mode by name, asyncpg would offer the certificates in ~/.postgresql."""
    if login.sslmode == "disable" or login.host.startswith("/"):
        return await _open(login, False)
    if login.sslmode.startswith("verify"):
        return await _open(login, await asyncio.to_thread(_verifying_tls, login.sslmode == "verify-full"))
    if login.sslmode == "require":
        return await _open(login, _unverified_tls())
    prefers_tls = login.sslmode == "prefer"
    try:
        return await _open(login, prefers_tls and _unverified_tls())
    except (ConnectionRefusedError, asyncpg.InvalidPasswordError):
        raise
    except (ConnectionError, ssl.SSLError, asyncpg.InvalidAuthorizationSpecificationError) as first:
        try:
            return await _open(login, not prefers_tls and _unverified_tls())
        except ConnectionError:
            raise first from None


async def _open(login: Login, tls: ssl.SSLContext | bool) -> Connection:
    # Each argument that is left out would be read from a PG* variable or from ~/.pgpass.
    return await asyncpg.connect(
        host=login.host,
        port=login.port,
        database=login.database,
        user=login.user,
        password=login.password,
        ssl=tls,
        direct_tls=False,
        target_session_attrs=SessionAttribute.any,
        krbsrvname="postgres",
        gsslib="gssapi",
        server_settings=_SESSION,
        max_cached_statement_lifetime=0,
        max_cacheable_statement_size=0,
    )


@cache
def _unverified_tls() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


def _verifying_tls(check_hostname: bool) -> ssl.SSLContext:
    context = ssl.create_default_context()
    context.check_hostname = check_hostname
    return context


def _cause(error: Exception) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"the server's certificate is not trusted ({error.verify_message})"
        case ssl.SSLError():
            return f"TLS failed ({error.reason})"
        case socket.gaierror():
            return "the host name is not known"
        case FileNotFoundError():
            return "that folder has no PostgreSQL socket for that port"
        case OSError(errno=int(number)):
            return os.strerror(number).lower()
        case asyncpg.ProtocolViolationError() if "unsupported startup parameter" in str(error):
            return _POOLER
        case OSError() | asyncpg.PostgresError():
            return str(error).partition("\n")[0]
        case ValueError():
            # Its own message could quote a piece of the password.
            return "the host or the password is not in a form that can be sent"
        case _:
            return "the server does not speak PostgreSQL's protocol, or asks for more than a password"
