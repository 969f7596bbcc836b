"""What relations mean, one rule at a time."""

import contextvars
import json
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise, permutations

import jsonschema_rs
import pytest
import yaml

from app.errors import InvalidRequest
from app.policy import budget
from app.policy.check import Check
from app.policy.decide import decide
from app.policy.document.schema import json_schema
from app.policy.engine.facts import RELATION, RESOURCE, CacheMiss, Facts
from app.policy.loader import load_one
from app.policy.relations import grants
from app.policy.standalone import build_world
from tests.policy.relation_worlds import ask, grant, reason, world_of
from tests.worlds import NOW
from tests.worlds_with_relations import RelationsGenerator

TRUE, FALSE, UNDECIDED = "relation", "no_grant", "condition_error"
DRIVE = """
scopes:
  org: {relations: {boss: [user]}}
  robot: {}
  user: {relations: {deputy: [user]}}
  team: {relations: {member: [user, team#member, robot]}}
  shelf: {parent: org, relations: {viewer: [user]}}
  folder: {relations: {viewer: [user, authenticated, anonymous, team#member, "robot:*", "team:*"]}}
  doc:
    parent: org
    reads: [read, print]
    relations:
      folders: [folder, robot, folder with office]
      author: [user]
      owner: [user, user with office]
      blocked: [user, user with office]
      editor: {granted_to: [user, group], is: granted or owner}
      read: (editor or viewer from folders or staff) but not blocked
      sign: owner and boss from parent
      stand_in: deputy from author
      cite: viewer from sources
      hide: owner but not viewer from sources
      audit: staff from sources
roles: {staff: {}, everything: {permissions: ["*", "doc.*", "*.read"]}}
conditions:
  office: {parameters: {ip: ipaddress, cidr: string}, when: ip.in_cidr(cidr)}
resources: {"org:1": {}, "doc:1": {parent: "org:1"}, "doc:2": {parent: "org:1"}}
"""
OFFICE = {"when": "office", "with": {"cidr": "10.0.0.0/8"}}
TEAMS = "scopes: {team: {relations: {member: [user, team#member]}}}"


