"""Whether a view can be entered, as whom, and which of its columns take a value."""

from app.pg.catalog.node_trees import Expression
from app.pg.catalog.objects import PgView, Relation
from app.pg.decide.simulation import Simulation
from app.pg.decide.statement_shape import StatementPosition

MAX_NESTING = 64

CIRCULAR = "leads back to itself, which PostgreSQL refuses"


def assignable(simulation: Simulation, relation: Relation, command: str, depth: int = 0) -> dict[int, bool]:
    """The columns that the command can give a value, each with whether a default would fill it."""
    own = {
        number: bool(column.default or column.identity)
        for number, column in relation.columns.items()
        if not column.generated and column.identity != "a"
    }
    if not relation.view or is_replaced(simulation, relation, command):
        return own
    query = relation.view.query
    base = query.base and simulation.catalog.relations.get(query.base.relation)
    if not base or depth > MAX_NESTING:
        return {}
    below = assignable(simulation, base, command, depth + 1)
    # pop: two columns of a view can pass on one column, which a statement may assign only once.
    return {
        number: below.pop(output.source) or own[number]
        for number, output in query.outputs.items()
        if output.source is not None and output.source in below
    }


def is_replaced(simulation: Simulation, view: Relation, command: str) -> bool:
    """A trigger or a rule stands in for the write. A trigger does so even where it does not fire."""
    rules = filter(simulation.settings.fires, view.rules)
    by_rule = any(rule.command == command and rule.instead and not rule.conditional for rule in rules)
    return by_rule or any(t.timing == "instead" and command in t.commands for t in view.triggers)


def always_runs(simulation: Simulation, expression: Expression) -> bool:
    functions = simulation.catalog.functions
    return bool(expression.reads) or any(
        oid not in functions or functions[oid].always_runs for oid in expression.functions
    )


def enter_view(
    simulation: Simulation, relation: Relation, view: PgView, place: StatementPosition
) -> StatementPosition | None:
    if not can_enter(simulation, relation, place, None):
        return None
    checker = simulation.actor if view.security_invoker else simulation.as_role(relation.owner)
    simulation.note("view", f"{relation} reaches its tables as {checker.role}", checker.role.name)
    return place._replace(checker=checker, within=(*place.within, relation.oid))


def can_enter(
    simulation: Simulation, relation: Relation, place: StatementPosition, fix: tuple[str, ...] | None
) -> bool:
    if relation.oid in place.within:
        what = relation if relation.view else f"a policy on {relation}"
        simulation.lack("no_privilege" if relation.view else "row_security", f"{what} {CIRCULAR}", fix)
    elif len(place.within) >= MAX_NESTING:
        simulation.cannot_tell(f"what lies more than {MAX_NESTING} views deep")
    else:
        return True
    return False
