"""What a policy may say of relations and conditions, and what it is told when it may not."""

import pytest
import yaml

from app.errors import InvalidDocument
from app.policy.compiler.compiler import compile_policy
from app.policy.compiler.expression_syntax import parse_expression
from app.policy.compiler.expressions import spelled
from app.policy.loader import load_one
from app.policy.standalone import build_world

POLICY = """
scopes:
  user: {}
  team: {relations: {member: [user]}}
  doc:
    relations:
      owner: [user]
      shared: [team#member]
      public: [authenticated]
      teams: [team]
      both: owner or shared
      x: %s
roles: {staff: {}}
conditions: {office: {when: true}}
"""


def faults_of(text):
    with pytest.raises(InvalidDocument) as refusal:
        build_world(load_one(text.encode()))
    return refusal.value.faults


@pytest.mark.parametrize(
    ("relation", "words"),
    [
        ("owner or shared and public", "needs brackets"),
        ("owner but not shared but not public", "needs brackets"),
        ("owner or", "ends too soon"),
        ("(owner", "ends too soon"),
        ("owner shared", "'shared' at character 7 is out of place"),
        ("not owner", "out of place"),
        ('"`owner"', "backtick"),
        ("(" * 33 + "owner" + ")" * 33, "at most 32 deep"),
        ("ownr", "did you mean 'owner'"),
        ("membr from teams", "did you mean 'member'"),
        ("owner from teams", "unknown relation of team, or role 'owner'"),
        ("owner from parent", "unknown relation of system, or role"),
        ("nothing from a_link", "unknown relation or role 'nothing'"),
        ("member from shared", "no `is`, usersets or wildcards"),
        ("member from public", "no `is`, usersets or wildcards"),
        ("member from both", "no `is`, usersets or wildcards"),
        ("granted or owner", "needs a `granted_to`"),
        ("{granted_to: [user], is: owner}", "would count for nothing"),
        ("{granted_to: [user], iss: owner}", "did you mean 'is'"),
        ("[]", "nobody could hold it"),
        ("{}", "nobody could hold it"),
        ("null", "a relation is a list"),
        ("[taem]", "did you mean 'team'"),
        ("[team#membr]", "did you mean 'team#member'"),
        ('["user:*"]', "`authenticated` for every user"),
        ("[group#member]", "always means a group"),
        ("[system]", "cannot be a subject"),
        ('["team:core"]', "must be user, group"),
        ("[user with ofice]", "did you mean 'office'"),
    ],
)
def test_a_faulty_relation_is_named_with_its_line(relation, words):
    [fault] = faults_of(POLICY % relation)
    assert words in fault.message
    assert (fault.path[:4], fault.line) == (("scopes", "doc", "relations", "x"), 12)


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("roles: {owner: {}}", "may not share a role's name"),
        ("roles: {staff: {permissions: [owner]}}", "doc.owner is a relation"),
        ("roles: {staff: {can_define: [doc.owner]}}", "doc.owner is a relation"),
        ("rules: {r: {allow: [owner], requires: []}}", "doc.owner is a relation"),
        ("custom_roles: {mine@system: {permissions: [owner]}}", "doc.owner is a relation"),
        ("conditions: {c: {parameters: {a: integer}, when: a > 1}}", "did you mean 'int'"),
        ("conditions: {c: {parameters: {a b: int}, when: true}}", "a parameter's name"),
        ("conditions: {c: {parameters: {type: int}, when: true}}", "is a type in CEL"),
        ("conditions: {c: {parameters: {limit: int}, when: limt > 1}}", "did you mean 'limit'"),
        ("conditions: {c: {parameters: {a: int}, when: a > 'x'}}", "no matching overload"),
        ("conditions: {c: {parameters: {a: int}, when: a + 1}}", "true or false"),
        ("conditions: {c: {when: subject.id == 'ann'}}", "undeclared reference"),
        ("conditions: {c: {parameters: {a: int}}}", "is required"),
    ],
)
def test_the_rest_of_the_policy_is_held_to_its_relations(section, words):
    [fault] = faults_of("scopes: {doc: {relations: {owner: [user]}}}\n" + section)
    assert words in fault.message


@pytest.mark.parametrize("text", ["order or android", "(a and b) but not (c from d or granted)", "can-view.all/2"])
def test_an_expression_is_spelled_as_it_was_written(text):
    assert spelled(parse_expression(text)) == text


def test_a_name_that_is_a_keyword_stands_in_backticks():
    assert parse_expression("`from` from `or`").edge == "or"


@pytest.mark.parametrize("edit", [{"roles": {}}, {"roles": {"staff": {}, "owner": {}}}, {"conditions": {}}])
def test_an_edit_is_checked_against_relations_that_it_leaves_alone(edit):
    entries = yaml.safe_load(
        POLICY.replace("true", "'true'") % "{granted_to: [user with office], is: granted or staff}"
    )
    earlier = compile_policy(entries)
    with pytest.raises(InvalidDocument):
        compile_policy(earlier.entries | edit, earlier=earlier)
