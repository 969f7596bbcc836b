"""Connections to the store. Every use has a deadline, and every outage becomes `StoreUnavailable` here."""

import asyncio
import logging
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakSet

import asyncpg

from app.errors import StoreUnavailable
from app.libpq.connecting import LoginFailure, reach
from app.libpq.durability import DURABLE
from app.libpq.poolers import mark_pooled
from app.libpq.targets import ConnectionTarget, read_target
from app.libpq.urls import BadUrl
from app.store.dead_connections import Backend, DeadConnections, WatchedConnection
from app.store.hang_detector import HangDetector

if TYPE_CHECKING:
    Connection: TypeAlias = asyncpg.Connection[asyncpg.Record]
else:
    Connection = asyncpg.Connection

log = logging.getLogger("grantline.store")

QUICK_SECONDS = 2
"""For reading the change log, which every request waits for."""
READ_SECONDS = 10
LONG_SECONDS = 600
"""For work that grows with the store or with a document."""

BEGIN_READ_COMMITTED = "BEGIN ISOLATION LEVEL READ COMMITTED"
"""For work that waits for a lock and must then see what its holder did, whatever the server's default is."""

# Not an answer to a statement, but the server or the network failing. A restore in progress shows as missing tables.
OUTAGES = (
    OSError,
    LoginFailure,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,
    asyncpg.InsufficientResourcesError,
    asyncpg.InvalidAuthorizationSpecificationError,
    asyncpg.InvalidCatalogNameError,
    asyncpg.InvalidSchemaNameError,
    asyncpg.UndefinedTableError,
    asyncpg.InsufficientPrivilegeError,
    asyncpg.ObjectNotInPrerequisiteStateError,
    asyncpg.InvalidTransactionStateError,
    asyncpg.DeadlockDetectedError,
)

# The planner overrates recursive queries, so a server that has JIT would compile each miss, for seconds.
# A pooler makes up the process id that it announces, so through one this sets nothing and selects no row.
_NO_JIT_IF_DIRECT = "SELECT set_config('jit', 'off', false) WHERE pg_backend_pid() = {announced}"
_STARTED = "SELECT backend_start FROM pg_stat_get_activity(pg_backend_pid())"


class _Pooled(WatchedConnection):
    """Through a pooler each transaction may get another backend, so nothing may outlast one."""

    pooled = True

    async def prepare(self, query: str, **options: Any) -> Any:
        """SQLAlchemy asks for named statements, which would collide with those of the backend's next client."""
        options["name"] = ""
        return await super().prepare(query, **options)


def store_target(url: str) -> ConnectionTarget:
    """Read anew for each connection, so that a changed password file needs no restart."""
    try:
        target = read_target(url)
    except BadUrl as fault:
        raise LoginFailure(f"GRANTLINE_DATABASE_URL {fault}") from None
    if target.tls.mode == "verify-ca" and target.tls.root is None and not all(host.socket for host in target.hosts):
        raise LoginFailure("sslmode=verify-ca needs sslrootcert: anyone can get a public certificate")
    # A standby lags, so it could confirm a cache that a write has outdated.
    session = "read-write" if target.session == "read-write" else "primary"
    return replace(target, session=session, connect_seconds=target.connect_seconds or READ_SECONDS)


async def connect(url: str, kind: type[Connection] = Connection) -> Connection:
    # With no settings of ours, as PgBouncer refuses most at startup.
    target = store_target(url)
    connection: Connection = (await reach(target, {}, connection_class=kind)).connection
    direct = False
    try:
        async with asyncio.timeout(READ_SECONDS):
            direct = (
                await connection.execute(_NO_JIT_IF_DIRECT.format(announced=connection.get_server_pid())) == "SELECT 1"
            )
    finally:
        if not direct:
            connection.terminate()
    if not direct:
        connection = (await reach(target, {}, connection_class=_Pooled)).connection
        mark_pooled(connection)
    return connection


