"""One page of a lookup, at one revision."""

import hashlib
import itertools
import json
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from app.errors import InvalidRequest
from app.policy import budget, limits
from app.policy.check import Check
from app.policy.compiler.compiled import DECIDER
from app.policy.decision import Decision, Explanation, Limit
from app.policy.engine import cascade
from app.policy.lookup import Lookup
from app.policy.names import ME, SYSTEM
from app.policy.narrowing.named import chain_in, subject_in
from app.services.callers import Caller, caller_at
from app.services.decisions.checker import CheckRunner, keys_for_check, keys_for_subject
from app.services.runtime import Runtime
from app.store.cache.misses import answer_each
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import CacheKey, View
from app.store.facts.name_streams import Candidates

_CHUNK = 250
_USUAL_ATTEMPTS = 8
_CHECKS_WHEN_LATE = 10


class Listed(NamedTuple):
    items: list[str]
    next_cursor: str | None
    revision: int
    explanations: dict[str, Explanation]
    partial: dict[str, tuple[Limit, ...]]


class LookupPager:
    def __init__(self, runtime: Runtime, caller: Caller, snapshot: Snapshot, lookup: Lookup, template: Check) -> None:
        self.runtime = runtime
        self.caller = caller
        self.snapshot = snapshot
        self.template = template
        self.now = time.time()
        self._lookup = lookup
        self._deadline = time.monotonic() + runtime.settings.lookup_page_ms / 1000
        asked = lookup.model_dump(mode="json", exclude={"limit", "cursor", "explain", "max_staleness_ms"})
        if not lookup.include_partial:
            del asked["include_partial"]  # Or its cursors would differ from those of release 0.1.
        self._question = hashlib.sha256(json.dumps([template.subject, asked], sort_keys=True).encode()).hexdigest()[:16]
        self._start = runtime.cursors.position(self._question, lookup.cursor) if lookup.cursor else ""

    async def page(self, field: str, candidates: Candidates, within: str | None = None) -> Listed:
        """Put each candidate into `field` of the check. Only running out of candidates ends the list."""
        limit, position = self._lookup.limit, self._start
        allowed: dict[str, Decision] = {}
        # One more than the limit, so that a list that just fits needs no further page.
        count = min(limit + 1, _CHUNK)
        while True:
            names = await candidates(position, count)
            checks = [self.template.model_copy(update={field: name}) for name in names]
            decisions = await self._judge(checks, field, within)
            if names and not decisions and position == self._start:
                raise budget.OverBudget  # A cursor would lead to this very page again.
            for name, decision in zip(names, decisions, strict=False):
                if decision is not None and self._is_listed(decision):
                    if len(allowed) == limit:
                        return self._listed(allowed, position)
                    allowed[name] = decision
                position = name
            if len(decisions) < len(names):
                return self._listed(allowed, position)
            if len(names) < count:
                return self._listed(allowed, None)
            if time.monotonic() > self._deadline:
                return self._listed(allowed, position)
            count = min(2 * count, _CHUNK)

    def _is_listed(self, decision: Decision) -> bool:
        return decision.allowed or (self._lookup.include_partial and decision.reason == "partial")

    def _listed(self, allowed: dict[str, Decision], position: str | None) -> Listed:
        cursor = None if position is None else self.runtime.cursors.seal(self._question, position)
        explanations = {name: decision.explanation for name, decision in allowed.items() if decision.explanation}
        partial = {name: decision.limits for name, decision in allowed.items() if not decision.allowed}
        return Listed(list(allowed), cursor, self.snapshot.head.revision, explanations, partial)

    async def _judge(self, checks: list[Check], field: str, within: str | None) -> list[Decision | None]:
        """Of the first checks only, where the budget runs out, or the page's time runs out among costly ones."""
        runner, left = CheckRunner(self.runtime, self.caller), budget.left()
        attempts = itertools.count()
        if field == "subject":
            runner.own = None  # The list is the same whoever asks for it.

        def one(view: View, check: Check) -> Decision | None:
            budget.spend(limits.CHECK_COST)
            if within not in (None, SYSTEM):
                chain = chain_in(view, check) or []
                if all(resource.name != within for resource in chain):
                    return None
            try:
                return runner.decide(view, check, self.now)
            except InvalidRequest as error:
                # Attributes are meant for the resource's own actions, and `/authorize` allows no other with them.
                if field == "action" and error.code == "judged_at_ancestor":
                    return None
                raise

        def question(view: View) -> list[Decision | None]:
            decisions: list[Decision | None] = []
            # Facts that lie many hops away come a level at a time, and each level starts all of the checks again.
            if next(attempts) > _USUAL_ATTEMPTS and time.monotonic() > self._deadline:
                del checks[_CHECKS_WHEN_LATE:]

            def while_there_is_room() -> Iterator[Check]:
                for check in checks:
                    yield check
                    late = budget.left() < left - limits.CONDITION_COST and time.monotonic() > self._deadline
                    if late or budget.left() < 0:
                        return

            def judge(check: Check) -> None:
                with suppress(budget.OverBudget):
                    decisions.append(one(view, check))

            answer_each(while_there_is_room(), judge)
            return decisions

        def prefetch() -> Iterator[CacheKey]:
            for index, check in enumerate(checks):
                yield from keys_for_check(check, with_links=index == 0)  # They all have the same.

        while True:
            decisions = await self.snapshot.read(question, prefetch)
            if runner.outage is not None:
                raise runner.outage  # Leaving those candidates out would make the list incomplete.
            if not runner.open:
                return decisions
            budget.restore(left)
            await runner.ask()


@asynccontextmanager
async def pager_for(
    runtime: Runtime, caller: Caller, lookup: Lookup, *, about_anyone: bool = False
) -> AsyncIterator[LookupPager]:
    template = lookup.template()
    if template.subject == ME:
        template.subject = caller.facts.name
    about_others = about_anyone or template.subject != caller.facts.name or template.groups or template.extra_grants
    if about_others:
        caller.require(DECIDER)

    def holders(view: View) -> object:
        subject = subject_in(view, template)  # It refuses bad `extra_grants`, even where there is no candidate.
        return subject and cascade.holders_of(view, subject)

    # The subject's facts are the same for every page and may be many. Once cached, they are lent to each snapshot.
    cache = runtime.store.cache
    await cache.read(holders, lambda: keys_for_subject(template.subject, template.groups))
    async with runtime.store.lookup_snapshot() as snapshot:
        await cache.confirm()
        caller = await caller_at(snapshot, caller)
        if about_others:
            caller.require(DECIDER)
        if caller.groups and template.subject == caller.facts.name and not about_anyone:
            template.groups = [*(template.groups or ()), *caller.groups]  # They have a say in the candidates.
        yield LookupPager(runtime, caller, snapshot, lookup, template)
