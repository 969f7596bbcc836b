"""A hint leads to what was meant, and never to its opposite."""

import pytest

from app.errors import InvalidDocument
from app.policy.document import loader
from app.policy.faults import did_you_mean
from tests.standalone import run_standalone

WORLD = """
scopes: {team: {}, doc: {parent: team, reads: [view]}}
roles: {blocked: {}}
users: {ann: {}, bob: {}}
"""


def refusal(text):
    with pytest.raises(InvalidDocument) as raised:
        run_standalone(loader.load_one(text.encode()), 0)
    return "\n".join(fault.message for fault in raised.value.faults)


@pytest.mark.parametrize(
    "pair",
    [
        *("disallow allow", "not_allow allow", "unforbid forbid", "when_not when", "inactive active"),
        *(
            "cannot_grant can_grant",
            "denied_permissions permissions",
            "excludeMembers members",
            "unless_any unless_each",
        ),
        *("unblocked blocked", "non_member member", "delete undelete", "read_posts write_posts", "readwrite readonly"),
    ],
)
def test_the_opposite_is_not_suggested(pair):
    name, opposite = pair.split()
    assert did_you_mean(name, [opposite]) == did_you_mean(opposite, [name]) == ""


@pytest.mark.parametrize(
    "pair", ["alow allow", "unles unless", "forbids forbid", "write writes", "deelete delete", "Reads reads"]
)
def test_a_misspelling_is(pair):
    name, meant = pair.split()
    assert did_you_mean(name, [meant]) == f"; did you mean {meant!r}?"


@pytest.mark.parametrize(
    ("text", "hint", "misleading"),
    [
        ("rules: {r: {forbid: [view], requires: [blocked]}}", "write `holders`", "unless"),
        ("rules: {r: {forbid: [view], holders: []}}", "must not be empty", "unless"),
        ("rules: {r: {allow: [view], requires: [], holders: [blocked]}}", "only a forbid rule", "did you mean"),
        ("grants: [{subject: 'user:*', role: blocked}]", "`authenticated`", "did you mean"),
        ("grants: [{subject: 'user:Ann', role: blocked}]", "did you mean 'user:ann'", "bob"),
        ("grants: [{subject: 'user:eve', role: blocked}]", "unknown user", "did you mean"),
        ("resources: {'doc:1': {parent: ['team:a', 'team:b']}}", "one parent", "must be text"),
        ("resources: {'doc:1': {}}", "needs a parent", "'system'"),
    ],
)
def test_faults_point_the_right_way(text, hint, misleading):
    message = refusal(WORLD + text)
    assert hint in message
    assert misleading not in message


@pytest.mark.parametrize(
    "text",
    [
        "# Ours\r\n\r\nmodel\r\n  schema 1.1\r\ntype user\r\ntype doc\r\n  relations\r\n    define viewer: [user]\r\n",
        "module core\n\ntype user\n",
        "name: Store\nmodel_file: ./model.fga\ntests: [{name: a, check: []}]",
        '{"schema_version": "1.1", "type_definitions": []}',
        "- {user: 'user:ann', relation: viewer, object: 'doc:1'}",
    ],
)
def test_a_file_of_openfga_names_the_importer(text):
    [message] = refusal(text).splitlines()
    assert "`grantline import openfga`" in message
