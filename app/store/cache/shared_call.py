"""One call in flight, shared by everyone who asked before it began."""

import asyncio
from collections.abc import Awaitable, Callable
from contextvars import Context

from app.errors import StoreUnavailable


class SharedCall:
    """Whoever asks while a call is in flight waits for the next one, never for that one.

    The call is a task of its own, so a caller that goes away cancels it for nobody else.
    """

    def __init__(self, call: Callable[[], Awaitable[None]]) -> None:
        self._call = call
        self._waiting: list[asyncio.Future[None]] = []
        self._task: asyncio.Task[None] | None = None

    def join(self) -> asyncio.Future[None]:
        loop = asyncio.get_running_loop()
        waiter: asyncio.Future[None] = loop.create_future()
        self._waiting.append(waiter)
        if self._task is None:
            # In an empty context, or what it logs would carry the id of whichever request came first.
            self._task = loop.create_task(self._serve(), context=Context())
        return waiter

    async def close(self) -> None:
        if task := self._task:
            task.cancel()
            await asyncio.wait([task])

    async def _serve(self) -> None:
        served: list[asyncio.Future[None]] = []
        try:
            while self._waiting:
                served, self._waiting = self._waiting, []
                failure = None
                try:
                    await self._call()
                except Exception as error:
                    failure = error
                if isinstance(failure, StoreUnavailable):
                    # A refusal is never stale, and the next call would make them wait out a second deadline.
                    served, self._waiting = served + self._waiting, []
                for waiter in served:
                    if waiter.done():
                        continue
                    if failure is None:
                        waiter.set_result(None)
                    else:
                        waiter.set_exception(failure)
        finally:
            self._task = None
            for waiter in served + self._waiting:
                waiter.cancel()
