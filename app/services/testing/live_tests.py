"""Runs documents' tests against the store, each with its own policy and facts laid over it."""

import asyncio
import time
from collections.abc import Sequence
from typing import cast

from app.errors import DatabaseUnavailable, InvalidRequest
from app.pg.names import parse_object
from app.policy import budget, limits
from app.policy.check import Check
from app.policy.compiler.compiled import AUDITOR
from app.policy.decision import Decision
from app.policy.document.loader import Source
from app.policy.edits.changes import Edit
from app.policy.edits.overlay import overlay
from app.policy.engine.facts import CustomRoleFacts, ResourceFacts, SubjectFacts, World
from app.policy.names import ME
from app.policy.testing import expectations
from app.policy.testing.expectations import TestOutcome
from app.policy.testing.results import Results
from app.services.callers import Caller, caller_at
from app.services.decisions.checker import CheckRunner, keys_for_check
from app.services.runtime import Runtime
from app.services.writes import edits
from app.store.cache.misses import answer_each
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import LruFacts, View

# A missing fact makes all the tests of a chunk start again.
_CHUNK = 50


class _TestCheckRunner(CheckRunner):
    def _link_allows(self, view: View, subject: str, action: str, target: str) -> bool:
        """A link into no database refuses everyone, which must not pass for the denial that a test expects."""
        name = parse_object(target).database
        if view.databases[name] is None:
            raise DatabaseUnavailable(f"the link {target} needs a database, and none is registered as {name}")
        return super()._link_allows(view, subject, action, target)


async def run(runtime: Runtime, caller: Caller, sources: Sequence[Source]) -> tuple[Results, int]:
    """The results, and the revision of which they are true. It takes no lock and writes nothing."""
    caller.require(AUDITOR)
    async with runtime.store.long_snapshot() as snapshot:
        (await caller_at(snapshot, caller)).require(AUDITOR)
        results = Results.joined([await _run_document(runtime, snapshot, caller, source) for source in sources])
    if not results.tests:
        raise InvalidRequest("No tests were found.", code="no_tests")
    return results, snapshot.head.revision


async def _run_document(runtime: Runtime, snapshot: Snapshot, caller: Caller, source: Source) -> Results:
    # What guards a write alone does not apply, as nothing is written.
    draft, changes = await edits.plan(snapshot, Edit(source), None, restore=True, debug=True)
    stored = await snapshot.read(lambda view: view)
    world = await asyncio.to_thread(overlay, stored, draft.policy, changes)
    laid_over = View(world.policy, stored.revision)
    laid_over.subjects = cast(LruFacts[SubjectFacts], world.subjects)
    laid_over.resources = cast(LruFacts[ResourceFacts], world.resources)
    laid_over.custom_roles = cast(LruFacts[CustomRoleFacts], world.custom_roles)
    laid_over.databases = stored.databases
    runner, now, tests = _TestCheckRunner(runtime, caller), time.time(), source.document.tests
    runner.own = None  # A test has the same result whoever runs it.
    budget.extend(len(tests) * limits.TEST_COST)

    def answer(_: World, check: Check, at: float) -> Decision:
        if check.subject == ME:
            check.subject = caller.facts.name
        return runner.decide(laid_over, check, at)

    async def run_some(indexes: range) -> list[TestOutcome]:
        def question(_: View) -> list[TestOutcome]:
            return answer_each(indexes, lambda index: expectations.run_one(source, index, laid_over, now, answer))

        left = budget.left()
        while True:
            outcomes = await snapshot.read(
                question, lambda: (x for index in indexes for x in keys_for_check(tests[index]))
            )
            if not runner.open:
                return outcomes
            budget.restore(left)
            await runner.ask()

    outcomes: list[TestOutcome] = []
    for start in range(0, len(tests), _CHUNK):
        outcomes += await run_some(range(len(tests))[start : start + _CHUNK])
    return await asyncio.to_thread(Results.of, draft.policy, outcomes)
