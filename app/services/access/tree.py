"""The tree of resources, as far as a caller sees it."""

import time
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

from app.policy.compiler.compiled import BUILT_IN_ROLES, union
from app.policy.document.models import Entry
from app.policy.edits.changes import Key
from app.policy.engine import cascade
from app.policy.names import SYSTEM, home_of, is_custom
from app.services.access.rights import without_home
from app.services.access.visibility import Visibility, visibility_of
from app.services.callers import Caller
from app.services.paging import Page
from app.services.runtime import Runtime
from app.store.cache.misses import answer_each
from app.store.cache.view import View
from app.store.facts import entries

_CHUNK = 250
_MOST_UNFOLDED = 120

Chunks = AsyncIterator[tuple[dict[Key, Entry], str]]
"""Candidates in the order of their names, each time with the name up to which they have been read."""


@dataclass
class Branch:
    name: str
    scheme: str | None
    children: list["Branch"] = field(default_factory=list)
    """Empty also where the next level is too large to unfold."""
    roles: list[str] = field(default_factory=list)
    """The caller's, that count there. Not for an auditor, who sees resources without any."""


async def _stored(
    visibility: Visibility, after: str, *conditions: entries.SqlCondition, parent: str | None = None
) -> Chunks:
    while found := await entries.listing(
        visibility.snapshot.connection, "resources", *conditions, after=(after,), limit=_CHUNK, parent=parent
    ):
        (after,) = next(reversed(found))
        yield found, after


async def _reached(visibility: Visibility, after: str, search: str, only: str) -> Chunks:
    """With no `search`, the tops: a resource whose parent is hidden stands directly under `system`."""
    scopes = (scope for scope in visibility.policy.scopes if scope != SYSTEM and only in ("", scope))
    for scope in sorted(scopes, key=lambda scope: f"{scope}:"):
        following = await visibility.candidates(scope)
        while names := await following(after, _CHUNK):
            after = names[-1]
            keys = [(name,) for name in names if search.casefold() in name.casefold()]
            found = await entries.find(visibility.snapshot.connection, "resources", keys)
            if not search:
                parents = await visibility.among(entry["parent"] for entry in found.values() if "parent" in entry)
                found = {key: entry for key, entry in found.items() if entry.get("parent") not in parents}
            yield found, after


async def _fill(visibility: Visibility, chunks: Chunks, limit: int, deadline: float) -> tuple[list[Branch], str | None]:
    branches: list[Branch] = []
    out_of_time_at = None
    async for found, position in chunks:
        if out_of_time_at:
            return branches, out_of_time_at
        seen = await visibility.among(name for (name,) in found)
        branches += (Branch(name, found[name,].get("scheme") if visibility.sees_all else None) for name in sorted(seen))
        if len(branches) > limit:
            return branches[:limit], branches[limit - 1].name
        out_of_time_at = position if time.monotonic() > deadline else None
    return branches, None


async def _unfold(visibility: Visibility, level: list[Branch]) -> None:
    """Level by level, for as long as a whole one fits."""
    room, parent = _MOST_UNFOLDED, entries.KINDS["resources"].table.c.parent
    while level:
        above = {branch.name: branch for branch in level}
        found = await entries.listing(visibility.snapshot.connection, "resources", parent.in_(above), limit=room + 1)
        if (room := room - len(found)) < 0:
            return
        level = []
        for name in sorted(await visibility.among(name for (name,) in found)):
            level.append(Branch(name, found[name,].get("scheme") if visibility.sees_all else None))
            above[found[name,]["parent"]].children.append(level[-1])


async def _add_roles(visibility: Visibility, caller: Caller, tops: list[Branch]) -> None:
    every, now = list(tops), time.time()
    for branch in every:
        every += branch.children

    def roles_at(view: View, name: str) -> list[str]:
        sources = cascade.sources(view, cascade.holders_of(view, caller.facts), cascade.chain_of(view, name) or [])
        held = {each.role.name: each.role for each in sources if now < each.expires}
        roles = [role for role in held.values() if role.name not in BUILT_IN_ROLES]
        inherited = union(role.roles & ~role.bit for role in roles)
        return [role.name for role in roles if not role.bit & inherited]

    found = await visibility.snapshot.read(lambda view: answer_each(every, lambda each: roles_at(view, each.name)))
    seen = await visibility.among({home_of(role) for roles in found for role in roles if is_custom(role)})
    for branch, roles in zip(every, found, strict=True):
        branch.roles = [without_home(role) if is_custom(role) and home_of(role) not in seen else role for role in roles]


async def branches(
    runtime: Runtime,
    caller: Caller,
    limit: int,
    cursor: str | None = None,
    *,
    under: str = SYSTEM,
    search: str = "",
    scope: str = "",
) -> Page:
    """A page of `Branch`: what lies under a resource or, with `search`, all that have this in their name.

    `scope` narrows a search, or makes one.
    """
    search = search or (scope and f"{scope}:")
    # Sealed, as a page that runs out of time may end at a name that the caller does not see.
    after = runtime.cursors.position("tree", cursor) if cursor else ""
    deadline = time.monotonic() + runtime.settings.lookup_page_ms / 1000
    async with visibility_of(runtime, caller) as visibility:
        await visibility.chain(under)
        if not visibility.sees_all and (search or under == SYSTEM):
            chunks = _reached(visibility, after, search, scope)
        elif search:
            chunks = _stored(visibility, after, *entries.matching("resources", search, scope or None, None))
        else:
            chunks = _stored(visibility, after, parent=under)
        found, position = await _fill(visibility, chunks, limit, deadline)
        if not search:
            await _unfold(visibility, found)
        if not visibility.sees_all:
            await _add_roles(visibility, caller, found)
    return Page(found, position and runtime.cursors.seal("tree", position))
