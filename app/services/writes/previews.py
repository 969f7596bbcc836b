"""A dry run that also says who would gain or lose which permission where."""

import time
from dataclasses import dataclass
from typing import Any

from app.long_work import free_after_request, off_loop
from app.policy.compiler.compiled import AUDITOR, Policy
from app.policy.diff.comparison import compare
from app.policy.diff.reach import Reach
from app.policy.diff.report import AccessChange, AccessDiff, Findings
from app.policy.edits.changes import Change, Edit
from app.policy.edits.overlay import overlay
from app.policy.engine.custom_roles import granted_to
from app.policy.engine.facts import Complete, CustomRoleFacts, ResourceFacts, SubjectFacts, World
from app.policy.names import ANONYMOUS, AUTHENTICATED, GROUP, USER
from app.services.callers import Caller, caller_at
from app.services.runtime import Runtime
from app.services.writes import edits
from app.store.cache.loading import load_facts
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import CUSTOM_ROLE, RELATION, RESOURCE, SUBJECT, CacheKey, LruFacts
from app.store.facts import diff_reach

_CHUNK = 500


@dataclass
class Preview(edits.Edited):
    diff: AccessDiff


async def preview(
    runtime: Runtime, caller: Caller, edit: Edit, *, restore: bool = False, revision: int | None = None
) -> Preview:
    """Takes no lock and writes nothing. It reveals who holds what, so it is for auditors and admins."""
    caller.require(AUDITOR)
    async with runtime.store.long_snapshot() as snapshot:
        (await caller_at(snapshot, caller)).require(AUDITOR)
        edits.require_revision(snapshot, revision)
        draft, changes = await edits.plan(snapshot, edit, None, restore=restore, debug=runtime.settings.debug)
        diff = await _diff(snapshot, draft.policy, changes, time.monotonic() + runtime.settings.diff_ms / 1000)
        if changes and (snapshot.policy.has_relations or draft.policy.has_relations):
            findings = Findings()
            findings.doubt("gain", "relations", AccessChange())
            diff.caveats += findings.report([], complete=True).caveats
    return Preview(snapshot.head.revision, changes, diff)


async def _diff(snapshot: Snapshot, policy: Policy, changes: list[Change], deadline: float) -> AccessDiff:
    def out_of_time() -> bool:
        return time.monotonic() > deadline

    reach = await off_loop(Reach, changes)
    free_after_request(reach)
    await diff_reach.add_redefined_grants(snapshot.connection, reach)
    if not await off_loop(lambda: reach.tops):
        return Findings().report([], complete=True)
    rules = [*snapshot.policy.entries["rules"].values(), *policy.entries["rules"].values()]
    cache_keys = await diff_reach.cache_keys(
        snapshot.connection, reach, with_links=any("unless_each" in rule for rule in rules)
    )
    subjects, resources = Complete[SubjectFacts](), Complete[ResourceFacts]()
    custom_roles = Complete[CustomRoleFacts]()
    by_kind: dict[str, Complete[Any]] = {SUBJECT: subjects, RESOURCE: resources, CUSTOM_ROLE: custom_roles}
    free_after_request(cache_keys, subjects, resources, custom_roles)
    groups: set[str] = set()

    async def load_in_time(keys: list[CacheKey]) -> bool:
        for start in range(0, len(keys), _CHUNK):
            if out_of_time():
                return False
            loaded = await load_facts(snapshot.connection, keys[start : start + _CHUNK], list(groups))
            for (kind, name), (fact, _) in loaded.facts.items():
                by_kind[kind][name] = fact
                if kind == SUBJECT and name.startswith(GROUP):
                    groups.add(name)
        return True

    def other_roles() -> list[CacheKey]:
        """A subject is loaded with only so many of its custom roles."""
        return [(CUSTOM_ROLE, name) for name in granted_to(filter(None, subjects.values())) - custom_roles.keys()]

    if not (await load_in_time(cache_keys) and await load_in_time(await off_loop(other_roles))):
        return Findings().report([], complete=False)

    def work() -> AccessDiff:
        before = World(snapshot.policy, subjects, resources, custom_roles, LruFacts(RELATION, 0))
        after = overlay(before, policy, changes)
        people = [name for name in subjects if name in (ANONYMOUS, AUTHENTICATED) or name.startswith(USER)]
        registered = [name for name, fact in resources.items() if fact or after.resources[name]]
        return compare(before, after, reach, people, registered, time.time(), out_of_time)

    return await off_loop(work)