def without_jit(connection: Connection) -> str:
    """What must follow a BEGIN: nothing on a direct connection. Through a pooler, only a transaction keeps JIT off."""
    # Not `isinstance`, which asyncpg makes true of every connection.
    return "; SET LOCAL jit = off" if getattr(connection, "pooled", False) else ""


def unavailable(error: BaseException) -> StoreUnavailable:
    """The cause goes to the log alone: it may name a host or a role."""
    log.warning("The store is unavailable: %r", error)
    return StoreUnavailable("Grantline cannot reach its store, so it cannot know the answer; try again shortly")


async def _no_reset(_: object) -> None:
    """Nothing here sets session state, and the default reset would double the cost of a short query."""


class Connections:
    def __init__(self, url: str, probe: Callable[[], Awaitable[None]], size: int = 12) -> None:
        self.url = url
        self._pool = asyncpg.create_pool(min_size=0, max_size=size, reset=_no_reset, connect=self._connect)
        self._all: WeakSet[WatchedConnection] = WeakSet()
        self._dead = DeadConnections(lambda: connect(url), on_death=self._drop_idle)
        self.hang_detector = HangDetector(probe)

    async def _connect(self, *_: Any, **__: Any) -> Connection:
        connection: Any = await connect(self.url, WatchedConnection)
        if not without_jit(connection):
            try:
                connection.backend = Backend(connection.get_server_pid(), await connection.fetchval(_STARTED))
            except BaseException:
                connection.terminate()
                raise
        return connection  # type: ignore[no-any-return]

    def _drop_idle(self) -> None:
        """What cut one connection in silence has most likely cut these, and each would cost a request its answer."""
        for connection in set(self._all).difference(self._dead.in_use):
            connection.terminate()

    async def open(self) -> None:
        await self._pool

    async def close(self) -> None:
        await self._dead.close()
        self._pool.terminate()
        # A transport lets go of its socket on the loop's next turn.
        await asyncio.sleep(0)

    @asynccontextmanager
    async def borrow(self, seconds: float = READ_SECONDS, *, begin: str | None = None) -> AsyncIterator[Connection]:
        """With `begin`, the block is a transaction opened by that statement, and committed if the block ends well.

        Whatever writes must give `begin`, which is what makes its commit durable.
        """
        try:
            async with self.hang_detector.over(seconds):
                async with asyncio.timeout(READ_SECONDS):
                    lent: Any = await self._pool.acquire()
                connection: WatchedConnection = lent._con
                self._all.add(connection)
                with self._dead.watching(connection):
                    try:
                        async with self._transaction(connection, begin):
                            yield lent
                    finally:
                        await self._pool.release(lent)
        except StoreUnavailable:
            self._drop_idle()
            raise
        except OUTAGES as error:
            raise unavailable(error) from error

    @asynccontextmanager
    async def _transaction(self, connection: WatchedConnection, begin: str | None) -> AsyncIterator[None]:
        writes = begin is not None and "READ ONLY" not in begin
        if setting := without_jit(connection):
            tag = f"grantline {secrets.token_hex(8)}"
            connection.backend = Backend(tag=tag)
            begin = f"{begin or BEGIN_READ_COMMITTED}{setting}; SET LOCAL application_name = '{tag}'"
        try:
            if begin:
                # A connection that died unnoticed must not hold a write's turn for its whole deadline.
                async with asyncio.timeout(READ_SECONDS):
                    await connection.execute(f"{begin}; {DURABLE}" if writes else begin)
            try:
                yield
            except Exception as error:
                if begin and not isinstance(error, OUTAGES):
                    await connection.execute("ROLLBACK")
                raise
            if begin:
                await connection.execute("COMMIT")
        except (*OUTAGES, asyncio.CancelledError):
            # Rolling back or cancelling would wait for a server that may never answer.
            connection.terminate()
            if writes:
                self._dead.abandon(connection.backend)
            raise
