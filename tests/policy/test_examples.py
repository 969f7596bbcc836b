"""Each line of the table of reasons, and what explanations say, in one small world."""

import pytest

from app.errors import InvalidRequest
from app.policy import limits
from app.policy.check import Check
from app.policy.decide import decide
from app.policy.document import loader
from app.policy.standalone import build_world
from tests.worlds import NOW, in_memory

WORLD = build_world(
    loader.load_one(b"""
scopes:
  team: {reads: [view_team]}
  channel: {parent: team, reads: [read], writes: [post], defaults: {archived: false}}
  tag: {reads: [follow]}
roles:
  reader: {permissions: [read, view_team]}
  poster: {inherits: [reader], permissions: [post], can_grant: [reader]}
schemes:
  system: {roles: {channel: {user: poster}}}
  announcements: {withholds: {channel: {user: [post]}}}
rules:
  owners_read: {allow: [read], requires: [authenticated], when: resource.owner == subject.id}
  frozen: {forbid: [post], when: resource.archived}
user_types:
  auditor: {role: poster, readonly: true}
users: {ann: {}, bob: {}, eve: {}, old: {active: false, admin: true}, root: {admin: true}, aud: {user_type: auditor}}
groups:
  inner: {members: ["user:ann"]}
  outer: {members: ["group:inner"]}
resources:
  "team:a": {}
  "channel:chat": {parent: "team:a"}
  "channel:news": {parent: "team:a", scheme: announcements}
grants:
  - {subject: "group:outer", role: poster, resource: "team:a"}
  - {subject: "user:eve", role: reader, resource: "team:a", expires_at: "2030-01-01T00:00:00Z"}
memberships:
  - {subject: "user:bob", resource: "channel:chat", slots: [user]}
  - {subject: "user:bob", resource: "channel:news", slots: [user]}
""")
)


def ask(user, action, resource="channel:chat", *, world=WORLD, now=NOW, **fields):
    subject = user if user == "anonymous" else f"user:{user}"
    return decide(world, Check(subject=subject, action=action, resource=resource, explain=True, **fields), now)


@pytest.mark.parametrize(
    ("user", "action", "fields", "allowed", "reason"),
    [
        ("nobody", "fly", {"resource": "channel:none"}, False, "unknown_subject"),
        ("old", "read", {}, False, "inactive"),
        ("root", "fly", {"resource": "channel:none"}, True, "admin"),
        ("root", None, {"requires": ["reader"]}, False, "no_grant"),
        ("ann", "fly", {"resource": "channel:none"}, False, "unknown_resource"),
        ("ann", "read", {"resource": "channel:none", "parent": "team:a"}, True, "role"),
        ("ann", "fly", {}, False, "unknown_action"),
        ("ann", "follow", {}, False, "unknown_action"),
        ("aud", "post", {"attributes": {"archived": True}}, False, "read_only"),
        ("aud", "grant:reader", {}, False, "read_only"),
        ("anonymous", "post", {}, False, "read_only"),
        ("ann", "post", {"attributes": {"archived": True}}, False, "forbidden"),
        ("ann", "post", {"attributes": {"archived": "no"}}, False, "condition_error"),
        ("ann", "read", {"attributes": {"owner": "ann"}}, True, "role"),
        ("ann", "grant:reader", {}, True, "role"),
        ("ann", "grant:poster", {}, False, "no_grant"),
        ("bob", None, {"resource": "channel:news", "requires": ["poster"]}, True, "role"),
        ("bob", "view_team", {}, False, "no_grant"),
        ("eve", "read", {"attributes": {"owner": "eve"}}, True, "rule"),
        ("eve", "read", {"attributes": {"owner": "ann"}, "subject_attributes": {"id": "ann"}}, False, "no_grant"),
    ],
)
def test_the_first_line_that_applies_decides(user, action, fields, allowed, reason):
    assert ask(user, action, **fields)[:2] == (allowed, reason)


def test_attributes_that_would_be_ignored_are_refused():
    with pytest.raises(InvalidRequest, match="judged at team:a"):
        ask("ann", "view_team", attributes={"archived": True})


