"""A dry run that also says who would gain or lose which permission where."""

import time
from dataclasses import dataclass
from typing import Any

from app.long_work import free_after_request, off_loop
from app.policy.compiler.compiled import AUDITOR, Policy
from app.policy.diff.comparison import compare
from app.policy.diff.reach import Reach
from app.policy.diff.relation_comparison import RelationComparison
from app.policy.diff.relation_reach import RelationReach
from app.policy.diff.report import AccessDiff, Findings
from app.policy.edits.changes import Change, Edit
from app.policy.edits.overlay import overlay
from app.policy.engine.custom_roles import granted_to
from app.policy.engine.facts import Complete, CustomRoleFacts, ResourceFacts, SubjectFacts, World
from app.policy.names import ANONYMOUS, AUTHENTICATED, GROUP, SYSTEM, USER
from app.services.callers import Caller, caller_at
from app.services.runtime import Runtime
from app.services.writes import edits
from app.store.cache.loading import load_facts
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import CUSTOM_ROLE, RESOURCE, SUBJECT, CacheKey
from app.store.facts import diff_reach, diff_relations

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
    return Preview(snapshot.head.revision, changes, diff)


async def _diff(snapshot: Snapshot, policy: Policy, changes: list[Change], deadline: float) -> AccessDiff:
    def out_of_time() -> bool:
        return time.monotonic() > deadline

    reach = await off_loop(Reach, changes)
    free_after_request(reach)
    await diff_reach.add_redefined_grants(snapshot.connection, reach)
    of_relations = await off_loop(RelationReach, snapshot.policy, policy, changes)
    if of_relations.sways_rules and of_relations.effects:
        reach.for_everyone.add(SYSTEM)
    if not of_relations.effects and not await off_loop(lambda: reach.tops):
        return Findings().report([], complete=True)
    area = await diff_relations.find_area(snapshot.connection, of_relations)
    grants = await diff_relations.read_grants(snapshot.connection, of_relations, area, out_of_time)
    if grants is None:
        return Findings().report([], complete=False)
    free_after_request(of_relations, area, grants)
    rules = [*snapshot.policy.entries["rules"].values(), *policy.entries["rules"].values()]
    cache_keys = await diff_reach.cache_keys(
        snapshot.connection, reach, area.subjects, area.read, with_links=any("unless_each" in rule for rule in rules)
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
        before = World(snapshot.policy, subjects, resources, custom_roles, Complete())
        after = overlay(before, policy, changes)
        people = [name for name in subjects if name in (ANONYMOUS, AUTHENTICATED) or name.startswith(USER)]
        registered = [name for name, fact in resources.items() if fact or after.resources[name]]
        relations = RelationComparison((before, after), of_relations, area.judged, grants) if area.judged else None
        return compare(before, after, reach, people, registered, time.time(), out_of_time, relations=relations)

    return await off_loop(work)
