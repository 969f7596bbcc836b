"""Users, one at a time: their entry and their password together."""

import time
from dataclasses import replace
from typing import NamedTuple

import sqlalchemy as sa

from app.auth import passwords
from app.errors import Conflict, NotFound
from app.policy.compiler.compiled import AUDITOR, SYNC, USER_ADDER, USER_MANAGER, Policy
from app.policy.document.models import Entry, UserEntry
from app.policy.edits.changes import Change, Key
from app.policy.names import login_of
from app.services import paging, preconditions
from app.services.accounts import password_resets
from app.services.callers import Caller, caller_at, read_as
from app.services.runtime import Runtime
from app.services.writes import delegation, edits, mistyped_deletes
from app.store.accounts import accounts
from app.store.connections import Connection
from app.store.facts import entries
from app.store.store import Write

_READERS = (AUDITOR, USER_MANAGER, SYNC)


class StoredUser(NamedTuple):
    id: str
    entry: Entry
    has_password: bool
    must_change_password: bool
    first_admin: bool


class OwnUser(NamedTuple):
    user: StoredUser
    user_type: Entry
    """The policy's entry for it; empty if they have none."""
    readonly: bool
    roles: list[str]
    """Held at `system`."""


class UserFilter(NamedTuple):
    search: str | None = None
    username: str | None = None
    user_type: str | None = None
    active: bool | None = None
    admin: bool | None = None
    shut_out: bool = False
    """Deactivated, or without the user type that the policy requires."""


async def _with_accounts(connection: Connection, found: dict[Key, Entry]) -> list[StoredUser]:
    held = await accounts.find(connection, [user_id for (user_id,) in found])
    return [
        StoredUser(user_id, entry, True, account.one_time, account.first_admin)
        if (account := held.get(user_id))
        else StoredUser(user_id, entry, False, False, False)
        for (user_id,), entry in found.items()
    ]


def _no_such(user_id: str) -> NotFound:
    return NotFound(f"there is no user {user_id!r}")


def lacks_user_type(policy: Policy, entry: Entry) -> bool:
    """Such a user is inactive, whatever their own flag says."""
    return policy.require_user_type and not entry.get("admin") and "user_type" not in entry


def _matching(wanted: UserFilter, policy: Policy) -> list[entries.SqlCondition]:
    columns = entries.KINDS["users"].table.columns
    flags = {"active": wanted.active, "admin": wanted.admin}
    conditions: list[entries.SqlCondition] = [columns[name].is_(v) for name, v in flags.items() if v is not None]
    equal = {"login": wanted.username and login_of(wanted.username), "user_type": wanted.user_type}
    conditions += [columns[name] == value for name, value in equal.items() if value is not None]
    if text := wanted.search:
        named = (columns[name].icontains(text, autoescape=True) for name in ("id", "full_name", "short_name", "email"))
        conditions.append(sa.or_(columns.login.contains(login_of(text), autoescape=True), *named))
    if wanted.shut_out:
        typeless = [columns.user_type.is_(None) & columns.admin.is_(False)] if policy.require_user_type else []
        conditions.append(sa.or_(columns.active.is_(False), *typeless))
    return conditions


async def listing(runtime: Runtime, caller: Caller, wanted: UserFilter, limit: int, cursor: str | None) -> paging.Page:
    """A page of `StoredUser`, by id."""
    caller.require(*_READERS)
    after = paging.key_in(cursor, 1)
    async with read_as(runtime, caller) as (snapshot, caller):
        caller.require(*_READERS)
        conditions = _matching(wanted, snapshot.policy)
        found = await entries.listing(snapshot.connection, "users", *conditions, after=after, limit=limit + 1)
        users = await _with_accounts(snapshot.connection, found)
    return paging.page_from(users, lambda user: (user.id,), limit)


async def count(runtime: Runtime, caller: Caller, wanted: UserFilter) -> int:
    async with read_as(runtime, caller) as (snapshot, caller):
        caller.require(*_READERS)
        return await entries.count(snapshot.connection, "users", *_matching(wanted, snapshot.policy))


