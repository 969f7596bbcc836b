"""A document's tests, and when one passes."""

from collections.abc import Iterator
from dataclasses import dataclass

from app.errors import InvalidRequest
from app.policy.decide import decide
from app.policy.decision import Decision, Explanation
from app.policy.document import Expectation
from app.policy.facts import World
from app.policy.loader import Source
from app.policy.names import POSTGRES_PREFIXES
from app.policy.standalone import build_world

# A typing mistake is denied too, so a denial for one of these proves nothing unless the test asks for it.
_MUST_BE_NAMED = frozenset({"unknown_subject", "unknown_resource", "unknown_action", "unavailable"})

_NO_DATABASE = Decision(
    False, "unavailable", explanation=Explanation(summary="A pg: resource needs a database, and this run has none.")
)


@dataclass(frozen=True)
class Outcome:
    source: Source
    index: int
    decision: Decision | None
    """None where the check itself was refused."""
    problem: str | None
    """None where the test passed."""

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


def problem_with(test: Expectation, decision: Decision) -> str | None:
    """What is wrong with an answer. `deny` means no access at all, so `partial` does not meet it."""
    answer = "allow" if decision.allowed else "partial" if decision.reason == "partial" else "deny"
    if answer != test.expect or test.reason not in (None, decision.reason):
        expected = test.expect + (f" ({test.reason})" if test.reason else "")
        return f"expected {expected}, got {answer} ({decision.reason})"
    if decision.reason in _MUST_BE_NAMED and test.reason is None:
        return f"denied only as {decision.reason}; if that is meant, add `reason: {decision.reason}`"
    return None


def _answer(world: World, test: Expectation, now: float) -> Decision:
    if test.resource.startswith(POSTGRES_PREFIXES):
        return _NO_DATABASE
    return decide(world, test.model_copy(update={"explain": True}), test.at.timestamp() if test.at else now)


def run_standalone(source: Source, now: float) -> Iterator[Outcome]:
    """Run a document's tests in a world of its own."""
    world = build_world(source)
    for index, test in enumerate(source.document.tests):
        try:
            decision = _answer(world, test, now)
        except InvalidRequest as error:
            yield Outcome(source, index, None, error.message)
        else:
            yield Outcome(source, index, decision, problem_with(test, decision))
