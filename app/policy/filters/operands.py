"""What a part of a condition stands for, in a row that is not known yet."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from app.policy import budget
from app.policy.conditions import ids
from app.policy.conditions.condition import Failure, evaluate_node
from app.policy.conditions.tree import Constant, FunctionCall, Node
from app.policy.filters import sql
from app.policy.filters.columns import ColumnType, exact_text
from app.policy.filters.sql import FALSE, NULL, TRUE, Sql

STEP_COST = 20_000
ITEM_COST = 1_000


class Untranslatable(Exception):
    """No SQL is known to give exactly the condition's answers. The message says why."""


@dataclass(frozen=True)
class ColumnValue:
    """NULL is `null` for an attribute, a missing key under `path`, and false for `member`."""

    sql: Sql
    type: ColumnType


@dataclass(frozen=True)
class Unwritable:
    """Makes the condition untranslatable, unless the answer is the same whatever this is."""

    why: str


RowValue: TypeAlias = ColumnValue | Unwritable


@dataclass(frozen=True)
class Outcomes:
    """Where a condition is true, and where it is false. In a row that passes neither test, it fails."""

    true: Sql
    false: Sql
    value: Sql
    """Both in one, with NULL for a failure. It hides indexes, but a condition inside another is written only once."""
    implies_present: bool = False
    """`true` passes no row in which a column that it tests is NULL."""

    @classmethod
    def of(cls, true: Sql, false: Sql) -> "Outcomes":
        if true is TRUE or false is TRUE:
            return cls.of_value(TRUE if true is TRUE else FALSE)
        if true is FALSE and false is FALSE:
            return cls(FALSE, FALSE, NULL)
        return cls(true, false, sql.template("CASE WHEN {} THEN TRUE WHEN {} THEN FALSE END", true, false))

    @classmethod
    def of_value(cls, value: Sql) -> "Outcomes":
        return cls(value, sql.not_(value), value)

    def negated(self) -> "Outcomes":
        return Outcomes(self.false, self.true, sql.not_(self.value))


def all_of(parts: Iterable[Outcomes]) -> Outcomes:
    """CEL's `&&` treats an error just as SQL's `AND` treats NULL."""
    each = [*parts]
    return Outcomes(
        sql.and_(*(part.true for part in each)),
        sql.or_(*(part.false for part in each)),
        sql.and_(*(part.value for part in each)),
    )


def any_of(parts: Iterable[Outcomes]) -> Outcomes:
    each = [*parts]
    return Outcomes(
        sql.or_(*(part.true for part in each)),
        sql.and_(*(part.false for part in each)),
        sql.or_(*(part.value for part in each)),
    )


@dataclass(frozen=True)
class RuntimeValue:
    """A value that the runtime worked out, with an expression that gives it again in any further call."""

    value: Any
    node: Node
    variables: Mapping[str, Any]

    @property
    def text(self) -> str | None:
        return self.value.removeprefix(ids.MARK) if isinstance(self.value, str) else None

    def call(self, function: str, *others: "RuntimeValue") -> "Operand":
        operands = (self, *others)
        variables = max((operand.variables for operand in operands), key=len)  # A `constant` has none.
        return evaluate(FunctionCall(function, None, tuple(operand.node for operand in operands)), variables)

    def items(self) -> list["RuntimeValue"]:
        budget.spend(ITEM_COST * len(self.value))
        return [
            RuntimeValue(item, FunctionCall("_[_]", None, (self.node, Constant("int", index))), self.variables)
            for index, item in enumerate(self.value)
        ]


def constant(value: bool | None) -> RuntimeValue:
    return RuntimeValue(value, Constant("null" if value is None else "bool", value), {})


def evaluate(node: Node, variables: Mapping[str, Any]) -> "Operand":
    value = evaluate_node(node, variables)
    if value is Failure.TOO_COSTLY:
        return Unwritable("it is too costly to evaluate on values this large")
    return ERROR if value is Failure.ERROR else RuntimeValue(value, node, variables)


