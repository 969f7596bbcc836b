"""Reads custom roles: all of them for auditors and `sync`, and those of a home for whoever may define roles there."""

import time

from app.errors import Forbidden
from app.policy.compiler.compiled import AUDITOR, SYNC
from app.policy.engine import cascade
from app.policy.engine.custom_roles import definable
from app.policy.names import home_of
from app.services import paging
from app.services.callers import Caller, read_as
from app.services.paging import Page
from app.services.preconditions import etag
from app.services.reads.entry_reads import TaggedEntry, not_found, stored_entry
from app.services.runtime import Runtime
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import View
from app.store.facts import entries

_KIND = "custom_roles"


def reads_all(caller: Caller) -> bool:
    return caller.acts_as(AUDITOR) or caller.acts_as(SYNC)


async def _visible_homes(snapshot: Snapshot, caller: Caller, resource: str) -> list[str]:
    """The resource, then those of its ancestors whose roles the caller may read. Raises if not even the first."""

    def question(view: View) -> list[str]:
        chain = cascade.chain_of(view, resource) or []
        if reads_all(caller):
            return [each.name for each in chain] or [resource]
        holders, now = cascade.holders_of(view, caller.facts), time.time()
        return [each.name for level, each in enumerate(chain) if definable(view, holders, chain[level:], now)]

    if homes := await snapshot.read(question):
        return homes
    raise Forbidden(
        f"reading the custom roles of {resource} needs an admin, the role {AUDITOR} or {SYNC}, or a role there that "
        "has `can_define`"
    )


async def get_role(runtime: Runtime, caller: Caller, name: str) -> TaggedEntry:
    async with read_as(runtime, caller) as (snapshot, caller):
        await _visible_homes(snapshot, caller, home_of(name))
        entry = await stored_entry(snapshot, _KIND, name)
    if entry is None:
        raise not_found(_KIND, name)
    return TaggedEntry({"name": name} | entry, etag(entry))


async def list_roles(
    runtime: Runtime,
    caller: Caller,
    limit: int,
    cursor: str | None,
    search: str | None,
    resource: str | None,
    inherited: bool,
) -> Page:
    async with read_as(runtime, caller) as (snapshot, caller):
        conditions = await _matching(snapshot, caller, search, resource, inherited)
        return await paging.list_entries(snapshot, _KIND, limit, cursor, *conditions)


async def count_roles(runtime: Runtime, caller: Caller, search: str | None, resource: str | None) -> int:
    async with read_as(runtime, caller) as (snapshot, caller):
        conditions = await _matching(snapshot, caller, search, resource, inherited=False)
        return await entries.count(snapshot.connection, _KIND, *conditions)


async def count_grants(runtime: Runtime, caller: Caller, name: str) -> int:
    async with read_as(runtime, caller) as (snapshot, caller):
        await _visible_homes(snapshot, caller, home_of(name))
        return await entries.count(snapshot.connection, "grants", entries.among("grants", "role", [name]))


async def _matching(
    snapshot: Snapshot, caller: Caller, search: str | None, resource: str | None, inherited: bool
) -> list[entries.SqlCondition]:
    conditions = entries.matching(_KIND, search, None, None)
    if resource is not None:
        homes = await _visible_homes(snapshot, caller, resource)
        conditions.append(entries.among(_KIND, "home", homes if inherited else homes[:1]))
    elif not reads_all(caller):
        raise Forbidden(f"listing every custom role needs an admin, or the role {AUDITOR} or {SYNC}; give `resource`")
    return conditions
