"""The engine's front door."""

from typing import get_args

from app.policy.check import Check
from app.policy.decision import Decision, Reason
from app.policy.engine.debugging import DebugEvaluator, TakeNote
from app.policy.engine.evaluator import ALLOWING, AskPostgres, Evaluator
from app.policy.engine.explain import explain
from app.policy.engine.facts import World
from app.policy.relations.extra_grants import extra_facts

_BARE = {reason: Decision(reason in ALLOWING, reason) for reason in get_args(Reason)}


def decide(
    world: World, check: Check, now: float, ask_postgres: AskPostgres | None = None, take_note: TakeNote | None = None
) -> Decision:
    """Answer a check about a resource of the policy. Without `ask_postgres`, a link to a `pg:` resource refuses."""
    if check.extra_grants:
        extra_facts(world.policy, check.extra_grants)  # A bad one is refused, whatever the answer would be.
    if take_note and world.policy.debugged_rules:
        evaluator: Evaluator = DebugEvaluator(world, check, now, ask_postgres, take_note)
    else:
        evaluator = Evaluator(world, check, now, ask_postgres)
    reason = evaluator.judge()
    if check.explain:
        return Decision(reason in ALLOWING, reason, explanation=explain(evaluator, reason))
    return _BARE[reason]
