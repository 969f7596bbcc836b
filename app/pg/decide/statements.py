"""What PostgreSQL checks when it runs a SELECT, INSERT, UPDATE or DELETE, down through views, rules and policies."""

from collections.abc import Collection, Iterable, Sequence

from app.pg.catalog.node_trees import Expression, RelationRead
from app.pg.catalog.objects import PgView, Relation, RewriteRule
from app.pg.decide import row_security, triggers
from app.pg.decide.object_use import call, check_storage, relation_by_oid, use_sequence
from app.pg.decide.simulation import NOT_FETCHED, EffectPath, Simulation
from app.pg.decide.statement_shape import Statement, StatementPosition, evaluated_columns, expand_row
from app.pg.decide.views import CIRCULAR, MAX_NESTING, always_runs, assignable, can_enter, enter_view, is_replaced
from app.pg.names import display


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
        _read_view(simulation, relation, relation.view, evaluated_columns(statement), place)
    if relation.row_security and (place.cascade_of is None or place.within):
        _apply_policies(simulation, relation, statement, place)


def check_triggers(
    simulation: Simulation,
    relation: Relation,
    statement: Statement,
    place: StatementPosition,
    computed: Sequence[int] = (),
) -> None:
    written = statement.written
    if statement.command == "UPDATE":
        written = (*written, *computed)
    identities = [n for n, column in relation.columns.items() if column.identity and statement.command == "INSERT"]
    given = {*written, *statement.filled, *computed, *identities}
    outer = place.cascade_of or simulation.actor.role.name
    for condition in triggers.fire(
        simulation, relation, statement.command, written, given, outer, nulls=statement.nulls
    ):
        evaluate(simulation, condition, StatementPosition(simulation.actor))


def _write(simulation: Simulation, relation: Relation, statement: Statement, place: StatementPosition) -> None:
    command = statement.command
    if relation.kind in ("materialized view", "sequence"):
        simulation.lack("no_privilege", f"{relation} takes no {command}")
        return
    if relation.built_in and not relation.view and not place.checker.role.superuser:
        simulation.lack("no_privilege", f"{relation} is a system catalog, which only a superuser changes")
    defaulted = _compute_columns(simulation, relation, statement, place) if command != "DELETE" else []
    rules = triggers.firing(simulation, relation, [rule for rule in relation.rules if rule.command == command])
    for rule in rules:
        _apply_rule(simulation, relation, rule, place)
    if not relation.view or is_replaced(simulation, relation, command):
        if relation.triggers or relation.foreign_keys or relation.descendants:
            check_triggers(simulation, relation, statement, place, defaulted)
    elif any(rule.instead for rule in rules):
        simulation.lack("no_privilege", f"{relation} has only a conditional INSTEAD rule, and so is not updatable")
    else:
        _write_view(simulation, relation, relation.view, statement, defaulted, place)
    if relation.view and command != "INSERT" and (rules or is_replaced(simulation, relation, command)):
        _read_view(simulation, relation, relation.view, relation.columns, place)


def _apply_rule(simulation: Simulation, relation: Relation, rule: RewriteRule, place: StatementPosition) -> None:
    """Its actions reach their tables as the relation's owner. Their functions and triggers run as the caller."""
    what = f"rule {display(rule.name)} on {relation}"
    if (relation.oid, rule.command) in place.within or len(place.within) >= MAX_NESTING:
        simulation.lack("no_privilege", f"{what} {CIRCULAR}")
        return
    visit = (relation.oid, rule.name, place.quiet)
    if visit in simulation.visited:
        return
    if rule.instead and not rule.actions.writes:
        simulation.cannot_tell(f"that {rule.command} does anything, since {what} puts no write in its place")
    owner = simulation.as_role(relation.owner)
    simulation.note("rule", f"{what} reaches its tables as {owner.role}", owner.role.name)
    first_gap, first_effect = len(simulation.gaps), len(simulation.side_effects)
    if rule.own_columns is not None:
        simulation.need_columns(owner, relation, "SELECT", expand_row(relation, rule.own_columns), only_those=True)
    within = (*place.within, (relation.oid, rule.command))
    inside = StatementPosition(owner, within, quiet=place.quiet or not rule.instead, cascade_of=place.cascade_of)
    evaluate(simulation, rule.actions, inside)
    simulation.visited.add(visit)
    simulation.gaps[first_gap:] = [
        gap._replace(text=gap.text.replace("the view's owner ", "the owner ", 1) + f", for {what}")
        for gap in simulation.gaps[first_gap:]
    ]
    if not simulation.actor.role.superuser:
        effects = simulation.side_effects[first_effect:]
        simulation.side_effects[first_effect:] = [(effect, path | EffectPath.UNTRUSTED) for effect, path in effects]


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
            computed = (
                inserts or _has_before_update(relation) or not column.default.columns.isdisjoint(statement.written)
            )
        else:
            computed = ((inserts and not given) or number in statement.reset) and column.default is not None
        if computed:
            evaluate(simulation, column.default, place)
            defaulted.append(number)
        if computed or given or (inserts and not relation.view):
            evaluate(simulation, column.domain_checks, place)
    evaluate(simulation, relation.checks, place)
    return defaulted


