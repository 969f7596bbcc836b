"""The change log as an audit trail and as a watch feed."""

import asyncio
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from time import monotonic

from app.errors import Gone
from app.policy.compiler.compiled import AUDITOR
from app.services import paging
from app.services.callers import Caller, authenticate, caller_at
from app.services.runtime import Runtime
from app.store.change_log import history, intents
from app.store.change_log.history import LoggedChange
from app.store.change_log.history import Selection as Selection

_POLL_SECONDS = 0.2
_MOST_STATEMENTS = 100


@dataclass
class UnsettledChange:
    """A change that a governed database was about to commit, and whose outcome is not logged yet."""

    at: datetime | None
    actor: str
    database: str
    operation: str
    role: str
    sql: list[str]
    """The first hundred statements."""
    transaction: str
    """For PostgreSQL's `pg_xact_status`."""


@dataclass
class Changes:
    items: list[LoggedChange]
    next_cursor: str | None
    revision: int
    """The latest one. After the last page, ask for what comes `after` it."""
    unsettled: list[UnsettledChange] = field(default_factory=list)
    """The oldest hundred, whatever is selected. The API leaves it out when there are none."""


def _place_in(cursor: str | None) -> tuple[int, int] | None:
    if (key := paging.key_in(cursor, 2)) is None:
        return None
    if not all(re.fullmatch("[0-9]{1,18}", part) for part in key):
        raise paging.foreign_cursor()
    return int(key[0]), int(key[1])


def _require_kept(selection: Selection, past: tuple[int, int] | None, oldest: int) -> None:
    """Whoever continues from a place in the log must learn that what followed it is gone."""
    starts = [] if selection.after is None else [selection.after + 1]
    if past is not None and not selection.newest_first:
        starts.append(past[0])
    if starts and max(starts) < oldest:
        raise Gone(f"the changes before revision {oldest} have been pruned; start again from an export")


async def list_changes(
    runtime: Runtime, caller: Caller, selection: Selection, limit: int, cursor: str | None = None, wait: float = 0
) -> Changes:
    """If nothing is selected yet, wait up to `wait` seconds for a change that is."""
    caller.require(AUDITOR)
    past, deadline = _place_in(cursor), monotonic() + wait
    while True:
        async with runtime.store.snapshot() as snapshot:
            (await caller_at(snapshot, caller)).require(AUDITOR)
            _require_kept(selection, past, await history.oldest_revision(snapshot.connection))
            found, more = await history.read(snapshot.connection, selection, past, limit)
            pending = await intents.unsettled(snapshot.connection)
        revision = snapshot.head.revision
        if found or not await _revision_passes(runtime, caller, revision, deadline):
            break
        selection = replace(selection, after=max(revision, selection.after or 0))
    next_cursor = paging.cursor_after((str(found[-1].revision), str(found[-1].position))) if more else None
    unsettled = [
        UnsettledChange(
            each.at, each.actor, each.name, each.operation, each.role, each.sql[:_MOST_STATEMENTS], each.transaction
        )
        for each in pending
    ]
    return Changes(found, next_cursor, revision, unsettled)


async def _revision_passes(runtime: Runtime, caller: Caller, revision: int, deadline: float) -> bool:
    """Waits on the read of the log that all requests share, so it holds no connection of its own."""
    while (left := deadline - monotonic()) > 0:
        with suppress(TimeoutError):
            await asyncio.wait_for(runtime.stopping.wait(), min(left, _POLL_SECONDS))
        if runtime.stopping.is_set():
            break
        # A watcher whose right is taken away while they wait sees nothing more.
        (await authenticate(runtime, caller.proof)).require(AUDITOR)
        if await runtime.store.cache.read(lambda view: view.revision) > revision:
            return True
    return False