@dataclass(frozen=True)
class RowTerm:
    """A value that is never `null`. It stands only for the rows that pass `present`."""

    sql: Sql
    type: ColumnType
    present: Sql = TRUE
    is_id: bool = False

    @property
    def is_text(self) -> bool:
        return self.is_id or self.type in ("text", "uuid", "timestamp")

    @property
    def text(self) -> Sql:
        if self.type == "timestamp":
            return Sql((), gap="a time can be spelled in many ways, so read a timestamp column through timestamp()")
        return exact_text(self.sql)


@dataclass(frozen=True)
class RowTime:
    """A sum of timestamp columns, each with its sign, and of nanoseconds. It has no column if it is known."""

    is_duration: bool
    columns: tuple[tuple[int, Sql], ...]
    nanoseconds: int = 0


@dataclass(frozen=True)
class RowList:
    """A list that is written out. It stands only for rows in which no item fails."""

    items: tuple["Operand", ...]


class RowBranch(NamedTuple):
    when: Sql
    then: "Operand"


@dataclass(frozen=True)
class RowBranches:
    """At most one branch gives a row a value. A row that gets none fails."""

    branches: tuple[RowBranch, ...]


ERROR = RowBranches(())
Single: TypeAlias = RuntimeValue | RowTerm | RowTime | RowList
Operand: TypeAlias = Single | RowBranches | Outcomes | Unwritable


def only_where(test: Sql, operand: Operand) -> Operand:
    return operand if test is TRUE else RowBranches((RowBranch(test, operand),))


def either(test: Outcomes, if_true: Operand, if_false: Operand) -> RowBranches:
    return RowBranches((RowBranch(test.true, if_true), RowBranch(test.false, if_false)))


def nullable(value: Sql, column_type: ColumnType) -> RowBranches:
    null = RowBranch(sql.template("{} IS NULL", value), constant(None))
    if column_type == "boolean":
        return RowBranches((RowBranch(value, constant(True)), RowBranch(sql.not_(value), constant(False)), null))
    # NaN and an array of arrays are not of the declared type. They fail, which lets no row through.
    present = sql.template("{} IS NOT NULL", value)
    if column_type == "number":
        value = sql.template("{}::float8", value)
        present = sql.template("{} <> {}", value, sql.parameter("NaN", "text::float8"))
    elif column_type == "text[]":
        present = sql.and_(present, sql.template("array_length({}, 2) IS NULL", value))
    return RowBranches((RowBranch(TRUE, RowTerm(value, column_type, present)), null))


def apply(function: Callable[..., Operand], *operands: Operand) -> Operand:
    """Calls the function with each `Single` that the operands can be. It fails where one of them does."""
    budget.spend(STEP_COST)
    for index, operand in enumerate(operands):
        if isinstance(operand, Outcomes):
            operand = either(operand, constant(True), constant(False))
        if isinstance(operand, RowBranches):
            before, after = operands[:index], operands[index + 1 :]
            possible = [branch for branch in operand.branches if branch.when is not FALSE]
            return RowBranches(
                tuple(RowBranch(when, apply(function, *before, then, *after)) for when, then in possible)
            )
    for operand in operands:
        if isinstance(operand, Unwritable):
            return operand
    result = function(*operands)
    present = sql.and_(*(operand.present for operand in operands if isinstance(operand, RowTerm)))
    if isinstance(result, Outcomes) and result.implies_present:
        return Outcomes.of(result.true, sql.and_(present, result.false))
    return only_where(present, result)


def outcomes_of(operand: Operand) -> Outcomes:
    """Whatever is not a boolean fails."""
    match operand:
        case Outcomes():
            return operand
        case RuntimeValue(bool(value)):
            return Outcomes.of_value(TRUE if value else FALSE)
        case Unwritable(why):
            return Outcomes.of_value(Sql((), gap=why))
        case RowBranches(branches):
            parts = [(when, outcomes_of(then)) for when, then in branches]
            return Outcomes.of(
                sql.or_(*(sql.and_(when, then.true) for when, then in parts)),
                sql.or_(*(sql.and_(when, then.false) for when, then in parts)),
            )
    return Outcomes.of(FALSE, FALSE)
