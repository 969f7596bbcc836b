"""A filter on a relation passes just the rows that `/authorize` allows, and lists no more than it must."""

from collections import Counter

import pytest

from tests.decisions.filters.tables import Table
from tests.naive import scope_of
from tests.worlds import GROUPS, SUBJECTS, seeds
from tests.worlds_with_relations import GRANTED_TO, OBJECTS, VALUES, RelationsGenerator
from tests.writes.test_relation_diff import DRIVE, grant


class RelationTables(RelationsGenerator):
    def __init__(self, seed):
        super().__init__(seed)
        strays = [grant("doc:new#open", "reader", "doc:0"), grant("doc:new#reader", "chief", "team:0")]
        self.document["grants"] += self._some(strays, 2)

    def _term(self, scope, edges):
        """More of them read the parent, which is all that an unregistered row has, and fewer a link."""
        if self._chance(0.3):
            edges = {"parent": edges["parent"]}
        elif self._chance(0.7):
            edges = {edge: scopes for edge, scopes in edges.items() if edge != "uses"}
        return super()._term(scope, edges)

    def mapping(self, scope):
        parents = [name for name in self.naive.parent_scopes(scope) if name != "system"]
        return {
            "id": {"column": "id", "type": "text"},
            "parent": {at: {"column": f"in_{at}", "type": "text"} for at in parents if self._chance(0.85)},
            "ancestors": {"team": {"column": "under", "type": "text"}}
            if "team" in parents and self._chance(0.4)
            else {},
        }

    def rows(self, scope, mapping):
        resources = self.document["resources"]
        parents = [name for name in resources if scope_of(name) in mapping["parent"]]
        parents += [f"{at}:new" for at in mapping["parent"] if self.naive.parent_scopes(at) == ["system"]]
        parents += ["system"] * ("system" in self.naive.parent_scopes(scope))
        places = [(name, entry.get("parent", "system")) for name, entry in resources.items() if scope_of(name) == scope]
        places += [(f"{scope}:{name}", parent) for name in ("new", "other") for parent in parents]
        return [{"resource": name, "parent": parent} for name, parent in places]

    def question(self, scope):
        question = {"subject": self.pick(SUBJECTS[:4] * 3 + SUBJECTS), "action": self.pick(list(GRANTED_TO[scope]))}
        if self._chance(0.2):
            question["subject"] = self.pick([*OBJECTS, "doc:new#reader", "team:new#crew"])
        if self._chance(0.05):
            question["action"] = self.pick(["team.crew", "doc.open", "read"])
        return question | self._maybe(0.7, context=self._values(VALUES, 0.85)) | self._maybe(0.1, groups=GROUPS[:1])


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(3))
async def test_generated_tables_obey_the_law(stores, connection, seed):
    seen = Counter()
    for number in range(2):
        world = RelationTables(2 * seed + number)
        async with stores.new() as store, store.serving() as service:
            admin = await service.sign_in()
            await admin.apply(world.document, restore=True)
            for scope in ("doc", "doc", "folder", "folder", "team"):
                mapping = world.mapping(scope)
                rows = world.rows(scope, mapping)
                table = await Table(connection, world.document, scope, mapping).create(rows)
                for question in (world.question(scope) for _ in range(10)):
                    response = await table.filter(admin, **question)
                    if response.is_success:
                        allowed = await table.obeys_the_law(admin, response.json(), **question)
                        seen["some" if 0 < len(allowed) < len(rows) else "all or none"] += 1
                    else:
                        assert response.json()["code"] in ("cannot_filter", "judged_at_ancestor"), response.text
                        assert "the rule" in response.text or question["action"] == "read"
    assert seen["some"] >= 3, seen


async def test_a_filter_lists_what_the_subject_holds_and_not_the_rows_below(admin):
    many = {f"doc:{number}": {"parent": "folder:a"} for number in range(3, 50)}
    await admin.apply(DRIVE | {"resources": DRIVE["resources"] | many})
    await admin.apply({"users": {"dee": {}}, "grants": [grant("user:dee", "staff", "system")]})
    table = {"id": {"column": "id", "type": "integer"}, "parent": {"folder": "folder"}}

    async def answer(subject, **more):
        question = {"subject": subject, "action": "read", "scope": "doc", "table": table} | more
        found = await admin.ok("POST", "/authorize/filter", json=question)
        return found["kind"], found["parameters"]

    assert await answer("user:ann") == await answer("team:t#member") == ("conditional", ["a"])
    assert await answer("user:bob") == ("conditional", ["a", 1])
    assert await answer("user:cy") == ("conditional", [2])
    assert await answer("user:dee") == ("always", [])
    assert await answer("anonymous") == ("never", [])
    await admin.apply({"groups": {"readers": {}}, "grants": [grant("group:readers", "viewer", "doc:9")]})
    assert await answer("user:cy", groups=["readers"]) == ("conditional", [[2, 9]])
