"""In a condition an id equals the whole number that it spells, wherever the id goes."""

import pytest

from app.policy.conditions.condition import Condition, compile_condition
from app.policy.conditions.decoding import decode_tree, encode_tree
from app.policy.conditions.ids import is_id

# Each is true just where the id is the same as `resource.v`.
SAME = [
    "resource.v == subject.id",
    "subject['id'] == resource['v']",
    "!(resource.id != resource.v)",
    "path.org == resource.v",
    "subject.id in [resource.v]",
    "path['org'] in resource.list",
    "resource.v in ['x', subject.id]",
    "resource.list.exists(x, x == subject.id)",
    "resource.list.exists(subject, subject == .subject.id)",
    "subject.id in resource.list.filter(x, true)",
    "[subject.id].exists(x, x == resource.v)",
    "[subject.id].map(x, [x]).exists_one(x, resource.v in x)",
    "(member ? subject.id : 'x') == resource.v",
    "(member ? subject : resource).id == resource.v",
    "dyn(subject.id) == resource.v",
    "cel.bind(me, subject.id, me == resource.v && me.size() == subject.id.size())",
    "subject['i' + 'd'] == resource.v",
    "path.exists(scope, path[scope] == resource.v)",
    "[subject.id, resource.id] == [resource.v, subject.text]",
    "{'a': subject.id} == {'a': resource.v}",
    "{'a': subject.id}.a == resource.v",
    "{subject.id: 1}.exists(key, key == resource.v)",
    "([subject.id] + ['x'])[0] == resource.v",
    "[[subject.id]].flatten().reverse().slice(0, 1).distinct().sort()[0] == resource.v",
    "[subject.id].sortBy(x, x)[0] == resource.v",
]


def evaluate(text, name="42", value=42):
    return compile_condition(text).evaluate(
        {
            "subject": {"id": name, "text": name},
            "resource": {"id": name, "v": value, "list": [None, value], "map": {name: True}},
            "path": {"org": name},
            "member": True,
        }
    )


@pytest.mark.parametrize("text", SAME)
def test_an_id_is_the_number_that_it_spells(text):
    same = [("42", 42), ("42", 42.0), ("42", "42"), ("-7", -7), ("0", 0), ("0", -0.0), ("ann", "ann")]
    same += [(str(2**64 - 1), 2**64 - 1), (str(2**70), float(2**70))]
    other = [("042", 42), ("+42", 42), ("-0", 0), ("42 ", 42), ("4_2", 42), ("٤٢", 42), ("42.0", 42.0), ("42", 42.5)]
    other += [("42", "042"), ("1", True), ("0", None), ("42", [42]), (str(2**53 + 1), float(2**53)), ("9" * 500, 1)]
    assert [pair for pair in same if evaluate(text, *pair) is not True] == []
    assert [pair for pair in other if evaluate(text, *pair) is not False] == []
    assert decode_tree(encode_tree(Condition(text).tree)) == Condition(text).tree


@pytest.mark.parametrize(
    "text",
    [
        "subject.id == 42u && path.org == 42 && 42.0 == resource.id",
        "subject.id in {42: 1} && {42u: true}[subject.id] && resource.map[subject.id] && subject.id in resource.map",
        "resource.map[subject.id] && [subject.id].all(x, resource.map[x] && x in resource.map)",
        "dyn(42) in {subject.id: 1} && {subject.id: true}['42'] && {subject.id: true}[dyn(42)]",
        "{subject.id: 1} == {dyn(42): 1} && {subject.id: true}.`42`",
        # Other text stays text.
        "subject.text != resource.v && string(subject.id) != resource.v && subject.id + '' != resource.v",
        "(!member ? subject.id : subject.text) != resource.v",
        "[subject.id, subject.text].map(x, x == resource.v) == [true, false]",
        "resource.list.exists(subject, subject == 42) && [{'id': '42'}].all(subject, subject.id != resource.v)",
        # And an id is text to every function.
        "[subject.id].all(x, x + '!' == '42!' && x.matches('^42$') && x < '5' && int(x) == 42 && type(x) == string)",
        "[subject.id, 'a'].join('/') == '42/a' && '%x'.format([subject.id]) == '3432'",
        "['5', subject.id, '1'].sort() == ['1', '42', '5'] && [subject.id, '42'].distinct().size() == 1",
        "[subject.id, 2u][1] + 1u == 3u && size(subject) == 2 && 'id' in subject && has(subject.id)",
        "subject.id == '42' && google.protobuf.NullValue.NULL_VALUE == 0",
        "subject.id == 42 && type(duration('1s')) == google.protobuf.Duration",
    ],
)
def test_what_else_holds_of_an_id_that_is_a_number(text):
    assert evaluate(text) is True


@pytest.mark.parametrize(
    "text",
    [
        "subject.id != resource.absent",
        "[subject.id] != resource.absent",
        "!(dyn(subject.id) in resource.v)",
        "{1: true}[subject.id]",
    ],
)
def test_a_failure_stays_a_failure(text):
    assert isinstance(evaluate(text), str)


@pytest.mark.parametrize(
    "text", ["member ? true : " * 30 + "{}", "[subject.id].all(x, " * 15 + "{}" + ")" * 15, "{} && " * 100 + "true"]
)
def test_the_largest_conditions_are_rewritten(text):
    assert evaluate(text.replace("{}", "dyn(subject.id) == resource.v")) is True


def test_the_tree_shows_which_operand_is_an_id():
    assert [is_id(each) for each in Condition("resource.v == subject['id']").tree.operands] == [False, True]