@pytest.mark.parametrize(
    ("facts", "question", "expected"),
    [
        (["user:ann owner doc:1"], "user:ann read doc:1", TRUE),
        (["user:ann owner doc:1"], "user:ann doc.read doc:1", TRUE),
        (["user:ann owner doc:1"], "user:bob read doc:1", FALSE),
        (["user:ann owner doc:1"], "user:ann read doc:2", FALSE),
        (["user:ann owner doc:1", "user:ann blocked doc:1"], "user:ann read doc:1", FALSE),
        (["user:ann owner doc:1"], "user:ann sign doc:1", FALSE),
        (["user:ann owner doc:1", "user:ann boss org:1"], "user:ann sign doc:1", TRUE),
        (["user:ann staff org:1"], "user:ann read doc:1", TRUE),
        (["user:ann author doc:1", "user:bob deputy user:ann"], "user:bob stand_in doc:1", TRUE),
        # One target suffices, and one whose scope lacks the name adds nothing.
        (["folder:a folders doc:1", "folder:b folders doc:1", "user:ann viewer folder:b"], "user:ann read doc:1", TRUE),
        (["robot:1 folders doc:1"], "user:ann read doc:1", FALSE),
        # The relation alone gives the action, and only at its own scope.
        (["user:ann everything system"], "user:ann read doc:1", FALSE),
        (["user:ann everything system"], "user:ann print doc:1", "role"),
        (["user:ann boss org:1"], "user:ann boss doc:1", "unknown_action"),
        (["user:ann owner doc:1"], "user:ann owner org:1", "unknown_action"),
        # Wildcards, and subjects that only relations know.
        (["authenticated viewer folder:a"], "user:ann viewer folder:a", TRUE),
        (["authenticated viewer folder:a"], "robot:1 viewer folder:a", FALSE),
        (["anonymous viewer folder:a", "folder:a folders doc:1"], "anonymous read doc:1", TRUE),
        (["anonymous viewer folder:a", "folder:a folders doc:1"], "user:ann read doc:1", FALSE),
        (["anonymous viewer folder:a"], "anonymous viewer folder:a", "read_only"),
        (["robot:* viewer folder:a"], "robot:1 viewer folder:a", TRUE),
        (["robot:1 member team:a", "team:a#member viewer folder:a"], "robot:1 viewer folder:a", TRUE),
        (["team:* viewer folder:a"], "team:a#member viewer folder:a", FALSE),
        (["team:a#member viewer folder:a"], "team:a#member viewer folder:a", TRUE),
        ([], "team:a#member member team:a", TRUE),
        ([], "doc:1#owner read doc:1", TRUE),
        (["authenticated staff system"], "robot:1 read doc:1", FALSE),
        ([], "droid:1 read doc:1", "unknown_subject"),
        ([], "doc:1#staff read doc:1", "unknown_subject"),
        ([grant("user:ann owner doc:1", expires_at="2020-01-01T00:00:00Z")], "user:ann read doc:1", FALSE),
        ([grant("user:ann owner doc:1", expires_at="2040-01-01T00:00:00Z")], "user:ann read doc:1", TRUE),
        # Three values.
        ([grant("user:ann owner doc:1", **OFFICE)], "user:ann read doc:1", UNDECIDED),
        ([grant("user:ann owner doc:1", **OFFICE), "user:ann editor doc:1"], "user:ann read doc:1", TRUE),
        ([grant("user:ann owner doc:1", **OFFICE)], "user:ann sign doc:1", FALSE),
        ([grant("user:ann blocked doc:1", **OFFICE), "user:ann editor doc:1"], "user:ann read doc:1", UNDECIDED),
        ([grant("user:ann blocked doc:1", **OFFICE)], "user:ann read doc:1", FALSE),
        ([grant("folder:a folders doc:1", **OFFICE)], "user:ann read doc:1", FALSE),
        ([grant("folder:a folders doc:1", **OFFICE), "user:ann viewer folder:a"], "user:ann read doc:1", UNDECIDED),
    ],
)
def test_a_check(facts, question, expected):
    assert reason(world_of(DRIVE, *facts), question) == expected


def test_a_grant_to_a_group_reaches_its_members_through_nesting():
    groups = {"all": {"members": ["group:some"]}, "some": {"members": ["user:ann"]}}
    world = world_of(DRIVE, "group:all editor doc:1", groups=groups)
    assert [reason(world, f"user:{who} read doc:1") for who in ("ann", "bob")] == [TRUE, FALSE]
    assert reason(world, "user:bob read doc:1", groups=["some"]) == TRUE
    assert reason(world, "robot:1 read doc:1", groups=["some"]) == FALSE


def test_a_user_is_a_user_whatever_the_id_holds():
    users = {"ann": {}, "*": {}, "ann#deputy": {}}
    world = world_of(DRIVE, "user:ann author doc:1", "user:* owner doc:1", users=users)
    assert reason(world, "user:ann#deputy stand_in doc:1") == FALSE
    assert [reason(world, f"user:{who} owner doc:1") for who in ("*", "ann")] == [TRUE, FALSE]


def test_a_condition_reads_the_grant_before_the_context():
    world = world_of(DRIVE, grant("user:ann owner doc:1", **OFFICE))
    assert reason(world, "user:ann read doc:1", context={"ip": "10.0.0.1"}) == TRUE
    assert reason(world, "user:ann read doc:1", context={"ip": "11.0.0.1", "cidr": "0.0.0.0/0"}) == FALSE


@pytest.mark.parametrize(
    ("links", "cite", "hide"),
    [
        (None, UNDECIDED, UNDECIDED),
        ([], FALSE, TRUE),
        (["robot:1", "folder:new"], FALSE, TRUE),
        (["shelf:new"], UNDECIDED, UNDECIDED),
        (["nowhere:1"], UNDECIDED, UNDECIDED),
        (["shelf:new", "folder:a"], TRUE, FALSE),
    ],
)
def test_a_link_is_an_edge(links, cite, hide):
    world = world_of(DRIVE, "user:ann viewer folder:a", "user:ann owner doc:1")
    sent = {} if links is None else {"links": {"sources": links}}
    assert [reason(world, f"user:ann {action} doc:1", **sent) for action in ("cite", "hide")] == [cite, hide]


