"""What PostgreSQL checks when it runs a SELECT, INSERT, UPDATE or DELETE, down through views and row security."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from app.pg.catalog.node_trees import WHOLE_ROW, Expression, RelationRead
from app.pg.catalog.objects import PUBLIC, PgView, Relation
from app.pg.catalog.roles import Actor
from app.pg.decide import row_security
from app.pg.decide.simulation import Simulation
from app.pg.names import display

MAX_NESTING = 64

_CIRCULAR = "leads back to itself, which PostgreSQL refuses"


class Statement(NamedTuple):
    """Columns go by number. An empty tuple names none, and so needs the privilege on any one."""

    command: str
    written: tuple[int, ...] = ()
    read: tuple[int, ...] | None = None  # None: there is no WHERE
    evaluated: Collection[int] | None = None  # the columns whose values are really used, if not just those read
    supplied: frozenset[int] = frozenset()  # the columns that need no default, though they are not written
    checked: bool = False  # a view above has a cascaded CHECK OPTION
    only_those: bool = False  # a fix should grant no other columns


class StatementPosition(NamedTuple):
    """Where in a statement a relation is met."""

    checker: Actor  # whose privileges and policies count: below a view, its owner's. Functions go by the caller's
    within: tuple[int, ...] = ()  # the views and policies that are being expanded
    aside: bool = False  # in a join or a subquery, where finding no rows need not leave the statement without any


def run(simulation: Simulation, relation: Relation, statement: Statement, place: StatementPosition) -> None:
    command, checker = statement.command, place.checker
    if command == "DELETE":
        simulation.need(checker, relation, command)
    elif command != "SELECT":
        simulation.need_columns(checker, relation, command, statement.written, only_those=statement.only_those)
    if statement.read is not None:
        simulation.need_columns(checker, relation, "SELECT", statement.read, only_those=statement.only_those)

    if relation.kind != "table" or relation.persistence != "p":
        check_storage(simulation, relation)
    if command != "SELECT":
        _write(simulation, relation, statement, place)
    elif relation.view:
        _read_view(simulation, relation, relation.view, _evaluated(statement), place)
    if relation.row_security:
        _apply_policies(simulation, relation, statement, place)


def check_storage(simulation: Simulation, relation: Relation) -> None:
    """Whether its rows can be reached at all."""
    if relation.persistence == "t":
        simulation.lack("no_privilege", f"{relation} is temporary, and belongs to another session")
    elif relation.persistence == "u" and simulation.catalog.standby:
        simulation.lack("no_privilege", f"{relation} is unlogged, and the server is a standby")
    elif relation.kind == "foreign table":
        simulation.cannot_tell(f"what the server behind {relation} allows")
    elif not relation.populated:
        simulation.lack("no_privilege", f"{relation} has not been populated", (f"REFRESH {relation.sql}",))


def check_triggers(simulation: Simulation, relation: Relation, command: str) -> None:
    actor = simulation.actor
    for trigger in relation.triggers:
        if command in trigger.commands:
            _evaluate(simulation, trigger.condition, StatementPosition(actor))
            # A function is trusted to work for its owner, as it is when it is SECURITY DEFINER.
            if trigger.runs_sql_as_caller and not actor.role.superuser and trigger.function_owner not in actor.sources:
                simulation.cannot_tell(
                    f"what the SQL in trigger {display(trigger.name)} on {relation} needs of {actor.role}"
                )


def assignable(simulation: Simulation, relation: Relation, command: str, depth: int = 0) -> dict[int, bool]:
    """The columns that the command can give a value, each with whether a default would fill it."""
    own = {
        number: bool(column.default or column.identity)
        for number, column in relation.columns.items()
        if not column.generated and column.identity != "a"
    }
    if not relation.view or _is_replaced(relation, command):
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


def _is_replaced(view: Relation, command: str) -> bool:
    """A trigger or a rule stands in for the write."""
    return command in (view.rules or ()) or any(t.instead and command in t.commands for t in view.triggers)


def _write(simulation: Simulation, relation: Relation, statement: Statement, place: StatementPosition) -> None:
    command = statement.command
    if relation.kind in ("materialized view", "sequence"):
        simulation.lack("no_privilege", f"{relation} takes no {command}")
        return
    if relation.built_in and not relation.view and not place.checker.role.superuser:
        simulation.lack("no_privilege", f"{relation} is a system catalog, which only a superuser changes")
    if relation.rules and command in relation.rules:
        simulation.cannot_tell(f"what rule {display(relation.rules[command])} makes of {command} on {relation}")
    if relation.triggers:
        check_triggers(simulation, relation, command)
    defaulted = _compute_columns(simulation, relation, statement, place) if command != "DELETE" else []
    if not relation.view:
        return
    if not _is_replaced(relation, command):
        _write_view(simulation, relation, relation.view, statement, defaulted, place)
    elif command != "INSERT":
        _read_view(simulation, relation, relation.view, relation.columns, place)


def _compute_columns(
    simulation: Simulation, relation: Relation, statement: Statement, place: StatementPosition
) -> list[int]:
    """Run the defaults, generation expressions and checks of a new row. Returns the columns that got a default."""
    inserts = statement.command == "INSERT"
    defaulted = []
    for number in relation.computed:
        column = relation.columns[number]
        given = number in statement.written or number in statement.supplied
        if column.generated and column.default:
            # A trigger can change any column, so PostgreSQL then computes them all.
            computed = inserts or bool(relation.triggers) or not column.default.columns.isdisjoint(statement.written)
        else:
            computed = inserts and not given and column.default is not None
        if computed:
            _evaluate(simulation, column.default, place)
            defaulted.append(number)
        if computed or given or (inserts and not relation.view):
            _evaluate(simulation, column.domain_checks, place)
    _evaluate(simulation, relation.checks, place)
    return defaulted


def _write_view(
    simulation: Simulation,
    relation: Relation,
    view: PgView,
    statement: Statement,
    defaulted: list[int],
    place: StatementPosition,
) -> None:
    query, command = view.query, statement.command
    if query.base is None:
        simulation.lack("no_privilege", f"{relation} is not updatable")
        return
    if defaulted and not assignable(simulation, relation, command).keys() >= set(defaulted):
        simulation.lack("no_privilege", f"{relation} has a default for a column that cannot be written")
    below = _enter_view(simulation, relation, view, place)
    if below is None or (base := _relation(simulation, query.base.relation)) is None:
        return
    if command == "INSERT" and not any(output.source for output in query.outputs.values()):
        simulation.lack("no_privilege", f"{relation} has no column that can be written")

    expressions = [query.outputs[n].expression for n in _evaluated(statement) if n in query.outputs]
    if command != "INSERT" or view.check_option or statement.checked:
        expressions.append(query.rest)
    for expression in expressions:
        _evaluate(simulation, expression, below)

    def sources(numbers: Iterable[int]) -> list[int]:
        return [source for number in numbers if (source := query.outputs[number].source)]

    through = Statement(
        command,
        tuple(sources(statement.written)),
        None if statement.read is None else _expand(base, query.base.columns),
        _expand(base, [number for expression in expressions for number in expression.columns]),
        frozenset(sources([*statement.supplied, *defaulted])),
        statement.checked or view.check_option == "cascaded",
        only_those=True,
    )
    run(simulation, base, through, below)


def _read_view(
    simulation: Simulation, relation: Relation, view: PgView, evaluated: Collection[int], place: StatementPosition
) -> None:
    below = _enter_view(simulation, relation, view, place)
    if below is None:
        return
    query = view.query
    wanted = set(evaluated)
    expressions = [query.rest]
    for number, output in query.outputs.items():
        if number in wanted or not output.optional or _always_runs(simulation, output.expression):
            expressions.append(output.expression)
    for expression in expressions:
        _evaluate(simulation, expression, below)
    if query.base:
        _read(simulation, query.base, below, [number for expression in expressions for number in expression.columns])


def _always_runs(simulation: Simulation, expression: Expression) -> bool:
    functions = simulation.catalog.functions
    return bool(expression.reads) or any(
        oid not in functions or functions[oid].always_runs for oid in expression.functions
    )


def _enter_view(
    simulation: Simulation, relation: Relation, view: PgView, place: StatementPosition
) -> StatementPosition | None:
    if not _can_enter(simulation, relation, place, None):
        return None
    caller = checker = simulation.actor
    if not view.security_invoker and relation.owner != caller.role.name:
        checker = simulation.catalog.roles.actor(relation.owner)
        if caller.gained and caller.role.name in checker.sources:
            checker = checker._replace(sources=checker.sources | caller.gained)
    simulation.note("view", f"{relation} reaches its tables as {checker.role}", checker.role.name)
    return StatementPosition(checker, (*place.within, relation.oid), place.aside)


def _can_enter(
    simulation: Simulation, relation: Relation, place: StatementPosition, fix: tuple[str, ...] | None
) -> bool:
    if relation.oid in place.within:
        what = relation if relation.view else f"a policy on {relation}"
        simulation.lack("no_privilege" if relation.view else "row_security", f"{what} {_CIRCULAR}", fix)
    elif len(place.within) >= MAX_NESTING:
        simulation.cannot_tell(f"what lies more than {MAX_NESTING} views deep")
    else:
        return True
    return False


def _apply_policies(simulation: Simulation, table: Relation, statement: Statement, place: StatementPosition) -> None:
    checker, command = place.checker, statement.command
    role = checker.role
    if why := row_security.exemption(checker, table):
        simulation.note("row_security", f"row security on {table} spares {role}, which {why}", role.name)
        return
    simulation.met_row_security = True
    filters = row_security.filters(checker, table, command, reads=statement.read is not None)
    narrowing = [each for each in filters if each.rows != "all"]
    inside = StatementPosition(checker, (*place.within, table.oid), aside=True)

    subqueries = [condition for each in filters for condition in each.conditions if condition.reads]
    if subqueries:
        bypass = role.altered("BYPASSRLS")
        if not _can_enter(simulation, table, place, bypass):
            return
        # A policy is expanded, and so can be found circular, even when another one makes it moot.
        expansion = simulation.afresh()
        for condition in subqueries:
            _evaluate(expansion, condition, inside)
        for gap in expansion.gaps:
            if gap.text.endswith(_CIRCULAR):
                simulation.lack("row_security", gap.text, bypass)
                return
    if not narrowing:
        simulation.note("row_security", f"the policies on {table} admit every row for {role}", role.name)
        return

    fix = row_security.fix(checker, table, narrowing) if simulation.explain else None
    closed = next((each for each in narrowing if each.rows == "none"), None)
    if closed and not place.aside:
        simulation.lack("row_security", f"no policy on {table} admits a row for {closed.command} by {role}", fix)
    else:
        simulation.lack("partial", f"row security on {table} decides which rows {role} reaches", fix, "rows")

    # The fix above makes these conditions moot, so what they lack needs no fix of its own.
    conditions = Simulation(simulation.catalog, simulation.actor, simulation.explain)
    for condition in (condition for each in narrowing if each.rows == "some" for condition in each.evaluated):
        _evaluate(conditions, condition, inside)
    for gap in conditions.gaps:
        if gap.reason != "partial":
            simulation.lack(gap.reason, f"{gap.text}, which a policy on {table} needs", ())


def _evaluate(simulation: Simulation, expression: Expression | None, place: StatementPosition) -> None:
    if expression is None:
        return
    for oid in expression.functions:
        function = simulation.catalog.functions.get(oid)
        if function is None:
            simulation.cannot_tell(f"who may execute the function with OID {oid}")
        elif not function.built_in or PUBLIC not in function.acl.get("EXECUTE", ()):
            simulation.need(simulation.actor, function, "EXECUTE")
    for sequence_oid, privileges in expression.sequences:
        sequence = simulation.catalog.relations.get(sequence_oid or 0)
        if sequence is None:
            simulation.cannot_tell("which sequence an expression uses, since it is looked up only when it runs")
        else:
            simulation.need(simulation.actor, sequence, *privileges)
    for read in expression.reads:
        _read(simulation, read, place._replace(aside=True), read.columns)


def _read(simulation: Simulation, read: RelationRead, place: StatementPosition, evaluated: Sequence[int]) -> None:
    relation = _relation(simulation, read.relation)
    # Views that share views would otherwise be walked once for every path to them.
    visit = (read, place.checker.role.name, place.aside, frozenset(evaluated), read.relation in place.within)
    if relation is None or visit in simulation.visited:
        return
    simulation.visited.add(visit)
    columns = _expand(relation, read.columns)
    only_those = len(columns) < len(relation.columns)
    run(
        simulation,
        relation,
        Statement("SELECT", (), columns, _expand(relation, evaluated), only_those=only_those),
        place,
    )
    if read.locks:
        simulation.need_columns(place.checker, relation, "UPDATE", (), only_those=False)
        if relation.view or relation.row_security:
            simulation.cannot_tell(f"which rows of {relation} a view's locking clause reaches")


def _relation(simulation: Simulation, oid: int) -> Relation | None:
    relation = simulation.catalog.relations.get(oid)
    if relation is None:
        simulation.cannot_tell(f"what the relation with OID {oid} is")
    return relation


def _expand(relation: Relation, numbers: Collection[int]) -> tuple[int, ...]:
    """A reference to the whole row is one to every column."""
    if WHOLE_ROW in numbers:
        return (*relation.columns, *(number for number in numbers if number < 0))
    return tuple(numbers)


def _evaluated(statement: Statement) -> Collection[int]:
    return (statement.read or ()) if statement.evaluated is None else statement.evaluated
