"""Runs documents' tests against the store, each with its own policy and facts laid over it."""

import asyncio
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import TypeVar, cast

from app.errors import DatabaseUnavailable, InvalidRequest
from app.pg.names import parse_object
from app.policy import budget, limits
from app.policy.check import Check
from app.policy.compiler.compiled import AUDITOR
from app.policy.decision import Decision
from app.policy.document.expectation import Expectation
from app.policy.document.loader import Source
from app.policy.edits.changes import Edit
from app.policy.edits.overlay import overlay
from app.policy.engine.facts import CustomRoleFacts, RelationFacts, ResourceFacts, SubjectFacts, World
from app.policy.names import ME, SYSTEM
from app.policy.testing import expectations, lists
from app.policy.testing.expectations import TestOutcome
from app.policy.testing.results import Results
from app.services.callers import Caller, caller_at
from app.services.decisions.checker import CheckRunner, keys_for_check
from app.services.decisions.lookup_candidates import resource_candidates, subject_candidates
from app.services.decisions.relation_candidates import everyone_of
from app.services.runtime import Runtime
from app.services.writes import edits
from app.store.cache.misses import answer_each
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import LruFacts, View
from app.store.facts import candidates
from app.store.facts.name_streams import Candidates, among, in_any

# A missing fact makes all the tests of a chunk start again.
_CHUNK = 50
_CANDIDATES = 250

T = TypeVar("T")
R = TypeVar("R")


class _TestCheckRunner(CheckRunner):
    def _link_allows(self, view: View, subject: str, action: str, target: str) -> bool:
        """A link into no database refuses everyone, which must not pass for the denial that a test expects."""
        name = parse_object(target).database
        if view.databases[name] is None:
            raise DatabaseUnavailable(f"the link {target} needs a database, and none is registered as {name}")
        return super()._link_allows(view, subject, action, target)


async def run(
    runtime: Runtime, caller: Caller, sources: Sequence[Source], *, prune: bool = False
) -> tuple[Results, int]:
    """The results, and the revision of which they are true. It takes no lock and writes nothing."""
    caller.require(AUDITOR)
    async with runtime.store.long_snapshot() as snapshot:
        (await caller_at(snapshot, caller)).require(AUDITOR)
        laid_over = (Edit(source, prune=prune) for source in sources)
        results = Results.joined([await _run_document(runtime, snapshot, caller, edit) for edit in laid_over])
    if not results.tests:
        raise InvalidRequest("No tests were found.", code="no_tests")
    return results, snapshot.head.revision


async def _run_document(runtime: Runtime, snapshot: Snapshot, caller: Caller, edit: Edit) -> Results:
    source = edit.source
    # What guards a write alone does not apply, as nothing is written.
    draft, changes = await edits.plan(snapshot, edit, None, restore=True, debug=True)
    stored = await snapshot.read(lambda view: view)
    world = await asyncio.to_thread(overlay, stored, draft.policy, changes)
    laid_over = View(world.policy, stored.revision)
    laid_over.subjects = cast(LruFacts[SubjectFacts], world.subjects)
    laid_over.resources = cast(LruFacts[ResourceFacts], world.resources)
    laid_over.custom_roles = cast(LruFacts[CustomRoleFacts], world.custom_roles)
    laid_over.relations = cast(LruFacts[RelationFacts], world.relations)
    laid_over.databases = stored.databases
    runner, now, tests = _TestCheckRunner(runtime, caller), time.time(), source.document.tests
    runner.own = None  # A test has the same result whoever runs it.
    budget.extend(len(tests) * limits.TEST_COST)

    def answer(_: World, check: Check, at: float) -> Decision:
        if check.subject == ME:
            check.subject = caller.facts.name
        return runner.decide(laid_over, check, at)

    async def settled(items: Sequence[T], work: Callable[[T], R], check_of: Callable[[T], Check]) -> list[R]:
        """The work on each item, once the facts are loaded and the governed databases have answered."""
        left = budget.left()
        while True:
            done = await snapshot.read(
                lambda _: answer_each(items, work),
                lambda: (x for item in items for x in keys_for_check(check_of(item))),
            )
            if not runner.open:
                return done
            budget.restore(left)
            await runner.ask()

    async def run_list(index: int) -> TestOutcome:
        test = tests[index]
        test.subject = caller.facts.name if test.subject == ME else test.subject
        at = expectations.time_of(test, now)
        own = await snapshot.read(lambda _: lists.unstored_candidates(source, test, laid_over, at))
        following = in_any([among(own), await _stored_candidates(snapshot, test, at, narrowed=not changes)])
        judge = partial(expectations.judge_candidate, test, world=laid_over, now=now, answer=answer)
        judged: dict[str, Decision] = {}
        after = ""
        try:
            while names := await following(after, _CANDIDATES):
                for found in await settled(names, judge, partial(lists.check_of, test)):
                    judged.update(found)
                after = names[-1]
            conclude = partial(
                expectations.list_outcome, source, judged=judged, world=laid_over, now=now, answer=answer
            )
            return (await settled([index], conclude, tests.__getitem__))[0]
        except InvalidRequest as error:
            return TestOutcome(source, index, None, error.message)

    outcomes: list[TestOutcome] = []
    run_check = partial(expectations.run_one, source, world=laid_over, now=now, answer=answer)
    for are_lists, alike in groupby(range(len(tests)), lambda index: bool(tests[index].listed_field)):
        indexes = list(alike)
        if are_lists:
            outcomes += [await run_list(index) for index in indexes]
            continue
        for start in range(0, len(indexes), _CHUNK):
            outcomes += await settled(indexes[start : start + _CHUNK], run_check, tests.__getitem__)
    return await asyncio.to_thread(Results.of, draft.policy, outcomes)


async def _stored_candidates(snapshot: Snapshot, test: Expectation, now: float, *, narrowed: bool) -> Candidates:
    """The indexes know nothing of what a document changes, so then all that is stored could be on the list."""
    if test.scope and narrowed:
        return await resource_candidates(snapshot, [test], test.scope, None, now)
    if test.scope:
        return await candidates.resources(snapshot.connection, test.scope, (), [SYSTEM])
    if narrowed:
        return await subject_candidates(snapshot, test, now, test.of)
    return await everyone_of(snapshot, test.of)
