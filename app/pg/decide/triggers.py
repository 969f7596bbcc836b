"""The triggers and foreign keys that a write sets off, on its table and on the partitions below."""

from collections.abc import Collection, Iterator, Sequence
from typing import TypeVar

from app.pg.catalog.function_text import read_body
from app.pg.catalog.node_trees import Expression
from app.pg.catalog.objects import ForeignKey, Relation, RewriteRule, Trigger
from app.pg.catalog.trigger_variables import TriggerVariables, trigger_variables_in
from app.pg.decide.run_settings import REPLICATION_ROLE
from app.pg.decide.simulation import Call, EffectPath, KeyQuery, Simulation

Reaction = TypeVar("Reaction", Trigger, RewriteRule, ForeignKey)


def firing(simulation: Simulation, relation: Relation, reactions: Sequence[Reaction]) -> list[Reaction]:
    """Those that session_replication_role lets fire."""
    settings = simulation.settings
    # On a replica a table only does less, unless it has something for replicas. A view may lose its way of writing.
    if REPLICATION_ROLE in settings.guessed and any(each.mode == "R" or relation.view for each in reactions):
        simulation.cannot_tell(f"what fires on {relation}, since the registering role hides {REPLICATION_ROLE}")
    return [each for each in reactions if settings.fires(each)]


def fire(
    simulation: Simulation,
    relation: Relation,
    command: str,
    written: Collection[int],
    given: Collection[int],
    outer: str,
    *,
    nulls: bool,
) -> Iterator[Expression]:
    """Queue them as side effects, and yield the triggers' conditions.

    `written` is the columns that the statement names, and `given` adds those that get a value in another way.
    `outer` is who runs the statement, or for a cascade the statement that began it. With `nulls` it writes only NULLs.
    """
    tables = [(relation, written, given)]
    if command in ("UPDATE", "DELETE") or (command == "INSERT" and relation.partitioned):
        for oid in relation.descendants:
            if child := simulation.catalog.relations.get(oid):
                tables.append((child, _in_child(relation, child, written), _in_child(relation, child, given)))
            else:
                simulation.cannot_tell(f"which triggers lie below {relation}")
    moves = command == "UPDATE" and any(number == 0 or number in given for number in relation.partition_key)
    for table, named, filled in tables:
        matching = [t for t in table.triggers if _fires(t, command, named) and (t.for_each_row or table is relation)]
        fired = firing(simulation, table, matching)
        if simulation.settings.replica and any(t.timing == "instead" and t not in fired for t in matching):
            simulation.cannot_tell(f"that {command} does anything, since no trigger on {table} fires on a replica")
        for trigger in fired:
            path = EffectPath.PERHAPS if trigger.condition else EffectPath.PLAINLY
            _queue(simulation, table, trigger, command, outer, path)
            if trigger.condition:
                yield trigger.condition
        # A row that moves to another partition is deleted from one and inserted into the other.
        for trigger in (
            firing(simulation, table, [each for each in table.triggers if each.for_each_row]) if moves else ()
        ):
            for event in sorted(trigger.commands & {"INSERT", "DELETE"}):
                _queue(simulation, table, trigger, event, outer, EffectPath.PERHAPS)
        if table.foreign_keys:
            assigned = set(_assigned(simulation, table, fired, command))
            for key in firing(simulation, table, table.foreign_keys):
                changed = assigned if nulls and key.action == "check" else assigned.union(filled)
                if _is_enforced(key, command, changed):
                    query = KeyQuery(table.oid, key, outer, simulation.settings)
                    simulation.side_effects.append((query, EffectPath.PLAINLY))


def _fires(trigger: Trigger, command: str, written: Collection[int]) -> bool:
    if command == "UPDATE" and trigger.columns and trigger.columns.isdisjoint(written):
        return False
    return command in trigger.commands


def _queue(simulation: Simulation, table: Relation, trigger: Trigger, event: str, outer: str, path: EffectPath) -> None:
    caller: str | None = simulation.actor.role.name
    if simulation.catalog.version < 180000:
        # Before PostgreSQL 18 a queued trigger runs as whoever is the current user when its turn comes.
        caller = {"after": outer, "deferred": None}.get(trigger.timing, caller)
    settings = None if trigger.timing == "deferred" else simulation.settings
    variables = _variables(simulation, table, trigger)
    call = Call(trigger.function, caller, settings, event, trigger.transition_tables, variables)
    simulation.side_effects.append((call, path))


def _variables(simulation: Simulation, table: Relation, trigger: Trigger) -> TriggerVariables:
    """Only those that the body mentions, so that the tables that share a function mostly share its judgement."""
    function = simulation.catalog.functions.get(trigger.function)
    if not function or not function.code:
        return ()
    known = {
        "tg_when": {"before": "BEFORE", "instead": "INSTEAD OF"}.get(trigger.timing, "AFTER"),
        "tg_level": "ROW" if trigger.for_each_row else "STATEMENT",
    }
    # A partitioned table's row trigger fires on the partition, under that one's name.
    if not (table.partitioned and trigger.for_each_row):
        schema, name = table.path
        known |= {"tg_table_schema": schema, "tg_table_name": name, "tg_relname": name, "tg_name": trigger.name}
    mentioned = trigger_variables_in(function.code.source)
    return tuple(pair for pair in known.items() if pair[0] in mentioned)


def _is_enforced(key: ForeignKey, command: str, changed: set[int]) -> bool:
    """A key with a NULL in it is not looked up, and neither is one that an update leaves alone."""
    if key.command != command:
        return False
    return (
        changed.issuperset(key.columns)
        if command == "INSERT"
        else command == "DELETE" or not changed.isdisjoint(key.columns)
    )


def _assigned(simulation: Simulation, table: Relation, fired: list[Trigger], command: str) -> Iterator[int]:
    """The columns that a BEFORE trigger may set, and those generated from them."""
    for trigger in fired:
        function = simulation.catalog.functions.get(trigger.function)
        if trigger.timing == "before" and trigger.for_each_row and function and function.code:
            variables = _variables(simulation, table, trigger)
            names = read_body(function.code.language, function.code.source, command, variables).assigned
            for number, column in table.columns.items():
                if names is None or column.name in names or (names and column.generated):
                    yield number


def _in_child(parent: Relation, child: Relation, numbers: Collection[int]) -> list[int]:
    names = {parent.columns[number].name for number in numbers if number in parent.columns}
    return [number for number, column in child.columns.items() if column.name in names]
