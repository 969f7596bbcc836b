"""A user's saved settings, favourites and last-access times. Each belongs to a resource, and is hidden with it."""

from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Any

from app.auth.bearers import REFUSED
from app.errors import Conflict, NotFound, Unauthenticated
from app.pg.names import parse_object
from app.policy.check import Check
from app.policy.compiler.compiled import Policy
from app.policy.edits.changes import Key
from app.policy.names import ME, POSTGRES_PREFIXES, SYSTEM, scope_of
from app.services import paging
from app.services.callers import Caller
from app.services.decisions import checker
from app.services.preconditions import require_none_match
from app.services.runtime import Runtime
from app.services.writes import edits, mistyped_deletes
from app.store.accounts import accounts, credentials, personal
from app.store.accounts.personal import Saved, SavedKind
from app.store.connections import BEGIN_READ_COMMITTED, Connection

MOST = 500
"""Of each kind, for one user."""

_POSTGRES_READS = {"database": ["connect"], "schema": ["usage"], "relation": ["select"], "function": ["execute"]}
_END_OF_TIME = datetime.max.replace(tzinfo=UTC)


def _reads(policy: Policy, resource: str) -> Collection[str]:
    if resource.startswith(POSTGRES_PREFIXES):
        return _POSTGRES_READS.get(parse_object(resource).kind, ())
    scope = policy.scopes.get(scope_of(resource))
    return [permission.name for permission in scope.actions.values() if not permission.write] if scope else ()


async def _visible(runtime: Runtime, caller: Caller, resources: Collection[str], *, surely: bool = True) -> set[str]:
    """Those on which some read is allowed. Unless `surely`, one whose database is unreachable is left out."""
    checks = [
        Check.model_construct(subject=ME, action=action, resource=resource)
        for resource in set(resources) - {SYSTEM}
        for action in _reads(caller.policy, resource)
    ]
    answers = await checker.authorize(runtime, caller.proof, checks, recorded=False)
    if surely and answers.outage:
        raise answers.outage
    seen = (decision.allowed or decision.reason == "partial" for decision in answers.decisions)
    return {SYSTEM} | {check.resource for check, is_seen in zip(checks, seen, strict=True) if is_seen}


async def _all(runtime: Runtime, caller: Caller, kind: SavedKind) -> list[Saved]:
    async with runtime.store.connections.borrow() as connection:
        return await personal.listing(connection, caller.id, kind)


def _position(kind: SavedKind, saved: Saved) -> Key:
    if kind == "recent":
        return f"{(_END_OF_TIME - saved.at) // datetime.resolution:020}", saved.resource
    return saved.resource, saved.name


async def listing(
    runtime: Runtime,
    caller: Caller,
    kind: SavedKind,
    limit: int,
    cursor: str | None,
    *,
    scope: str | None = None,
    resource: str | None = None,
) -> paging.Page:
    """A page of `Saved`: last-access times newest first, the others by resource and name."""
    after = paging.key_in(cursor, 2) or ()
    found = [
        saved
        for saved in await _all(runtime, caller, kind)
        if _position(kind, saved) > after and scope in (None, scope_of(saved.resource))
        if resource in (None, saved.resource)
    ]
    visible = await _visible(runtime, caller, [saved.resource for saved in found], surely=False)
    shown = sorted((saved for saved in found if saved.resource in visible), key=lambda saved: _position(kind, saved))
    return paging.page_from(shown, lambda saved: _position(kind, saved), limit)


async def setting(runtime: Runtime, caller: Caller, resource: str, name: str) -> Saved:
    for saved in (await listing(runtime, caller, "settings", MOST, None, resource=resource)).items:
        if isinstance(saved, Saved) and saved.name == name:
            return saved
    raise NotFound(f"you have no setting {name!r} at {resource}")


async def save(
    runtime: Runtime,
    caller: Caller,
    kind: SavedKind,
    resource: str,
    name: str = "",
    value: Any = None,
    if_none_match: str | None = None,
) -> Saved:
    if resource not in await _visible(runtime, caller, [resource]):
        raise NotFound(f"{resource} does not exist, or you may not see it")
    if await _is_unregistered(runtime, caller):
        await edits.commit(runtime, caller, edits.putting(users={caller.id: {}}))
    saved = Saved(resource, name, value, datetime.now(UTC))
    try:
        await _put(runtime, caller, kind, saved, [], if_none_match)
    except Conflict:
        # No list shows the hidden ones, so their user could never make room by removing them.
        kept = await _all(runtime, caller, kind)
        visible = await _visible(runtime, caller, [other.resource for other in kept])
        hidden = [other[:2] for other in kept if other.resource not in visible]
        await _put(runtime, caller, kind, saved, hidden, if_none_match)
    return saved


@asynccontextmanager
async def _changing(runtime: Runtime, caller: Caller) -> AsyncIterator[Connection]:
    """A transaction, for a caller who is still signed in after the waits for a connection and for their row."""
    async with runtime.store.connections.borrow(begin=BEGIN_READ_COMMITTED) as connection:
        if not (await accounts.lock_user(connection, caller.id) and await _is_signed_in(connection, caller)):
            raise Unauthenticated(REFUSED)
        yield connection


async def _is_signed_in(connection: Connection, caller: Caller) -> bool:
    proof, now = caller.proof, datetime.now(UTC)
    if proof.identity is None:
        return await credentials.is_current(connection, proof.id, now)
    ended = now.timestamp() >= proof.identity.expires or await credentials.is_signed_out(connection, proof.id)
    return not (ended or await accounts.find(connection, [caller.id]))


async def _is_unregistered(runtime: Runtime, caller: Caller) -> bool:
    return caller.through_sso and await runtime.store.cache.read(lambda view: view.subjects[caller.facts.name]) is None


async def _put(
    runtime: Runtime,
    caller: Caller,
    kind: SavedKind,
    saved: Saved,
    instead_of: list[tuple[str, str]],
    if_none_match: str | None,
) -> None:
    async with _changing(runtime, caller) as connection:
        if if_none_match is not None:
            require_none_match(
                if_none_match, await personal.find(connection, caller.id, kind, saved.resource, saved.name)
            )
        await personal.remove(connection, caller.id, kind, instead_of)
        await personal.put(connection, caller.id, kind, saved)
        if kind == "recent":
            await personal.keep_latest(connection, caller.id, kind, MOST)
        elif await personal.count(connection, caller.id, kind) > MOST:
            raise Conflict(f"a user keeps at most {MOST} {kind}; remove one first", code="too_many")


async def remove(runtime: Runtime, caller: Caller, kind: SavedKind, resource: str, name: str = "") -> None:
    if await _is_unregistered(runtime, caller):
        return  # They have saved nothing.
    async with _changing(runtime, caller) as connection:
        await mistyped_deletes.refuse_near((resource, name), partial(personal.find, connection, caller.id, kind))
        await personal.remove(connection, caller.id, kind, [(resource, name)])
