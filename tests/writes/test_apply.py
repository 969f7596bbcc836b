"""What a document does to a store that already holds something."""

import asyncio

from app.policy import limits
from app.policy.compiler import presets

POLICY = {
    "scopes": {"folder": {"parent": ["system", "folder"], "reads": ["read"]}, "tag": {}},
    "roles": {"reader": {"permissions": ["read"], "description": "Reads"}, "spare": {}},
    "schemes": {"quiet": {}},
    "user_types": {"staff": {}},
}
GRANT = {"subject": "user:ann", "role": "reader", "resource": "folder:a"}
WORLD = POLICY | {
    "users": {"ann": {"full_name": "Ann", "user_type": "staff", "attributes": {"a": 1, "b": 2}}},
    "resources": {"folder:a": {"scheme": "quiet"}, "folder:b": {"parent": "folder:a"}},
    "grants": [GRANT],
}


def export(admin):
    return admin.ok("GET", "/export")


async def assert_refused(admin, document, status, cause, **params):
    before = await admin.get("/export")
    for dry_run in (True, False):
        response = await admin.post("/apply", json=document, params=params | {"dry_run": dry_run})
        assert (response.status_code, cause in response.text) == (status, True), response.text
    after = await admin.get("/export")
    assert (after.text, after.headers["Grantline-Revision"]) == (before.text, before.headers["Grantline-Revision"])


async def test_a_fact_changes_by_field_and_a_policy_entry_whole(admin):
    await admin.apply(WORLD)
    await admin.apply(
        {"users": {"ann": {"attributes": {"a": 3}, "user_type": None}}, "roles": {"reader": {"display_name": "R"}}}
    )
    exported = await export(admin)
    assert exported["users"]["ann"] == {"full_name": "Ann", "attributes": {"a": 3}}
    assert exported["roles"] == {"reader": {"display_name": "R"}, "spare": {}}


async def test_a_repeated_apply_revives_neither_a_user_nor_an_expired_grant(admin):
    await admin.apply(WORLD)
    ended = {"users": {"ann": {"active": False}}, "grants": [GRANT | {"expires_at": "2001-01-01T00:00:00Z"}]}
    revision = (await admin.apply(ended))["revision"]
    assert await admin.apply(WORLD) == {"revision": revision, "dry_run": False, "changes": {}}
    assert await admin.reason("user:ann", "read", "folder:a") == "inactive"


async def test_the_facts_of_a_preset_are_written_the_first_time_only(admin):
    name = next(name for name in presets.names() if presets.document(name).grants)
    await admin.apply({"preset": name})
    first, *others = (await export(admin))["grants"]
    await admin.ok("DELETE", "/grants", params=first)
    assert (await admin.apply({"preset": name}))["changes"] == {}
    assert (await export(admin)).get("grants", []) == others


async def test_a_dry_run_counts_what_the_real_one_does_and_changes_nothing(admin):
    before = await export(admin)
    rehearsed = await admin.apply(WORLD, dry_run=True)
    assert await export(admin) == before
    applied = await admin.apply(WORLD)
    assert (applied["changes"], applied["revision"]) == (rehearsed["changes"], rehearsed["revision"] + 1)


async def test_prune_removes_policy_entries_and_never_facts(admin):
    await admin.apply(WORLD)
    pruned = await admin.apply(POLICY | {"roles": {"reader": POLICY["roles"]["reader"]}}, prune=True)
    assert pruned["changes"] == {"roles": {"removed": 1}}
    assert await admin.reason("user:ann", "read", "folder:b") == "role"


async def test_a_policy_edit_that_would_strand_a_fact_is_refused(admin):
    await admin.apply(WORLD)
    for section in ("roles", "schemes", "user_types"):
        await assert_refused(admin, POLICY | {section: {}}, 409, "in_use", prune=True)
    for edit in (
        {"roles": {"reader": {"scope": "tag"}}},
        {"roles": {"reader": {"scheme_managed": True}}},
        {"schemes": {"quiet": {"scope": "tag"}}},
        {"scopes": {"folder": {"reads": ["read"]}}},
    ):
        await assert_refused(admin, edit, 409, "in_use")
    await admin.apply({"scopes": {"folder": {"reads": ["read"]}}, "resources": {"folder:b": {"parent": None}}})
    assert await admin.reason("user:ann", "read", "folder:b") == "no_grant"


def folders(prefix, count):
    return {f"folder:{prefix}{n}": {"parent": f"folder:{prefix}{n - 1}"} if n else {} for n in range(count)}


def groups(prefix, count):
    return {f"{prefix}{n}": {"members": [f"group:{prefix}{n - 1}"] if n else []} for n in range(count)}


async def test_cycles_and_depth_are_found_across_stored_and_new_facts(admin):
    half = limits.NESTING // 2
    await admin.apply(
        POLICY
        | {
            "resources": folders("a", half + 1) | folders("b", half),
            "groups": groups("a", half + 1) | groups("b", half),
        }
    )

    def joins(under):
        yield {"resources": {"folder:b0": {"parent": f"folder:{under}"}}}
        yield {"groups": {"b0": {"members": [f"group:{under}"]}}}

    for document in joins("b3"):
        await assert_refused(admin, document, 422, "cycle")
    for document in joins(f"a{half}"):
        await assert_refused(admin, document, 422, f"at most {limits.NESTING} deep")
    for document in joins(f"a{half - 1}"):
        assert (await admin.apply(document))["changes"]


async def test_two_moves_that_would_make_a_cycle_cannot_both_win(store, admin):
    await admin.apply(POLICY | {"resources": {"folder:a": {}, "folder:b": {}}})
    async with store.serving() as service:
        responses = await asyncio.gather(
            admin.post("/apply", json={"resources": {"folder:a": {"parent": "folder:b"}}}),
            service.client(admin.bearer).post("/apply", json={"resources": {"folder:b": {"parent": "folder:a"}}}),
        )
    assert sorted(response.status_code for response in responses) == [200, 422]
