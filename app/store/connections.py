"""Connections to the store. Every use has a deadline, and every outage becomes `StoreUnavailable` here."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

import asyncpg

from app.errors import StoreUnavailable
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

_OPTIONS: dict[str, Any] = {
    # A standby lags, so it could confirm a cache that a write has outdated.
    "target_session_attrs": "primary",
    # PgBouncer refuses most other settings here.
    "server_settings": {"application_name": "grantline"},
    "timeout": READ_SECONDS,
}

# The planner overrates recursive queries, so a server that has JIT would compile each miss, for seconds.
# A pooler makes up the process id that it announces, so through one this sets nothing and selects no row.
_NO_JIT_IF_DIRECT = "SELECT set_config('jit', 'off', false) WHERE pg_backend_pid() = {announced}"


class _Pooled(Connection):
    """Through a pooler each transaction may get another backend, so nothing may outlast one."""

    pooled = True

    async def prepare(self, query: str, **options: Any) -> Any:
        """SQLAlchemy asks for named statements, which would collide with those of the backend's next client."""
        options["name"] = ""
        return await super().prepare(query, **options)


async def connect(url: str) -> Connection:
    connection: Connection = await asyncpg.connect(url, **_OPTIONS)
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
        connection = await asyncpg.connect(url, connection_class=_Pooled, statement_cache_size=0, **_OPTIONS)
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
        self.watch = HangDetector(probe)

    async def _connect(self, *_: Any, **__: Any) -> Connection:
        return await connect(self.url)

    async def open(self) -> None:
        await self._pool

    async def close(self) -> None:
        self._pool.terminate()
        # A transport lets go of its socket on the loop's next turn.
        await asyncio.sleep(0)

    @asynccontextmanager
    async def borrow(self, seconds: float = READ_SECONDS, *, begin: str | None = None) -> AsyncIterator[Connection]:
        """With `begin`, the block is a transaction opened by that statement, and committed if the block ends well."""
        try:
            async with self.watch.over(seconds):
                async with asyncio.timeout(READ_SECONDS):
                    connection: Any = await self._pool.acquire()
                try:
                    if setting := without_jit(connection):
                        begin = (begin or BEGIN_READ_COMMITTED) + setting
                    if begin:
                        # A connection that died unnoticed must not hold a write's turn for its whole deadline.
                        async with asyncio.timeout(READ_SECONDS):
                            await connection.execute(begin)
                    try:
                        yield connection
                    except Exception as error:
                        if begin and not isinstance(error, OUTAGES):
                            await connection.execute("ROLLBACK")
                        raise
                    if begin:
                        await connection.execute("COMMIT")
                except (*OUTAGES, asyncio.CancelledError):
                    # Rolling back or cancelling would wait for a server that may never answer.
                    _terminate(connection)
                    raise
                finally:
                    await self._pool.release(connection)
        except OUTAGES as error:
            raise unavailable(error) from error


def _terminate(connection: Connection) -> None:
    try:
        connection.terminate()
    except asyncpg.InterfaceError:
        return  # The pool has already taken back a connection that was cut.
