"""The functions that translate when an argument depends on the row."""

from collections.abc import Callable
from functools import partial

from app.policy.filters import comparisons, sql, times
from app.policy.filters.columns import is_storable
from app.policy.filters.operands import (
    ERROR,
    Operand,
    Outcomes,
    RowList,
    RowTerm,
    RuntimeValue,
    Single,
    Unwritable,
    outcomes_of,
)
from app.policy.filters.sql import FALSE


def _unequal(left: Single, right: Single) -> Operand:
    return outcomes_of(comparisons.equal(left, right)).negated()


def _search(form: str, pieces: slice, whole: Single, part: Single) -> Operand:
    """A column holds no NUL, so in a known text that does, it can be found only within these `pieces`."""
    match whole, part:
        case RowTerm(is_text=True), RowTerm(is_text=True):
            test = sql.template(form, whole.text, part.text)
        case RowTerm(is_text=True), RuntimeValue(text=str(text)):
            test = sql.template(form, whole.text, sql.parameter(text, "text")) if is_storable(text) else FALSE
        case RuntimeValue(text=str(text)), RowTerm(is_text=True):
            known = (sql.parameter(piece, "text") for piece in text.split("\0")[pieces])
            test = sql.or_(*(sql.template(form, piece, part.text) for piece in known))
        case _:
            return ERROR
    return Outcomes.of_value(test)


def _size(value: Single) -> Operand:
    match value:
        case RowTerm(is_text=True):
            return RowTerm(sql.template("char_length({})", value.text), "integer")
        case RowTerm(array, "text[]"):
            return RowTerm(sql.template("cardinality({})", array), "integer")
        case RowList(items):
            return RowTerm(sql.parameter(len(items), "bigint"), "integer")
    return ERROR


def _index(container: Single, key: Single) -> Operand:
    match container, key:
        case RowTerm(array, "text[]"), RuntimeValue(index) if type(index) is int:
            return comparisons.array_item(array, index)
        case RowTerm(type=column_type), _ if column_type != "text[]":
            return ERROR
    return Unwritable("[] needs a text[] column and a whole number that is known")


PREDICATES: dict[str, Callable[..., Operand]] = {
    "_==_": comparisons.equal,
    "_!=_": _unequal,
    **{f"_{operator}_": partial(comparisons.ordered, operator) for operator in ("<", "<=", ">", ">=")},
    "@in": comparisons.among,
    "startsWith": partial(_search, "starts_with({}, {})", slice(1)),
    "endsWith": partial(_search, "starts_with(reverse({}), reverse({}))", slice(-1, None)),
    "contains": partial(_search, "strpos({}, {}) > 0", slice(None)),
}
FUNCTIONS: dict[str, Callable[..., Operand]] = PREDICATES | {
    "size": _size,
    "timestamp": times.timestamp,
    "_+_": partial(times.add, 1),
    "_-_": partial(times.add, -1),
    "_[_]": _index,
    "dyn": lambda value: value,
}
