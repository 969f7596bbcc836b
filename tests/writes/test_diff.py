"""The access diff, held against deciding everything before and after."""

import copy
from collections import Counter
from itertools import product

import pytest

from app.errors import InvalidRequest
from app.policy.check import Check
from app.policy.decide import decide
from app.policy.diff.comparison import compare
from app.policy.diff.reach import Reach
from app.policy.document.models import POLICY_SECTIONS
from app.policy.edits.changes import Change
from tests.naive import listed, scope_of
from tests.worlds import NOW, PERMISSIONS, ROLES, SUBJECTS, Generator, in_memory, seeds

LATER = NOW + 100 * 366 * 86400
GRANTS = [f"grant:{role}" for role in ROLES]


def entries(document):
    found = {(kind, (name,)): entry for kind in POLICY_SECTIONS for name, entry in document.get(kind, {}).items()}
    found |= {(kind, (name,)): entry for kind in ("users", "resources") for name, entry in document[kind].items()}
    for name, group in document.get("groups", {}).items():
        found |= {("group_members", (name, member)): {} for member in group["members"]}
    found |= {("custom_roles", (name,)): entry for name, entry in document.get("custom_roles", {}).items()}
    found |= {("grants", (g["subject"], g["resource"], g["role"])): g for g in document.get("grants", ())}
    return found | {("memberships", (m["subject"], m["resource"])): m for m in document.get("memberships", ())}


def diff_of(before, after, out_of_time=lambda: False, whole=True):
    old, new = entries(before), entries(after)
    changes = [Change(*ref, old.get(ref), new.get(ref)) for ref in old | new]
    reach = Reach(change for change in changes if change.is_effective)
    reach.add_grants((g["subject"], g["resource"]) for g in before["grants"] if g["role"] in reach.redefined)
    subjects = {"anonymous", *(f"user:{name}" for name in before["users"] | after["users"])}
    resources = {"system", *before["resources"], *after["resources"]}
    return compare(in_memory(before), in_memory(after), reach, subjects, resources, NOW, out_of_time, whole=whole)


def allows(world, check, now=NOW):
    try:
        return decide(world, Check(**check), now).allowed
    except InvalidRequest:
        return False


def allowed(document, resources):
    """Every decision about a permission that is judged at the resource itself."""
    world = in_memory(document)
    return {
        (subject, action, resource)
        for resource in resources
        for action in PERMISSIONS + GRANTS
        if action in GRANTS or action.partition(".")[0] in world.policy.scopes[scope_of(resource)].here_and_below
        for subject in SUBJECTS
        if allows(world, {"subject": subject, "action": action, "resource": resource})
    }


def listed_as(diff, effect):
    groups = [group for group in diff["groups"] if group["effect"] == effect]
    found = [triple for g in groups for triple in product(g["subjects"], g["permissions"], g["resources"])]
    assert Counter(permission for _, permission, _ in found) == diff["gained" if effect == "gain" else "lost"]
    return sorted(triple for triple in found if not triple[1].startswith("grant:grantline."))


def assert_exact(diff, before, after):
    old, new = (allowed(document, before["resources"] | after["resources"]) for document in (before, after))
    assert diff["complete"]
    assert listed_as(diff, "gain") == sorted(new - old)
    assert listed_as(diff, "loss") == sorted(old - new)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(5))
def test_the_diff_is_exact_and_the_gate_misses_no_gain(seed):
    world = Generator(seed)
    for kind in world.random.sample(world.WRITES, len(world.WRITES)):
        before = copy.deepcopy(world.document)
        world.write(kind)
        diff = diff_of(before, world.document)
        assert_exact(diff.model_dump(), before, world.document)
        old, new = in_memory(before), in_memory(world.document)
        for check in [] if diff.may_gain else [world.check() for _ in range(400)]:
            now = world.pick([NOW, NOW, LATER])
            # Being signed in is no role.
            if "requires" in check and all("authenticated" in listed(any_of) for any_of in check["requires"]):
                continue
            # Whoever may grant a new, narrower or newly near custom role could have made one just like it.
            if "@" in check.get("action", "") and kind in ("define", "redefine", "grant_custom", "undefine", "move"):
                continue
            assert allows(old, check, now) or not allows(new, check, now), (kind, check)


@pytest.mark.parametrize("seed", seeds(1))
async def test_the_service_loads_all_that_a_change_reaches(admin, seed):
    world = Generator(100 + seed)
    await admin.apply(world.document, restore=True)
    for kind in world.WRITES:
        before = copy.deepcopy(world.document)
        write = world.write(kind)
        if write.method == "POST":
            body = write.request["json"] if write.path == "/apply" else {write.path[1:]: [write.request["json"]]}
            options = write.request.get("params", {}) | {"dry_run": True}
            diff = (await admin.apply(body, **options))["diff"]
            for group in diff["groups"]:
                assert "user:admin" not in group["subjects"] or not group["permissions"]
            assert_exact(diff, before, world.document)
        await write.send(admin)


