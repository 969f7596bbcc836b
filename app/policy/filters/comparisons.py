"""`==`, `in` and `<`, where a side depends on the row. Values of different types are unequal, and have no order."""

import math
import sys
from collections.abc import Iterator
from typing import Any

from app.policy import budget
from app.policy.conditions import ids
from app.policy.filters import sql, times
from app.policy.filters.columns import BIGINTS, equals_any, equals_any_integer, is_one_of, is_storable
from app.policy.filters.operands import (
    ERROR,
    ITEM_COST,
    Operand,
    Outcomes,
    RowList,
    RowTerm,
    RowTime,
    RuntimeValue,
    Single,
    Unwritable,
    all_of,
    any_of,
    apply,
    nullable,
    only_where,
    outcomes_of,
)
from app.policy.filters.sql import FALSE, TRUE, Sql

_NO = Outcomes.of_value(FALSE)
_ARRAY = '({}::text[])[:] COLLATE "C"'  # A slice starts at 1, whatever the array's own bounds.
# A cast to `numeric` keeps only 15 digits. So the double is scaled to fit a `bigint` by a power of two, and back.
_SHIFT = "greatest(0, floor(ln(abs({}) + 1) / ln(2)) - 60)"
_DIGITS = f"trunc(({{}} / 2 ^ {_SHIFT})::bigint * 2::numeric ^ {_SHIFT}::integer)::text"


def equal(left: Single, right: Single) -> Operand:
    if isinstance(left, RuntimeValue):
        if isinstance(right, RuntimeValue):
            return left.call("_==_", right)
        left, right = right, left
    if isinstance(right, RowList | RowTime):
        left, right = right, left
    match left, right:
        case RowList(), _:
            return _equal_lists(left, right)
        case RowTime(), _:
            other = times.time_of(right)
            same_type = other is not None and other.is_duration == left.is_duration
            return Outcomes.of_value(times.compare("=", left, other)) if other and same_type else _NO
        case RowTerm(), RuntimeValue():
            return _among_known(left, [right.value], rounds=True)
        case RowTerm(), RowTerm():
            return Outcomes.of_value(_equal_terms(left, right))
    return _NO


def _equal_terms(left: RowTerm, right: RowTerm) -> Sql:
    if right.is_id:
        left, right = right, left
    if left.type == right.type and left.type in ("integer", "number", "uuid"):
        return sql.template("{} = {}", left.sql, right.sql)
    if left.is_text and (right.is_text or (left.is_id and right.type == "integer")):
        return sql.template("{} = {}", left.text, right.text)
    if left.is_id and right.type == "number":
        number = right.sql
        is_whole = sql.template("{} = trunc({}) AND abs({}) <= {}", number, number, number, _double(sys.float_info.max))
        digits = sql.template(_DIGITS, number, number, number)
        return sql.template("CASE WHEN {} THEN {} = {} ELSE FALSE END", is_whole, left.text, digits)
    if {left.type, right.type} == {"integer", "number"}:
        return sql.template("{}::float8 = {}::float8", left.sql, right.sql)
    if left.type == right.type == "text[]":
        return sql.template(f"{_ARRAY} = {_ARRAY}", left.sql, right.sql)
    return FALSE


def _equal_lists(left: RowList, right: Single) -> Outcomes:
    count, same_size = len(left.items), TRUE
    others: list[Operand]
    match right:
        case RowList(items) if len(items) == count:
            others = [*items]
        case RuntimeValue(list(values)) if len(values) == count:
            others = [*right.items()]
        case RowTerm(array, "text[]"):
            others = [array_item(array, index) for index in range(count)]
            same_size = sql.template("cardinality({}) = {}", array, sql.parameter(count, "bigint"))
        case _:
            return _NO
    pairs = (outcomes_of(apply(equal, *pair)) for pair in zip(left.items, others, strict=True))
    return all_of([Outcomes.of_value(same_size), *pairs])


def array_item(array: Sql, index: int) -> Operand:
    if not 0 <= index < 2**31 - 1:
        return ERROR
    place = sql.parameter(index + 1, "integer")
    item = sql.template("(({}::text[])[:])[{}]", array, place)
    return only_where(sql.template("cardinality({}) >= {}", array, place), nullable(item, "text"))


def among(item: Single, container: Single) -> Operand:
    match item, container:
        case _, RowList(items):
            return any_of(outcomes_of(apply(equal, item, other)) for other in items)
        case _, RowTerm(array, "text[]"):
            return Outcomes.of_value(_in_array(item, array))
        case RowTerm(), RuntimeValue(list(values)):
            return _among_known(item, values, rounds=True)
        case _, RuntimeValue(list()):
            return any_of(outcomes_of(apply(equal, item, other)) for other in container.items())
        case RowTerm(), RuntimeValue(dict(entries)) if item.type != "text[]":
            # Python takes the keys `1` and `true` for one, so one of them may be lost.
            if entries.keys() & {0, 1} and getattr(container.call("size"), "value", None) != len(entries):
                return Unwritable("a map in it has both numbers and booleans as keys")
            return _among_known(item, [*entries], rounds=False)
    return ERROR


