"""What a function's body needs, of its caller or of its definer."""

from collections.abc import Iterator
from typing import NamedTuple

from app.pg.catalog.catalog import is_on
from app.pg.catalog.dependencies import schemas_in
from app.pg.catalog.function_text import FunctionBody, may_run_sql, read_body
from app.pg.catalog.node_trees import RelationRead
from app.pg.catalog.objects import Function, FunctionCode, Relation, Schema
from app.pg.catalog.sql_text import DottedName, TableUse, Uses
from app.pg.decide.object_use import call, use_sequence
from app.pg.decide.run_settings import REPLICATION_ROLE, SEARCH_PATH
from app.pg.decide.simulation import NOT_FETCHED, Call, EffectPath, Simulation, holds
from app.pg.decide.statement_shape import Statement, StatementPosition
from app.pg.decide.statements import evaluate, read_relation, run
from app.pg.decide.views import assignable
from app.pg.names import display

_SYSTEM_COLUMNS = {"ctid": -1, "xmin": -2, "cmin": -3, "xmax": -4, "cmax": -5, "tableoid": -6}


class JudgedPart(NamedTuple):
    """Statements of one side effect that run as one role."""

    simulation: Simulation
    purpose: str
    path: EffectPath = EffectPath.PLAINLY
    refusal: str | None = None  # it always fails, whatever is granted
    catcher: str | None = None  # the function whose handler swallows a refusal here
    doubts: tuple[str, ...] = ()  # functions to name as unchecked, however they are come by


def judge_body(origin: Simulation, called: Call) -> list[JudgedPart]:
    """`origin` is the simulation of the statement that was asked about."""
    catalog = origin.catalog
    function = catalog.functions.get(called.function)
    if function is None or catalog.cut_short:
        unknown = origin.afresh()
        unknown.cannot_tell(NOT_FETCHED)
        return [JudgedPart(unknown, str(function or "a trigger"))]
    code = function.code
    if code is None and called.event:
        return []  # PostgreSQL's own trigger functions check no privilege.
    if code is None or not code.settings.keys().isdisjoint(("role", "session_authorization")):
        unread = origin.afresh()
        unread.unchecked = (_name(function),)
        return [JudgedPart(unread, str(function), EffectPath.UNTRUSTED if called.event else EffectPath.PLAINLY)]

    actor = origin.as_role(function.owner if code.security_definer else called.caller or origin.actor.role.name)
    sure = Simulation(catalog, actor, origin.explain, (called.settings or origin.settings).changed_by(code.settings))
    unsure, caught = sure.afresh(explain=origin.explain), sure.afresh(explain=origin.explain)
    body = FunctionBody() if code.tree else read_body(code.language, code.source, called.event, called.variables)
    sure.note("function", f"{function} runs as {actor.role}", actor.role.name)
    if REPLICATION_ROLE in code.settings and not actor.role.superuser:
        sure.cannot_tell(f"whether {actor.role} may set {REPLICATION_ROLE}")
    refusal = _run_code(sure, unsure, function, code, body, called)
    for uses in body.caught:
        _run_text(caught, uses, StatementPosition(actor, quiet=not called.gives_rows), called.transition_tables)
    doubts = tuple(code.implicit_casts) if body.complete else ()
    if SEARCH_PATH in sure.settings.guessed and _depends_on_search_path(sure, body, called):
        doubts += (_name(function),)

    path = EffectPath.PLAINLY
    # A trigger's function is trusted to work for its owner, and so when it is SECURITY DEFINER.
    trusted = actor.role.superuser or function.owner in actor.sources
    if called.event and not trusted and may_run_sql(code.language, code.source):
        path |= EffectPath.UNTRUSTED
    if not is_on(code.settings.get("row_security", "on")):
        path |= EffectPath.ROW_SECURITY_OFF
    purpose = f"{'trigger ' if called.event else ''}{function}{', as its definer' if code.security_definer else ''}"
    parts = [
        JudgedPart(sure, purpose, path, refusal, doubts=doubts),
        JudgedPart(unsure, purpose, path | EffectPath.PERHAPS),
    ]
    if body.caught:
        parts.append(JudgedPart(caught, purpose, path | EffectPath.PERHAPS, catcher=_name(function)))
    if code.indirect:
        behind = sure.afresh()
        behind.unchecked = tuple(code.indirect)
        parts.append(JudgedPart(behind, purpose))
    return parts


def _run_code(
    sure: Simulation, unsure: Simulation, function: Function, code: FunctionCode, body: FunctionBody, called: Call
) -> str | None:
    place = StatementPosition(sure.actor, quiet=not called.gives_rows)
    if code.tree:
        evaluate(sure, code.tree, place)
        changes_rows = bool(code.tree.writes)
    else:
        if not body.complete:
            sure.unchecked = (_name(function),)
        for uses, is_sure in body.statements:
            _run_text(sure if is_sure else unsure, uses, place, called.transition_tables)
        # Any other function that only raises is called from a branch of an expression.
        if body.always_raises and called.event:
            return f"trigger {function} always raises an error"
        changes_rows = any(
            use.command != "SELECT" for uses, is_sure in body.statements if is_sure for use in uses.tables
        )
    return f"{function} writes, though it is not VOLATILE" if changes_rows and not code.volatile else None


