"""Answers checks, from the cached policy and from the governed databases."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Coroutine, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from app import tracing
from app.auth.bearers import Proof
from app.errors import DatabaseUnavailable, Fault, Forbidden, InvalidRequest
from app.pg.decide import decisions as pg
from app.pg.names import PgObject, parse_object, parse_role
from app.policy import budget
from app.policy.check import Check
from app.policy.compiler.compiled import DECIDER
from app.policy.decide import decide
from app.policy.decision import Decision, Explanation, Reason, Step
from app.policy.engine import cascade
from app.policy.engine.facts import SubjectFacts, World
from app.policy.names import GROUP, ME, PG_ROLE, POSTGRES_PREFIXES, id_of
from app.services import sso
from app.services.callers import Caller, identify_caller, keys_for_caller, outage_for
from app.services.decisions import decision_log
from app.services.runtime import Runtime
from app.store.cache.misses import answer_each
from app.store.cache.view import DATABASE, RESOURCE, SUBJECT, CacheKey, Database, View

log = logging.getLogger("grantline.rules")

# A round finds every question that it has for PostgreSQL, so only a write between two rounds makes a third needed.
_ROUNDS = 4

Asked = tuple[Database, pg.PgQuestion]


class Answers(NamedTuple):
    decisions: list[Decision]
    revision: int
    outage: DatabaseUnavailable | None
    """Why a decision has the reason `unavailable`, if one has."""


def _refusal(check: Check, reason: Reason, because: str) -> Decision:
    if not check.explain:
        return Decision(False, reason)
    summary = f"{check.subject} may not {check.action} on {check.resource}: {because}."
    return Decision(False, reason, explanation=Explanation(summary=summary, steps=[Step(kind=reason, text=summary)]))


def keys_for_subject(subject: str, groups: Sequence[str] | None) -> Iterator[CacheKey]:
    if subject != ME and not subject.startswith(PG_ROLE):
        yield SUBJECT, subject
    yield from ((SUBJECT, GROUP + group) for group in groups or ())


def keys_for_check(check: Check, *, with_links: bool = True) -> Iterator[CacheKey]:
    """The facts that a check names. Its groups count among its links."""
    yield from keys_for_subject(check.subject, check.groups if with_links else None)
    linked = (target for targets in (check.links or {}).values() for target in targets) if with_links else ()
    for name in (check.resource, *filter(None, [check.parent]), *linked):
        if not name.startswith(POSTGRES_PREFIXES):
            yield RESOURCE, name
        elif target := _parsed(name):
            yield DATABASE, target.database


def _parsed(resource: str) -> PgObject | None:
    try:
        return parse_object(resource)
    except InvalidRequest:
        return None


class CheckRunner:
    """Decides from a view, and from what PostgreSQL has answered so far.

    The engine can't wait, so a question for PostgreSQL is noted in `open` and taken as allowed, which lets the rest
    of the decision show its questions too. Decisions made while anything is open must be thrown away: `ask`, and
    decide again.
    """

    def __init__(self, runtime: Runtime, caller: Caller | None = None) -> None:
        self._runtime = runtime
        self._caller = caller
        """Who reads about an outage. With no one named, its cause is left out."""
        self.own = caller.facts if caller and caller.through_sso else None
        """The caller as the identity provider's token presents them, for the checks about them."""
        self._answered: dict[Asked, Decision | DatabaseUnavailable] = {}
        self.open: set[Asked] = set()
        self.outage: DatabaseUnavailable | None = None
        self.notes: list[str] = []
        """On the rules with `debug`. Whoever throws decisions away clears these too."""
        self._take_note = self.notes.append if runtime.settings.debug else None

    def decide(self, view: View, check: Check, now: float) -> Decision:
        try:
            if check.resource.startswith(POSTGRES_PREFIXES):
                return self._from_postgres(view, check)
            world = view if self.own is None else sso.world_with(view, self.own)
            return decide(world, check, now, partial(self._link_allows, view), self._take_note)
        except DatabaseUnavailable as outage:
            self.outage = outage
            return _refusal(check, "unavailable", outage.message)

    def decide_in(self, world: World, view: View, check: Check, now: float) -> Decision:
        """About a resource of the policy, in a world that differs from the view's: one after a change, say."""
        try:
            return decide(world, check, now, partial(self._link_allows, view))
        except DatabaseUnavailable as outage:
            self.outage = outage
            return _refusal(check, "unavailable", outage.message)

    def _link_allows(self, view: View, subject: str, action: str, target: str) -> bool:
        check = Check.model_construct(subject=subject, action=action, resource=target)
        return _parsed(target) is not None and self._from_postgres(view, check).allowed

    def _user(self, view: View, name: str) -> SubjectFacts | None:
        return self.own if self.own and self.own.name == name else cascade.subject_of(view, name)

    def _from_postgres(self, view: View, check: Check) -> Decision:
        target, action = parse_object(check.resource), check.action or ""
        user = None
        if check.subject.startswith(PG_ROLE):
            role: str | None = parse_role(check.subject)
        elif (user := self._user(view, check.subject)) is None:
            return _refusal(check, "unknown_subject", "there is no such user")
        elif not cascade.is_active(view.policy, user):
            return _refusal(check, "inactive", "the user is not active")
        else:
            role = user.logins.get(target.database)
        database = view.databases[target.database]
        if database is None:
            return _refusal(check, "unknown_resource", f"no database is registered as {target.database}")
        if role is None:
            return _refusal(check, "not_collaborator", f"they are not a collaborator on {target.database}")

        columns = tuple(check.columns) if check.columns else None
        asked = (database, pg.PgQuestion(role, action, target, columns, check.explain, collaborator=user is not None))
        answer = self._answered.get(asked)
        if answer is None:
            self.open.add(asked)
            return Decision(True, "postgres")
        if isinstance(answer, DatabaseUnavailable):
            raise outage_for(self._caller, target.database, answer)
        # After PostgreSQL has answered, so that a misspelt name is still reported as one.
        held_back = user and not user.admin and pg.is_write(action, target) and cascade.is_read_only(view.policy, user)
        if held_back and not answer.reason.startswith("unknown_"):
            return _refusal(check, "read_only", "it is a write, and the user's type is read-only")
        return answer

    async def ask(self) -> None:
        """Put the open questions to their databases: one query each, side by side."""
        by_database = defaultdict(list)
        for database, question in self.open:
            by_database[database].append(question)
        self.open.clear()
        await asyncio.gather(*(self._ask_one(database, questions) for database, questions in by_database.items()))

    async def _ask_one(self, database: Database, questions: list[pg.PgQuestion]) -> None:
        answers: Sequence[Decision | DatabaseUnavailable]
        try:
            answers = await pg.answer(self._runtime.pools, self._runtime.login_to(database), questions)
        except DatabaseUnavailable as outage:
            answers = [outage] * len(questions)
        self._answered.update(zip(((database, question) for question in questions), answers, strict=True))