def _in_array(item: Single, array: Sql) -> Sql:
    exact = f"({{}} = ANY ({_ARRAY})) IS TRUE"
    match item:
        case RuntimeValue(None):
            return sql.template("EXISTS (SELECT FROM unnest({}) AS item WHERE item IS NULL)", array)
        case RuntimeValue(text=str(text)) if is_storable(text):
            value = sql.parameter(text, "text")
            return sql.and_(sql.template("{}::text[] @> ARRAY[{}]", array, value), sql.template(exact, value, array))
        case RowTerm(is_text=True):
            return sql.template(exact, item.text, array)
    return FALSE


def _among_known(term: RowTerm, values: list[Any], *, rounds: bool) -> Outcomes:
    """With `rounds`, a whole number is made a double to be compared with one. An id never is."""
    budget.spend(ITEM_COST * len(values))
    texts = [value.removeprefix(ids.MARK) for value in values if isinstance(value, str)]
    numbers = [value for value in values if type(value) in (int, float) and math.isfinite(value)]
    whole = [int(number) for number in numbers if number == int(number)]
    spelled = [int(value.removeprefix(ids.MARK)) for value in values if str(value).startswith(ids.MARK)]
    if term.type == "timestamp":
        # Any spelling of a time starts with its year.
        test = term.text if any(text[:4].isdigit() for text in texts) else FALSE
    elif term.is_text:
        test = is_one_of(term.sql, term.type, [*texts, *map(str, whole if term.is_id else ())])
    elif term.type == "integer":
        rounded = [number for number in numbers if rounds and type(number) is float and abs(number) >= ids.EXACT]
        test = sql.or_(
            equals_any_integer(term.sql, whole + spelled),
            equals_any(sql.template("{}::float8", term.sql), rounded, "float8"),
        )
    elif term.type == "number":
        exact = [n for n in numbers + spelled if abs(n) <= sys.float_info.max and float(n) == n]
        test = equals_any(term.sql, map(float, exact + (numbers if rounds else [])), "float8")
    else:
        tests = (sql.template(f"{_ARRAY} = {{}}", term.sql, array) for array in _arrays(values))
        test = sql.or_(*tests)
    return Outcomes(test, sql.not_(test), test, implies_present=True)


def _arrays(values: list[Any]) -> Iterator[Sql]:
    for value in values:
        if isinstance(value, list) and all(each is None or (type(each) is str and is_storable(each)) for each in value):
            yield sql.parameter([each and each.removeprefix(ids.MARK) for each in value], "text[]")


def ordered(operator: str, left: Single, right: Single) -> Operand:
    if isinstance(left, RuntimeValue):
        operator, left, right = times.MIRRORED[operator], right, left
    test = None
    match left, right:
        case RowTime(), _ if (other := times.time_of(right)) and other.is_duration == left.is_duration:
            test = times.compare(operator, left, other)
        case RowTerm(is_text=True), RowTerm(is_text=True):
            test = _compared(left.text, operator, right.text)
        case RowTerm(is_text=True), RuntimeValue(text=str(text)):
            start, nul, _ = text.partition("\0")
            if nul:
                operator = "<=" if operator[0] == "<" else ">"
            test = _compared(left.text, operator, sql.parameter(start, "text"))
        case RowTerm(type="integer" | "number", is_id=False), RowTerm(type="integer" | "number", is_id=False):
            # PostgreSQL too makes a double of a whole number to compare it with one.
            test = _compared(left.sql, operator, right.sql)
        case RowTerm(type="integer" | "number", is_id=False), RuntimeValue(number) if type(number) in (int, float):
            test = _ordered_number(operator, left, number)
    return ERROR if test is None else Outcomes.of_value(test)


def _ordered_number(operator: str, term: RowTerm, number: float) -> Sql:
    if math.isnan(number):
        return FALSE
    is_whole = term.type == "integer" and (isinstance(number, int) or abs(number) < ids.EXACT)
    if math.isinf(number) or (is_whole and int(number) not in BIGINTS):
        return TRUE if (operator[0] == "<") == (number > 0) else FALSE
    if is_whole:
        bound = math.ceil(number) if operator in ("<", ">=") else math.floor(number)
        return _compared(term.sql, operator, sql.parameter(bound, "bigint"))
    return _compared(term.sql, operator, _double(number))


def _double(number: float) -> Sql:
    return sql.parameter(float(number), "float8")


def _compared(left: Sql, operator: str, right: Sql) -> Sql:
    return sql.template(f"{{}} {operator} {{}}", left, right)
