"""Whatever the text, a parser reads it or refuses it. GRANTLINE_TEST_SEEDS=20 tries twenty times as many."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.errors import InvalidRequest, TooLarge
from app.pg.names import parse_object, parse_role
from app.policy.conditions.condition import Condition
from app.policy.document import loader
from tests.standalone import run_standalone
from tests.worlds import seeds

pytestmark = pytest.mark.slow

many = settings(max_examples=len(seeds(200)))


def texts(*pieces):
    return st.lists(st.sampled_from(pieces) | st.characters(exclude_categories=()), max_size=14).map("".join)


NAME = texts(*'."(),[] $-\0', '""', "a", "B", "é", "int", "char", " varying", "(1)", "[]", "x" * 63, "d.s.f(")


@many
@given(st.sampled_from(["pg:", "pg:d.s.", "pg:d.s.f(", "pg_role:", "pg_role:d."]), NAME, st.sampled_from(["", ")"]))
def test_a_pg_name_is_refused_or_has_one_canonical_text(start, middle, end):
    text = start + middle + end
    with contextlib.suppress(InvalidRequest):
        assert 0 < len(parse_role(text).encode()) <= 63
    try:
        target = parse_object(text)
    except InvalidRequest:
        return
    assert parse_object(str(target)) == target


YAML = texts(
    *"[]{},\"'\n\t|>?!%#",
    *("users: ", "roles: ", "tests: ", "attributes: ", "a: ", "- ", "\n  ", "&a ", "*a ", "<<: ", "---\n", "...\n"),
    *("null", "1e999", "\\u", "\\U", "d800", "ffffffff", "%YAML 1.1\n", "!!str ", "\ufeff"),
)


@many
@given(YAML, st.sampled_from(["utf-8", "utf-16", "utf-32-be"]))
def test_a_document_is_read_or_refused_with_its_file(text, encoding):
    try:
        for source in loader.load(text.encode(encoding, "surrogatepass"), "fuzzed"):
            list(run_standalone(source, 0))
    except (InvalidRequest, TooLarge) as refusal:
        message = refusal.message
    else:
        return
    assert "fuzzed" in message


ATOMS = [
    "context.v",
    "context.gone",
    "dyn(context)",
    "x",
    "dyn(1)",
    "dyn(1.5)",
    "dyn('a{2')",
    "dyn(b'\\xff')",
    "dyn(null)",
]
FORMS = [
    *("{} + {}", "{}[{}]", "[{}, {}]", "{{'k': {}}}.k == {}", "{} in {}", "true ? {} : {}", "has({}.k) || {}"),
    *("{}.map(x, {})", "{}.filter(x, {})", "{}.exists_one(x, {})", "string({}).matches({})", "[] + [size({})] + {}"),
]
EXPRESSIONS = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.builds(lambda form, *parts: f"dyn({form.format(*parts)})", st.sampled_from(FORMS), inner, inner),
    max_leaves=5,
)


@many
@given(EXPRESSIONS, st.sampled_from([[], [1, "a"], {"k": [{"k": None}]}, "{9", 2.5]))
def test_no_small_condition_is_taken_for_a_costly_one(expression, value):
    result = Condition(f"[dyn(1)].all(x, dyn({expression}))").evaluate({"context": {"v": value}})
    assert isinstance(result, bool) or "too costly" not in result
