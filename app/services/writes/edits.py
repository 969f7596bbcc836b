"""The one path by which the policy and the facts change: plan, guard, save."""

import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass

from pydantic import ValidationError

from app.errors import Conflict, GrantlineError, InvalidDocument
from app.long_work import Runner, free_after_request, off_loop, on_loop, runner_for
from app.policy.compiler.compiled import AUDITOR, SYNC
from app.policy.document.entry_size import require_small_entries
from app.policy.document.loader import Source
from app.policy.document.models import POLICY_SECTIONS, Document
from app.policy.edits.changes import Change, Edit, Key, Needs, facts_removed, shown_kind
from app.policy.edits.custom_roles import redefined
from app.policy.edits.overlay import overlay
from app.policy.edits.planner import Plan
from app.policy.edits.relation_grants import kind_of
from app.policy.engine.facts import World
from app.policy.faults import reword
from app.services.callers import Caller, caller_at, share_as
from app.services.runtime import Runtime
from app.services.writes import account_rules, delegation, near_names, removals, safeguards
from app.store.accounts import accounts
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import CUSTOM_ROLE, RESOURCE, CacheKey, View
from app.store.facts import planning, references
from app.store.store import Write


@dataclass
class Edited:
    revision: int
    changes: list[Change]

    def counts(self) -> dict[str, dict[str, int]]:
        """For each kind, how many entries were added, changed and removed."""
        counts: dict[str, Counter[str]] = {}
        for change in self.changes:
            counts.setdefault(shown_kind(change.kind), Counter())[change.verb] += 1
        return {kind: dict(counter) for kind, counter in counts.items()}


def putting(**sections: object) -> Edit:
    """The edit that writes some entries, as a document with only these sections would."""
    require_small_entries(sections)
    try:
        return Edit(Source(Document.model_validate(sections)))
    except ValidationError as error:
        raise InvalidDocument([reword(fault) for fault in error.errors(include_input=False)]) from None


def removing(kind: str, key: Key) -> Edit:
    """The edit that removes one entry, and what goes along with it: see `removals`."""
    return Edit(Source(Document()), removals=[(kind, key)])


def needs_of(edit: Edit, caller: Caller) -> Needs | None:
    """What a small edit will read, so that one query can bring it for all that share a commit. None for any other."""
    if not edit.is_small:
        return None
    needs = Plan(edit, caller.policy, set()).needs()
    for kind, key in (*edit.removals, *(ref for ref, _ in facts_removed(edit.source.document))):
        needs.keys[kind_of(caller.policy, kind, key)].add(key)
    return needs


async def plan(
    snapshot: Snapshot, edit: Edit, caller: Caller | None, *, restore: bool = False, debug: bool = False
) -> tuple[Plan, list[Change]]:
    """What an edit would change. Raises if it is invalid or, with a `caller`, if they may not make it."""
    connection = snapshot.connection
    started = await planning.started_presets(connection) if edit.names_a_preset else set()
    edit, uses, excluding = await removals.complete(connection, snapshot.policy, edit)
    # A large edit would hold up every decision of this process. A small one would wait longer for a thread than it
    # takes, and all that time hold the lock.
    run = on_loop if edit.is_small else off_loop
    draft = await run(Plan, edit, snapshot.policy, started)
    draft.add_faults(await run(safeguards.link_faults, edit.source.document))
    draft.add_faults(() if debug else safeguards.debug_faults(draft.changes))
    draft.add_uses(uses)
    draft.add_exclusions(excluding)
    needs = await run(draft.needs)
    write = snapshot if isinstance(snapshot, Write) else None
    stored = await (write.gather(needs) if write else planning.gather(connection, needs))
    absent = await run(draft.possibly_deleted, needs, stored)
    unsure = (user for user in absent if not (write and write.lacks_account((user,))))
    stored.deleted_users = await accounts.deleted_among(connection, unsure)
    near = await run(near_names.unknown_names, draft, needs, stored)
    await near_names.add(connection, caller, near, stored)
    if not edit.is_small:
        free_after_request(snapshot, draft, needs, stored)
    await run(draft.complete, stored)
    try:
        changes = await run(draft.confirm)
    except (InvalidDocument, Conflict):
        # The faults name what exists, so they are only for a caller who could have made the edit.
        await _guard(snapshot, caller, draft, [], run)
        raise
    await _guard(snapshot, caller, draft, changes, run)

    users = await run(lambda: [c for c in changes if c.kind == "users" and not (write and write.lacks_account(c.key))])
    if users:
        await run(safeguards.keep_first_admin, await accounts.first_admin(connection), users)
    await account_rules.check(connection, caller, users, revives=edit.revives)
    if not restore:

        def question(view: View) -> None:
            safeguards.keep_anonymous_read_only(overlay(view, draft.policy, changes), changes, time.time())

        await snapshot.read(question, run=run)
    return draft, changes


