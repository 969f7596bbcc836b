"""A document's tests: the one runner, whatever gives the answers, and when a test passes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from app.errors import DatabaseUnavailable, InvalidRequest
from app.policy import budget, limits
from app.policy.check import Check
from app.policy.decide import decide
from app.policy.decision import Decision, Explanation
from app.policy.document.expectation import Expectation
from app.policy.document.loader import Source
from app.policy.engine.facts import World
from app.policy.names import POSTGRES_PREFIXES, SYSTEM
from app.policy.testing import coverage, lists

# A typing mistake is denied too, so a denial for one of these proves nothing unless the test asks for it.
_MUST_BE_NAMED = frozenset({"unknown_subject", "unknown_resource", "unknown_action", "unavailable"})
_ITEMS_FOR_COVERAGE = 100

Answerer = Callable[[World, Check, float], Decision]


@dataclass(frozen=True)
class TestOutcome:
    source: Source
    index: int
    decision: Decision | None
    """None where the check itself was refused. For a list, that of the first item that is wrong."""
    problem: str | None
    """None where the test passed."""
    roles: frozenset[str] = frozenset()
    """Those that the test exercised."""
    rules: frozenset[str] = frozenset()
    difference: lists.Difference | None = None
    relations: frozenset[str] = frozenset()

    @property
    def test(self) -> Expectation:
        return self.source.document.tests[self.index]

    @property
    def line(self) -> int | None:
        return self.source.line(("tests", self.index))

    @property
    def title(self) -> str:
        test = self.test
        who = f"which {test.of or 'users'}" if test.listed_field == "subject" else test.subject
        where = f"which {test.scope}" if test.scope else test.resource
        return test.name or f"{who} {test.action or f'requires {test.requires}'} {where}"


def _deciding_rules(decision: Decision) -> frozenset[str]:
    if decision.explanation and decision.reason != "no_grant":
        return frozenset(step.rule for step in decision.explanation.steps if step.rule)
    return frozenset()


def _unasked_for(reason: str) -> str:
    return f"denied only as {reason}; if that is meant, add `reason: {reason}`"


def problem_with(test: Expectation, decision: Decision) -> str | None:
    """What is wrong with an answer. `deny` means no access at all, so `partial` does not meet it."""
    answer = "allow" if decision.allowed else "partial" if decision.reason == "partial" else "deny"
    if answer != test.expect or test.reason not in (None, decision.reason):
        expected = str(test.expect) + (f" ({test.reason})" if test.reason else "")
        return f"expected {expected}, got {answer} ({decision.reason})"
    if decision.reason in _MUST_BE_NAMED and test.reason is None:
        return _unasked_for(decision.reason)
    return None


def unavailable(because: str) -> Decision:
    return Decision(False, "unavailable", explanation=Explanation(summary=because))


def _no_database(subject: str, _: str, target: str) -> bool:
    raise DatabaseUnavailable(f"Only a running service knows what {subject} may do on the linked {target}; use --url.")


def without_databases(world: World, check: Check, now: float) -> Decision:
    if check.resource.startswith(POSTGRES_PREFIXES):
        return unavailable("A pg: resource needs a database, and this run has none; use --database or --url.")
    try:
        return decide(world, check, now, _no_database)
    except DatabaseUnavailable as error:
        return unavailable(error.message)


def time_of(test: Expectation, now: float) -> float:
    return test.at.timestamp() if test.at else now


def judge_candidate(test: Expectation, name: str, world: World, now: float, answer: Answerer) -> lists.Judged:
    budget.spend(limits.CHECK_COST)
    if not lists.can_be_listed(test, world, name):
        return {}
    decision = answer(world, lists.check_of(test, name), time_of(test, now))
    return {name: decision} if decision.allowed or decision.reason == "unavailable" else {}


def list_outcome(
    source: Source, index: int, judged: lists.Judged, world: World, now: float, answer: Answerer
) -> TestOutcome:
    test = source.document.tests[index]
    at, found = time_of(test, now), lists.difference(test, judged)

    def explained(name: str) -> Decision:
        return answer(world, lists.check_of(test, name, explain=True), at)

    if unjudged := min((name for name, decision in judged.items() if not decision.allowed), default=None):
        return TestOutcome(source, index, explained(unjudged), f"the list is unknown, as {unjudged} is unavailable")
    unknown = lists.unknown_in(test, world)
    if test.scope and answer(world, lists.check_of(test, SYSTEM), at).reason == "unknown_subject":
        unknown = "unknown_subject"
    if unknown != test.reason:
        problem = f"expected {test.reason}, got {unknown or 'a list'}" if test.reason or not unknown else None
        return TestOutcome(source, index, unknown and Decision(False, unknown), problem or _unasked_for(unknown or ""))
    roles, rules, relations = frozenset[str](), frozenset[str](), frozenset[str]()
    for name in sorted(judged)[:_ITEMS_FOR_COVERAGE]:
        exercised = coverage.exercised_by(world, lists.check_of(test, name), at)
        roles, relations = roles | exercised.roles, relations | exercised.relations
        rules |= _deciding_rules(explained(name)) if world.policy.rules else frozenset()
    wrong = [*found.unexpected[:1], *(name for name in found.missing[:1] if not lists.never_listed(test, world, name))]
    decision = explained(wrong[0]) if wrong else None
    return TestOutcome(source, index, decision, lists.in_words(test, world, found), roles, rules, found, relations)


def run_one(source: Source, index: int, world: World, now: float, answer: Answerer = without_databases) -> TestOutcome:
    """A list is made of what the document brings, so `world` must have no store under it."""
    test = source.document.tests[index]
    check, at = test.model_copy(update={"explain": True}), time_of(test, now)
    try:
        if test.listed_field:
            judged: dict[str, Decision] = {}
            for name in lists.unstored_candidates(source, test, world, at):
                judged.update(judge_candidate(test, name, world, now, answer))
            return list_outcome(source, index, judged, world, now, answer)
        decision = answer(world, check, at)
    except InvalidRequest as error:
        return TestOutcome(source, index, None, error.message)
    roles, relations = coverage.exercised_by(world, check, at)
    rules = _deciding_rules(decision)
    return TestOutcome(source, index, decision, problem_with(test, decision), roles, rules, relations=relations)


def run(source: Source, world: World, now: float, answer: Answerer = without_databases) -> Iterator[TestOutcome]:
    return (run_one(source, index, world, now, answer) for index in range(len(source.document.tests)))