class _Request(CheckRunner):
    """The checks of one call, and whether its caller may ask them."""

    def __init__(self, runtime: Runtime, proof: Proof, checks: Sequence[Check]) -> None:
        super().__init__(runtime)
        self._proof = proof
        self._checks = checks
        self.me = ""

    def answer(self, view: View) -> Answers:
        now = time.time()
        self.notes.clear()
        self._caller = caller = identify_caller(view, self._proof, now)
        self.me = caller.facts.name
        if self._proof.identity is not None:
            self.own = caller.facts
        decide_one = partial(self._decide_one, view, now, caller.acts_as(DECIDER))
        return Answers(answer_each(range(len(self._checks)), decide_one), view.revision, self.outage)

    def _decide_one(self, view: View, now: float, asks_freely: bool, index: int) -> Decision:
        check = self._checks[index]
        if not asks_freely and (check.groups or check.extra_grants):
            raise Forbidden(f"sending `{'groups' if check.groups else 'extra_grants'}` needs the role {DECIDER}")
        if check.subject == ME:
            check.subject = self.me
        elif not asks_freely and check.subject != self.me:
            raise Forbidden(f"{id_of(self.me)} may ask only about `me`; asking about others needs the role {DECIDER}")
        try:
            return self.decide(view, check, now)
        except InvalidRequest as error:
            if len(self._checks) == 1:
                raise
            fault = Fault(("checks", index), error.message)
            raise InvalidRequest(str(fault), code=error.code, faults=[fault]) from None

    def prefetch(self) -> Iterator[CacheKey]:
        yield from keys_for_caller(self._proof)
        for check in self._checks:
            yield from keys_for_check(check)


def authorize(
    runtime: Runtime, proof: Proof, checks: Sequence[Check], max_staleness_ms: int = 0, *, recorded: bool = True
) -> Coroutine[Any, Any, Answers]:
    """Decide `checks`, and whether the caller may ask them, all at one revision.

    Decisions that no caller is given are not `recorded`, in the metrics or in the decision log.
    """
    deciding = _authorize(runtime, proof, checks, max_staleness_ms, recorded)
    return deciding if tracing.TRACER.get() is None else _in_span(deciding)


async def _in_span(deciding: Coroutine[Any, Any, Answers]) -> Answers:
    with tracing.span("grantline.decision") as span:
        answers = await deciding
        span.set_attribute("grantline.checks", len(answers.decisions))
        span.set_attribute("grantline.allowed", sum(decision.allowed for decision in answers.decisions))
        span.set_attribute("grantline.reasons", sorted({decision.reason for decision in answers.decisions}))
        span.set_attribute("grantline.revision", answers.revision)
        return answers


async def _authorize(
    runtime: Runtime, proof: Proof, checks: Sequence[Check], max_staleness_ms: int, recorded: bool
) -> Answers:
    cache = runtime.store.cache
    if not max_staleness_ms or not cache.confirmed_within(
        min(max_staleness_ms, runtime.settings.max_staleness_ms) / 1000
    ):
        await cache.confirm()
    request, left = _Request(runtime, proof, checks), budget.left()
    for _ in range(_ROUNDS):
        answers = await cache.read(request.answer, request.prefetch)
        if not request.open:
            for note in request.notes:
                log.info("%s", note)
            if recorded:
                counts = runtime.counters.decisions
                for decision in answers.decisions:
                    counts[decision.reason] += 1
                if runtime.settings.decision_log:
                    decision_log.write(request.me, checks, answers.decisions, answers.revision)
            return answers
        budget.restore(left)
        await request.ask()
    raise DatabaseUnavailable("the facts kept changing while PostgreSQL was being asked; try again")
