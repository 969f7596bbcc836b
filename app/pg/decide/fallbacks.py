"""The ordinary statement for each action on rows, and the narrower ones to try when it fails."""

from app.pg.catalog.objects import Relation
from app.pg.decide.side_effects import follow
from app.pg.decide.simulation import Simulation, holds
from app.pg.decide.statement_shape import Statement, StatementPosition
from app.pg.decide.statements import run
from app.pg.decide.views import assignable
from app.pg.names import display
from app.policy.decision import Limit

Columns = tuple[int, ...] | None  # None: the question names none
WidestLimits = tuple[Limit, ...] | None  # the limits of the widest statement that runs; None if none does


def select(simulation: Simulation, relation: Relation, columns: Columns) -> WidestLimits:
    named = columns or tuple(relation.columns)
    if _runs(simulation, relation, Statement("SELECT", (), named, only_those=bool(columns))):
        return simulation.limits
    if _lacks_on_every_column(simulation, relation, "SELECT"):
        return None
    readable = tuple(
        number for number in named if _runs(simulation.afresh(), relation, Statement("SELECT", (), (number,)))
    )
    if columns and not readable:
        return None
    return _widest(simulation, relation, Statement("SELECT", (), readable), "columns")


def insert(simulation: Simulation, relation: Relation, columns: Columns) -> WidestLimits:
    has_default = assignable(simulation, relation, "INSERT")
    named = columns or tuple([number for number, filled in has_default.items() if not filled])
    possible = _possible(simulation, relation, named, has_default)
    if _runs(simulation, relation, Statement("INSERT", possible, only_those=bool(columns))):
        return simulation.limits
    if _lacks_on_every_column(simulation, relation, "INSERT"):
        return None
    everything = frozenset(relation.columns)
    writable = tuple(
        number
        for number in has_default
        if _runs(simulation.afresh(), relation, Statement("INSERT", (number,), supplied=everything))
    )
    granted = tuple(number for number in named if number in writable)
    if columns and not granted:
        return None
    limits: tuple[Limit, ...] = ("columns",) if granted != named else ()
    widest = _widest(simulation, relation, Statement("INSERT", granted), *limits)
    return (
        _widest(simulation, relation, Statement("INSERT", writable), *limits, "no_defaults")
        if widest is None
        else widest
    )


def update(simulation: Simulation, relation: Relation, columns: Columns) -> WidestLimits:
    candidates = assignable(simulation, relation, "UPDATE")
    named = columns or tuple(candidates)
    possible = _possible(simulation, relation, named, candidates)
    if not named:
        simulation.lack("no_privilege", f"{relation} has no column that can be updated")
    read = columns or tuple(relation.columns)
    if _runs(simulation, relation, Statement("UPDATE", possible, read, only_those=bool(columns))):
        return simulation.limits
    if _lacks_on_every_column(simulation, relation, "UPDATE"):
        return None
    writable = tuple(
        number for number in possible if _runs(simulation.afresh(), relation, Statement("UPDATE", (number,)))
    )
    if not writable:
        return None
    return _with_less_where(simulation, relation, Statement("UPDATE", writable), read, narrowed=writable != named)


def delete(simulation: Simulation, relation: Relation, columns: Columns) -> WidestLimits:
    read = columns or tuple(relation.columns)
    if _runs(simulation, relation, Statement("DELETE", (), read, only_those=bool(columns))):
        return simulation.limits
    if not holds(simulation.actor, relation, "DELETE"):
        return None
    return _with_less_where(simulation, relation, Statement("DELETE"), read, narrowed=False)


def _with_less_where(
    simulation: Simulation, relation: Relation, statement: Statement, read: tuple[int, ...], *, narrowed: bool
) -> WidestLimits:
    readable = tuple(
        number for number in read if _runs(simulation.afresh(), relation, statement._replace(read=(number,)))
    )
    if readable:
        return _widest(simulation, relation, statement._replace(read=readable), "columns")
    limits: tuple[Limit, ...] = ("columns", "no_where") if narrowed else ("no_where",)
    return _widest(simulation, relation, statement, *limits)


def _possible(
    simulation: Simulation, relation: Relation, named: tuple[int, ...], candidates: dict[int, bool]
) -> tuple[int, ...]:
    possible = tuple([number for number in named if number in candidates])
    if len(possible) < len(named):
        name = next(relation.columns[number].name for number in named if number not in candidates)
        simulation.lack("no_privilege", f"column {display(name)} of {relation} takes no value from anyone")
    return possible


def _lacks_on_every_column(simulation: Simulation, relation: Relation, privilege: str) -> bool:
    """The common denial, which needs no search column by column."""
    return not relation.has_column_privileges and not holds(simulation.actor, relation, privilege)


def _runs(simulation: Simulation, relation: Relation, statement: Statement) -> bool:
    run(simulation, relation, statement, StatementPosition(simulation.actor))
    follow(simulation)
    return not simulation.blocked


def _widest(simulation: Simulation, relation: Relation, statement: Statement, *limits: Limit) -> WidestLimits:
    narrower = simulation.afresh()
    return (*narrower.limits, *limits) if _runs(narrower, relation, statement) else None
