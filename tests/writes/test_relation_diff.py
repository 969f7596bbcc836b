"""The access diff of relations, held against deciding everything before and after."""

import copy
import json
from itertools import product

import pytest

from app.policy import limits
from tests.naive import scope_of
from tests.worlds import NOW, SUBJECTS, in_memory, seeds
from tests.worlds_with_relations import RELATIONS, RelationsGenerator
from tests.writes.test_diff import LATER, allows


def held(world, resources):
    return {
        (subject, relation, resource)
        for subject, relation, resource in product(SUBJECTS, RELATIONS, resources)
        if relation.partition(".")[0] == scope_of(resource)
        and allows(world, {"subject": subject, "action": relation, "resource": resource})
    }


def listed(diff, effect):
    groups = [group for group in diff["groups"] if group["effect"] == effect]
    return sorted(triple for g in groups for triple in product(g["subjects"], g["permissions"], g["resources"]))


def as_dry_run(write):
    if write.method == "DELETE" and write.path == "/grants":
        return {"remove": {"grants": [write.request["params"]]}}, {}
    if write.method == "POST":
        body = write.request["json"] if write.path == "/apply" else {write.path[1:]: [write.request["json"]]}
        return body, write.request.get("params", {})
    return None, {}


class WithoutLinks(RelationsGenerator):
    """A link makes every change reach every resource, which would hide a reach that is too short."""

    def _term(self, scope, edges):
        return super()._term(scope, {edge: scopes for edge, scopes in edges.items() if edge != "uses"})

    def _rule(self):
        return {key: value for key, value in super()._rule().items() if key != "unless_each"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(3))
async def test_the_diff_is_exact_and_the_gate_misses_no_gain(admin, seed, monkeypatch):
    monkeypatch.setattr("app.policy.diff.report.GROUPS_LISTED", None)
    world = (WithoutLinks if seed % 3 else RelationsGenerator)(seed)
    await admin.apply(world.document, restore=True)
    new = in_memory(world.document)
    for kind in world.random.sample(world.WRITES, len(world.WRITES)):
        before, write = copy.deepcopy(world.document), world.write(kind)
        old, new = new, in_memory(world.document)
        body, options = as_dry_run(write)
        if body:
            diff = (await admin.apply(body, **options, dry_run=True))["diff"]
            assert diff["complete"]
            was, will_be = (held(side, before["resources"] | world.document["resources"]) for side in (old, new))
            for effect, expected in (("gain", will_be - was), ("loss", was - will_be)):
                found = [one for one in listed(diff, effect) if one[1] in RELATIONS and one[0] != "user:admin"]
                assert found == sorted(expected), (kind, effect)
            for check in [] if diff["may_gain"] else [world.check() for _ in range(300)]:
                check.pop("extra_grants", None)
                now = world.pick([NOW, NOW, LATER])
                if "requires" not in check and "@" not in check["action"]:
                    assert allows(old, check, now) or not allows(new, check, now), (kind, check)
        await write.send(admin)


def grant(subject, role, resource, **more):
    return {"subject": subject, "role": role, "resource": resource} | more


def doc_scope(read="(viewer or viewer from parent or staff) but not blocked"):
    viewer = ["user", "user with office", "group", "team#member"]
    return {"parent": "folder", "reads": ["read"], "relations": {"viewer": viewer, "blocked": viewer, "read": read}}