async def get(runtime: Runtime, caller: Caller, user_id: str) -> StoredUser:
    async with runtime.store.snapshot() as snapshot:
        if user_id != caller.id:
            (await caller_at(snapshot, caller)).require(*_READERS)
        found = await entries.find(snapshot.connection, "users", [(user_id,)])
        if not found and user_id == caller.id and caller.through_sso:
            return StoredUser(user_id, {}, False, False, False)
        if not found:
            raise _no_such(user_id)
        return (await _with_accounts(snapshot.connection, found))[0]


async def me(runtime: Runtime, caller: Caller) -> OwnUser:
    policy = caller.policy
    user_type = policy.entries["user_types"].get(caller.facts.user_type or "", {})
    roles = sorted(role.name for role in policy.roles_in(caller.roles))
    return OwnUser(await get(runtime, caller, caller.id), user_type, caller.read_only, roles)


def _with_a_full_name(user_id: str, entry: UserEntry, stored: Entry) -> UserEntry:
    """Whoever signs in needs one. The username stands in where none is stored and the entry says nothing of it."""
    if "full_name" in entry.model_fields_set or "full_name" in stored:
        return entry
    username = entry.username if "username" in entry.model_fields_set else stored.get("username")
    return entry.model_copy(update={"full_name": username or user_id})


async def _adds_users(write: Write, caller: Caller) -> bool:
    return await write.read(lambda view: delegation.DelegationGuard(caller, view, view, time.time()).adds_users())


async def _require_manager(write: Write, caller: Caller, user_id: str) -> None:
    """In the guard's own words, so that they are the same whether or not the user exists."""
    removal = Change("users", (user_id,), {}, None)
    await write.read(lambda view: delegation.DelegationGuard(caller, view, view, time.time()).check([removal]))


async def put(
    runtime: Runtime,
    caller: Caller,
    user_id: str,
    entry: UserEntry,
    password: str | None = None,
    *,
    if_match: str | None = None,
    if_none_match: str | None = None,
    must_exist: bool = False,
    must_be_new: bool = False,
    revive: bool = False,
) -> int:
    """The fields given are replaced. A password resets a user who exists, and is one-time unless it is the caller's."""
    password_hash = None
    if password is not None:
        caller.refuse_sso("set a password")
        passwords.require_acceptable(password)
        async with runtime.password_limiter.turn(caller.facts.name):
            password_hash = await passwords.hash_password(password)

    likely = edits.putting_if_valid(users={user_id: entry}) if password is None else None

    async def work(write: Write, caller: Caller) -> None:
        before, given = await write.find("users", (user_id,)), entry
        if before is None and must_exist:
            if not caller.acts_as(AUDITOR):
                await _require_manager(write, caller, user_id)
            raise _no_such(user_id)
        if before is not None and must_be_new:
            if not await _adds_users(write, caller):
                await _require_manager(write, caller, user_id)
                caller.require(USER_ADDER)
            raise Conflict(f"there is already a user {user_id!r}", code="already_exists")
        if password_hash is not None:
            if user_id != caller.id and (before is not None or not await _adds_users(write, caller)):
                await _require_manager(write, caller, user_id)
            await password_resets.require_may_set_password(runtime, write, caller, user_id)
            given = _with_a_full_name(user_id, entry, before or {})
        await edits.make(write, replace(likely or edits.putting(users={user_id: given}), revives=revive), caller)
        # After the guard, so that only a caller who may write the entry learns whether it has changed.
        # An unregistered caller was shown an empty entry as their own.
        preconditions.require_match(if_match, {} if before is None and user_id == caller.id else before)
        preconditions.require_none_match(if_none_match, before)
        if password_hash is not None:
            await password_resets.set_password(write, user_id, password_hash, one_time=user_id != caller.id)

    return await edits.share(runtime, caller, likely, work)


async def delete(
    runtime: Runtime, caller: Caller, user_id: str, *, if_match: str | None = None, detach: bool = False
) -> int:
    """With all that they hold and keep. For one who is not there, only `unregistered_users` marks the id."""
    edit = replace(edits.removing("users", (user_id,)), detaches=detach)

    async def work(write: Write, caller: Caller) -> None:
        before = await write.find("users", (user_id,))
        if before is None:
            await _require_manager(write, caller, user_id)
        await mistyped_deletes.refuse_near_entry(write, caller, "users", (user_id,))
        await edits.make(write, edit, caller)
        preconditions.require_match(if_match, before)

    return await edits.share(runtime, caller, edit, work)
