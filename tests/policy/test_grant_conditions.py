"""Typed parameters, from JSON."""

import pytest

from app.policy.conditions.grant_condition import GrantCondition


def evaluate(kind, text, value):
    return GrantCondition(text, (("a", kind),)).evaluate(None, {"a": value})


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        ("bool", "!a", False),
        ("string", "a.startsWith('x')", "xy"),
        ("bytes", "a == b'x'", "x"),
        ("int", "a + 1 == 3", 2.0),
        ("int", "a == 9223372036854775807", "9223372036854775807"),
        ("uint", "a + 1u == 3u", 2),
        ("uint", "a == 18446744073709551615u", "18446744073709551615"),
        ("double", "a / 2.0 == 0.5", 1),
        ("double", "a == 150.0", "1.5e2"),
        ("duration", "a != null && a == duration('90m')", "1h30m"),
        ("duration", "a == duration('-1500ms')", "-1.5s"),
        ("duration", "a > duration('0s')", "1ns"),
        ("timestamp", "a == timestamp('2030-01-01T00:00:00Z')", "2030-01-01T02:00:00+02:00"),
        ("timestamp", "a > timestamp('2030-01-01T00:00:00Z')", "2030-01-01T00:00:00.000000001Z"),
        ("ipaddress", "a != null && a.in_cidr('10.0.0.0/8') && !a.in_cidr('::/0')", "10.1.2.3"),
        ("ipaddress", "a == ipaddress('2001:db8::1')", "2001:DB8:0::1"),
        ("any", "a.x[0] + 0.5 == 1.5", {"x": [1]}),
        ("any", "a == null", None),
        ("list<uint>", "a.all(x, x > 1u)", [2, "3"]),
        ("map<list<duration>>", "a.x[0] == duration('1h')", {"x": ["60m"]}),
    ],
)
def test_a_value_is_read_as_its_type(kind, text, value):
    assert evaluate(kind, text, value) is True


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("bool", ["true", 1, None]),
        ("string", [1, True]),
        ("int", [1.5, True, "many", " 1", "1_0", "\u0661", 2**63, "1e9999"]),
        ("uint", [-1, "18446744073709551616"]),
        ("double", ["NaN", "Inf", "1e999", False, float("inf")]),
        ("duration", [60, "1", "1d", "", "9999999h"]),
        ("timestamp", ["2030-01-01", "2030-01-01T00:00:00", "2030-13-01T00:00:00Z", "0001-01-01T00:00:00+01:00", 0]),
        ("ipaddress", ["10.0.0", "10.0.0.0/8", 1]),
        ("list<int>", ["12", [1, "x"], {}]),
        ("map<int>", [[], {"x": 0.5}]),
    ],
)
def test_a_value_of_another_type_is_undecided_even_where_it_is_not_read(kind, values):
    assert {evaluate(kind, "true", value) for value in values} == {f"the parameter a is not of the type {kind}"}


def test_the_grant_beats_the_context_and_every_parameter_is_needed():
    condition = GrantCondition("a || b", (("a", "bool"), ("b", "bool")))
    assert condition.evaluate({"a": False}, {"a": True, "b": False}) is False
    assert condition.evaluate({"a": True}, {}) == "the parameter b is missing"


def test_an_error_while_it_runs_is_undecided():
    assert isinstance(evaluate("ipaddress", "a.in_cidr('everywhere')", "10.0.0.1"), str)