DRIVE = {
    "scopes": {
        "team": {"relations": {"member": ["user"]}},
        "folder": {"relations": {"viewer": ["user", "team#member"]}},
        "doc": doc_scope(),
    },
    "roles": {"staff": {}, "other": {}},
    "conditions": {"office": {"parameters": {"inside": "bool"}, "when": "inside"}},
    "users": {"ann": {}, "bob": {}, "cy": {}},
    "groups": {"banned": {"members": ["user:bob"]}},
    "resources": {"folder:a": {}, "folder:b": {}, "doc:1": {"parent": "folder:a"}, "doc:2": {"parent": "folder:b"}},
    "grants": [
        grant("team:t#member", "viewer", "folder:a"),
        grant("user:ann", "member", "team:t"),
        grant("user:bob", "member", "team:t"),
        grant("group:banned", "blocked", "doc:1"),
        grant("user:cy", "viewer", "doc:2", expires_at="2099-01-01T00:00:00Z"),
    ],
}
UNBLOCKED = grant("group:banned", "blocked", "doc:1")
# Each with who gains `doc.read` where, who loses it, and the causes of the caveats that are gains.
CHANGES = [
    ({"grants": [grant("user:cy", "member", "team:t")]}, ["cy 1"], [], ["unregistered"]),
    ({"remove": {"grants": [grant("user:ann", "member", "team:t")]}}, [], ["ann 1"], []),
    ({"remove": {"grants": [UNBLOCKED]}}, ["bob 1"], [], []),
    ({"remove": {"members": {"banned": ["user:bob"]}}}, ["bob 1"], [], []),
    ({"grants": [UNBLOCKED | {"expires_at": "2098-01-01T00:00:00Z"}]}, [], [], ["time"]),
    ({"grants": [grant("user:cy", "viewer", "doc:1", when="office")]}, [], [], ["conditions"]),
    ({"grants": [grant("user:cy", "viewer", "doc:2", expires_at="2098-01-01T00:00:00Z")]}, [], [], []),
    ({"grants": [grant("user:cy", "viewer", "doc:2", expires_at="2100-01-01T00:00:00Z")]}, [], [], ["time"]),
    ({"grants": [grant("team:empty#member", "viewer", "doc:2")]}, [], [], ["other_subjects"]),
    ({"grants": [grant("user:ann", "staff", "doc:2")]}, ["ann 2"], [], []),
    ({"resources": {"doc:2": {"parent": "folder:a"}}}, ["ann 2", "bob 2"], [], ["other_subjects"]),
    ({"scopes": {"doc": doc_scope("(viewer or staff) but not blocked")}}, [], ["ann 1"], []),
    ({"roles": {"other": {"description": "Named by no relation."}}}, [], [], []),
]


async def test_who_gains_and_loses_and_what_stays_in_doubt(admin):
    await admin.apply(DRIVE)
    for change, gains, losses, doubts in CHANGES:
        diff = (await admin.apply(change, dry_run=True))["diff"]
        found = [
            [f"{who[5:]} {where[4:]}" for who, what, where in listed(diff, effect) if what == "doc.read"]
            for effect in ("gain", "loss")
        ]
        found.append([caveat["cause"] for caveat in diff["caveats"] if caveat["effect"] == "gain"])
        assert found == [gains, losses, doubts], json.dumps(change)
        assert diff["may_gain"] == bool(gains or doubts), change


async def test_a_rule_that_asks_for_a_relation_gains_with_it(admin):
    rule = {"forbid": ["print"], "unless_each": {"link": "shows", "action": "read"}}
    await admin.apply(DRIVE)
    await admin.apply(
        {
            "scopes": {"report": {"reads": ["print"]}},
            "rules": {"all": {"allow": ["print"], "requires": ["authenticated"]}, "sources": rule},
            "resources": {"report:r": {"links": {"shows": ["doc:1"]}}},
        }
    )
    diff = (await admin.apply({"grants": [grant("user:cy", "member", "team:t")]}, dry_run=True))["diff"]
    assert ("user:cy", "report.print", "report:r") in listed(diff, "gain")


@pytest.mark.parametrize("short_of", ["time", "budget"])
async def test_a_diff_that_runs_out_says_so_and_fails_the_gate(store, monkeypatch, short_of):
    async with store.serving(**({"diff_ms": 1} if short_of == "time" else {})) as service:
        admin = await service.sign_in()
        await admin.apply(DRIVE)
        if short_of == "budget":
            monkeypatch.setattr("app.policy.relations.evaluation._TERM_COST", 2 * limits.REQUEST_COST)
        diff = (await admin.apply(CHANGES[1][0], dry_run=True))["diff"]
    assert (diff["complete"], diff["may_gain"]) == (False, True)
