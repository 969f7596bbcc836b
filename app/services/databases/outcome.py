"""What every write to a governed database, or to what Grantline stores about it, returns."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field

from app.pg.effects.report import PgAccessChange
from app.pg.manage.session import Finding
from app.services.callers import Caller, write_as
from app.services.runtime import Runtime
from app.store.store import Write

StoreWork = Callable[[Write], Awaitable[None]]


@dataclass(frozen=True)
class Outcome:
    """The SQL that ran, or in a dry run would run, and what reading the result back showed.

    `not_applied` is what did not take effect. `remaining` is access that is left by another path.
    `gains` and `losses` hold the first 1,000 of the decisions that change, and the counts are of all that were found.
    Without `complete`, the search for them ran out of its budget, or the SQL could not be tried.
    """

    revision: int
    dry_run: bool
    sql: list[str] = field(default_factory=list)
    not_applied: list[Finding] = field(default_factory=list)
    remaining: list[Finding] = field(default_factory=list)
    gains: list[PgAccessChange] = field(default_factory=list)
    losses: list[PgAccessChange] = field(default_factory=list)
    gain_count: int = 0
    loss_count: int = 0
    complete: bool = True


class _Rehearsed(Exception):
    """Rolls a write back."""


async def store_as_admin(runtime: Runtime, caller: Caller, dry_run: bool, work: StoreWork) -> Outcome:
    """A write to the store alone."""
    caller.require()
    with suppress(_Rehearsed):
        async with write_as(runtime, caller) as (write, caller):
            caller.require()
            await work(write)
            if dry_run:
                raise _Rehearsed
    return Outcome(write.revision, dry_run)
