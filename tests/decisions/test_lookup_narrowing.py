"""Rules over stored attributes narrow a lookup: it stays complete, and judges little more than it lists."""

import random

import pytest

from app.services.decisions.lookup_pager import LookupPager
from app.store.facts import candidates, name_streams
from tests.decisions.test_lookups import allowed, listed
from tests.worlds import seeds

BIG = 2**53
USERS = ["ann", "7", "007", "-3", str(BIG + 1), str(2**70), 'é"\\u0000%{']
SCALARS = [*USERS, 7, 7.0, -3, 1, 1.5, 0, -0.0, True, False, None, BIG, BIG + 1, float(BIG), 2.0**70, 1e300, "x" * 3000]
LITERALS = ["'ann'", "'7'", "7", "7u", "7.0", "1", "0", "true", "null", f"{BIG + 1}", f"{BIG}.0", "['ann']", "b'a'"]
OPERANDS = ["resource.a", "resource.a", "resource.b", "resource['b']", "resource.a.ann", "resource.b[subject.id]"]
OPERANDS += ["subject.id", "subject.id", "subject.a", "subject.b", "resource.id", "path.folder", "context.a"]
OTHERS = ["member", "has(resource.a)", "resource.a > 1", "resource[context.key] == 7", "path.system == 'system'"]
ACTIONS = [f"act{number}" for number in range(14)]


class RuledWorld(random.Random):
    def value(self):
        kind = self.random()
        if kind < 0.6:
            return self.choice([*SCALARS, "ann", "7", 7, True, True, False])
        if kind < 0.85:
            return self.sample(SCALARS, 5)
        return {key: self.choice([True, 7, "ann", ["ann"], {"7": 1}]) for key in self.sample(USERS, 3)}

    def attributes(self, chance=0.75):
        return {key: self.value() for key in ("a", "b", "id") if self.random() < chance}

    def condition(self, depth=2):
        if depth and self.random() < 0.55:
            shape = self.choice(["({} && {})", "({} || {})", "({} || {})", "!({})", "({} ? {} : {})"])
            return shape.format(*(self.condition(depth - 1) for _ in range(3)))
        left, right, literal = self.choice(OPERANDS), self.choice(OPERANDS), self.choice(LITERALS)
        comparisons = [f"{left} == {right}", f"{left} in {right}", f"{left} == {literal}", f"{literal} in {left}"]
        comparisons += [f"{left} in [{right}, {literal}]", f"{left} in {{'ann': 1, 7: 2}}", "subject.id in resource.a"]
        return self.choice([*comparisons, "resource.a == subject.id", f"{left} != {right}", left, self.choice(OTHERS)])

    def scope(self, **fields):
        return {"defaults": self.attributes(0.25), "from_parent": self.sample(["a", "b"], self.randrange(3)), **fields}

    def document(self):
        folders, docs = [f"folder:{name}" for name in USERS[:5]], [f"doc:{name}" for name in (*USERS, *range(10, 35))]
        resources = {name: {"parent": self.choice(["system", *folders[:at]])} for at, name in enumerate(folders)}
        resources |= {name: {"parent": self.choice(folders)} for name in docs}
        rules = {}
        for action in ACTIONS:
            for number in range(self.choice([1, 1, 2, 6])):
                requires = self.choice([[], [], ["authenticated"], ["helper"]])
                rules[f"{action}-{number}"] = {"allow": [action], "requires": requires, "when": self.condition()}
            if self.random() < 0.3:
                rules[f"{action}-no"] = {"forbid": [action], "when": self.condition(1)}
                rules[f"{action}-no"] |= self.choice([{}, {}, {"unless": ["helper"]}])
        return {
            "scopes": {
                "folder": self.scope(parent=["system", "folder"], reads=ACTIONS[:3]),
                "doc": self.scope(parent="folder", reads=ACTIONS[3:]),
            },
            "roles": {"helper": {}, "reader": {"permissions": ACTIONS}},
            "rules": rules,
            "users": {name: {"attributes": self.attributes()} for name in USERS},
            "resources": {name: entry | {"attributes": self.attributes()} for name, entry in resources.items()},
            "grants": [
                {"subject": f"user:{user}", "role": role, "resource": self.choice(places)}
                for user in USERS
                for role, places in (("helper", folders), ("reader", docs))
            ],
        }


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(4))
async def test_narrowed_lookups_agree_with_authorize(admin, seed, monkeypatch):
    world = RuledWorld(seed)
    document, found = world.document(), 0
    await admin.apply(document)
    subjects = ["anonymous", "user:admin", *(f"user:{user}" for user in USERS)]
    for action in ACTIONS * 3:
        # So that this small world also takes the ways meant for many matches.
        monkeypatch.setattr(candidates, "_MATCHES", world.choice([1, 3, 2000]))
        monkeypatch.setattr(name_streams, "_COMPARED_AT_ONCE", world.choice([1, 3, 250]))
        scope = world.choice(["doc", "folder"]) if action in ACTIONS[:3] else "doc"
        names = [name for name in document["resources"] if name.startswith(scope)]
        check = {"action": action, "context": world.attributes() | {"key": world.choice(["a", "id"])}}
        check["subject_attributes"] = world.attributes(0.15)
        if scope == "folder" or action not in ACTIONS[:3]:
            check["attributes"] = world.attributes(0.15)
        asked, limit = check | {"subject": world.choice(subjects)}, world.choice([4, 100])
        expected = await allowed(admin, asked, "resource", names)
        assert await listed(admin, "resources", **asked, scope=scope, limit=limit) == expected, asked
        found += 0 < len(expected) < len(names)

        asked = check | {"resource": world.choice(names)}
        expected = await allowed(admin, asked, "subject", subjects)
        assert await listed(admin, "subjects", **asked, limit=limit) == expected, asked
    assert found > 5


