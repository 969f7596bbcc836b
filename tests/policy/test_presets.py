"""Statements from each system's own documentation, beyond those in tests/cases."""

from pathlib import Path

import pytest

import app
from app.policy.compiler import presets
from app.policy.document import loader
from tests.standalone import run_standalone

MATTERMOST_FOR_MEMBERS_ONLY = """
preset: mattermost
roles: {curator: {permissions: [manage_public_channel_properties]}}
rules: {members_only: {forbid: ["channel.*"], when: "!member"}}
users: {ann: {}}
resources: {"team:a": {}, "channel:in": {parent: "team:a"}, "channel:out": {parent: "team:a"}}
grants: [{subject: "user:ann", role: curator}]
memberships: [{subject: "user:ann", resource: "channel:in", slots: [guest]}]
tests:
- {subject: "user:ann", action: manage_public_channel_properties, resource: "channel:in", expect: allow}
- {subject: "user:ann", action: manage_public_channel_properties, resource: "channel:out", expect: deny}
"""

MATTERMOST_LOWEST_SCHEME_WINS = """
preset: mattermost
roles: {reader: {scheme_managed: true, permissions: [read_channel]}}
schemes: {quiet: {scope: team, roles: {channel: {user: reader}}}}
users: {ann: {}}
resources: {"team:a": {}, "team:b": {scheme: quiet}, "channel:a": {parent: "team:a"}, "channel:b": {parent: "team:b"}}
memberships:
- {subject: "user:ann", resource: "channel:a", slots: [user]}
- {subject: "user:ann", resource: "channel:b", slots: [user]}
tests:
- {subject: "user:ann", action: create_post, resource: "channel:a", expect: allow}
- {subject: "user:ann", action: create_post, resource: "channel:b", expect: deny}
- {subject: "user:ann", action: read_channel, resource: "channel:b", expect: allow}
"""

LINO = """
preset: lino
users: {robin: {user_type: admin}, uma: {user_type: user}, new: {}}
tests:
- {subject: "user:robin", action: view_users, expect: allow}
- {subject: "user:uma", action: view_users, expect: deny}
- {subject: "user:robin", requires: [SiteStaff, Supervisor, Explorer], expect: allow}
- {subject: "user:new", action: view_site, expect: deny, reason: inactive}
- {subject: anonymous, action: view_site, expect: allow}
"""

LIIONSDEN_BEHIND_A_LOGIN = """
preset: liionsden
users: {mo: {}, uma: {}}
groups: {read_only: {members: []}, user_managers: {members: ["user:mo"]}}
tests:
- {subject: anonymous, action: view, resource: "batch:1", attributes: {status: public}, expect: deny}
- {subject: "user:uma", action: view, resource: "batch:1", attributes: {status: public}, expect: allow}
- {subject: "user:uma", action: view, resource: "person:1", expect: allow}
- {subject: "user:mo", action: "grant:maintainer", expect: allow}
- {subject: "user:uma", action: "grant:contributor", expect: deny}
"""

MATHESAR = """
preset: mathesar
users: {boss: {}, editor: {}}
resources: {"database:d": {}}
grants:
- {subject: "user:boss", role: database_manager, resource: "database:d"}
- {subject: "user:editor", role: database_editor, resource: "database:d"}
tests:
- {subject: "user:boss", requires: [grantline.user_adder], resource: "database:d", expect: allow}
- {subject: "user:editor", requires: [grantline.user_adder], resource: "database:d", expect: deny}
"""


@pytest.mark.parametrize(
    "document",
    [MATTERMOST_FOR_MEMBERS_ONLY, MATTERMOST_LOWEST_SCHEME_WINS, LINO, LIIONSDEN_BEHIND_A_LOGIN, MATHESAR],
    ids=["members-only", "lowest-scheme", "lino", "liionsden", "mathesar"],
)
def test_the_documented_behaviour(document):
    outcomes = list(run_standalone(loader.load_one(document.encode()), now=0))
    assert outcomes
    assert [(outcome.title, outcome.problem) for outcome in outcomes if outcome.problem] == []


def test_no_code_names_a_preset():
    assert presets.names() == ["liionsden", "lino", "mathesar", "mattermost"]
    for file in (Path(app.__file__).parent / "policy").rglob("*.py"):
        text = file.read_text("utf-8").lower()
        assert not [name for name in presets.names() if name in text], file


def test_a_new_scope_does_not_change_what_a_preset_means():
    document = """
    preset: mattermost
    scopes: {board: {writes: [create_post]}}
    users: {ann: {}}
    grants: [{subject: "user:ann", role: system_post_all}]
    tests:
    - {subject: "user:ann", action: create_post, resource: "channel:c", parent: system, expect: allow}
    - {subject: "user:ann", action: create_post, resource: "board:b", expect: deny}
    """
    assert [outcome.problem for outcome in run_standalone(loader.load_one(document.encode()), now=0)] == [None, None]
