"""A condition's syntax tree, and what is derived from it."""

import pytest

from app.policy.conditions.condition import Condition
from app.policy.conditions.decoding import decode_tree
from app.policy.conditions.tree import (
    Comprehension,
    Constant,
    FieldSelection,
    FunctionCall,
    Identifier,
    ListLiteral,
    MapLiteral,
    MessageLiteral,
    Node,
    PresenceTest,
)

ONE, TEXT = Constant("int", 1), Constant("string", "a")
RESOURCE = Identifier("resource")


@pytest.mark.parametrize(
    ("text", "node"),
    [
        ("null", Constant("null", None)),
        ("false", Constant("bool", False)),
        ("0", Constant("int", 0)),
        ("-9223372036854775808", Constant("int", -(2**63))),
        ("18446744073709551615u", Constant("uint", 2**64 - 1)),
        ("-1.5", Constant("double", -1.5)),
        ("''", Constant("string", "")),
        (r"'é\000'", Constant("string", "é\0")),
        (r"b'\xff'", Constant("bytes", b"\xff")),
        ("resource", RESOURCE),
        ("resource.a.b", FieldSelection(FieldSelection(RESOURCE, "a"), "b")),
        ("has(resource.a)", PresenceTest(RESOURCE, "a")),
        ("resource['a']", FunctionCall("_[_]", None, (RESOURCE, TEXT))),
        ("size('a')", FunctionCall("size", None, (TEXT,))),
        ("'a'.size()", FunctionCall("size", TEXT, ())),
        ("[]", ListLiteral(())),
        ("[1, 'a']", ListLiteral((ONE, TEXT))),
        ("{}", MapLiteral(())),
        ("{'a': 1}", MapLiteral(((TEXT, ONE),))),
        ("google.protobuf.Duration{seconds: 1}", MessageLiteral("google.protobuf.Duration", (("seconds", ONE),))),
    ],
)
def test_the_tree_holds_what_was_written(text: str, node: Node) -> None:
    assert Condition(f"dyn({text})").tree == FunctionCall("dyn", None, (node,))


def test_a_macro_is_a_comprehension() -> None:
    so_far = Identifier("@result")
    assert Condition("[1].all(x, member)").tree == Comprehension(
        variables=("x",),
        source=ListLiteral((ONE,)),
        accumulator="@result",
        start=Constant("bool", True),
        condition=FunctionCall("@not_strictly_false", None, (so_far,)),
        step=FunctionCall("_&&_", None, (so_far, Identifier("member"))),
        result=so_far,
    )


def test_a_comprehension_may_have_two_variables() -> None:
    """No macro that a condition may use makes one, so it is encoded here."""

    def field(number: int, body: bytes) -> bytes:
        return bytes([number << 3 | 2, len(body)]) + body

    name = field(4, field(1, b"a"))
    loop = field(1, b"k") + field(8, b"v") + field(3, b"a") + b"".join(field(n, name) for n in (2, 4, 5, 6, 7))
    a = Identifier("a")
    assert decode_tree(field(2, field(4, field(9, loop)))) == Comprehension(("k", "v"), a, "a", a, a, a, a)


@pytest.mark.parametrize(
    "text",
    [
        "context.a" + " + 1" * 30 + " > 0",
        "member ? true : " * 30 + "context.a",
        "context" + ".a" * 32,
        "context.a" + "[0]" * 31,
        "context.a.map(x, " * 30 + "1" + ")" * 30 + " == []",
        "context.a || " * 300 + "true",
    ],
    ids=["sums", "choices", "fields", "indexes", "loops", "alternatives"],
)
def test_the_deepest_conditions_have_a_tree(text: str) -> None:
    assert ("context", "a") in Condition(text).reads


def test_a_condition_cannot_name_message_types_that_the_process_has_imported() -> None:
    with pytest.raises(ValueError, match="undeclared reference"):
        Condition("has(google.protobuf.FileDescriptorProto{}.name)")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("resource.a.b == subject.id", "resource.a subject.id"),
        ("member && now > timestamp(context.at)", "member now context.at"),
        ("resource['a']", "resource.a"),
        ("resource.`a-b`", "resource.a-b"),
        ("has(resource.a)", "resource.a"),
        ("'a' in resource", "resource.a"),
        ("resource // why\n . a", "resource.a"),
        (".resource.a", "resource.a"),
        ("resource.a.startsWith(path.org)", "resource.a path.org"),
        ("{subject.a: [action.name]} == {}", "subject.a action.name"),
        ("google.protobuf.BoolValue{value: resource.a} == true", "resource.a"),
        # Any key might matter.
        ("resource[context.key]", "resource context.key"),
        ("context.key in resource", "resource context.key"),
        ("resource['']", "resource"),
        ("resource.exists(key, key == 'a')", "resource"),
        ("size(resource) > resource.size()", "resource"),
        ("(member ? resource : subject).a", "member resource subject"),
        ("[resource].all(one, one.a)", "resource"),
        # A loop's variable hides another only inside the loop, and not from a leading dot.
        ("context.a.all(resource, resource.b)", "context.a"),
        ("resource.a.all(resource, resource.b) && resource.c", "resource.a resource.c"),
        ("context.a.all(resource, .resource.b)", "context.a resource.b"),
        # These only look like variables.
        ("'resource.a' == context.subject // path.org", "context.subject"),
        ("type(1) == int", ""),
    ],
)
def test_reads(text: str, expected: str) -> None:
    named = {f"{variable}.{key}" if key else variable for variable, key in Condition(text).reads}
    assert named == set(expected.split())