RULES = {
    "owner": "resource.owner_id == subject.id",
    "editor": "subject.id in resource.editors",
    "keyed": "subject.id in resource.by_user",
    "public": "resource.public",
    "colleague": "subject.department == resource.department",
    "listed": "resource.status in ['final', 'old'] && resource.owner_id > 0",
    "either": "resource.public || (context.open && resource.owner_id == subject.id)",
    "inherited": "resource.team == subject.department",
    "placed": "path.folder == subject.folder",
    "missing": "resource.department == subject.division",
}


def office():
    def document(n):
        attributes = {"owner_id": n % 300, "editors": [str(n % 299), "x"], "by_user": {str(n % 298): True}}
        attributes |= {"public": n % 400 == 1, "department": f"d{n % 150}", "status": "final" if n < 9 else "draft"}
        return {"parent": f"folder:f{n % 100}", "attributes": attributes}

    rules = {name: {"allow": [name], "requires": [], "when": when} for name, when in RULES.items()}
    rules["held"] = {"allow": ["held"], "requires": ["staff"], "when": RULES["owner"]}
    rules["apart"] = {"forbid": ["apart"], "when": "resource.department != subject.department"}
    return {
        "scopes": {
            "folder": {"reads": ["open"]},
            "doc": {"parent": "folder", "reads": [*rules], "defaults": {"public": False}, "from_parent": ["team"]},
        },
        "roles": {"staff": {"permissions": ["apart"]}},
        "rules": rules,
        "users": {str(n): {"attributes": {"department": f"d{n % 150}", "folder": "f3"}} for n in range(300)},
        "groups": {"all": {"members": [f"user:{n}" for n in range(300)]}},
        "resources": {f"folder:f{n}": {"attributes": {"team": f"d{n}"}} for n in range(100)}
        | {f"doc:{n}": document(n) for n in range(900)},
        "grants": [{"subject": "group:all", "role": "staff", "resource": f"folder:f{n}"} for n in range(100)],
    }


