"""Several questions of one view, so that one round trip brings all the facts that they lack."""

from collections.abc import Callable, Iterable
from time import perf_counter
from typing import TypeVar

from app.policy import budget
from app.store.cache.view import CacheKey, CacheMiss

T = TypeVar("T")
R = TypeVar("R")


def answer_each(questions: Iterable[T], answer: Callable[[T], R]) -> list[R]:
    """Raises one `CacheMiss` for them all, once every question has been tried."""
    answers = []
    lacking: list[CacheKey] = []
    turn_ends = budget.turn_ends()
    for question in questions:
        if perf_counter() > turn_ends:
            raise budget.TurnOver
        try:
            answers.append(answer(question))
        except CacheMiss as missing:
            lacking += missing.cache_keys
    if lacking:
        raise CacheMiss(*lacking)
    return answers
