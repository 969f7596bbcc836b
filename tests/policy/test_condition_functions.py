"""The functions that a condition may call, and the bounds on what they cost."""

import pytest

from app.policy.conditions import cost, patterns
from app.policy.conditions.condition import Condition
from app.policy.conditions.tree import FunctionCall

UUID = "^[0-9a-fA-F]{8}-[0-9a-fA-F]{4}-[1-5][0-9a-fA-F]{3}-[89abAB][0-9a-fA-F]{3}-[0-9a-fA-F]{12}$"
TOO_COSTLY = "it is too costly to evaluate on values this large"


def evaluate(text, **context):
    return Condition(text).evaluate({"context": context})


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        (UUID, "123e4567-e89b-42d3-a456-426614174000"),
        (r"^[a-zA-Z0-9._%+-]{1,64}@(?:[a-zA-Z0-9-]{1,63}\.){1,8}[a-zA-Z]{2,63}$", "ann@mail.example.com"),
        (r"^\p{L}+$", "zoë" * 2000),
        (r"^[\p{L}\p{N} _-]+$", "zoë 2"),
        (r"^(([0-9a-f]{1,4}:){7}[0-9a-f]{1,4}|([0-9a-f]{1,4}:){1,6}(:[0-9a-f]{1,4}){1,6})$", "2001:db8::1"),
        (r"^\d{4}-\d{2}-\d{2}T\d{2}:\d{2}:\d{2}(\.\d{1,9})?Z$", "2031-01-01T00:00:00Z"),
        ("^.{1,255}$", "a" * 255),
    ],
    ids=["uuid", "e-mail", "letters", "name", "ipv6", "time", "length"],
)
def test_everyday_patterns_match(pattern, text):
    for given in (f"r'{pattern}'", "context.p", "'(?s)' + context.p", "[context.p, 'a'][0]"):
        assert evaluate(f"context.t.matches({given})", t=text, p=pattern) is True


@pytest.mark.parametrize(
    "pattern",
    [
        r"(\pL{10}){10}",
        r"\pL{10}(?i){10}",
        r"\pL{10}\Q\E{10}",
        r"[A-[:alpha:]\pL{99}]",
        r"([)]\pL\)){99}",
        "a{0,1000}" * 8,
        "a?" * 8000,
    ],
    ids=range(7),
)
def test_costly_patterns_are_not_run(pattern):
    assert evaluate("'a'.matches(context.p)", p=pattern) == TOO_COSTLY


def test_repeats_in_sequence_add_and_nested_ones_multiply():
    assert [patterns.read(each).positions for each in ("a{10}b{20}", "(a{10}b){20}")] == [30, 220]


@pytest.mark.parametrize(
    "text",
    [
        "context.t.lowerAscii().split('@')[1] == 'example.com' && context.t.upperAscii().trim().charAt(0) == 'A'",
        "context.t.replace('Ann', 'b').substring(0, 2).reverse() == '@b'",
        "context.t.indexOf('n') < context.t.lastIndexOf('n')",
        "'%s: %d'.format([['a', 'b'].join('-'), 1]) == 'a-b: 1' && strings.quote('a') == '\"a\"'",
        "[[3, 1], [3]].flatten().distinct().sort().reverse().slice(0, 1) == [3] && [1, 2].sortBy(x, -x) == [2, 1]",
        "lists.range(size(context.t) - 1).all(i, context.t.charAt(i) != ' ')",
        "math.greatest(1, 2.5, 2) == 2.5 && math.least([1, 2]) == math.abs(-1) && math.sqrt(4) == math.ceil(1.5)",
        "cidr('192.0.2.0/24').containsIP(context.ip) && !cidr('192.0.3.0/24').containsIP(ip(context.ip))",
        "cidr('2001:db8::/32').containsIP('2001:DB8::1') && !cidr('::/0').containsIP(context.ip)",
        "cidr('10.0.0.0/8').containsCIDR('10.1.0.0/16') && !cidr('10.0.0.0/16').containsCIDR(cidr('10.0.0.0/8'))",
        "cidr('10.1.2.3/8').masked() == cidr('10.0.0.0/8') && cidr('10.1.2.3/8').ip() == ip('10.1.2.3')",
        "ip('::1') == ip('0::01') && ip('::1').isLoopback() && ip('::').isUnspecified() && ip('::1').family() == 6",
        "ip('ff02::1').isLinkLocalMulticast() && ip('169.254.0.1').isLinkLocalUnicast()",
        "ip('10.0.0.1').isGlobalUnicast()",
        "isCIDR('::/0') && !isCIDR('10.0.0.0') && !isCIDR('10.0.0.0/33') && cidr('::/7').prefixLength() == 7",
        "isIP('::1') && !isIP('010.0.0.1') && !ip.isCanonical('2001:DB8::1') && string(ip('0::1')) == '::1'",
    ],
)
def test_extensions(text):
    assert evaluate(text, t="Ann@Example.com", ip="192.0.2.7") is True


@pytest.mark.parametrize(
    "address", ["", "x", "::ffff:192.0.2.7", "fe80::1%eth0", "192.0.2.07", "1" * 9000, 3221225991, None], ids=range(8)
)
def test_a_bad_address_is_neither_inside_nor_outside(address):
    assert isinstance(evaluate("cidr('192.0.2.0/24').containsIP(context.ip)", ip=address), str)


@pytest.mark.parametrize(
    "text",
    [
        "context.t.replace('', context.t)",
        "context.t.split('').join(context.t)",
        "context.t.split('').map(a, context.t.split(''))",
        "'%s'.format([context.v.map(a, context.t)])",
        "lists.range(context.n)",
        "lists.range(size(context.t) * size(context.t))",
        "context.v.distinct()",
        "context.v.map(a, a)",
        "context.v.map(a, context.v.sort())",
        "[context.v, context.v].flatten().map(a, context.v)",
        "context.v.map(a, context.v.map(b, isIP('::1')))",
        "cel.bind(a, context.v, a.map(x, a))",
        "cel.bind(a, context.t, " + "cel.bind(a, a + a + a + a, " * 8 + "a" + ")" * 9,
        "[1].map(context, .context.v.map(a, .context.v))",
        "['a'.matches(context.p.reverse())]",
        "['a'.matches(context.p.replace('x', ''))]",
    ],
)
def test_what_would_blow_up_is_not_run(text):
    whole = f"size({text}) >= 0"
    assert evaluate(whole, t="a" * 16000, v=list(range(3000)), n=10**9, p=r"\xpL{x400}") == TOO_COSTLY
    assert evaluate(whole, t="a", v=[1], n=1, p="") is True


def test_a_function_with_no_cost_model_is_refused():
    with pytest.raises(ValueError, match="'novel' is not available"):
        cost.may_be_costly(FunctionCall("novel", None, ()))
