"""Several questions of one view, so that one round trip brings all the facts that they lack."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from app.store.view import Label, Missing

Asked = TypeVar("Asked")
Answer = TypeVar("Answer")


def answer_each(questions: Iterable[Asked], answer: Callable[[Asked], Answer]) -> list[Answer]:
    """Raises one `Missing` for them all, once every question has been tried."""
    answers = []
    lacking: list[Label] = []
    for question in questions:
        try:
            answers.append(answer(question))
        except Missing as missing:
            lacking += missing.labels
    if lacking:
        raise Missing(*lacking)
    return answers