def test_a_role_is_held_at_a_target_as_anywhere():
    world = world_of(DRIVE, "user:ann staff org:1")
    assert reason(world, "user:ann audit doc:1", links={"sources": ["doc:2"]}) == TRUE
    assert reason(world, "user:ann audit doc:1", links={"sources": ["folder:a"]}) == FALSE
    assert reason(world, "user:ann read doc:new", parent="org:1") == TRUE


def test_the_earlier_reasons_come_first_for_the_action_asked_alone():
    users = {"ann": {"user_type": "guest"}, "bob": {"active": False}, "cy": {"admin": True}, "di": {}}
    rules = {"frozen": {"forbid": ["*.owner"]}, "open": {"allow": ["*"], "requires": []}}
    facts = [f"user:{who} owner doc:1" for who in ("ann", "bob", "di")]
    world = world_of(DRIVE, *facts, users=users, rules=rules, user_types={"guest": {"readonly": True}})
    assert [reason(world, f"user:{who} owner doc:1") for who in users] == [
        "read_only",
        "inactive",
        "admin",
        "forbidden",
    ]
    assert [reason(world, f"user:ann read doc:{number}") for number in (1, 2)] == [TRUE, FALSE]
    assert [reason(world, f"{who} print doc:1") for who in ("user:ann", "robot:1")] == ["rule", FALSE]


def test_a_scoped_subject_has_no_id_and_needs_no_user_type():
    rules = {"named": {"forbid": ["doc.read"], "when": "has(subject.id)"}}
    world = world_of(DRIVE, rules=rules, users={}, settings={"require_user_type": True})
    assert reason(world, "doc:1#owner read doc:1") == TRUE


def test_a_withheld_role_neither_gives_nor_lifts_an_exclusion():
    policy = "{scopes: {doc: {relations: {a: staff, b: authenticated but not staff}}}, roles: {staff: {}}}"
    world = world_of(policy, "user:ann staff system")
    for name in ("user:ann", "user:bob"):
        world.subjects[name].withheld = (0, world.policy.roles["staff"].bit)
    assert [reason(world, f"user:ann {action} doc:1") for action in "ab"] == [UNDECIDED, UNDECIDED]
    assert [reason(world, f"user:bob {action} doc:1") for action in "ab"] == [FALSE, TRUE]


def test_a_policy_without_relations_refuses_a_scoped_subject():
    with pytest.raises(InvalidRequest, match="no relations"):
        ask(world_of("scopes: {doc: {reads: [read]}}"), "doc:1 read doc:1")


def test_unless_each_may_ask_for_a_relation():
    rules = {"sources": {"forbid": ["doc.read"], "unless_each": {"link": "sources", "action": "viewer"}}}
    world, links = world_of(DRIVE, "user:ann owner doc:1", rules=rules), {"sources": ["folder:a"]}
    assert reason(world, "user:ann read doc:1", links=links) == "forbidden"
    assert reason(world, "user:ann read doc:1", links=links, extra_grants=[grant("user:ann viewer folder:a")]) == TRUE


