"""Writes one entry at a time, each as an edit that `edits` plans, guards and saves. All return the revision."""

import time
from dataclasses import replace

from app.errors import InvalidRequest
from app.long_work import off_loop
from app.policy.compiler.compiled import BUILT_IN_ROLES, SYNC, USER_MANAGER
from app.policy.document.models import POLICY_SECTIONS, Entry
from app.policy.edits import scheme_copies
from app.policy.edits.changes import Change, Edit, Key
from app.policy.edits.validity import check_removable
from app.policy.faults import Faults
from app.policy.names import GROUP, USER, scope_of
from app.services.callers import Caller, write_as
from app.services.preconditions import require_match, require_none_match
from app.services.reads.entry_reads import not_found, settings_of, stored_entry
from app.services.runtime import Runtime
from app.services.writes import edits, mistyped_deletes
from app.services.writes.delegation import DelegationGuard
from app.store.facts import references
from app.store.store import Write


def _require_writer(caller: Caller, kind: str) -> None:
    """Refuses early whoever the guard would refuse anyway, before a refusal or a long read could tell them anything."""
    if kind != "custom_roles":
        caller.require(*(() if kind in POLICY_SECTIONS else (SYNC,)))
    caller.require_writable()


def _refuse_built_in(kind: str, name: str) -> None:
    if kind == "roles" and name in BUILT_IN_ROLES:
        raise InvalidRequest(f"the role {name!r} is built in: it can be read and inherited, but not changed")


async def _require_stored(write: Write, caller: Caller, kind: str, name: str) -> None:
    if await write.find(kind, (name,)) is None:
        if kind == "groups":
            # In the guard's own words, so that they are the same whether or not the group exists.
            creation = Change(kind, (name,), None, {})
            await write.read(lambda view: DelegationGuard(caller, view, view, time.time()).check([creation]))
        raise not_found(kind, name)


async def put_entry(
    runtime: Runtime,
    caller: Caller,
    kind: str,
    name: str,
    fields: Entry,
    if_match: str | None = None,
    *,
    if_none_match: str | None = None,
    create: bool = True,
    copy_roles: bool = False,
) -> int:
    """A policy entry is replaced whole; a fact has the given fields replaced. `copy_roles` is for a scheme."""
    likely = edits.putting_if_valid(**{kind: {name: fields}}) if kind in ("resources", "custom_roles") else None

    async def work(write: Write, caller: Caller) -> None:
        # The members of a group are open to whoever may grant what the group holds, which the guard works out.
        if kind != "groups":
            _require_writer(caller, kind)
        _refuse_built_in(kind, name)
        if not create:
            await _require_stored(write, caller, kind, name)
        sections = scheme_copies.with_copied_roles(write.policy, name, fields) if copy_roles else {kind: {name: fields}}
        stored = None if if_match is None and if_none_match is None else await stored_entry(write, kind, name)
        await edits.make(write, likely or edits.putting(**sections), caller, debug=runtime.settings.debug)
        # After the guard, as a 412 tells of the entry. Raising undoes the write.
        require_match(if_match, stored)
        require_none_match(if_none_match, stored)

    return await edits.share(runtime, caller, likely, work)


async def remove_entry(
    runtime: Runtime,
    caller: Caller,
    kind: str,
    name: str,
    if_match: str | None = None,
    *,
    insist: bool = False,
    detach: bool = False,
) -> int:
    """With `insist`, a resource takes its subtree along, and a scheme or a custom role is first detached.

    `detach` is `Edit.detaches`.
    """

    async def work(write: Write, caller: Caller) -> None:
        _require_writer(caller, kind)
        _refuse_built_in(kind, name)
        await mistyped_deletes.refuse_near_entry(write, caller, kind, (name,))
        edit = edits.removing(kind, (name,))
        # A 412 tells of the entry, so a caller whom the guard will refuse gets that refusal.
        if if_match is not None and (kind != "custom_roles" or await mistyped_deletes.may_make(write, edit, caller)):
            require_match(if_match, await stored_entry(write, kind, name))
        edit.insists, edit.detaches = insist, detach
        if kind == "schemes":
            going = await off_loop(scheme_copies.roles_going_with, write.policy, name)
            edit.removals += [("roles", (role,)) for role in going]
        await edits.make(write, edit, caller)

    return await edits.share(runtime, caller, None if insist or detach else edits.removing(kind, (name,)), work)


async def put_settings(
    runtime: Runtime, caller: Caller, fields: Entry, if_match: str | None = None, if_none_match: str | None = None
) -> int:
    """Each setting is an entry of its own, so those not given stay."""
    async with write_as(runtime, caller) as (write, caller):
        caller.require()
        require_match(if_match, settings_of(write.policy))
        require_none_match(if_none_match, settings_of(write.policy))
        await edits.make(write, edits.putting(settings=fields), caller)
    return write.revision


async def _cache_group(runtime: Runtime, caller: Caller, group: str) -> None:
    """The guard reads all that a group holds. A write would load that under the lock, and keep it for no other."""
    if not caller.admin:
        await runtime.store.cache.read(lambda view: view.subjects[GROUP + group])


async def add_member(
    runtime: Runtime, caller: Caller, group: str, member: str, if_none_match: str | None = None
) -> int:
    edit = replace(edits.putting(), joins=[(group, member)])

    async def work(write: Write, caller: Caller) -> None:
        await _require_stored(write, caller, "groups", group)
        added = await edits.make(write, edit, caller)
        require_none_match(if_none_match, None if added else member)

    await _cache_group(runtime, caller, group)
    return await edits.share(runtime, caller, edit, work)


async def remove_fact(runtime: Runtime, caller: Caller, kind: str, key: Key) -> int:
    """A grant, a membership or a group's member."""
    edit = edits.removing(kind, key)

    async def work(write: Write, caller: Caller) -> None:
        await mistyped_deletes.refuse_near_entry(write, caller, kind, key)
        await edits.make(write, edit, caller)
        faults = Faults()  # After the guard, as they tell of the policy.
        check_removable(write.policy, write.policy, (kind, key), ("query",), faults)
        if faults.found:
            raise InvalidRequest(str(faults.found[0]), faults=faults.found)

    return await edits.share(runtime, caller, edit, work)


async def remove_member(runtime: Runtime, caller: Caller, group: str, member: str) -> int:
    await _cache_group(runtime, caller, group)
    return await remove_fact(runtime, caller, "group_members", (group, member))


async def remove_holdings(runtime: Runtime, caller: Caller, subject: str) -> int:
    """All of a subject's grants and memberships, or none if the guard refuses one."""
    async with write_as(runtime, caller) as (write, caller):
        # The guard's refusal names a role that the subject holds, which is not for everyone to learn.
        caller.require(SYNC, USER_MANAGER)
        caller.require_writable()

        if not subject.startswith((USER, GROUP)) and ":" in subject and scope_of(subject) not in write.policy.scopes:
            raise InvalidRequest(f"the subject {subject!r} is no user, no group and of no scope")

        async def removal(holder: str) -> Edit:
            held = await references.holdings(write.connection, "subject", [holder])
            return replace(edits.putting(), removals=held)

        async def can_delete(holder: str) -> bool:
            edit = await removal(holder)
            return bool(edit.removals) and await mistyped_deletes.may_make(write, edit, caller)

        await mistyped_deletes.refuse_near((subject,), can_delete)
        await edits.make(write, await removal(subject), caller)
    return write.revision
