"""What PostgreSQL checks when it runs a SELECT, INSERT, UPDATE or DELETE, down through views and row security."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from app.pg import row_security
from app.pg.names import display
from app.pg.objects import PUBLIC, Relation, View
from app.pg.roles import Actor
from app.pg.trees import WHOLE_ROW, Expression, Read
from app.pg.trial import Trial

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


class Place(NamedTuple):
    """Where in a statement a relation is met."""

    checker: Actor  # whose privileges and policies count: below a view, its owner's. Functions go by the caller's
    within: tuple[int, ...] = ()  # the views and policies that are being expanded
    aside: bool = False  # in a join or a subquery, where finding no rows need not leave the statement without any


def run(trial: Trial, relation: Relation, statement: Statement, place: Place) -> None:
    command, checker = statement.command, place.checker
    if command == "DELETE":
        trial.need(checker, relation, command)
    elif command != "SELECT":
        trial.need_columns(checker, relation, command, statement.written, only_those=statement.only_those)
    if statement.read is not None:
        trial.need_columns(checker, relation, "SELECT", statement.read, only_those=statement.only_those)

    if relation.kind != "table" or relation.persistence != "p":
        check_storage(trial, relation)
    if command != "SELECT":
        _write(trial, relation, statement, place)
    elif relation.view:
        _read_view(trial, relation, relation.view, _evaluated(statement), place)
    if relation.row_security:
        _apply_policies(trial, relation, statement, place)


def check_storage(trial: Trial, relation: Relation) -> None:
    """Whether its rows can be reached at all."""
    if relation.persistence == "t":
        trial.lack("no_privilege", f"{relation} is temporary, and belongs to another session")
    elif relation.persistence == "u" and trial.catalog.standby:
        trial.lack("no_privilege", f"{relation} is unlogged, and the server is a standby")
    elif relation.kind == "foreign table":
        trial.cannot_tell(f"what the server behind {relation} allows")
    elif not relation.populated:
        trial.lack("no_privilege", f"{relation} has not been populated", (f"REFRESH {relation.sql}",))


def check_triggers(trial: Trial, relation: Relation, command: str) -> None:
    actor = trial.actor
    for trigger in relation.triggers:
        if command in trigger.commands:
            _evaluate(trial, trigger.condition, Place(actor))
            # A function is trusted to work for its owner, as it is when it is SECURITY DEFINER.
            if trigger.runs_sql_as_caller and not actor.role.superuser and trigger.function_owner not in actor.sources:
                trial.cannot_tell(
                    f"what the SQL in trigger {display(trigger.name)} on {relation} needs of {actor.role}"
                )


def assignable(trial: Trial, relation: Relation, command: str, depth: int = 0) -> dict[int, bool]:
    """The columns that the command can give a value, each with whether a default would fill it."""
    own = {
        number: bool(column.default or column.identity)
        for number, column in relation.columns.items()
        if not column.generated and column.identity != "a"
    }
    if not relation.view or _is_replaced(relation, command):
        return own
    query = relation.view.query
    base = query.base and trial.catalog.relations.get(query.base.relation)
    if not base or depth > MAX_NESTING:
        return {}
    below = assignable(trial, base, command, depth + 1)
    # pop: two columns of a view can pass on one column, which a statement may assign only once.
    return {
        number: below.pop(output.source) or own[number]
        for number, output in query.outputs.items()
        if output.source is not None and output.source in below
    }


def _is_replaced(view: Relation, command: str) -> bool:
    """A trigger or a rule stands in for the write."""
    return command in (view.rules or ()) or any(t.instead and command in t.commands for t in view.triggers)


def _write(trial: Trial, relation: Relation, statement: Statement, place: Place) -> None:
    command = statement.command
    if relation.kind in ("materialized view", "sequence"):
        trial.lack("no_privilege", f"{relation} takes no {command}")
        return
    if relation.built_in and not relation.view and not place.checker.role.superuser:
        trial.lack("no_privilege", f"{relation} is a system catalog, which only a superuser changes")
    if relation.rules and command in relation.rules:
        trial.cannot_tell(f"what rule {display(relation.rules[command])} makes of {command} on {relation}")
    if relation.triggers:
        check_triggers(trial, relation, command)
    defaulted = _compute_columns(trial, relation, statement, place) if command != "DELETE" else []
    if not relation.view:
        return
    if not _is_replaced(relation, command):
        _write_view(trial, relation, relation.view, statement, defaulted, place)
    elif command != "INSERT":
        _read_view(trial, relation, relation.view, relation.columns, place)


def _compute_columns(trial: Trial, relation: Relation, statement: Statement, place: Place) -> list[int]:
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
            _evaluate(trial, column.default, place)
            defaulted.append(number)
        if computed or given or (inserts and not relation.view):
            _evaluate(trial, column.domain_checks, place)
    _evaluate(trial, relation.checks, place)
    return defaulted


def _write_view(
    trial: Trial, relation: Relation, view: View, statement: Statement, defaulted: list[int], place: Place
) -> None:
    query, command = view.query, statement.command
    if query.base is None:
        trial.lack("no_privilege", f"{relation} is not updatable")
        return
    if defaulted and not assignable(trial, relation, command).keys() >= set(defaulted):
        trial.lack("no_privilege", f"{relation} has a default for a column that cannot be written")
    below = _enter_view(trial, relation, view, place)
    if below is None or (base := _relation(trial, query.base.relation)) is None:
        return
    if command == "INSERT" and not any(output.source for output in query.outputs.values()):
        trial.lack("no_privilege", f"{relation} has no column that can be written")

    expressions = [query.outputs[n].expression for n in _evaluated(statement) if n in query.outputs]
    if command != "INSERT" or view.check_option or statement.checked:
        expressions.append(query.rest)
    for expression in expressions:
        _evaluate(trial, expression, below)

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
    run(trial, base, through, below)


def _read_view(trial: Trial, relation: Relation, view: View, evaluated: Collection[int], place: Place) -> None:
    below = _enter_view(trial, relation, view, place)
    if below is None:
        return
    query = view.query
    wanted = set(evaluated)
    expressions = [query.rest]
    for number, output in query.outputs.items():
        if number in wanted or not output.optional or _always_runs(trial, output.expression):
            expressions.append(output.expression)
    for expression in expressions:
        _evaluate(trial, expression, below)
    if query.base:
        _read(trial, query.base, below, [number for expression in expressions for number in expression.columns])


def _always_runs(trial: Trial, expression: Expression) -> bool:
    functions = trial.catalog.functions
    return bool(expression.reads) or any(
        oid not in functions or functions[oid].always_runs for oid in expression.functions
    )


def _enter_view(trial: Trial, relation: Relation, view: View, place: Place) -> Place | None:
    if not _can_enter(trial, relation, place, None):
        return None
    caller = checker = trial.actor
    if not view.security_invoker and relation.owner != caller.role.name:
        checker = trial.catalog.roles.actor(relation.owner)
        if caller.gained and caller.role.name in checker.sources:
            checker = checker._replace(sources=checker.sources | caller.gained)
    trial.note("view", f"{relation} reaches its tables as {checker.role}", checker.role.name)
    return Place(checker, (*place.within, relation.oid), place.aside)


def _can_enter(trial: Trial, relation: Relation, place: Place, fix: tuple[str, ...] | None) -> bool:
    if relation.oid in place.within:
        what = relation if relation.view else f"a policy on {relation}"
        trial.lack("no_privilege" if relation.view else "row_security", f"{what} {_CIRCULAR}", fix)
    elif len(place.within) >= MAX_NESTING:
        trial.cannot_tell(f"what lies more than {MAX_NESTING} views deep")
    else:
        return True
    return False


def _apply_policies(trial: Trial, table: Relation, statement: Statement, place: Place) -> None:
    checker, command = place.checker, statement.command
    role = checker.role
    if why := row_security.exemption(checker, table):
        trial.note("row_security", f"row security on {table} spares {role}, which {why}", role.name)
        return
    trial.met_row_security = True
    filters = row_security.filters(checker, table, command, reads=statement.read is not None)
    narrowing = [each for each in filters if each.rows != "all"]
    inside = Place(checker, (*place.within, table.oid), aside=True)

    subqueries = [condition for each in filters for condition in each.conditions if condition.reads]
    if subqueries:
        bypass = role.altered("BYPASSRLS")
        if not _can_enter(trial, table, place, bypass):
            return
        # A policy is expanded, and so can be found circular, even when another one makes it moot.
        expansion = trial.afresh()
        for condition in subqueries:
            _evaluate(expansion, condition, inside)
        for gap in expansion.gaps:
            if gap.text.endswith(_CIRCULAR):
                trial.lack("row_security", gap.text, bypass)
                return
    if not narrowing:
        trial.note("row_security", f"the policies on {table} admit every row for {role}", role.name)
        return

    fix = row_security.fix(checker, table, narrowing) if trial.explain else None
    closed = next((each for each in narrowing if each.rows == "none"), None)
    if closed and not place.aside:
        trial.lack("row_security", f"no policy on {table} admits a row for {closed.command} by {role}", fix)
    else:
        trial.lack("partial", f"row security on {table} decides which rows {role} reaches", fix, "rows")

    # The fix above makes these conditions moot, so what they lack needs no fix of its own.
    conditions = Trial(trial.catalog, trial.actor, trial.explain)
    for condition in (condition for each in narrowing if each.rows == "some" for condition in each.evaluated):
        _evaluate(conditions, condition, inside)
    for gap in conditions.gaps:
        if gap.reason != "partial":
            trial.lack(gap.reason, f"{gap.text}, which a policy on {table} needs", ())


def _evaluate(trial: Trial, expression: Expression | None, place: Place) -> None:
    if expression is None:
        return
    for oid in expression.functions:
        function = trial.catalog.functions.get(oid)
        if function is None:
            trial.cannot_tell(f"who may execute the function with OID {oid}")
        elif not function.built_in or PUBLIC not in function.acl.get("EXECUTE", ()):
            trial.need(trial.actor, function, "EXECUTE")
    for sequence_oid, privileges in expression.sequences:
        sequence = trial.catalog.relations.get(sequence_oid or 0)
        if sequence is None:
            trial.cannot_tell("which sequence an expression uses, since it is looked up only when it runs")
        else:
            trial.need(trial.actor, sequence, *privileges)
    for read in expression.reads:
        _read(trial, read, place._replace(aside=True), read.columns)


def _read(trial: Trial, read: Read, place: Place, evaluated: Sequence[int]) -> None:
    relation = _relation(trial, read.relation)
    # Views that share views would otherwise be walked once for every path to them.
    visit = (read, place.checker.role.name, place.aside, frozenset(evaluated), read.relation in place.within)
    if relation is None or visit in trial.visited:
        return
    trial.visited.add(visit)
    columns = _expand(relation, read.columns)
    only_those = len(columns) < len(relation.columns)
    run(trial, relation, Statement("SELECT", (), columns, _expand(relation, evaluated), only_those=only_those), place)
    if read.locks:
        trial.need_columns(place.checker, relation, "UPDATE", (), only_those=False)
        if relation.view or relation.row_security:
            trial.cannot_tell(f"which rows of {relation} a view's locking clause reaches")


def _relation(trial: Trial, oid: int) -> Relation | None:
    relation = trial.catalog.relations.get(oid)
    if relation is None:
        trial.cannot_tell(f"what the relation with OID {oid} is")
    return relation


def _expand(relation: Relation, numbers: Collection[int]) -> tuple[int, ...]:
    """A reference to the whole row is one to every column."""
    if WHOLE_ROW in numbers:
        return (*relation.columns, *(number for number in numbers if number < 0))
    return tuple(numbers)


def _evaluated(statement: Statement) -> Collection[int]:
    return (statement.read or ()) if statement.evaluated is None else statement.evaluated