async def test_a_rule_leaves_few_candidates_to_judge(admin, monkeypatch):
    await admin.apply(office())
    judged, judge = [], LookupPager._judge

    async def counting(self, checks, *rest):
        judged.extend(checks)
        return await judge(self, checks, *rest)

    monkeypatch.setattr(LookupPager, "_judge", counting)
    docs, users = [f"doc:{n}" for n in range(900)], ["user:admin", *(f"user:{n}" for n in range(300))]
    for action in (*RULES, "held", "apart"):
        check = {"action": action, "context": {"open": True}}
        for kind, field, names, given, more in (
            ("resources", "resource", docs, {"subject": "user:42"}, {"scope": "doc"}),
            ("subjects", "subject", users, {"resource": "doc:42"}, {}),
        ):
            judged.clear()
            expected = await allowed(admin, check | given, field, names)
            assert await listed(admin, kind, **check, **given, **more) == expected, action
            # Beside them: `anonymous`, and those that have the id as a key of another map.
            assert len(judged) <= len(expected) + 3, (action, kind)
            assert expected or action == "missing"


async def test_a_value_that_names_no_user_never_becomes_a_cursor(admin):
    document = {
        "scopes": {"doc": {"reads": ["read"]}},
        "rules": {"editors": {"allow": ["read"], "requires": [], "when": "subject.id in resource.editors"}},
        "users": {"zoe": {}},
        "resources": {"doc:a": {"attributes": {"editors": ["x" * 5000, "zoe"]}}},
    }
    await admin.apply(document)
    assert await listed(admin, "subjects", action="read", resource="doc:a", limit=1) == ["user:admin", "user:zoe"]


# A rule, the user, and the attributes of a document that it allows and of that document's folder.
EASILY_MISSED = [
    ("resource.by_default == subject.id", "ann", {}, {}),
    ("resource.by_folders_default == subject.id", "ann", {}, {}),
    ("subject.id in resource.map_by_default", "ann", {}, {}),
    ("resource.from_system == subject.id", "ann", {}, {}),
    ("resource.a == 1 && resource.b == 2", "ann", {"a": 1.0}, {"b": 2}),
    ("resource.b == 3 && resource.from_system == subject.id", "ann", {}, {"b": 3}),
    ("resource.c == null", "ann", {"c": None}, {}),
    ("resource.d == subject.id", str(2**70), {"d": 2.0**70}, {}),
    (f"resource.e == {BIG + 1}", "ann", {"e": float(BIG)}, {}),
    (f"resource.f == {BIG}.0", "ann", {"f": BIG + 1}, {}),
    ("subject.id in resource.g.editors", "7", {"g": {"editors": {"7": True}}}, {}),
    ("resource.h[subject.id] == 'owner'", "7", {"h": {"7": "owner"}}, {}),
    ("resource.i in [subject.id]", "7", {"i": 7}, {}),
    ("!(resource.j != 'x' || resource.k)", "ann", {"j": "x", "k": False}, {}),
]


async def test_values_that_an_index_could_miss(admin):
    inherited = ["b", "by_folders_default", "from_system"]
    rules = {f"r{n}": {"allow": [f"r{n}"], "requires": [], "when": case[0]} for n, case in enumerate(EASILY_MISSED)}
    resources = {"system": {"attributes": {"from_system": "ann"}}}
    for n, (_, _, own, folders) in enumerate(EASILY_MISSED):
        resources |= {f"folder:{n}": {"attributes": folders}, f"doc:{n}": {"parent": f"folder:{n}", "attributes": own}}
    defaults = {"by_default": "ann", "map_by_default": {"ann": 1}}
    scopes = {
        "folder": {"defaults": {"by_folders_default": "ann"}, "from_parent": ["from_system"]},
        "doc": {"parent": "folder", "reads": [*rules], "defaults": defaults, "from_parent": inherited},
    }
    users = {user: {} for _, user, _, _ in EASILY_MISSED}
    await admin.apply({"scopes": scopes, "rules": rules, "users": users, "resources": resources})
    for n, (when, user, _, _) in enumerate(EASILY_MISSED):
        assert f"doc:{n}" in await listed(admin, "resources", subject=f"user:{user}", action=f"r{n}", scope="doc"), when
        assert f"user:{user}" in await listed(admin, "subjects", resource=f"doc:{n}", action=f"r{n}"), when