def _has_before_update(table: Relation) -> bool:
    return any(t.timing == "before" and t.for_each_row and "UPDATE" in t.commands for t in table.triggers)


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
    below = enter_view(simulation, relation, view, place)
    if below is None or (base := relation_by_oid(simulation, query.base.relation)) is None:
        return
    if command == "INSERT" and not any(output.source for output in query.outputs.values()):
        simulation.lack("no_privilege", f"{relation} has no column that can be written")

    expressions = [query.outputs[n].expression for n in evaluated_columns(statement) if n in query.outputs]
    if command != "INSERT" or view.check_option or statement.checked:
        expressions.append(query.rest)
    for expression in expressions:
        evaluate(simulation, expression, below)

    def sources(numbers: Iterable[int]) -> list[int]:
        return [source for number in numbers if number in query.outputs and (source := query.outputs[number].source)]

    through = Statement(
        command,
        tuple(sources(statement.written)),
        None if statement.read is None else expand_row(base, query.base.columns),
        expand_row(base, [number for expression in expressions for number in expression.columns]),
        frozenset(sources([*statement.supplied, *defaulted])),
        statement.checked or view.check_option == "cascaded",
        only_those=True,
        reset=frozenset(sources(statement.reset.difference(defaulted))),
        filled=frozenset(sources([*statement.filled, *defaulted])),
    )
    run(simulation, base, through, below)


def _read_view(
    simulation: Simulation, relation: Relation, view: PgView, evaluated: Collection[int], place: StatementPosition
) -> None:
    below = enter_view(simulation, relation, view, place)
    if below is None:
        return
    query = view.query
    wanted = set(evaluated)
    expressions = [query.rest]
    for number, output in query.outputs.items():
        if number in wanted or not output.optional or always_runs(simulation, output.expression):
            expressions.append(output.expression)
    for expression in expressions:
        evaluate(simulation, expression, below)
    if query.base:
        read_relation(
            simulation, query.base, below, [number for expression in expressions for number in expression.columns]
        )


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
        if not can_enter(simulation, table, place, bypass):
            return
        # A policy is expanded, and so can be found circular, even when another one makes it moot.
        expansion = simulation.afresh()
        for condition in subqueries:
            evaluate(expansion, condition, inside)
        for gap in expansion.gaps:
            if gap.text.endswith(CIRCULAR):
                simulation.lack("row_security", gap.text, bypass)
                return
    if not narrowing:
        simulation.note("row_security", f"the policies on {table} admit every row for {role}", role.name)
        return
    evaluated = [condition for each in narrowing if each.rows == "some" for condition in each.evaluated]
    finds_none = any(each.rows == "none" and not each.new_rows for each in narrowing)
    may_refuse = command == "INSERT" or (not finds_none and any(each.new_rows for each in narrowing))
    if place.quiet and not may_refuse:
        for condition in evaluated:
            evaluate(simulation, condition, inside._replace(quiet=True))
        return

    fix = row_security.fix(checker, table, narrowing) if simulation.explain else None
    closed = next((each for each in narrowing if each.rows == "none"), None)
    if closed and not place.aside:
        simulation.lack("row_security", f"no policy on {table} admits a row for {closed.command} by {role}", fix)
    else:
        simulation.lack("partial", f"row security on {table} decides which rows {role} reaches", fix, "rows")

    # The fix above makes these conditions moot, so what they lack needs no fix of its own.
    conditions = simulation.afresh(explain=simulation.explain)
    for condition in evaluated:
        evaluate(conditions, condition, inside)
    for gap in conditions.gaps:
        if gap.reason != "partial":
            simulation.lack(gap.reason, f"{gap.text}, which a policy on {table} needs", (), missing=gap.missing)
    simulation.side_effects += [(effect, path | EffectPath.IN_POLICY) for effect, path in conditions.side_effects]


def evaluate(simulation: Simulation, expression: Expression | None, place: StatementPosition) -> None:
    if expression is None:
        return
    for oid in expression.functions:
        function = simulation.catalog.functions.get(oid)
        if function is None:
            simulation.cannot_tell(f"who may execute the function with OID {oid}")
        else:
            call(simulation, function, place)
    for sequence_oid, privileges in expression.sequences:
        sequence = simulation.catalog.relations.get(sequence_oid or 0)
        if sequence is None:
            simulation.cannot_tell("which sequence an expression uses, since it is looked up only when it runs")
        else:
            use_sequence(simulation, sequence, privileges)
    for read in expression.reads:
        read_relation(simulation, read, place._replace(aside=True), read.columns)
    if expression.writes and simulation.catalog.cut_short:
        simulation.cannot_tell(NOT_FETCHED)
    for write in expression.writes:
        simulation.writes = True
        if relation := relation_by_oid(simulation, write.relation):
            columns = None if write.read is None else expand_row(relation, write.read)
            run(simulation, relation, Statement(write.command, write.written, columns, reset=write.reset), place)


def read_relation(
    simulation: Simulation, read: RelationRead, place: StatementPosition, evaluated: Sequence[int]
) -> None:
    relation = relation_by_oid(simulation, read.relation)
    # Views that share views would otherwise be walked once for every path to them.
    visit = (
        read,
        place.checker.role.name,
        place.aside,
        place.quiet,
        frozenset(evaluated),
        read.relation in place.within,
    )
    if relation is None or visit in simulation.visited:
        return
    simulation.visited.add(visit)
    columns = expand_row(relation, read.columns)
    only_those = len(columns) < len(relation.columns)
    run(
        simulation,
        relation,
        Statement("SELECT", (), columns, expand_row(relation, evaluated), only_those=only_those),
        place,
    )
    if read.locks:
        simulation.need_columns(place.checker, relation, "UPDATE", (), only_those=False)
        simulation.writes = True
        if relation.view or (relation.row_security and not row_security.exemption(place.checker, relation)):
            simulation.cannot_tell(f"which rows of {relation} a locking clause reaches")
