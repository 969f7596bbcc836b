"""A world made of one document alone, held in memory. Tests run in these, with no store."""

from app.policy.compiler.compiler import compile_policy
from app.policy.document.loader import Source
from app.policy.edits.changes import Edit, Stored
from app.policy.edits.overlay import overlay
from app.policy.edits.planner import Plan
from app.policy.engine.facts import Complete, ResourceFacts, SubjectFacts, World
from app.policy.names import ANONYMOUS, AUTHENTICATED, SYSTEM


def build_world(source: Source) -> World:
    """Raises InvalidDocument where applying the document to an empty store would."""
    empty = World(
        compile_policy({}),
        Complete({name: SubjectFacts(name) for name in (ANONYMOUS, AUTHENTICATED)}),
        Complete({SYSTEM: ResourceFacts(SYSTEM, SYSTEM, None)}),
        Complete(),
        Complete(),
    )
    plan = Plan(Edit(source), empty.policy, started_presets=set())
    plan.complete(Stored())
    return overlay(empty, plan.policy, plan.confirm())