def test_extra_grants_count_beside_the_stored_ones_and_for_one_decision():
    world = world_of(DRIVE, "user:ann owner doc:1", "folder:a folders doc:1")
    assert reason(world, "user:ann read doc:1", extra_grants=[grant("user:ann blocked doc:1")]) == FALSE
    assert reason(world, "user:ann read doc:1", extra_grants=[grant("user:ann owner doc:1", **OFFICE)]) == TRUE
    twice = [grant("user:bob owner doc:1"), grant("user:bob owner doc:1", **OFFICE)]
    assert {reason(world, "user:bob read doc:1", extra_grants=list(some)) for some in permutations(twice)} == {TRUE}
    assert reason(world, "user:new read doc:1", extra_grants=[grant("user:new viewer folder:a")]) == TRUE
    assert reason(world, "user:bob read doc:1", groups=["new"], extra_grants=[grant("group:new editor doc:1")]) == TRUE
    assert [reason(world, f"user:{who} read doc:1") for who in ("ann", "bob", "new")] == [
        TRUE,
        FALSE,
        "unknown_subject",
    ]


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (grant("user:ann staff doc:1"), "role: the scope doc has no relation 'staff'"),
        (grant("user:ann read doc:1"), "role: doc.read is computed"),
        (grant("robot:1 owner doc:1"), "subject: doc.owner is granted to user, and not to robot"),
        (grant("user:ann editor doc:1", **OFFICE), "when: .* only with no condition"),
        (grant("user:ann owner doc:1", when="office", **{"with": {"net": 1}}), "with: .* no parameter 'net'"),
        (grant("user:ann member team:a#b"), "resource: .* holds #"),
        (grant("team:*#member member team:a"), "subject: must be SCOPE:ID#RELATION"),
    ],
)
def test_an_extra_grant_that_could_not_be_stored_is_refused(extra, words):
    with pytest.raises(InvalidRequest, match=f"extra_grants.0.{words}"):
        ask(world_of(DRIVE), "user:nobody read doc:1", extra_grants=[extra])


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ("b", "a", FALSE),
        ("b or x", "a", TRUE),
        ("b and x", "a", FALSE),
        ("a but not b", "y", FALSE),
        ("x but not a", "y", UNDECIDED),
        ("x but not b", "x but not a", UNDECIDED),
        ("x but not (x but not a)", "y", UNDECIDED),
        ("x but not b", "y but not a", TRUE),
        ("x but not b", "b", TRUE),
        ("x or (x but not a)", "y", TRUE),
        ("x and x", "y", TRUE),
    ],
)
def test_definitions_may_form_cycles(a, b, expected):
    policy = f"scopes: {{doc: {{relations: {{x: [user], y: [user], a: {a}, b: {b}}}}}}}"
    assert reason(world_of(policy, "user:ann x doc:1"), "user:ann a doc:1") == expected


def chain(length):
    return [f"team:{inner}#member member team:{outer}" for outer, inner in pairwise(range(length + 1))]


def within_a_request(world, question):
    def run():
        budget.start()
        return ask(world, question).reason

    return contextvars.copy_context().run(run)


def test_what_lies_past_64_hops_is_undecided():
    world = world_of(TEAMS, *chain(65), "user:ann member team:65")
    assert [reason(world, f"user:ann member team:{start}") for start in (0, 1)] == [UNDECIDED, TRUE]
    assert [reason(world, f"user:bob member team:{start}") for start in (0, 1)] == [UNDECIDED, FALSE]


def test_hops_are_counted_by_the_shortest_path_in_any_order():
    facts = [*chain(100), "team:40#member member team:0", "user:ann member team:100"]
    for ordered in (facts, facts[::-1]):
        world = world_of(TEAMS, *ordered)
        assert [reason(world, f"user:{who} member team:0") for who in ("ann", "bob")] == [TRUE, FALSE]


def test_a_dense_cycle_is_answered_within_the_budget():
    facts = [f"team:{one}#member member team:{other}" for one, other in permutations(range(60), 2)]
    world = world_of(TEAMS, *facts, "user:ann member team:59")
    assert [within_a_request(world, f"user:{who} member team:0") for who in ("ann", "bob")] == [TRUE, FALSE]

    def starved():
        budget.start(1_000_000)
        ask(world, "user:bob member team:0")

    with pytest.raises(budget.OverBudget):
        contextvars.copy_context().run(starved)


class Unloaded(Facts):
    def __init__(self, kind):
        super().__init__()
        self.kind = kind

    def __missing__(self, name):
        raise CacheMiss((self.kind, name))


def from_cold(world, question):
    """The answer, and the facts of relations that each round trip brought."""
    cold, trips = replace(world, relations=Unloaded(RELATION), resources=Unloaded(RESOURCE)), []
    while True:
        try:
            return question(cold), [trip for trip in trips if trip]
        except CacheMiss as miss:
            trips.append({name: world.relations[name] for kind, name in miss.cache_keys if kind == RELATION})
            cold.relations.update(trips[-1])
            cold.resources.update({name: world.resources[name] for kind, name in miss.cache_keys if kind == RESOURCE})