def _depends_on_search_path(simulation: Simulation, body: FunctionBody, called: Call) -> bool:
    """Another schema may hold a better overload of a built-in function, unless that takes no argument."""
    for uses in body.all_uses():
        names = [name for name, _ in uses.sequences]
        names += (use.name for use in uses.tables if use.name[0] not in called.transition_tables)
        names += (name for name, n in uses.calls if n or ("pg_catalog", *name) not in simulation.catalog.overloads)
        if any(len(name) == 1 for name in names):
            return True
    return False


def _name(function: Function) -> str:
    return f"{display(*function.path)}({function.signature})"


def _run_text(simulation: Simulation, uses: Uses, place: StatementPosition, transition_tables: frozenset[str]) -> None:
    for name in uses.schemas:
        if schema := simulation.catalog.schemas.get(name):
            simulation.need(simulation.actor, schema, "USAGE")
    for path, arguments in uses.calls:
        _call_by_name(simulation, path, arguments, place)
    for path, privileges in uses.sequences:
        if sequence := _find_relation(simulation, path):
            use_sequence(simulation, sequence, privileges)
    for use in uses.tables:
        if len(use.name) == 1 and use.name[0] in transition_tables:
            continue
        if relation := _find_relation(simulation, use.name):
            _use_table(simulation, relation, use, place)


def _use_table(simulation: Simulation, relation: Relation, use: TableUse, place: StatementPosition) -> None:
    numbers = {column.name: number for number, column in relation.columns.items()}

    def is_mentioned(name: str) -> bool:
        return not use.mentions.isdisjoint([(name,), (use.alias, name), ("excluded", name)])

    whole_row = is_mentioned("*") or ((use.alias,) in use.mentions and use.alias not in numbers)
    read = tuple(n for name, n in (numbers | _SYSTEM_COLUMNS).items() if is_mentioned(name) or (whole_row and n > 0))
    if use.command == "SELECT":
        read_relation(simulation, RelationRead(relation.oid, read, use.locks), place._replace(aside=True), read)
        return
    simulation.writes = True
    names = list(numbers)[: use.values] if use.written is None else use.written
    if unknown := [name for name in names if name not in numbers]:
        simulation.lack("no_privilege", f"{relation} has no column {display(unknown[0])}")
        return
    written = tuple(numbers[name] for name in names)
    reset = {number for position, number in enumerate(written) if use.reset is None or position in use.reset}
    if use.written is None and use.values is None:
        reset = set(written)  # It may give fewer values than there are columns.
    if relation.view and not assignable(simulation, relation, use.command).keys() >= set(written):
        simulation.cannot_tell(f"that the columns of {relation} which are written take a value")
    statement = Statement(use.command, written, read or None, reset=frozenset(reset))
    run(simulation, relation, statement, place._replace(quiet=True))


def _searched(simulation: Simulation, name: DottedName) -> list[Schema]:
    """Where a name is looked for. PostgreSQL passes over the schemas that may not be used, so those are last."""
    names = name[-2:-1] or [
        simulation.actor.role.name if n == "$user" else n for n in schemas_in(simulation.settings.search_path)
    ]
    schemas = filter(None, map(simulation.catalog.schemas.get, names))
    return sorted(schemas, key=lambda schema: not holds(simulation.actor, schema, "USAGE"))


def _find_relation(simulation: Simulation, name: DottedName) -> Relation | None:
    for schema in _searched(simulation, name):
        if relation := simulation.catalog.relations_by_path.get((schema.path[0], name[-1])):
            simulation.need(simulation.actor, schema, "USAGE")
            return relation
    simulation.cannot_tell(f"which relation {display(*name)} is, since a new session finds none of that name")
    return None


def _call_by_name(simulation: Simulation, name: DottedName, arguments: int, place: StatementPosition) -> None:
    """The types of the arguments are not known, so every overload that takes as many may be the one."""
    fitting = list(_overloads(simulation, name, arguments))
    usable = [each for each in fitting if holds(simulation.actor, each[0], "USAGE")] or fitting[:1]
    if not usable and (
        name[:-1] not in ((), ("pg_catalog",)) or ("pg_catalog", name[-1]) not in simulation.catalog.overloads
    ):
        # `extract(day FROM x)` and its like count their arguments in a way of their own.
        simulation.cannot_tell(f"which function {display(*name)} is, since a new session finds none that fits")
    for schema, function in usable:
        one = simulation if len(usable) == 1 else simulation.afresh(explain=simulation.explain)
        if not function.built_in:
            one.need(one.actor, schema, "USAGE")
        call(one, function, place)
        if one is not simulation:
            for gap in one.gaps:
                simulation.lack(
                    "partial", f"{gap.text}, which may be the overload that is meant", gap.fix, missing=gap.missing
                )
            simulation.side_effects += [(effect, path | EffectPath.PERHAPS) for effect, path in one.side_effects]


def _overloads(simulation: Simulation, name: DottedName, arguments: int) -> Iterator[tuple[Schema, Function]]:
    hidden = set()
    for schema in _searched(simulation, name):
        for function in simulation.catalog.overloads.get((schema.path[0], name[-1]), ()):
            if arguments in function.arity and function.signature not in hidden:
                hidden.add(function.signature)
                yield schema, function
