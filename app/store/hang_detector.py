"""Tells a store that hangs from work that is only slow."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from app.errors import StoreUnavailable

_TICK_SECONDS = 0.25


@asynccontextmanager
async def stall_proof_timeout(seconds: float) -> AsyncIterator[None]:
    """A timeout that counts a stall of this process as one tick, so that its own work is not blamed on the store."""
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def tick(left: float) -> None:
        nonlocal timer
        if left > 0:
            timer = loop.call_later(_TICK_SECONDS, tick, left - _TICK_SECONDS)
        else:
            timeout.reschedule(loop.time())

    async with asyncio.timeout(None) as timeout:
        timer = loop.call_later(_TICK_SECONDS, tick, seconds - _TICK_SECONDS)
        try:
            yield
        finally:
            timer.cancel()


class HangDetector:
    """While something waits for the store, `probe` is asked whether the store answers. If not, every wait ends."""

    def __init__(self, probe: Callable[[], Awaitable[None]]) -> None:
        self._probe = probe
        self._waits: dict[asyncio.Timeout, StoreUnavailable | None] = {}
        """Each with the outage that ended it, once one has."""
        self._task: asyncio.Task[None] | None = None

    @asynccontextmanager
    async def over(self, seconds: float | None) -> AsyncIterator[None]:
        """Raises `StoreUnavailable` in an outage, and `TimeoutError` after `seconds` of a store that answers."""
        timeout = asyncio.timeout(seconds)
        self._waits[timeout] = None
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._patrol())
        try:
            async with timeout:
                yield
        except TimeoutError:
            if outage := self._waits[timeout]:
                raise StoreUnavailable(outage.message) from None
            raise
        finally:
            del self._waits[timeout]

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _patrol(self) -> None:
        while self._waits:
            earlier = set(self._waits)
            await asyncio.sleep(_TICK_SECONDS)
            if earlier.isdisjoint(self._waits):
                continue
            try:
                await self._probe()
            except StoreUnavailable as outage:
                for timeout in self._waits:
                    if not timeout.expired():
                        self._waits[timeout] = outage
                        timeout.reschedule(0)
