"""The types of a condition's parameters, which are OpenFGA's, and how a value of each is read from JSON."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import cel_expr_python.cel as cel
from google.protobuf.duration_pb2 import Duration
from google.protobuf.timestamp_pb2 import Timestamp

from app.policy import limits
from app.policy.conditions import addresses
from app.policy.faults import did_you_mean

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
_SPAN = re.compile(r"(\d+\.\d*|\d+|\.\d+)(ns|us|µs|μs|ms|s|m|h)", re.ASCII)
_DURATION = re.compile(f"[+-]?(0|({_SPAN.pattern})+)", re.ASCII)
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[+-]\d\d:\d\d)", re.ASCII)
_NANOSECONDS = {"ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3, "ms": 10**6, "s": 10**9, "m": 6e10, "h": 36e11}
_TYPE_NAMES = frozenset({"type", "bool", "int", "uint", "double", "string", "bytes", "list", "map", "null_type"})
_LONGEST = 400


class ParameterType(NamedTuple):
    declared: cel.Type
    read: Callable[[Any], Any]
    """Raises ValueError for a value that is not of this type."""


def _exactly(kind: type, value: Any) -> Any:
    if not isinstance(value, kind):
        raise ValueError
    return value


def _matched(pattern: re.Pattern[str], value: Any) -> re.Match[str]:
    if len(_exactly(str, value)) > _LONGEST or not (match := pattern.fullmatch(value)):
        raise ValueError
    return match


def _number(value: Any) -> Decimal:
    """A number may come as text, as JSON has no room for 64 bits."""
    return Decimal(_matched(_NUMBER, repr(value) if type(value) in (int, float) else value)[0])


def _whole(value: Any, lowest: int, beyond: int) -> int:
    number = value if type(value) is int else _number(value)
    if not lowest <= number < beyond or number != int(number):
        raise ValueError
    return int(number)


def _double(value: Any) -> float:
    if not math.isfinite(number := float(_number(value))):
        raise ValueError
    return number


def _duration(value: Any) -> Duration:
    """As Go writes one, such as 1h30m."""
    spans = _SPAN.findall(_matched(_DURATION, value)[0])
    nanoseconds = sum(int(Decimal(count) * int(_NANOSECONDS[unit])) for count, unit in spans)
    seconds, nanos = divmod(_whole(nanoseconds, 0, 2**63), 10**9)
    sign = -1 if value.startswith("-") else 1
    return Duration(seconds=sign * seconds, nanos=sign * nanos)


def _timestamp(value: Any) -> Timestamp:
    second, fraction, zone = _matched(_TIMESTAMP, value).groups("")
    try:
        moment = datetime.fromisoformat(second + zone).astimezone(UTC)
    except OverflowError:
        raise ValueError from None
    return Timestamp(seconds=int(moment.timestamp()), nanos=int(fraction[:9].ljust(9, "0")))


def _any(value: Any) -> Any:
    """A number is a double, as in JSON, unless that would change it."""
    if isinstance(value, list):
        return [*map(_any, value)]
    if isinstance(value, dict):
        return {key: _any(inner) for key, inner in value.items()}
    return float(value) if type(value) is int and float(value) == value else value


_SIMPLE = {
    "any": ParameterType(cel.Type.DYN, _any),
    "bool": ParameterType(cel.Type.BOOL, lambda value: _exactly(bool, value)),
    "string": ParameterType(cel.Type.STRING, lambda value: _exactly(str, value)),
    "bytes": ParameterType(cel.Type.BYTES, lambda value: _exactly(str, value).encode()),
    "int": ParameterType(cel.Type.INT, lambda value: _whole(value, -(2**63), 2**63)),
    "uint": ParameterType(cel.Type.UINT, lambda value: _whole(value, 0, 2**64)),
    "double": ParameterType(cel.Type.DOUBLE, _double),
    "duration": ParameterType(cel.Type.DURATION, _duration),
    "timestamp": ParameterType(cel.Type.TIMESTAMP, _timestamp),
    # An address is its canonical text, but may be compared with null.
    "ipaddress": ParameterType(cel.Type.DYN, lambda value: addresses.canonical(_exactly(str, value))),
}


def _type(written: str) -> ParameterType:
    if written in _SIMPLE:
        return _SIMPLE[written]
    if not (generic := re.fullmatch(r"(list|map)\s*<\s*(.+?)\s*>", written)):
        hint = did_you_mean(written, [*_SIMPLE, "list<string>", "map<string>"])
        raise ValueError(f"unknown type {written!r}{hint or '; use ' + ', '.join(_SIMPLE) + ', list<T> or map<T>'}")
    declared, read = _type(generic[2])
    if generic[1] == "list":
        return ParameterType(cel.Type.List(declared), lambda value: [*map(read, _exactly(list, value))])
    return ParameterType(
        cel.Type.Map(cel.Type.STRING, declared),
        lambda value: {key: read(inner) for key, inner in _exactly(dict, value).items()},
    )


def parameter_type(name: str, written: str) -> ParameterType:
    """Raises ValueError, saying why."""
    if not re.fullmatch(r"[A-Za-z_][\w-]*", name, re.ASCII):
        raise ValueError("a parameter's name is ASCII letters, digits and _, and starts with no digit")
    if name in _TYPE_NAMES:
        raise ValueError(f"{name!r} is a type in CEL, so a parameter needs another name")
    if written.count("<") > limits.NESTING:
        raise ValueError(f"types nest at most {limits.NESTING} deep")
    return _type(written)
