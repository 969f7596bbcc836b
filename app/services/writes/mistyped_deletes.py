"""Refuses a delete whose name has a stray slash or space at its end.

Names may end in either, so `user:bob/` is a name, and deleting it would succeed while Bob stayed.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import product

from app.errors import Conflict, Fault, Forbidden, InvalidDocument, InvalidRequest, Path
from app.long_work import off_loop, runner_for, slices
from app.policy.compiler.compiled import AUDITOR
from app.policy.document.loader import Source
from app.policy.document.models import POLICY_SECTIONS, Document
from app.policy.edits.changes import FACT_KINDS, Edit, Key, Ref, facts_removed, facts_written, shown_kind
from app.policy.edits.relation_grants import kind_of
from app.services.callers import Caller, caller_at
from app.services.runtime import Runtime
from app.services.writes import edits
from app.store.cache.snapshot import Snapshot
from app.store.facts import entries
from app.store.store import Write

_STRAYS_TRIED = 3


def _trimmed(name: str) -> list[str]:
    """The name itself, then without its last few strays one by one, then without any."""
    end = len(name)
    while end > 1 and (name[end - 1] == "/" or name[end - 1].isspace()):
        end -= 1
    return [name[:length] for length in dict.fromkeys([*range(len(name), end, -1)[:_STRAYS_TRIED], end])]


def _near(key: Key) -> list[Key]:
    return list(product(*map(_trimmed, key)))[1:]


def _hint(key: Key, other: Key) -> str:
    meant = " and ".join(repr(part) for part, given in zip(other, key, strict=True) if part != given)
    return f"nothing was deleted; did you mean {meant}, without the trailing slash or space?"


async def refuse_near(key: Key, can_delete: Callable[..., Awaitable[object]]) -> None:
    """`can_delete` takes the parts of a key. It is true if that exists and the caller may delete it."""
    near = _near(key)
    if not near or await can_delete(*key):
        return
    for other in near:
        if await can_delete(*other):
            raise InvalidRequest(_hint(key, other), code="near_name")


async def may_make(snapshot: Snapshot, edit: Edit, caller: Caller | None) -> bool:
    try:
        with suppress(Conflict, InvalidDocument):  # These are raised only to a caller who has passed the guard.
            await edits.plan(snapshot, edit, caller)
    except Forbidden:
        return False
    return True


async def refuse_near_entry(write: Write, caller: Caller, kind: str, key: Key) -> None:
    """For an entry of the policy, or a fact."""

    async def can_delete(*parts: str) -> bool:
        if kind in POLICY_SECTIONS:
            return caller.admin and parts[0] in write.policy.entries[kind]
        found = await entries.find(write.connection, kind_of(write.policy, kind, parts), [parts])
        return bool(found) and await may_make(write, edits.removing(kind, parts), caller)

    await refuse_near(key, can_delete)


def _with_strays(document: Document) -> list[tuple[Ref, Path]]:
    return [
        (ref, path)
        for ref, path in facts_removed(document)
        if any(part[-1] == "/" or part[-1].isspace() for part in ref[1])
    ]


def _named(document: Document) -> set[Ref]:
    named = {(kind, key) for kind, key, _, _ in facts_written(document)} | {ref for ref, _ in facts_removed(document)}
    members = ((group, member) for group, entry in document.groups.items() for member in entry.members or ())
    return named | {("group_members", key) for key in members}


async def refuse_near_removals(runtime: Runtime, caller: Caller, source: Source, *, dry_run: bool) -> None:
    """For a document's `remove`. A nearer name that the document itself names was not mistaken for another."""
    document = source.document
    if document.remove is None or source.faults:
        return
    if not (suspects := await runner_for(items=document.remove.count)(_with_strays, document)):
        return
    named = await off_loop(_named, document)
    async with runtime.store.long_snapshot() as snapshot:
        caller = await caller_at(snapshot, caller)
        judged_as = None if dry_run and caller.acts_as(AUDITOR) else caller
        for kind in FACT_KINDS:
            section = shown_kind(kind)
            async for some in slices(suspects):
                paths = {key: path for (each, key), path in some if each == section}
                near = {key: [other for other in _near(key) if (section, other) not in named] for key in paths}
                found = await entries.find(snapshot.connection, kind, set(near).union(*near.values()))
                slips = [(key, other) for key in near if key not in found for other in near[key] if other in found]
                for key, other in slips:
                    if await may_make(snapshot, edits.removing(kind, other), judged_as):
                        refusal = await off_loop(source.refusal, [Fault(paths[key], _hint(key, other))])
                        raise InvalidRequest(refusal.message, code="near_name", faults=refusal.faults)