def loaded_for(world, question):
    return from_cold(world, lambda cold: ask(cold, question).reason)


def test_a_level_is_loaded_in_one_round_trip_and_a_missing_fact_never_allows():
    folders = [f"folder:{number} folders doc:1" for number in range(5)]
    world = world_of(DRIVE, *folders, "user:ann staff org:1", "user:ann blocked doc:1", "user:bob viewer folder:4")
    assert loaded_for(world, "user:ann read doc:1")[0] == FALSE
    answer, trips = loaded_for(world, "user:bob read doc:1")
    assert (answer, [len(trip) for trip in trips]) == (TRUE, [4, 5])


def test_the_members_of_a_large_team_are_not_loaded():
    world = world_of(DRIVE, *[f"robot:{number} member team:a" for number in range(grants.FEW + 1)])
    for subject, expected in (("robot:7", TRUE), ("robot:x", FALSE)):
        answer, trips = loaded_for(world, f"{subject} member team:a")
        assert answer == expected
        assert sum(len(fact.subjects) for trip in trips for fact in trip.values() if fact) <= 1


def test_a_crowded_edge_is_followed_to_every_target():
    folders = [f"folder:{number} folders doc:1" for number in range(grants.FEW + 1)]
    assert reason(world_of(DRIVE, *folders, "user:ann viewer folder:77"), "user:ann read doc:1") == TRUE


def test_an_explanation_gives_the_chain():
    facts = ["user:ann member team:a", "team:a#member viewer folder:b", "folder:b folders doc:1"]
    steps = ask(world_of(DRIVE, *facts), "user:ann read doc:1", explain=True).explanation.steps
    assert [f"{step.subject} {step.role} {step.resource}" for step in steps if step.kind == "grant"] == facts


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ([], "such as editor at doc:1"),
        (["user:ann owner doc:1", "user:ann blocked doc:1"], "`blocked` at doc:1 excludes it"),
        ([grant("user:ann owner doc:1", **OFFICE)], "the parameter ip is missing"),
        (
            [grant("user:ann owner doc:1", expires_at="2020-01-01T00:00:00Z")],
            "until 2020-01-01T00:00:00Z, which is past",
        ),
    ],
)
def test_a_denial_says_what_stands_in_the_way(facts, words):
    assert words in ask(world_of(DRIVE, *facts), "user:ann read doc:1", explain=True).explanation.model_dump_json()


@pytest.mark.parametrize("seed", range(5))
def test_neither_order_nor_crowding_nor_a_cold_start_shows(seed, monkeypatch):
    generator = RelationsGenerator(seed)
    document = generator.document
    questions = [Check(**check, explain=True) for check, _ in generator.checks(150)]
    world = build_world(load_one(json.dumps(document).encode()))
    answers = [answer(world, check) for check in questions]
    assert {TRUE, FALSE} <= {each.reason for each in answers if each}

    monkeypatch.setattr(grants, "FEW", 0)
    world = build_world(load_one(json.dumps(document | {"grants": document["grants"][::-1]}).encode()))
    for check, expected in zip(questions, answers, strict=True):
        assert from_cold(world, partial(answer, check=check))[0] == expected
        plain = from_cold(world, partial(answer, check=check.model_copy(update={"explain": False})))[0]
        assert plain == (expected and expected._replace(explanation=None))


def answer(world, check):
    with suppress(InvalidRequest):
        return decide(world, check, NOW)


def test_the_json_schema_knows_relations():
    schema = jsonschema_rs.validator_for(json_schema())
    granted = grant("team:a#member viewer folder:a", **OFFICE)
    test = {"subject": "robot:1", "action": "read", "expect": "deny", "extra_grants": [granted]}
    schema.validate(yaml.safe_load(DRIVE) | {"grants": [granted], "tests": [test]})
    assert not schema.is_valid({"scopes": {"doc": {"relations": {"owner": {"iss": "granted"}}}}})
