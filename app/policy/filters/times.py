"""Timestamps and durations. CEL counts nanoseconds and PostgreSQL microseconds, so the rounding is done here."""

from datetime import UTC, datetime, timedelta

from app.policy.filters import sql
from app.policy.filters.operands import (
    ERROR,
    Operand,
    RowTerm,
    RowTime,
    RuntimeValue,
    Single,
    Untranslatable,
    Unwritable,
    only_where,
)
from app.policy.filters.sql import FALSE, TRUE, Sql

MIRRORED = {"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}

_SECOND, _MICROSECOND = 10**9, 10**3
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST, _LAST = -62_135_596_800 * _SECOND, 253_402_300_800 * _SECOND - 1  # the years 1 to 9999
_LONGEST = 2**63 - 1  # between two timestamps


def time_of(operand: Single) -> RowTime | None:
    if isinstance(operand, RowTime):
        return operand
    if not isinstance(operand, RuntimeValue) or not isinstance(operand.value, datetime | timedelta):
        return None
    # Only its text has the nanoseconds.
    written = operand.call("string")
    if not isinstance(written, RuntimeValue):
        raise Untranslatable("a time in it is out of range")
    whole, _, digits = written.value[:-1].partition(".")
    fraction = int(digits.ljust(9, "0"))
    if isinstance(operand.value, timedelta):
        return RowTime(True, (), int(whole) * _SECOND + (-fraction if whole.startswith("-") else fraction))
    seconds = (datetime.fromisoformat(whole).replace(tzinfo=UTC) - _EPOCH) // timedelta(seconds=1)
    return RowTime(False, (), seconds * _SECOND + fraction)


def timestamp(operand: Single) -> Operand:
    if isinstance(operand, RowTerm) and operand.type == "timestamp":
        time = RowTime(False, ((1, operand.sql),))
        return only_where(_between(time, _FIRST, _LAST), time)
    return Unwritable("timestamp() needs a column of the type timestamp")


def add(sign: int, left: Single, right: Single) -> Operand:
    """`left + right`, or with a sign of -1 `left - right`."""
    first, second = time_of(left), time_of(right)
    if first is None or second is None:
        sides = [side for side in (left, right) if isinstance(side, RuntimeValue)]
        if first or second or any(side.value is None for side in sides):
            return ERROR
        return Unwritable("only a timestamp column can be added to or subtracted from")
    if first.is_duration and sign > 0:
        first, second = second, first
    if first.is_duration or (second.is_duration and second.columns):
        return Unwritable("a duration that depends on the row can only be compared")
    total = _sum(first, sign, second)
    if second.is_duration:
        return only_where(_between(total, _FIRST, _LAST), total)
    if sign > 0:
        return ERROR
    fits = sql.and_(_between(total, -_LONGEST - 1, _LONGEST), _seconds_fit(first, second))
    return only_where(fits, RowTime(True, total.columns, total.nanoseconds))


def _seconds_fit(first: RowTime, second: RowTime) -> Sql:
    """The runtime subtracts the whole seconds first, and fails if those alone are too many."""
    most = _LONGEST // _SECOND
    if first.columns and second.columns:
        limit = sql.parameter(most, "bigint")
        return sql.template("abs(floor({}) - floor({})) <= {}", _seconds(first), _seconds(second), limit)
    row, known = (first, second) if first.columns else (second, first)
    seconds = known.nanoseconds // _SECOND
    return _between(row, (seconds - most) * _SECOND, (seconds + most + 1) * _SECOND - 1)


def _sum(first: RowTime, sign: int, second: RowTime) -> RowTime:
    columns = (*first.columns, *((sign * own, column) for own, column in second.columns))
    return RowTime(first.is_duration, columns, first.nanoseconds + sign * second.nanoseconds)


def _seconds(time: RowTime) -> Sql:
    total = sql.parameter(f"{time.nanoseconds}e-9", "text::numeric")
    for sign, column in time.columns:
        total = sql.template(f"{{}} {'+' if sign > 0 else '-'} extract(epoch FROM {{}})", total, column)
    return total


def _between(time: RowTime, first: int, last: int) -> Sql:
    return sql.and_(compare(">=", time, RowTime(False, (), first)), compare("<=", time, RowTime(False, (), last)))


def compare(operator: str, left: RowTime, right: RowTime) -> Sql:
    """For rows in which each column holds a time that CEL has."""
    difference = _sum(left, -1, right)
    if len(difference.columns) != 1:
        return sql.template(f"{{}} {operator} 0", _seconds(difference))
    [(sign, column)] = difference.columns
    operator, bound = operator if sign > 0 else MIRRORED[operator], -sign * difference.nanoseconds
    if not _FIRST <= bound <= _LAST:
        return TRUE if operator[0] == ("<" if bound > _LAST else ">") else FALSE
    microseconds, rest = divmod(bound, _MICROSECOND)
    if rest:
        if operator == "=":
            return FALSE
        operator = "<=" if operator[0] == "<" else ">"
    moment = (_EPOCH + timedelta(microseconds=microseconds)).isoformat()
    return sql.template(f"{{}} {operator} {{}}", column, sql.parameter(moment, "text::timestamptz"))
