"""On generated policies and tables, and on the presets, a filter passes just the rows that `/authorize` allows."""

import json
import random
import re
from collections import Counter
from contextlib import suppress
from itertools import product

import pytest

from tests.decisions.filters.tables import Table, id_in
from tests.naive import CONDITIONS, listed, scope_of
from tests.worlds import ACTIONS, GROUPS, PERMISSIONS, ROLES, SUBJECTS, Generator, seeds

UUID = "abcdef00-0000-4000-8000-{:012}"
SPELLINGS = {
    "integer": ["0", "1", "2", "-3", "007", "9223372036854775807", "6", "7", "8", "9"],
    "text": ["0", "1", "a", "A", "%", "_", "it's", '"', "007", "é"],
    "uuid": [UUID.format(n).upper() if n == 3 else UUID.format(n) for n in range(10)],
}
VALUES = {
    "text": ["ann", "ANN", "42", "007", "a%", "a_b", "it's", ""],
    "integer": [42, 7, 0, 1],
    "number": [42.0, 1.5],
    "boolean": [True, False],
    "uuid": SPELLINGS["uuid"][:2],
    "timestamp": ["2001-01-01T00:00:00Z", "2101-01-01T00:00:00Z"],
    "text[]": [[], ["ann"], ["ANN", "42"]],
}
# The first type is the one that the conditions expect.
ATTRIBUTES = {
    "owner": ["text", "integer", "number", "uuid"],
    "locked": ["boolean", "integer"],
    "title": ["text", "integer"],
    "rank": ["integer", "number", "text"],
    "tags": ["text[]"],
    "due": ["timestamp"],
}
NO_SQL_FORM = [
    "[subject.id].all(x, x != resource.owner)",
    "path.team.matches('^[0a]')",
    "has(path.folder) && path.folder.matches('1$')",
    "size(resource) > 2",
    "size(path) > 3",
]
TESTS = [
    *(text for text in CONDITIONS if text not in NO_SQL_FORM),
    *("resource.owner == subject.id", "resource.owner != null", "has(resource.owner)", "resource.locked") * 2,
    *("resource.rank < 7", "resource.rank >= 1.5", "resource.rank == resource.owner", "resource.title > 'a'"),
    *("resource.title.startsWith('a%')", "resource.title.endsWith('_b')", 'resource.title.contains("\'")'),
    *("size(resource.title) <= 2", "resource.title in ['ann', 42, null]", "subject.id in resource.tags"),
    *("size(resource.tags) > 0", "timestamp(resource.due) > now", "path.folder == resource.id", "has(path.team)"),
    *("path.team == resource.rank", "path.doc == '1'", "path.system == 'system'", "path.folder.startsWith('a')"),
]


