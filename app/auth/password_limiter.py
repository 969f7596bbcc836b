"""Bounds the work on passwords in one process, so that a burst of it leaves time and connections for decisions."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from app.auth.passwords import AT_ONCE
from app.errors import Unavailable

_WAITING = 256
_WAITING_FROM_ONE_SOURCE = 32


class PasswordLimiter:
    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(AT_ONCE)
        self._waiting: Counter[str] = Counter()

    @asynccontextmanager
    async def turn(self, source: str) -> AsyncIterator[None]:
        """No one source can fill the queue."""
        if self._waiting[source] >= _WAITING_FROM_ONE_SOURCE or self._waiting.total() >= _WAITING:
            raise Unavailable("too many passwords are waiting to be checked; try again shortly", code="busy")
        self._waiting[source] += 1
        try:
            async with self._turns:
                yield
        finally:
            self._waiting -= Counter([source])
