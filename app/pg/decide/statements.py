"""What PostgreSQL checks when it runs a SELECT, INSERT, UPDATE or DELETE, down through views, rules and policies."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from app.pg.catalog.node_trees import WHOLE_ROW, Expression, RelationRead
from app.pg.catalog.objects import PUBLIC, Function, PgView, Relation, RewriteRule
from app.pg.catalog.roles import Actor
from app.pg.decide import row_security, triggers
from app.pg.decide.simulation import Call, EffectPath, Simulation
from app.pg.names import display

MAX_NESTING = 64

_CIRCULAR = "leads back to itself, which PostgreSQL refuses"
# The functions of PostgreSQL's own that run a query, or read a table, that an argument names.
_RUNS_GIVEN_SQL = re.compile(r"(query|table|cursor|schema|database)_to_xml|ts_stat$|ts_rewrite$")


class Statement(NamedTuple):
    """Columns go by number. An empty tuple names none, and so needs the privilege on any one."""

    command: str
    written: tuple[int, ...] = ()
    read: tuple[int, ...] | None = None  # None: there is no WHERE
    evaluated: Collection[int] | None = None  # the columns whose values are really used, if not just those read
    supplied: frozenset[int] = frozenset()  # the columns that need no default, though they are not written
    checked: bool = False  # a view above has a cascaded CHECK OPTION
    only_those: bool = False  # a fix should grant no other columns
    reset: frozenset[int] = frozenset()  # the written columns that are given DEFAULT
    filled: frozenset[int] = frozenset()  # the columns that a default of a view above gives a value
    nulls: bool = False  # every written column is set to NULL


class StatementPosition(NamedTuple):
    """Where in a statement a relation is met."""

    checker: Actor  # whose privileges and policies count: below a view, its owner's. Functions go by the caller's
    within: tuple[int | tuple[int, str], ...] = ()  # the views, policies and rules that are being expanded
    aside: bool = False  # in a join or a subquery, where finding no rows need not leave the statement without any
    quiet: bool = False  # in a side effect, where the rows that row security hides take nothing from the statement
    cascade_of: str | None = None  # for a foreign key's action: who runs the statement that began it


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
    if relation.row_security and (place.cascade_of is None or place.within):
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
    by_rule = any(rule.command == command and rule.instead and not rule.conditional for rule in view.rules)
    return by_rule or any(t.timing == "instead" and command in t.commands for t in view.triggers)


def _write(simulation: Simulation, relation: Relation, statement: Statement, place: StatementPosition) -> None:
    command = statement.command
    if relation.kind in ("materialized view", "sequence"):
        simulation.lack("no_privilege", f"{relation} takes no {command}")
        return
    if relation.built_in and not relation.view and not place.checker.role.superuser:
        simulation.lack("no_privilege", f"{relation} is a system catalog, which only a superuser changes")
    defaulted = _compute_columns(simulation, relation, statement, place) if command != "DELETE" else []
    rules = [rule for rule in relation.rules if rule.command == command]
    for rule in rules:
        _apply_rule(simulation, relation, rule, place)
    if not relation.view or _is_replaced(relation, command):
        if relation.triggers or relation.foreign_keys or relation.descendants:
            check_triggers(simulation, relation, statement, place, defaulted)
    elif any(rule.instead for rule in rules):
        simulation.lack("no_privilege", f"{relation} has only a conditional INSTEAD rule, and so is not updatable")
    else:
        _write_view(simulation, relation, relation.view, statement, defaulted, place)
    if relation.view and command != "INSERT" and (rules or _is_replaced(relation, command)):
        _read_view(simulation, relation, relation.view, relation.columns, place)


def _apply_rule(simulation: Simulation, relation: Relation, rule: RewriteRule, place: StatementPosition) -> None:
    """Its actions reach their tables as the relation's owner. Their functions and triggers run as the caller."""
    what = f"rule {display(rule.name)} on {relation}"
    if (relation.oid, rule.command) in place.within or len(place.within) >= MAX_NESTING:
        simulation.lack("no_privilege", f"{what} {_CIRCULAR}")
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
        simulation.need_columns(owner, relation, "SELECT", _expand(relation, rule.own_columns), only_those=True)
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
        simulation.side_effects[first_effect:] = [(effect, reach | EffectPath.UNTRUSTED) for effect, reach in effects]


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
    below = _enter_view(simulation, relation, view, place)
    if below is None or (base := _relation(simulation, query.base.relation)) is None:
        return
    if command == "INSERT" and not any(output.source for output in query.outputs.values()):
        simulation.lack("no_privilege", f"{relation} has no column that can be written")

    expressions = [query.outputs[n].expression for n in _evaluated(statement) if n in query.outputs]
    if command != "INSERT" or view.check_option or statement.checked:
        expressions.append(query.rest)
    for expression in expressions:
        evaluate(simulation, expression, below)

    def sources(numbers: Iterable[int]) -> list[int]:
        return [source for number in numbers if number in query.outputs and (source := query.outputs[number].source)]

    through = Statement(
        command,
        tuple(sources(statement.written)),
        None if statement.read is None else _expand(base, query.base.columns),
        _expand(base, [number for expression in expressions for number in expression.columns]),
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
        evaluate(simulation, expression, below)
    if query.base:
        read_relation(
            simulation, query.base, below, [number for expression in expressions for number in expression.columns]
        )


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
    checker = simulation.actor if view.security_invoker else simulation.as_role(relation.owner)
    simulation.note("view", f"{relation} reaches its tables as {checker.role}", checker.role.name)
    return place._replace(checker=checker, within=(*place.within, relation.oid))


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
            evaluate(expansion, condition, inside)
        for gap in expansion.gaps:
            if gap.text.endswith(_CIRCULAR):
                simulation.lack("row_security", gap.text, bypass)
                return
    if not narrowing:
        simulation.note("row_security", f"the policies on {table} admit every row for {role}", role.name)
        return
    finds_none = any(each.rows == "none" and not each.new_rows for each in narrowing)
    may_refuse = command == "INSERT" or (not finds_none and any(each.new_rows for each in narrowing))
    if place.quiet and not may_refuse:
        for condition in (condition for each in narrowing if each.rows == "some" for condition in each.evaluated):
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
    for condition in (condition for each in narrowing if each.rows == "some" for condition in each.evaluated):
        evaluate(conditions, condition, inside)
    for gap in conditions.gaps:
        if gap.reason != "partial":
            simulation.lack(gap.reason, f"{gap.text}, which a policy on {table} needs", (), missing=gap.missing)
    simulation.side_effects += [(effect, reach | EffectPath.IN_POLICY) for effect, reach in conditions.side_effects]


def call(simulation: Simulation, function: Function, place: StatementPosition) -> None:
    if not function.built_in or PUBLIC not in function.acl.get("EXECUTE", ()):
        simulation.need(simulation.actor, function, "EXECUTE")
    if function.code or (function.path[0] == "pg_catalog" and _RUNS_GIVEN_SQL.match(function.path[1])):
        gives_rows = bool(function.code and function.code.returns_set and not place.quiet)
        body = Call(function.oid, simulation.actor.role.name, simulation.search_path, gives_rows=gives_rows)
        simulation.side_effects.append((body, EffectPath.PLAINLY))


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
        simulation.cannot_tell("what lies so many steps away")
    for write in expression.writes:
        simulation.writes = True
        if relation := _relation(simulation, write.relation):
            columns = None if write.read is None else _expand(relation, write.read)
            run(simulation, relation, Statement(write.command, write.written, columns, reset=write.reset), place)


def use_sequence(simulation: Simulation, sequence: Relation, privileges: Sequence[str]) -> None:
    simulation.need(simulation.actor, sequence, *privileges)
    simulation.writes |= "UPDATE" in privileges


def read_relation(
    simulation: Simulation, read: RelationRead, place: StatementPosition, evaluated: Sequence[int]
) -> None:
    relation = _relation(simulation, read.relation)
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
        simulation.writes = True
        if relation.view or (relation.row_security and not row_security.exemption(place.checker, relation)):
            simulation.cannot_tell(f"which rows of {relation} a locking clause reaches")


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
