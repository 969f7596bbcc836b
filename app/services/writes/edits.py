"""The one path by which the policy and the facts change: plan, guard, save."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from pydantic import ValidationError

from app.errors import Conflict, InvalidDocument
from app.policy.compiler.compiled import AUDITOR
from app.policy.document.loader import Source
from app.policy.document.models import Document
from app.policy.edits.changes import Change, Edit, Key
from app.policy.edits.overlay import overlay
from app.policy.edits.planner import Plan
from app.policy.engine.facts import World
from app.policy.faults import reword
from app.services.callers import Caller, write_as
from app.services.runtime import Runtime
from app.services.writes import account_rules, delegation, removals, safeguards
from app.store.accounts import accounts
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import View
from app.store.facts import planning
from app.store.store import Write

P = ParamSpec("P")
T = TypeVar("T")


@dataclass
class Edited:
    revision: int
    changes: list[Change]

    def counts(self) -> dict[str, dict[str, int]]:
        """For each kind, how many entries were added, changed and removed."""
        counts: dict[str, Counter[str]] = {}
        for change in self.changes:
            counts.setdefault(change.kind, Counter())[change.verb] += 1
        return {kind: dict(counter) for kind, counter in counts.items()}


def putting(**sections: object) -> Edit:
    """The edit that writes some entries, as a document with only these sections would."""
    try:
        return Edit(Source(Document.model_validate(sections)))
    except ValidationError as error:
        raise InvalidDocument([reword(fault) for fault in error.errors(include_input=False)]) from None


def removing(kind: str, key: Key) -> Edit:
    """The edit that removes one entry, and what goes along with it: see `removals`."""
    return Edit(Source(Document()), removals=[(kind, key)])


async def _here(work: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
    return work(*arguments, **keywords)


async def plan(
    snapshot: Snapshot, edit: Edit, caller: Caller | None, *, restore: bool = False, debug: bool = False
) -> tuple[Plan, list[Change]]:
    """What an edit would change. Raises if it is invalid or, with a `caller`, if they may not make it."""
    connection = snapshot.connection
    started = await planning.started_presets(connection) if edit.names_a_preset else set()
    edit, uses = await removals.complete(connection, edit)
    # A large edit would hold up every decision of this process. A small one would wait longer for a thread than it
    # takes, and all that time hold the lock.
    run = _here if edit.is_small else asyncio.to_thread
    draft = await run(Plan, edit, snapshot.policy, started)
    draft.add_faults(safeguards.link_faults(edit.source.document))
    draft.add_faults(() if debug else safeguards.debug_faults(draft.changes))
    draft.add_uses(uses)
    stored = await planning.gather(connection, await run(draft.needs))
    await run(draft.complete, stored)
    try:
        changes = await run(draft.confirm)
    except (InvalidDocument, Conflict):
        # The faults name what exists, so they are only for a caller who could have made the edit.
        await _guard(snapshot, caller, draft, [])
        raise
    await _guard(snapshot, caller, draft, changes)

    if any(change.kind == "users" for change in changes):
        safeguards.keep_first_admin(await accounts.first_admin(connection), changes)
    await account_rules.check(connection, caller, changes)
    if not restore:
        await snapshot.read(
            lambda view: safeguards.keep_anonymous_read_only(overlay(view, draft.policy, changes), changes, time.time())
        )
    return draft, changes


async def _guard(snapshot: Snapshot, caller: Caller | None, draft: Plan, changes: list[Change]) -> None:
    if caller is None or caller.admin:
        return

    judged = draft.judged

    def question(view: View) -> None:
        after: World = overlay(view, view.policy, changes)
        delegation.DelegationGuard(caller, view, after, time.time()).check(judged)

    await snapshot.read(question, lambda: delegation.keys_for_changes(judged))


async def make(
    write: Write, edit: Edit, caller: Caller | None, *, restore: bool = False, debug: bool = False
) -> list[Change]:
    """Make an edit as part of a write that is under way."""
    _, changes = await plan(write, edit, caller, restore=restore, debug=debug)
    await write.save(changes)
    await account_rules.follow(write, changes)
    return changes


def require_revision(snapshot: Snapshot, planned: int | None) -> None:
    if planned not in (None, snapshot.head.revision):
        message = f"the store is at revision {snapshot.head.revision}, not {planned}; plan again"
        raise Conflict(message, code="revision_moved")


async def commit(
    runtime: Runtime, caller: Caller, edit: Edit, *, restore: bool = False, revision: int | None = None
) -> Edited:
    async with write_as(runtime, caller) as (write, caller):
        if restore or edit.prune:
            caller.require()
        require_revision(write, revision)
        changes = await make(write, edit, caller, restore=restore, debug=runtime.settings.debug)
    return Edited(write.revision, changes)


async def dry_run(
    runtime: Runtime, caller: Caller, edit: Edit, *, restore: bool = False, revision: int | None = None
) -> Edited:
    """A dry run, which takes no lock. An auditor may rehearse anything, others only what they may do."""
    async with runtime.store.long_snapshot() as snapshot:
        require_revision(snapshot, revision)
        judged_as = None if caller.acts_as(AUDITOR) else caller
        _, changes = await plan(snapshot, edit, judged_as, restore=restore, debug=runtime.settings.debug)
    return Edited(snapshot.head.revision, changes)