class Tables(Generator):
    """A world with more rows, ids of every type, and conditions over more attributes."""

    def __init__(self, seed):
        super().__init__(seed)
        for name in [f"{scope}:{n}" for scope in ("folder", "doc") for n in (4, 5, 6)]:
            self.document["resources"][name] = {"parent": self._parent(name)} | self._resource()
        for _ in range(8):
            self._grant()
            self._join()
        self.document["rules"] |= {f"more{number}": self._rule() for number in range(3)}
        self.id_types = {scope: self.pick(list(SPELLINGS)) for scope in ACTIONS}
        respelt = re.sub(
            r'(?<=["@])(team|folder|doc|tag):(\d)"',
            lambda found: json.dumps(self._name(found[1], int(found[2])))[1:],
            json.dumps(self.document),
        )
        self.document.update(json.loads(respelt))

    def _name(self, scope, number):
        return f"{scope}:{SPELLINGS[self.id_types[scope]][number]}"

    def _attributes(self):
        more = {key: self.pick(VALUES[self.pick(ATTRIBUTES[key])]) for key in ("title", "rank", "tags", "due")}
        return {} if self._chance(0.3) else super()._attributes() | self._maybe(0.4, **more)

    def _scope(self, name):
        return super()._scope(name) | ({} if name == "system" else {"from_parent": self._some(ATTRIBUTES, 5)})

    def _condition(self, depth):
        if not depth or self._chance(0.4):
            return self.pick(NO_SQL_FORM if self._chance(0.06) else TESTS)
        form = self.pick(["({}) && ({})", "({}) || ({})", "({}) || ({})", "!({})", "({}) ? ({}) : ({})"])
        return form.format(*(self._condition(depth - 1) for _ in range(3)))

    def _rule(self):
        rule = super()._rule()
        if "unless_each" in rule and self._chance(0.5):
            del rule["unless_each"]
            rule["when"] = "true"
        return rule | ({"when": self._condition(2)} if "when" in rule else {})

    def _column(self, name, kind):
        return {"column": name + self.pick(["", "", ' "; --', " $1 %s"]), "type": kind}

    def _places(self, scope):
        """Those that a column can name, registered or not."""
        names = []
        for number in range(10):
            with suppress(ValueError):
                id_in(self._name(scope, number), {"type": self.id_types[scope]})
                names.append(self._name(scope, number))
        return names

    def _can_be_told(self, parent):
        """Whether it can be placed, and columns can name it and all above it."""
        resources = self.document["resources"]
        if parent not in resources:
            return self.naive.parent_scopes(scope_of(parent)) == ["system"]
        return all(name == "system" or name in self._places(scope_of(name)) for name in self.naive.chain(parent))

    def mapping(self, scope):
        parents = [name for name in self.naive.parent_scopes(scope) if name != "system"]
        above = {higher for name in parents for higher in (name, *self.naive.parent_scopes(name))}
        above = sorted((above | ({"team"} if "folder" in above else set())) - {"system"})
        self.random.shuffle(parents)
        return {
            "id": self._column("id", self.id_types[scope]),
            "parent": {at: self._column(f"in_{at}", self.id_types[at]) for at in parents if self._chance(0.9)},
            "ancestors": {at: self._column(f"under_{at}", self.id_types[at]) for at in above if self._chance(0.3)},
            "attributes": {
                key: self._column(key, self.pick([types[0], self.pick(types)]))
                for key, types in ATTRIBUTES.items()
                if self._chance(0.5)
            },
        } | self._maybe(0.3, alias='an "alias"', first_parameter=3)

    def rows(self, scope, mapping):
        resources = self.document["resources"]
        parents = [name for at in mapping["parent"] for name in self._places(at) if self._can_be_told(name)]
        parents += ["system"] * ("system" in self.naive.parent_scopes(scope))
        places = []
        for name in self._places(scope):
            if name not in resources:
                places += [(name, parent) for parent in parents]
            elif self._can_be_told(resources[name]["parent"]):
                places += [(name, resources[name]["parent"])] * 3
        return [{"resource": name, "parent": parent, "attributes": self._row(mapping)} for name, parent in places]

    def _row(self, mapping):
        return {key: self.pick([None, *VALUES[column["type"]]]) for key, column in mapping["attributes"].items()}

    def later_parent(self, scope):
        return self.pick([None, *self._places(scope)])

    def question(self, scope):
        question = {"subject": self.pick(SUBJECTS[:4] * 3 + SUBJECTS)}
        if self._chance(0.08):
            return question | {"requires": self._requirement()}
        own = [action for actions in ACTIONS[scope] for action in actions]
        giving = [f"grant:{role}" for role in (*ROLES, *self.document["custom_roles"])]
        question["action"] = self.pick(self.pick([own] * 8 + [PERMISSIONS, giving]))
        more = {"subject_attributes": {"dept": "sales"}, "action_attributes": {"bulk": 1}, "context": {"night": True}}
        return question | self._maybe(0.3, **more)


class TablesOfStrangers(Tables):
    def __init__(self, seed):
        super().__init__(seed)
        self.document["settings"] = {"unregistered_users": True}

    def question(self, scope):
        return super().question(scope) | self._maybe(0.6, subject="user:nobody", groups=self._some(GROUPS, 2, 1))


def is_a_fair_refusal(problem, document, question):
    if problem["code"] == "judged_at_ancestor":
        return "." in question["action"]
    when = document["rules"][re.search(r"the rule (\w+)", problem["detail"])[1]]["when"]
    return problem["code"] == "cannot_filter" and any(text in when for text in NO_SQL_FORM)


async def compare(world, admin, connection, seen):
    await admin.apply(world.document, restore=True)
    for scope in ("doc", "doc", "doc", "folder", "folder", "folder", world.pick(["team", "tag"])):
        mapping = world.mapping(scope)
        if not (rows := world.rows(scope, mapping)):
            continue
        table = await Table(connection, world.document, scope, mapping).create(rows, world.later_parent)
        for question in (world.question(scope) for _ in range(7)):
            response = await table.filter(admin, **question)
            if response.is_success:
                allowed = await table.obeys_the_law(admin, response.json(), **question)
                seen["some" if 0 < len(allowed) < len(rows) else "all or none"] += 1
            else:
                assert is_a_fair_refusal(response.json(), world.document, question), response.text
                seen[response.json()["code"]] += 1


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [*product([Tables], seeds(2)), *product([TablesOfStrangers], seeds(1))])
async def test_generated_tables_obey_the_law(stores, connection, kind, seed):
    seen = Counter()
    for number in range(4):
        async with stores.new() as store, store.serving() as service:
            await compare(kind(f"{seed}.{number}"), await service.sign_in(), connection, seen)
    assert seen["some"], seen


