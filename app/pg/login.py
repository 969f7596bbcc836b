"""Opening one connection to a governed database, with nothing but what its login says."""

import asyncio
import re
from dataclasses import dataclass, field

import asyncpg

from app.errors import InvalidRequest
from app.libpq.connecting import LoginFailure, reach
from app.libpq.targets import ConnectionTarget, TargetHost
from app.libpq.tls import SSL_MODES, Tls
from app.pg import session_settings
from app.pg.names import name_fault
from app.pg.session_settings import DEADLINE_SECONDS, Connection

__all__ = ["DEADLINE_SECONDS", "Connection", "Login", "LoginFailure", "connect", "try_login"]

OLDEST_MAJOR = 14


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
    sslrootcert: str | None = field(default=None, repr=False)
    sslcert: str | None = field(default=None, repr=False)
    sslkey: str | None = field(default=None, repr=False)
    connect_timeout: float | None = None
    send_passwords: bool = False
    """A password that management sets goes to the server as it is, and not as a hash."""

    @classmethod
    def to(cls, target: ConnectionTarget) -> "Login":
        host = target.hosts[0]
        return cls(host.name, host.port, target.database, target.user, host.password, target.tls.mode, target)

    @property
    def target(self) -> ConnectionTarget:
        host = TargetHost(self.host, self.port, self.password)
        tls = Tls(self.sslmode, self.sslrootcert, self.sslcert, self.sslkey)
        return self.from_url or ConnectionTarget((host,), self.database, self.user, tls, self.connect_timeout)

    @property
    def waking_seconds(self) -> float:
        """Added to every deadline: behind a pooler the server may be asleep though our connection is open."""
        return (self.from_url.connect_seconds if self.from_url else self.connect_timeout) or 0

    @property
    def deadline_seconds(self) -> float:
        return DEADLINE_SECONDS + self.waking_seconds


async def try_login(login: Login) -> None:
    """Log in once and leave, or say why that can't be done."""
    try:
        async with asyncio.timeout(login.deadline_seconds):
            connection = await connect(login)
    except TimeoutError:
        cause = f"the server did not answer within {login.deadline_seconds:g} s; a slow one needs connect_timeout"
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
    caching = {"max_cached_statement_lifetime": 0, "max_cacheable_statement_size": 0}
    reached = await reach(login.target, {"application_name": "grantline"}, **caching)
    connection: Connection = reached.connection
    try:
        if (major := connection.get_server_version().major) < OLDEST_MAJOR:
            raise LoginFailure(f"the server is PostgreSQL {major}, and Grantline needs {OLDEST_MAJOR} or later")
        await session_settings.prepare(connection)
    except (OSError, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError) as error:
        connection.terminate()
        refused = isinstance(error, asyncpg.InsufficientPrivilegeError)
        raise LoginFailure(str(error).partition("\n")[0], refused=refused) from None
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
