"""A write that waits for a shared commit, and the answer that is held back until then."""

import asyncio
from collections.abc import Awaitable, Callable
from contextvars import copy_context
from typing import Any, TypeVar

from app.policy import budget
from app.policy.edits.changes import Needs
from app.store.writes.write import Write

T = TypeVar("T")

WriteWork = Callable[[Write], Awaitable[T]]


class WaitingWrite:
    def __init__(self, work: WriteWork[Any], needs: Needs) -> None:
        self.work = work
        self.needs = needs
        self.alone = False
        """It has turned out to need a transaction to itself."""
        self.answer: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self.error: BaseException | None = None
        self._result: object = None
        self._context = copy_context()
        self._budget = budget.left()

    async def run(self, attempt: Callable[[], Awaitable[object]]) -> None:
        """Run it with its own request's id and budget, and keep the outcome. One whose caller has gone is left out.

        The variables are set by hand, as a task for each write would wait for a round of decisions, holding the lock.
        """
        self.error = None
        if self.answer.cancelled():
            return
        tokens = [variable.set(value) for variable, value in self._context.items()]
        try:
            budget.restore(self._budget)
            self._result = await attempt()
        except Exception as error:
            self.error = error
        except asyncio.CancelledError:
            if (task := asyncio.current_task()) is None or task.cancelling():
                raise
            self.answer.cancel()  # Only what this write waited for was cancelled.
        finally:
            for token in tokens:
                token.var.reset(token)

    def reply(self) -> None:
        if self.error is not None:
            self.fail(self.error)
        elif not self.answer.done():
            self.answer.set_result(self._result)

    def fail(self, error: BaseException) -> None:
        if not self.answer.done():
            self.answer.set_exception(error)