def preset_world(policy, rng):
    """Two resources of each scope under each kind of parent, with roles and slots strewn over them."""
    resources, scopes = {"system": {}}, policy["scopes"]
    for _ in range(4):
        for scope, entry in scopes.items():
            parents = [name for name in resources if scope_of(name) in listed(entry.get("parent", "system"))]
            if scope != "system" and parents and sum(scope_of(name) == scope for name in resources) < 3:
                name = f"{scope}:{len(resources)}{rng.choice(['/public', ''])}"
                resources[name] = {"parent": rng.choice(parents), "attributes": preset_attributes(rng, 0.4)}
                if scope == "exploration":
                    resources[name]["links"] = {"tables": [at for at in resources if scope_of(at) == "table"][:1]}
    users = {name: {"user_type": name if policy.get("user_types") else None} for name in ("user", "guest")}
    users["guest"]["user_type"] = users["guest"]["user_type"] and "admin"
    grants, memberships = {}, {}
    slots = policy.get("schemes", {}).get("system", {}).get("roles", {})
    for subject in (f"user:{name}" for name in users):
        for place in rng.sample(sorted(resources), len(resources) // 3):
            role, entry = rng.choice(sorted(policy["roles"].items()))
            if scope_of(place) in slots:
                held = [rng.choice(sorted(slots[scope_of(place)]))]
                memberships[subject, place] = {"subject": subject, "resource": place, "slots": held}
            elif not entry.get("scheme_managed") and scope_of(place) in listed(entry.get("scope", scope_of(place))):
                grants[subject, place] = {"subject": subject, "resource": place, "role": role}
    del resources["system"]
    return {
        "users": users,
        "resources": resources,
        "grants": [*grants.values()],
        "memberships": [*memberships.values()],
    }


PRESET_VALUES = {
    "status": ["public", "private", "deleted"],
    "owner": ["user", "guest", None],
    "user": ["user", "guest", None],
    "private_to": ["user", None],
    "restricted": [True, False],
}


def preset_attributes(rng, chance):
    return {key: rng.choice(values) for key, values in PRESET_VALUES.items() if rng.random() < chance}


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("preset", ["mattermost", "mathesar", "liionsden", "lino"])
async def test_the_presets_obey_the_law(admin, connection, preset, seed):
    rng = random.Random(seed)
    await admin.apply({"preset": preset})
    if preset == "lino":  # It leaves the scopes to the application.
        rule = {"allow": ["note.view"], "requires": ["SiteUser"], "when": "resource.owner == subject.id"}
        rules = {"own": rule, "staff": {"allow": ["note.*"], "requires": ["SiteStaff"]}}
        await admin.apply({"scopes": {"note": {"reads": ["view"], "writes": ["edit"]}}, "rules": rules})
    policy = await admin.ok("GET", "/export", params={"format": "json"})
    document = preset_world(policy, rng)
    await admin.apply(document)
    resources, scopes, partial = document["resources"], policy["scopes"], 0
    declared = sorted(scopes.keys() - {"system"})
    for scope in rng.sample(declared, min(len(declared), 8)) * 2:
        above = listed(scopes[scope].get("parent", "system"))
        keys = [key for key in PRESET_VALUES if rng.random() < 0.5]
        mapping = {
            "id": {"column": "id", "type": "text"},
            "parent": {at: {"column": f"in_{at}", "type": "text"} for at in above if at != "system"},
            "attributes": {key: {"column": key, "type": "boolean" if key == "restricted" else "text"} for key in keys},
        }
        places = [(name, entry["parent"]) for name, entry in resources.items() if scope_of(name) == scope]
        places += [(f"{scope}:new", name) for name in ("system", *resources) if scope_of(name) in above]
        rows = [
            {"resource": name, "parent": parent, "attributes": {k: rng.choice(PRESET_VALUES[k]) for k in keys}}
            for name, parent in places * 3
        ]
        table = await Table(connection, policy | document, scope, mapping).create(rows)
        actions = [*scopes[scope].get("reads", []), *scopes[scope].get("writes", [])]
        for subject in ("user:user", "user:guest", "anonymous"):
            for action in (actions[0], rng.choice(actions)):
                response = await table.filter(admin, subject=subject, action=action)
                if scope == "schema" and not response.is_success:  # A pattern is matched with the row's own id.
                    assert "everyone_manages_public" in response.json()["detail"]
                    continue
                assert response.is_success, response.text
                allowed = await table.obeys_the_law(admin, response.json(), subject=subject, action=action)
                partial += 0 < len(allowed) < len(rows)
    assert partial
