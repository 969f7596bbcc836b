"""Opens a connection to a target. asyncpg is given one address at a time, and left nothing to look up."""

import asyncio
import os
import random
import socket
import ssl
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import asyncpg
from asyncpg.connect_utils import SessionAttribute

from app.libpq.failover import first_to_answer
from app.libpq.targets import ConnectionTarget, TargetHost
from app.libpq.tls import BadTlsSetting, context_for

_FAILURES = (
    OSError,
    ValueError,
    BadTlsSetting,
    asyncpg.PostgresError,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
)
_REFUSALS = (asyncpg.InvalidAuthorizationSpecificationError, asyncpg.InsufficientPrivilegeError)
# PgBouncer gives every error of its own the state of a protocol violation.
_POOLER_REFUSALS = ("authentication failed", "no such user")
_LONGEST_SECONDS = 60

# Each parameter's socket option, and its default. The system's own wait two hours.
_TCP_OPTIONS = {
    "keepalives_idle": ("TCP_KEEPIDLE" if hasattr(socket, "TCP_KEEPIDLE") else "TCP_KEEPALIVE", 10),
    "keepalives_interval": ("TCP_KEEPINTVL", 5),
    "keepalives_count": ("TCP_KEEPCNT", 3),
    "tcp_user_timeout": ("TCP_USER_TIMEOUT", 0),
}


class LoginFailure(Exception):
    """No connection was made. The message is the cause, and holds no password."""

    def __init__(self, cause: str, *, refused: bool = False) -> None:
        super().__init__(cause)
        self.refused = refused
        """The server is up, and turned this role away."""


class Reached(NamedTuple):
    """A connection, and the way that it took."""

    connection: Any
    host: TargetHost
    tls: ssl.SSLContext | None


async def reach(target: ConnectionTarget, settings: Mapping[str, str], **options: Any) -> Reached:
    """`settings` outrank the target's. `options` are asyncpg's."""
    options["server_settings"] = {"application_name": "grantline", **dict(target.settings), **settings}
    if target.session == "prefer-standby":
        with suppress(LoginFailure):
            return await _any_host(replace(target, session="standby"), options)
        target = replace(target, session="any")
    return await _any_host(target, options)


def socket_of(connection: Any) -> socket.socket | None:
    found: socket.socket | None = connection._transport.get_extra_info("socket")
    return found


def keep_alive(sock: socket.socket | None, target: ConnectionTarget) -> None:
    if sock is None or sock.family == socket.AF_UNIX:
        return
    given = dict(target.keepalives)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, bool(given.get("keepalives", 1)))
    for name, (option, default) in _TCP_OPTIONS.items():
        if (value := given.get(name, default)) and hasattr(socket, option):
            try:
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
            except OSError:
                raise OSError(f"this system does not take that value of {name}") from None


async def _any_host(target: ConnectionTarget, options: dict[str, Any]) -> Reached:
    def discard(reached: Reached) -> None:
        reached.connection.terminate()

    async def at_address(host: TargetHost) -> Reached:
        return await _negotiate(target, host, options)

    async def at_host(host: TargetHost) -> Reached:
        try:
            async with asyncio.timeout(target.connect_seconds):
                addresses = await _addresses(host)
            return await first_to_answer(addresses, at_address, discard)
        except (OSError, ValueError) as lookup_error:
            error: Exception = lookup_error
        except ExceptionGroup as group:
            if group.split(_FAILURES)[1]:
                raise
            # Of localhost's two addresses, the one at which a server spoke has more to tell.
            error = min(
                group.exceptions, key=lambda each: isinstance(each, OSError) and not isinstance(each, ssl.SSLError)
            )
        place = f"{host.name!r}, port {host.port}: " if len(target.hosts) > 1 else ""
        cause = _cause(error)
        raise LoginFailure(place + cause, refused=isinstance(error, _REFUSALS) or cause.endswith(_POOLER_REFUSALS))

    hosts = random.sample(target.hosts, len(target.hosts)) if target.shuffle else target.hosts
    try:
        return await first_to_answer(hosts, at_host, discard)
    except ExceptionGroup as group:
        failures = [error for error in group.exceptions if isinstance(error, LoginFailure)]
        if len(failures) < len(group.exceptions):
            raise
        raise LoginFailure("; ".join(map(str, failures)), refused=any(each.refused for each in failures)) from None


async def _addresses(host: TargetHost) -> list[TargetHost]:
    if host.socket or host.address:
        return [host]
    try:
        # An address needs no thread.
        socket.getaddrinfo(host.name, host.port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
        return [replace(host, address=host.name)]
    except socket.gaierror:
        found = await asyncio.get_running_loop().getaddrinfo(host.name, host.port, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(replace(host, address=str(place[0])) for *_, place in found))


async def _negotiate(target: ConnectionTarget, host: TargetHost, options: dict[str, Any]) -> Reached:
    """libpq's TLS modes. Given a mode by name, asyncpg would go by its own files and variables."""
    mode = "disable" if host.socket else target.tls.mode
    if mode not in ("allow", "prefer"):
        return await _open(target, host, mode != "disable", options)
    try:
        return await _open(target, host, mode == "prefer", options)
    except (ConnectionRefusedError, asyncpg.InvalidPasswordError):
        raise
    except (ConnectionError, ssl.SSLError, asyncpg.InvalidAuthorizationSpecificationError) as first:
        try:
            return await _open(target, host, mode == "allow", options)
        except ConnectionError:
            raise first from None


async def _open(target: ConnectionTarget, host: TargetHost, encrypted: bool, options: dict[str, Any]) -> Reached:
    tls = None
    if encrypted and target.tls.verifies:
        tls = await asyncio.to_thread(context_for, target.tls, host.name)  # The system's authorities are many.
    elif encrypted:
        tls = context_for(target.tls, host.name)
    # Each argument that is left out would be read from a PG* variable or from ~/.pgpass.
    connection = await asyncpg.connect(
        host=host.socket or host.address,
        port=host.port,
        database=target.database,
        user=target.user,
        password=host.password,
        ssl=tls or False,
        direct_tls=encrypted and target.tls.direct,
        target_session_attrs=SessionAttribute(target.session),
        krbsrvname=target.krbsrvname,
        gsslib="gssapi",
        # For each try, since a host that is slow to answer is slow again once it has declined TLS.
        timeout=target.connect_seconds or _LONGEST_SECONDS,
        **options,
    )
    try:
        keep_alive(socket_of(connection), target)
    except OSError:
        connection.terminate()
        raise
    return Reached(connection, host, tls)


def _cause(error: BaseException) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"the server's certificate is not trusted ({error.verify_message})"
        case ssl.SSLError():
            return f"TLS failed ({error.reason})"
        case socket.gaierror():
            return "the host name is not known"
        case FileNotFoundError():
            return "that folder has no PostgreSQL socket for that port"
        case TimeoutError():
            return "it did not answer in time"
        case OSError(errno=int(number)):
            return os.strerror(number).lower()
        case asyncpg.TargetServerAttributeNotMatched():
            return "the server is not of the kind that is needed, such as a standby where it must be a primary"
        case OSError() | asyncpg.PostgresError() | BadTlsSetting():
            return str(error).partition("\n")[0] or "the server closed the connection"
        case ValueError():
            # Its own message could quote a piece of the password.
            return "the host or the password is not in a form that can be sent"
        case _:
            return "the server does not speak PostgreSQL's protocol, or asks for more than a password"
