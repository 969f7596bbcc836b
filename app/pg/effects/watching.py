"""Runs management work, and keeps what the decision engine needs to say what it did."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NamedTuple

from app.pg.effects.report import Effects
from app.pg.manage.session import Session


class EffectsBudget(NamedTuple):
    seconds: float = 3
    objects: int = 2000
    questions: int = 200_000


@dataclass
class Watched:
    session: Session

    async def effects(self) -> Effects:
        """Needs no connection, so call it once the transaction has ended and holds no lock."""
        return Effects(self.session.not_applied, self.session.remaining, complete=not self.session.sql)


async def watch(
    session: Session, work: Callable[[Session], Awaitable[object]], database: str, budget: EffectsBudget | None = None
) -> Watched:
    """`database` is the name that resources get."""
    await work(session)
    return Watched(session)
