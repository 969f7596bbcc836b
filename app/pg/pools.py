"""Small pools of connections to governed databases. Every use has a deadline, and no pool waits for another."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import asyncpg

from app.errors import DatabaseUnavailable
from app.pg import session_settings
from app.pg.login import DEADLINE_SECONDS, Connection, Login, LoginFailure, connect, try_login

__all__ = ["Connection", "Login", "Pools", "try_login"]

T = TypeVar("T")

# What the server or the network did, as against what a statement asked for.
_OUTAGES = (
    OSError,
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,
    asyncpg.InsufficientResourcesError,
    asyncpg.InternalClientError,
)

# No more than these wait for a server to wake, as each holds a place that a request for another database could use.
_PATIENT_BORROWERS = 256


class _Pool:
    def __init__(self, size: int) -> None:
        self.places = asyncio.Semaphore(size)
        self.idle: dict[Connection, asyncio.TimerHandle] = {}
        self.borrowers = 0

    def keep(self, connection: Connection, seconds: float) -> None:
        self.idle[connection] = asyncio.get_running_loop().call_later(seconds, self._drop, connection)

    def take(self) -> Connection | None:
        """The connection that was used last, so that the others can run out their idle time."""
        if not self.idle:
            return None
        connection, timer = self.idle.popitem()
        timer.cancel()
        return connection

    def empty(self) -> None:
        for connection in list(self.idle):
            self._drop(connection)

    def _drop(self, connection: Connection) -> None:
        self.idle.pop(connection).cancel()
        connection.terminate()


class Pools:
    """One pool a login, made on first use.

    A doubtful connection is terminated, never closed or cancelled politely: both of those wait for the server.
    """

    def __init__(self, *, size: int = 4, max_pools: int = 64, idle_seconds: float = 60) -> None:
        self._size = size
        self._max_pools = max_pools
        self._idle_seconds = idle_seconds
        self._pools: dict[Login, _Pool] = {}  # least recently used first

    async def read(self, login: Login, query: str, *arguments: object) -> Any:
        """The value of a query that is safe to repeat. On a direct connection it takes one round trip."""
        borrowed = self._borrow(login, DEADLINE_SECONDS, lambda c: session_settings.read(c, query, *arguments))
        async with borrowed as (_, value):
            return value

    @asynccontextmanager
    async def connection(self, login: Login, seconds: float = DEADLINE_SECONDS) -> AsyncIterator[Connection]:
        """A live connection for a block that must end within `seconds`. What the block sets does not outlast it.

        It may lead to a pooler, so the block starts with `session_settings.begin` and sets only what is local.
        """
        async with self._borrow(login, seconds, lambda c: c.execute("SELECT")) as (connection, _):
            yield connection
            if connection.is_closed() or connection.is_in_transaction():
                connection.terminate()
            else:
                await session_settings.reset(connection)

    async def close(self) -> None:
        """Close the idle connections now, and each borrowed one as it comes back."""
        while self._pools:
            self._pools.popitem()[1].empty()
        # A transport lets go of its socket on the loop's next turn.
        await asyncio.sleep(0)

    @asynccontextmanager
    async def _borrow(
        self, login: Login, seconds: float, first_use: Callable[[Connection], Awaitable[T]]
    ) -> AsyncIterator[tuple[Connection, T]]:
        """A connection on which `first_use` has worked, and what that returned."""
        pool = self._pool(login)
        if pool.borrowers < _PATIENT_BORROWERS:
            seconds += login.waking_seconds
        pool.borrowers += 1
        connection = None
        try:
            async with asyncio.timeout(seconds), pool.places:
                if connection := pool.take():
                    try:
                        result = await first_use(connection)
                    except Exception as error:
                        if not _is_outage(error, connection):
                            raise
                        # It was cut while idle, and so most likely were the others.
                        connection.terminate()
                        pool.empty()
                        connection = None
                if connection is None:
                    connection = await connect(login)
                    result = await first_use(connection)
                yield connection, result
                if self._pools.get(login) is pool and not connection.is_closed():
                    pool.keep(connection, self._idle_seconds)
                    connection = None
        except TimeoutError:
            raise _unavailable(login, f"it did not answer within {seconds:g} s") from None
        except LoginFailure as failure:
            raise _unavailable(login, str(failure)) from failure
        except Exception as error:
            if connection is not None and _is_outage(error, connection):
                raise _unavailable(login, str(error).partition("\n")[0]) from error
            raise
        finally:
            pool.borrowers -= 1
            if connection is not None:
                connection.terminate()

    def _pool(self, login: Login) -> _Pool:
        pool = self._pools.pop(login, None)
        if pool is None:
            if len(self._pools) >= self._max_pools:
                unused = next((key for key, other in self._pools.items() if not other.borrowers), None)
                if unused is None:
                    raise _unavailable(login, f"all {self._max_pools} connection pools are in use")
                self._pools.pop(unused).empty()
            pool = _Pool(self._size)
        self._pools[login] = pool
        return pool


def _is_outage(error: Exception, connection: Connection) -> bool:
    return isinstance(error, _OUTAGES) or connection.is_closed()


def _unavailable(login: Login, cause: str) -> DatabaseUnavailable:
    return DatabaseUnavailable(f"The database {login.database!r} is unavailable: {cause}")
