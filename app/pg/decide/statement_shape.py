"""What a statement does to one relation, and where in the statement that relation is met."""

from collections.abc import Collection
from typing import NamedTuple

from app.pg.catalog.node_trees import WHOLE_ROW
from app.pg.catalog.objects import Relation
from app.pg.catalog.roles import Actor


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


def expand_row(relation: Relation, numbers: Collection[int]) -> tuple[int, ...]:
    """A reference to the whole row is one to every column."""
    if WHOLE_ROW in numbers:
        return (*relation.columns, *(number for number in numbers if number < 0))
    return tuple(numbers)


def evaluated_columns(statement: Statement) -> Collection[int]:
    return (statement.read or ()) if statement.evaluated is None else statement.evaluated