OWN = {"allow": ["edit"], "requires": ["authenticated"], "when": "resource.owner == subject.id"}
FROZEN = {"forbid": ["edit"], "when": "resource.locked"}
LINKED = {"forbid": ["read"], "unless_each": {"link": "tables", "action": "select"}}
NIGHT = {"allow": ["edit"], "requires": ["reader"], "when": "context.night"}
NOTE = {"parent": "team", "reads": ["read"], "writes": ["edit"], "defaults": {"locked": False}}
SOON, LATE = ({"expires_at": f"{year}-01-01T00:00:00Z"} for year in (2031, 2032))


def notes(*, role="writer", grant=(), note=(), scope=(), **sections):
    return {
        "scopes": {"team": {"reads": ["view"]}, "note": NOTE | dict(scope)},
        "roles": {"reader": {"permissions": ["read"]}, "writer": {"inherits": ["reader"], "permissions": ["edit"]}},
        "users": {"ann": {}},
        "resources": {"team:a": {}, "note:1": {"parent": "team:a"} | dict(note)},
        "grants": [{"subject": "user:ann", "role": role, "resource": "team:a"} | dict(grant)] if role else [],
    } | sections


def with_custom(*permissions):
    return notes(role="own@team:a", custom_roles={"own@team:a": {"permissions": permissions}})


def defining(*permissions, **more):
    return notes(roles={"writer": {"can_define": permissions}}, **more)


def with_rule(rule, **more):
    return notes(rules={"rule": rule}, **more)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (notes(), notes(role="reader")),
        (with_custom("note.read", "note.edit"), with_custom("note.read")),
        (defining("note.*"), defining("note.read")),
        (defining("note.*"), defining("note.*", role=None)),
        (defining("note.*"), defining("note.*", rules={"rule": {"forbid": ["grant:*"], "when": "context.night"}})),
        (with_rule(FROZEN), with_rule(FROZEN, role=None)),
        (notes(), with_rule(FROZEN)),
        (with_rule(OWN, role=None), notes(role=None)),
        (with_rule(FROZEN), with_rule(FROZEN, note={"attributes": {"locked": True}})),
        (with_rule(FROZEN), with_rule(FROZEN, scope={"defaults": {"locked": True}})),
        (notes(grant=LATE), notes(grant=SOON)),
        (with_rule(OWN), with_rule(OWN, users={"ann": {"active": False}})),
        (
            with_rule(LINKED, note={"links": {"tables": []}}),
            with_rule(LINKED, note={"links": {"tables": ["pg:a.b.c"]}}),
        ),
    ],
)
def test_a_pure_loss_passes_the_gate_and_undoing_it_does_not(before, after):
    diff = diff_of(before, after)
    assert not diff.may_gain
    assert {found.effect for found in [*diff.groups, *diff.caveats]} == {"loss"}
    assert diff_of(after, before).may_gain


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        (notes(role="reader"), with_rule(NIGHT, role="reader"), "conditions"),
        (with_rule(FROZEN), notes(), "conditions"),
        (notes(grant=SOON), notes(grant=LATE), "time"),
        (notes(), notes(scope={"parent": ["team", "note"]}), "unregistered"),
        (
            with_rule(LINKED, note={"links": {"tables": ["pg:a.b.c"]}}),
            notes(note={"links": {"tables": []}}),
            "postgres",
        ),
    ],
)
def test_a_gain_that_no_stored_fact_shows_is_a_caveat(before, after, cause):
    diff = diff_of(before, after)
    assert not [group for group in diff.groups if "note:1" in group.resources]
    assert ("gain", cause) in [(caveat.effect, caveat.cause) for caveat in diff.caveats]


def test_a_built_in_role_is_a_gain_and_a_renamed_rule_is_none():
    [group] = diff_of(notes(role=None), notes(role="grantline.decider", grant={"resource": "system"})).groups
    assert (group.effect, group.permissions, group.roles) == ("gain", [], ["grantline.decider"])
    renamed = diff_of(notes(rules={"a": OWN}, role=None), notes(rules={"b": OWN}, role=None))
    assert (renamed.groups, renamed.caveats) == ([], [])


def test_a_long_list_is_cut_short_and_unfinished_work_fails_the_gate():
    users = {f"u{number}": {} for number in range(30)}
    before, after = notes(users=users, role=None), notes(users=users, role="reader", grant={"subject": "authenticated"})
    diff = diff_of(before, after, whole=False)
    [group] = diff.groups
    assert (diff.cut_short, len(group.subjects), group.subject_count, diff.gained) == (True, 20, 30, {"note.read": 60})
    for steps in (0, 20):
        ticks = iter([False] * steps)
        unfinished = diff_of(after, before, lambda ticks=ticks: next(ticks, True))
        assert (unfinished.complete, unfinished.may_gain) == (False, True)
