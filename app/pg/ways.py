"""The ordinary statement for each action on rows, and the narrower ones to try when it fails."""

from app.pg.names import display
from app.pg.objects import Relation
from app.pg.statements import Place, Statement, assignable, run
from app.pg.trial import Trial, holds
from app.policy.decision import Limit

Columns = tuple[int, ...] | None  # None: the question names none
Way = tuple[Limit, ...] | None  # the limits of the widest statement that runs; None if none does


def select(trial: Trial, relation: Relation, columns: Columns) -> Way:
    named = columns or tuple(relation.columns)
    if _runs(trial, relation, Statement("SELECT", (), named, only_those=bool(columns))):
        return trial.limits
    if _is_shut(trial, relation, "SELECT"):
        return None
    readable = tuple(number for number in named if _runs(trial.afresh(), relation, Statement("SELECT", (), (number,))))
    if columns and not readable:
        return None
    return _way(trial, relation, Statement("SELECT", (), readable), "columns")


def insert(trial: Trial, relation: Relation, columns: Columns) -> Way:
    has_default = assignable(trial, relation, "INSERT")
    named = columns or tuple([number for number, filled in has_default.items() if not filled])
    possible = _possible(trial, relation, named, has_default)
    if _runs(trial, relation, Statement("INSERT", possible, only_those=bool(columns))):
        return trial.limits
    if _is_shut(trial, relation, "INSERT"):
        return None
    everything = frozenset(relation.columns)
    writable = tuple(
        number
        for number in has_default
        if _runs(trial.afresh(), relation, Statement("INSERT", (number,), supplied=everything))
    )
    granted = tuple(number for number in named if number in writable)
    if columns and not granted:
        return None
    limits: tuple[Limit, ...] = ("columns",) if granted != named else ()
    way = _way(trial, relation, Statement("INSERT", granted), *limits)
    return _way(trial, relation, Statement("INSERT", writable), *limits, "no_defaults") if way is None else way


def update(trial: Trial, relation: Relation, columns: Columns) -> Way:
    candidates = assignable(trial, relation, "UPDATE")
    named = columns or tuple(candidates)
    possible = _possible(trial, relation, named, candidates)
    if not named:
        trial.lack("no_privilege", f"{relation} has no column that can be updated")
    read = columns or tuple(relation.columns)
    if _runs(trial, relation, Statement("UPDATE", possible, read, only_those=bool(columns))):
        return trial.limits
    if _is_shut(trial, relation, "UPDATE"):
        return None
    writable = tuple(number for number in possible if _runs(trial.afresh(), relation, Statement("UPDATE", (number,))))
    if not writable:
        return None
    return _with_less_where(trial, relation, Statement("UPDATE", writable), read, narrowed=writable != named)


def delete(trial: Trial, relation: Relation, columns: Columns) -> Way:
    read = columns or tuple(relation.columns)
    if _runs(trial, relation, Statement("DELETE", (), read, only_those=bool(columns))):
        return trial.limits
    if not holds(trial.actor, relation, "DELETE"):
        return None
    return _with_less_where(trial, relation, Statement("DELETE"), read, narrowed=False)


def _with_less_where(
    trial: Trial, relation: Relation, statement: Statement, read: tuple[int, ...], *, narrowed: bool
) -> Way:
    readable = tuple(number for number in read if _runs(trial.afresh(), relation, statement._replace(read=(number,))))
    if readable:
        return _way(trial, relation, statement._replace(read=readable), "columns")
    limits: tuple[Limit, ...] = ("columns", "no_where") if narrowed else ("no_where",)
    return _way(trial, relation, statement, *limits)


def _possible(trial: Trial, relation: Relation, named: tuple[int, ...], candidates: dict[int, bool]) -> tuple[int, ...]:
    possible = tuple([number for number in named if number in candidates])
    if len(possible) < len(named):
        name = next(relation.columns[number].name for number in named if number not in candidates)
        trial.lack("no_privilege", f"column {display(name)} of {relation} takes no value from anyone")
    return possible


def _is_shut(trial: Trial, relation: Relation, privilege: str) -> bool:
    """The common denial, which needs no search column by column."""
    return not relation.has_column_privileges and not holds(trial.actor, relation, privilege)


def _runs(trial: Trial, relation: Relation, statement: Statement) -> bool:
    run(trial, relation, statement, Place(trial.actor))
    return not trial.blocked


def _way(trial: Trial, relation: Relation, statement: Statement, *limits: Limit) -> Way:
    narrower = trial.afresh()
    return (*narrower.limits, *limits) if _runs(narrower, relation, statement) else None
