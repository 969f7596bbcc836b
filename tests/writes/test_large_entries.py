"""The size of one entry is limited where it is sent, and only small edits are planned on the event loop."""

import json

import pytest

from app.errors import InvalidDocument, TooLarge
from app.policy.compiler.compiler import compile_policy
from app.policy.document.loader import load_one
from app.policy.document.models import Document
from app.policy.edits.changes import Change, Edit
from app.policy.edits.policy_size import require_within_limits
from app.services.writes.edits import putting
from app.store.facts import entries

NAMES = [f"a{n}" for n in range(30_001)]


def loaded(document):
    return load_one(json.dumps(document).encode())


@pytest.mark.parametrize(
    ("path", "document"),
    [
        ("memberships", {"memberships": [{"subject": "user:ann", "slots": NAMES}]}),
        ("scopes.s", {"scopes": {"s": {"reads": NAMES}}}),
        ("resources.d:1", {"resources": {"d:1": {"links": {name: ["d:2"] * 200 for name in NAMES[:200]}}}}),
        ("settings", {"settings": {"subject_aliases": dict.fromkeys(NAMES, "user")}}),
    ],
)
def test_a_huge_entry_is_refused_by_name(path, document):
    for send in (loaded, lambda sections: putting(**sections)):
        with pytest.raises(InvalidDocument, match=f"{path}.*at most 30,000 values"):
            send(document)


async def test_a_route_refuses_a_huge_entry(admin):
    response = await admin.request("POST", "/memberships", json={"subject": "user:admin", "slots": NAMES})
    assert response.status_code == 422
    assert "30,000 values" in response.text


def test_entries_are_limited_by_the_length_of_their_text():
    def users(form):
        return ('{"users":{' + ",".join(form % n for n in range(100_001)) + "}}").encode()

    assert len(load_one(users('"%d":{}')).document.users) == 100_001
    with pytest.raises(TooLarge, match="100,001 entries"):
        load_one(users("%x"))


def test_a_group_has_any_number_of_members():
    source = loaded({"groups": {"g": {"members": [f"user:{name}" for name in NAMES]}}})
    assert len(source.document.groups["g"].members) == len(NAMES)


def test_a_huge_stored_entry_still_compiles():
    policy = compile_policy({"settings": {"subject_aliases": dict.fromkeys(NAMES, "user")}})
    assert len(policy.subject_aliases) == len(NAMES)


def test_too_many_roles_are_refused_unless_already_stored():
    empty = Document().policy_entries()
    many = empty | {"roles": {f"r{n}": {} for n in range(40_001)}}
    require_within_limits(many, many)
    with pytest.raises(TooLarge, match="40,000 roles"):
        require_within_limits(empty, many)


@pytest.mark.parametrize(
    ("role", "rule"), [({"inherits": ["a0"]}, {}), ({"can_grant": ["a0"]}, {}), ({}, {"unless": [NAMES[:2]] * 20_000})]
)
def test_roles_that_name_one_another_reach_the_limit_sooner(role, rule):
    empty = Document().policy_entries()
    require_within_limits(empty, empty | {"roles": dict.fromkeys(NAMES[:14_000], role), "rules": {"r": rule}})
    with pytest.raises(TooLarge, match="100 MB"):
        require_within_limits(empty, empty | {"roles": dict.fromkeys(NAMES, role), "rules": {"r": rule}})


@pytest.mark.parametrize(
    "document",
    [{"scopes": {f"s{n}": {} for n in range(2001)}}, {"settings": {"subject_aliases": dict.fromkeys(NAMES, "user")}}],
    ids=["policy", "entry"],
)
async def test_only_an_admin_restores_what_is_past_a_limit(admin, document):
    await admin.apply({"users": {"ann": {}}, "grants": [{"subject": "user:ann", "role": "grantline.auditor"}]})
    auditor = await admin.as_user("ann")
    refused = await admin.request("POST", "/apply", json=document)
    assert refused.status_code in (413, 422)
    rehearsed = await auditor.request("POST", "/apply", json=document, params={"restore": True, "dry_run": True})
    assert rehearsed.text == refused.text

    assert (await admin.ok("POST", "/apply", json=document, params={"restore": True}))["changes"]
    export = (await admin.get("/export")).content
    assert not (await admin.ok("POST", "/apply", content=export, params={"restore": True}))["changes"]


def test_an_edit_with_long_lists_or_a_long_text_is_not_small():
    assert putting(memberships=[{"subject": "user:ann", "slots": NAMES[:3]}]).is_small
    assert not putting(memberships=[{"subject": "user:ann", "slots": NAMES[:1000]}]).is_small
    assert not putting(resources={"d:1": {"links": {"a": ["d:2"] * 1000}}}).is_small
    assert not Edit(loaded({"unknown": NAMES})).is_small


async def test_the_commit_of_many_removals_scans_no_table_for_each(store, admin):
    children = [f"d:{n}" for n in range(3000)]
    tree = {"d:top": {}} | {name: {"parent": "d:top"} for name in children}
    await admin.apply({"scopes": {"d": {"parent": ["system", "d"]}}, "resources": tree})
    scans = "SELECT seq_scan FROM pg_stat_xact_user_tables WHERE relname = 'resources'"
    async with store.connect() as connection:
        await connection.execute("BEGIN; SET LOCAL plan_cache_mode = force_generic_plan")
        await entries.save(connection, [Change("resources", (name,), {}, None) for name in children[:500]])
        before = await connection.fetchval(scans)
        await connection.execute("SET CONSTRAINTS ALL IMMEDIATE")
        assert await connection.fetchval(scans) - before < 10
        await connection.execute("ROLLBACK")
