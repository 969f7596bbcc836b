"""Gives a reader of facts one turn on the event loop, and a thread if that is not enough."""

import asyncio
from collections.abc import Callable
from time import perf_counter
from typing import ParamSpec, TypeVar

from app.long_work import off_loop
from app.policy import budget

P = ParamSpec("P")
T = TypeVar("T")

_GIVE_WAY_SECONDS = 0.002


class Turns:
    """A `Runner` for work that may be started again. Most of it is short, and nobody knows beforehand which is not."""

    def __init__(self) -> None:
        self._held = 0.0

    async def __call__(self, work: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
        if self._held > _GIVE_WAY_SECONDS:
            self._held = 0
            await asyncio.sleep(0)
        began, left = perf_counter(), budget.left()
        try:
            return budget.in_one_turn(lambda _: work(*arguments, **keywords), None)
        except budget.TurnOver:
            budget.restore(left)
        finally:
            self._held += perf_counter() - began
        return await off_loop(work, *arguments, **keywords)