async def _guard(snapshot: Snapshot, caller: Caller | None, draft: Plan, changes: list[Change], run: Runner) -> None:
    if caller is None or caller.admin:
        return

    judged = await run(lambda: draft.judged)
    holding: set[str] = set()
    if snapshot.policy.has_relations:
        subjects = await run(delegation.possible_relation_holders, caller, judged)
        holding = await references.relation_holders(snapshot.connection, subjects, time.time())

    def question(view: View) -> None:
        after: World = overlay(view, view.policy, changes)
        delegation.DelegationGuard(caller, view, after, time.time(), holding).check(judged)

    await snapshot.read(question, lambda: delegation.keys_for_changes(judged), run)
    # `sync` would pass for every grant, unless it comes with a token's group and so ends with the token.
    if (caller.groups or not caller.acts_as(SYNC)) and (roles := await run(redefined, changes)):
        await _guard_redefined(snapshot, caller, changes, roles)


async def _guard_redefined(snapshot: Snapshot, caller: Caller, changes: list[Change], roles: list[str]) -> None:
    grants = await references.grants_of(snapshot.connection, roles)

    def question(view: View) -> None:
        after = overlay(view, view.policy, changes)
        delegation.DelegationGuard(caller, view, after, time.time()).check_redefined(changes, grants)

    def likely() -> Iterator[CacheKey]:
        yield from ((CUSTOM_ROLE, role) for role in roles)
        yield from ((RESOURCE, resource) for _, resource, _ in grants)

    await snapshot.read(question, likely, runner_for(items=len(grants)))


def _stores_as_planned(draft: Plan) -> bool:
    """An entry that is repeated with its keys in another order is not stored again."""
    return all(
        change.is_effective or repr(change.before) == repr(change.after)
        for change in draft.changes
        if change.kind in POLICY_SECTIONS
    )


async def make(
    write: Write, edit: Edit, caller: Caller | None, *, restore: bool = False, debug: bool = False
) -> list[Change]:
    """Make an edit as part of a write that is under way."""
    draft, changes = await plan(write, edit, caller, restore=restore, debug=debug)
    # Other processes compile what is stored, so this one may keep its own result only if that would be the same.
    alike = not write.changes and await runner_for(items=len(draft.changes))(_stores_as_planned, draft)
    write.compiled = draft.policy if alike else None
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
    async def work(write: Write, caller: Caller) -> list[Change]:
        if restore or edit.prune:
            caller.require()
        require_revision(write, revision)
        return await make(write, edit, caller, restore=restore, debug=runtime.settings.debug)

    return Edited(*await share_as(runtime, caller, needs_of(edit, caller), work))


async def share(
    runtime: Runtime, caller: Caller, likely: Edit | None, work: Callable[[Write, Caller], Awaitable[object]]
) -> int:
    """Run a write whose edit will be much like `likely`, in a shared commit if that is small. Gives the revision."""
    return (await share_as(runtime, caller, needs_of(likely, caller) if likely else None, work))[0]


def putting_if_valid(**sections: object) -> Edit | None:
    """For use ahead of a write, whose caller's rights are judged before any fault is told."""
    try:
        return putting(**sections)
    except GrantlineError:
        return None


async def dry_run(
    runtime: Runtime, caller: Caller, edit: Edit, *, restore: bool = False, revision: int | None = None
) -> Edited:
    """A dry run, which takes no lock. An auditor may rehearse anything, others only what they may do."""
    async with runtime.store.long_snapshot() as snapshot:
        caller = await caller_at(snapshot, caller)
        require_revision(snapshot, revision)
        judged_as = None if caller.acts_as(AUDITOR) else caller
        _, changes = await plan(snapshot, edit, judged_as, restore=restore, debug=runtime.settings.debug)
    return Edited(snapshot.head.revision, changes)
