"""A document's tests: the one runner, whatever gives the answers, and when a test passes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from app.errors import DatabaseUnavailable, InvalidRequest
from app.policy.check import Check
from app.policy.compiler.compiled import CustomGrantPermission
from app.policy.decide import decide
from app.policy.decision import Decision, Explanation
from app.policy.document.loader import Source
from app.policy.document.models import Expectation
from app.policy.engine import cascade
from app.policy.engine.evaluator import Evaluator, role_masks
from app.policy.engine.facts import World
from app.policy.names import POSTGRES_PREFIXES, is_custom

# A typing mistake is denied too, so a denial for one of these proves nothing unless the test asks for it.
_MUST_BE_NAMED = frozenset({"unknown_subject", "unknown_resource", "unknown_action", "unavailable"})

Answerer = Callable[[World, Check, float], Decision]


@dataclass(frozen=True)
class TestOutcome:
    source: Source
    index: int
    decision: Decision | None
    """None where the check itself was refused."""
    problem: str | None
    """None where the test passed."""
    roles: frozenset[str] = frozenset()
    """Those that the test exercised."""

    @property
    def test(self) -> Expectation:
        return self.source.document.tests[self.index]

    @property
    def line(self) -> int | None:
        return self.source.line(("tests", self.index))

    @property
    def title(self) -> str:
        test = self.test
        return test.name or f"{test.subject} {test.action or f'requires {test.requires}'} {test.resource}"

    @property
    def rules(self) -> set[str]:
        """The rule that decided, if one did."""
        if self.decision and self.decision.explanation and self.decision.reason != "no_grant":
            return {step.rule for step in self.decision.explanation.steps if step.rule}
        return set()


def problem_with(test: Expectation, decision: Decision) -> str | None:
    """What is wrong with an answer. `deny` means no access at all, so `partial` does not meet it."""
    answer = "allow" if decision.allowed else "partial" if decision.reason == "partial" else "deny"
    if answer != test.expect or test.reason not in (None, decision.reason):
        expected = test.expect + (f" ({test.reason})" if test.reason else "")
        return f"expected {expected}, got {answer} ({decision.reason})"
    if decision.reason in _MUST_BE_NAMED and test.reason is None:
        return f"denied only as {decision.reason}; if that is meant, add `reason: {decision.reason}`"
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


def _roles_exercised(world: World, check: Check, now: float) -> frozenset[str]:
    """The roles that the subject holds there, and that have the permission or are named by one of its rules."""
    if check.resource.startswith(POSTGRES_PREFIXES):
        return frozenset()
    evaluator, policy = Evaluator(world, check, now), world.policy
    evaluator.judge()
    if not hasattr(evaluator, "roles"):
        return frozenset()
    sources = cascade.sources(world, evaluator.holders, evaluator.chain)
    held = policy.roles_in(evaluator.roles)
    held += (source.role for source in sources if is_custom(source.role.name) and now < source.expires)
    if check.action is None:
        bit, named = 0, list(role_masks(policy, check.requires or []) or ())
    else:
        bit, rules = evaluator.permission.bit, evaluator.permission.allows + evaluator.permission.forbids
        named = [mask for rule in rules for mask in rule.named_roles]
        if isinstance(evaluator.permission, CustomGrantPermission):
            named += (role.bit for role in held if role.can_define)
    return frozenset(role.name for role in held if role.permissions & bit or any(role.roles & mask for mask in named))


def run_one(source: Source, index: int, world: World, now: float, answer: Answerer = without_databases) -> TestOutcome:
    test = source.document.tests[index]
    check, at = test.model_copy(update={"explain": True}), test.at.timestamp() if test.at else now
    try:
        decision = answer(world, check, at)
    except InvalidRequest as error:
        return TestOutcome(source, index, None, error.message)
    return TestOutcome(source, index, decision, problem_with(test, decision), _roles_exercised(world, check, at))


def run(source: Source, world: World, now: float, answer: Answerer = without_databases) -> Iterator[TestOutcome]:
    return (run_one(source, index, world, now, answer) for index in range(len(source.document.tests)))