def test_a_grant_is_traced_through_nested_groups_and_inherited_roles():
    assert [(step.kind, step.subject, step.role, step.resource) for step in ask("ann", "read").explanation.steps] == [
        ("group", "group:inner", None, None),
        ("group", "group:outer", None, None),
        ("grant", "group:outer", "poster", "team:a"),
        ("inherits", None, "reader", None),
        ("permission", None, "reader", None),
    ]


def test_a_membership_is_traced_through_its_scheme():
    membership, scheme, permission = ask("bob", "post").explanation.steps
    assert (membership.kind, membership.slot, membership.resource) == ("membership", "user", "channel:chat")
    assert (scheme.scheme, scheme.role, permission.permission) == ("system", "poster", "channel.post")


def test_a_withheld_permission_names_its_scheme():
    explanation = ask("bob", "post", "channel:news").explanation
    assert "the scheme announcements withholds channel.post from the slot user at channel:news" in explanation.summary
    assert "announcements" in explanation.fix


def test_a_grant_ends_at_its_instant_and_says_so():
    assert ask("eve", "read", now=NOW - 0.001).allowed
    assert "reader to user:eve at team:a expired at 2030-01-01T00:00:00Z" in ask("eve", "read").explanation.summary


def linked(resources, action="view"):
    return in_memory(
        {
            "scopes": {"team": {"reads": ["view"]}, "doc": {"parent": ["system", "team"], "reads": ["view"]}},
            "rules": {
                "open": {"allow": ["*"], "requires": []},
                "linked": {"forbid": ["*"], "unless_each": {"link": "uses", "action": action}},
            },
            "resources": resources,
        }
    )


def docs(**uses):
    return {f"doc:{name}": {"links": {"uses": [f"doc:{t}" for t in targets]}} for name, targets in uses.items()}


@pytest.mark.parametrize(
    ("resources", "reason"),
    [
        pytest.param(docs(a=""), "rule", id="explicitly none"),
        pytest.param(docs(a="bc", b="d", c="d", d=""), "rule", id="a diamond"),
        pytest.param({"doc:a": {}}, "forbidden", id="not given"),
        pytest.param(docs(a="z"), "forbidden", id="unregistered"),
        pytest.param(docs(a="b", b="a"), "forbidden", id="a cycle"),
        pytest.param(docs(a="b", b="c", c="b"), "forbidden", id="a cycle further on"),
    ],
)
def test_links(resources, reason):
    assert ask("anonymous", "view", "doc:a", world=linked(resources)).reason == reason


def test_a_link_that_comes_back_through_a_descendant_is_a_cycle():
    world = linked({"team:a": {"links": {"uses": []}}, "doc:a": {"parent": "team:a"}}, action="team.view")
    for target in ("team:a", "doc:a"):
        assert ask("anonymous", "view", "team:a", world=world, links={"uses": [target]}).reason == "forbidden"


@pytest.mark.parametrize(("length", "reason"), [(limits.LINK_DEPTH - 1, "rule"), (limits.LINK_DEPTH, "forbidden")])
def test_the_limit_on_links_does_not_depend_on_their_order(length, reason):
    world = linked(docs(**{str(n): [n + 1] * (n < length) for n in range(1, length + 1)}))
    for targets in (["doc:1", "doc:5"], ["doc:5", "doc:1"]):
        assert ask("anonymous", "view", "doc:top", world=world, parent="system", links={"uses": targets})[1] == reason


@pytest.mark.parametrize(
    ("field", "variable", "reason"),
    [
        ("context", "context", "rule"),
        ("subject_attributes", "subject", "rule"),
        ("attributes", "resource", "forbidden"),
        ("action_attributes", "action", "forbidden"),
    ],
)
def test_a_linked_check_keeps_what_is_said_of_the_subject_and_the_context_only(field, variable, reason):
    rules = {
        "open": {"allow": ["*"], "requires": [], "when": f"has({variable}.sent)"},
        "linked": {"forbid": ["*"], "unless_each": {"link": "uses", "action": "view"}},
    }
    world = in_memory({"scopes": {"doc": {"reads": ["view"]}}, "rules": rules, "resources": docs(a="b", b="")})
    assert ask("anonymous", "view", "doc:a", world=world, **{field: {"sent": True}}).reason == reason
