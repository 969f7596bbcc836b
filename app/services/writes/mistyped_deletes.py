"""Refuses a delete whose name has a stray slash or space at its end.

Names may end in either, so `user:bob/` is a name, and deleting it would succeed while Bob stayed.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import product

from app.errors import Conflict, Forbidden, InvalidDocument, InvalidRequest
from app.policy.document.models import POLICY_SECTIONS
from app.policy.edits.changes import Edit, Key
from app.services.callers import Caller
from app.services.writes import edits
from app.store.facts import entries
from app.store.store import Write

_STRAYS_TRIED = 3


def _trimmed(name: str) -> list[str]:
    """The name itself, then without its last few strays one by one, then without any."""
    end = len(name)
    while end > 1 and (name[end - 1] == "/" or name[end - 1].isspace()):
        end -= 1
    return [name[:length] for length in dict.fromkeys([*range(len(name), end, -1)[:_STRAYS_TRIED], end])]


async def refuse_near(key: Key, can_delete: Callable[..., Awaitable[object]]) -> None:
    """`can_delete` takes the parts of a key. It is true if that exists and the caller may delete it."""
    _, *near = product(*map(_trimmed, key))
    if not near or await can_delete(*key):
        return
    for other in near:
        if await can_delete(*other):
            meant = " and ".join(repr(part) for part, given in zip(other, key, strict=True) if part != given)
            message = f"nothing was deleted; did you mean {meant}, without the trailing slash or space?"
            raise InvalidRequest(message, code="near_name")


async def may_make(write: Write, edit: Edit, caller: Caller) -> bool:
    try:
        with suppress(Conflict, InvalidDocument):  # These are raised only to a caller who has passed the guard.
            await edits.plan(write, edit, caller)
    except Forbidden:
        return False
    return True


async def refuse_near_entry(write: Write, caller: Caller, kind: str, key: Key) -> None:
    """For an entry of the policy, or a fact."""

    async def can_delete(*parts: str) -> bool:
        if kind in POLICY_SECTIONS:
            return caller.admin and parts[0] in write.policy.entries[kind]
        found = await entries.find(write.connection, kind, [parts])
        return bool(found) and await may_make(write, edits.removing(kind, parts), caller)

    await refuse_near(key, can_delete)
