"""Finds a connection that has died in silence, while the store answers on others.

It is dead when we wait for its answer, no byte moves, and the store says that its backend is gone or waits for us.
A backend that computes, or waits for a lock or a disk, is left alone for as long as it takes.
"""

import asyncio
import logging
import socket
import sys
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import Context
from datetime import datetime
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

import asyncpg

from app.libpq.connecting import LoginFailure, socket_of
from app.sql_files import read_sql
from app.store.hang_detector import stall_proof_timeout

if TYPE_CHECKING:
    _Base = asyncpg.Connection[asyncpg.Record]
else:
    _Base = asyncpg.Connection

log = logging.getLogger("grantline.store")

_TICK_SECONDS = 0.75
_ASK_SECONDS = 2
_ORPHAN_SECONDS = 120  # By then the server has ended a write that is idle.
_BYTE_COUNTS = slice(120, 136)  # tcpi_bytes_acked and tcpi_bytes_received, in Linux's struct tcp_info


class Backend(NamedTuple):
    pid: int | None = None
    started: datetime | None = None
    tag: str | None = None


def _watched(method: Any) -> Any:
    async def call(self: "WatchedConnection", *arguments: Any, **options: Any) -> Any:
        self.calls += 1
        self.is_waiting = True
        try:
            return await method(self, *arguments, **options)
        finally:
            self.is_waiting = False

    return call


class WatchedConnection(_Base):
    """Knows whether it is waiting for the server."""

    backend = Backend()
    calls = 0
    is_waiting = False

    execute = _watched(_Base.execute)
    executemany = _watched(_Base.executemany)
    fetch = _watched(_Base.fetch)
    fetchrow = _watched(_Base.fetchrow)
    fetchval = _watched(_Base.fetchval)
    copy_records_to_table = _watched(_Base.copy_records_to_table)

    def progress(self) -> object:
        """Stays the same only while one call waits and no byte moves. None where that can't be told."""
        if sys.platform == "linux" and self.is_waiting and not self.is_closed() and (sock := socket_of(self)):
            with suppress(OSError):  # A Unix socket has no counts, and no network to lose.
                return self.calls, sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _BYTE_COUNTS.stop)[_BYTE_COUNTS]
        return None


class DeadConnections:
    """Runs only while a connection is in use, and asks the store only about one that has stood still."""

    def __init__(self, connect: Callable[[], Awaitable[_Base]], on_death: Callable[[], None]) -> None:
        self._connect = connect
        self._on_death = on_death
        self.in_use: list[WatchedConnection] = []
        self._orphans: dict[Backend, float] = {}
        self._inspector: _Base | None = None
        self._task: asyncio.Task[None] | None = None

    @contextmanager
    def watching(self, connection: WatchedConnection) -> Iterator[None]:
        self.in_use.append(connection)
        self._start()
        try:
            yield
        finally:
            self.in_use.remove(connection)

    def abandon(self, backend: Backend) -> None:
        """A backend may never hear that its connection was closed, and would keep its locks. It will be ended."""
        self._orphans[backend] = monotonic() + _ORPHAN_SECONDS
        self._start()

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _start(self) -> None:
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._patrol(), context=Context())

    async def _patrol(self) -> None:
        seen: dict[WatchedConnection, object] = {}
        suspects: list[WatchedConnection] = []
        try:
            while self.in_use or self._orphans:
                await asyncio.sleep(_TICK_SECONDS)
                before, seen = seen, {connection: connection.progress() for connection in self.in_use}
                still = [connection for connection, mark in seen.items() if mark and mark == before.get(connection)]
                if not still and not self._orphans:
                    self._disconnect()
                idle = await self._ask([connection.backend for connection in still], end=False)
                # An answer may be on its way, so it takes two findings, with nothing moving in between.
                earlier = suspects
                suspects = [each for each in still if each.backend in idle and each.progress() == seen[each]]
                for connection in set(earlier).intersection(suspects):
                    log.warning("A connection to the store has died in silence")
                    self.abandon(connection.backend)
                    connection.terminate()
                    self._on_death()
                await self._end_orphans()
        finally:
            self._disconnect()

    async def _end_orphans(self) -> None:
        """One that is still at work is tried again."""
        ended = await self._ask(list(self._orphans), end=True)
        self._orphans = {
            backend: until for backend, until in self._orphans.items() if backend not in ended and until > monotonic()
        }

    async def _ask(self, backends: Sequence[Backend], *, end: bool) -> list[Backend]:
        """Those that are gone or wait for us. Empty if the store can't say: the hang detector judges that."""
        if not backends:
            return []
        try:
            async with stall_proof_timeout(_ASK_SECONDS):
                self._inspector = self._inspector or await self._connect()
                # In a transaction, so that a pooler keeps the statement's two round trips on one backend.
                async with self._inspector.transaction():
                    query = read_sql(__package__, "waiting_backends")
                    rows = await self._inspector.fetch(query, *zip(*backends, strict=True), end)
        except (OSError, LoginFailure, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError):
            self._disconnect()
            return []
        return [backends[row[0] - 1] for row in rows]

    def _disconnect(self) -> None:
        if self._inspector is not None:
            self._inspector.terminate()
            self._inspector = None
