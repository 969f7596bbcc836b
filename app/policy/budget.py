"""One budget for all the costly work of a request, and the turns in which that work may hold the event loop.

A unit of cost is roughly a nanosecond. Costs are estimates, made before the work, so a request gets the same answer on
a busy machine as on an idle one. Outside a request there is no budget, and nothing is refused.
"""

from collections.abc import Callable
from contextvars import ContextVar
from math import inf
from time import perf_counter
from typing import TypeVar

from app.errors import TooLarge
from app.policy import limits

T = TypeVar("T")
R = TypeVar("R")


class OverBudget(TooLarge):
    """Never to be taken for a denial: it ends the request, or cuts a page short."""

    def __init__(self) -> None:
        super().__init__(
            "the conditions, links and explanations of this request are too costly together; "
            "send fewer checks or smaller values"
        )


class TurnOver(Exception):
    """The work would hold the event loop for too long. Start it again off the loop."""


class Budget:
    __slots__ = ("left",)

    def __init__(self, left: float) -> None:
        self.left = left


_BUDGET: ContextVar[Budget | None] = ContextVar("budget", default=None)
_TURN_ENDS: ContextVar[float] = ContextVar("turn_ends", default=inf)


def start(cost: float = limits.REQUEST_COST) -> None:
    """Give this task a new budget, which the tasks and threads that it starts share."""
    _BUDGET.set(Budget(cost))


def spend(cost: float) -> None:
    """Call before the work, and let what it raises pass."""
    if (budget := _BUDGET.get()) is not None:
        budget.left -= cost
        if budget.left < 0:
            raise OverBudget
    if perf_counter() + cost / 1e9 > _TURN_ENDS.get():
        raise TurnOver


def afford(cost: float) -> bool:
    """Spend on something that an answer can do without, such as a hint, unless the rest of the work may need it."""
    if left() - cost < limits.REQUEST_COST - limits.HINTS_COST:
        return False
    spend(cost)
    return True


def extend(cost: float) -> None:
    restore(left() + cost)


def left() -> float:
    return inf if (budget := _BUDGET.get()) is None else budget.left


def restore(earlier: float) -> None:
    """Go back to what was `left` before work that is thrown away, so that a cold cache refuses no more than a warm."""
    if (budget := _BUDGET.get()) is not None:
        budget.left = earlier


def turn_ends() -> float:
    """By `perf_counter`, for a loop that is too hot to `spend` in."""
    return _TURN_ENDS.get()


def in_one_turn(work: Callable[[T], R], argument: T) -> R:
    """Run `work` here and now. It raises `TurnOver` at the first `spend` that would outlast a turn."""
    turn = _TURN_ENDS.set(perf_counter() + limits.TURN_SECONDS)
    try:
        return work(argument)
    finally:
        _TURN_ENDS.reset(turn)
