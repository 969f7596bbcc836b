"""What a condition reads that is in no column, and which registered resources differ from the rest in it."""

import json
from collections.abc import Iterator
from typing import Any

from app.policy.compiler.compiled import Scope
from app.policy.conditions.condition import Condition
from app.policy.engine.facts import Chain, ResourceFacts, World
from app.policy.filters.listings import Listings, WithAttribute
from app.policy.filters.table import MappedTable
from app.policy.names import SYSTEM, scope_of


def _json(values: Any, key: str) -> str | None:
    return json.dumps(values[key]) if key in values else None


class UnmappedReads:
    def __init__(self, world: World, table: MappedTable, listings: Listings, condition: Condition) -> None:
        self._world, self._table, self._listings = world, table, listings
        attributes = {key for variable, key in condition.reads if variable == "resource"}
        path = {key for variable, key in condition.reads if variable == "path"}
        self.any_attribute = "" in attributes
        """The condition does not say which attributes it reads."""
        if self.any_attribute:
            attributes.update(table.scope.from_parent)
        self.attributes = sorted(attributes - {"", "id", *table.mapping.attributes})
        self.path = sorted((table.containers if "" in path else table.containers & path) - {table.scope.name})
        """The scopes of the containers whose ids it reads."""
        self._inherited = [key for key in self.attributes if key in table.scope.from_parent]
        columns = [f"`table.attributes.{key}`" for key in self.attributes]
        columns += [f"`table.ancestors.{scope}`" for scope in self.path if scope not in table.mapping.ancestors]
        self.advice = f"name the column {' and '.join(columns or ['of each attribute in `table.attributes`'])}"

    def values(self, variables: dict[str, Any], path: list[str]) -> str:
        """The same for two places that the condition can't tell apart, where it takes `path` from the store."""
        resource, mapped = variables["resource"], self._table.mapping.attributes
        keys = sorted(resource.keys() - {"id", *mapped}) if self.any_attribute else self.attributes
        return repr(([(key, resource[key]) for key in keys if key in resource], [*map(variables["path"].get, path)]))

    def usual_chain(self, scope: str) -> Chain:
        """A container of this scope that stores nothing, on the shortest way to `system`."""
        scopes = self._world.policy.scopes
        ways, seen = [[scope]], {scope}
        for way in ways:
            if way[-1] == SYSTEM:
                break
            further = sorted(scopes[way[-1]].parents - seen)
            seen.update(further)
            ways += ([*way, parent] for parent in further)
        return [*(ResourceFacts(name, name, SYSTEM) for name in way[:-1]), self._root()]

    def _root(self) -> ResourceFacts:
        return self._world.resources[SYSTEM] or ResourceFacts(SYSTEM, SYSTEM, None)

    def parents(self, scope: str, *, every_one: bool) -> list[Chain]:
        """The registered parents of this scope that may give a row other values than `usual_chain` does."""
        listings, scopes = self._listings, self._world.policy.scopes
        steps = frozenset(step for step in self._table.steps if scope in scopes[step[1]].here_and_below)
        if every_one or any(self._depends_on_the_way(scope, key) for key in self._inherited):
            tops = {SYSTEM}
        else:
            givers = ((giver, key) for key in self._inherited for giver in self._givers(scope, key))
            tops = {name for giver, key in givers if giver.name != SYSTEM for name in self._storing(giver, key)}
        names = tops.union(name for name, _ in listings.below(tops, steps, self.advice))
        return listings.chains(self._world, (name for name in names if scope_of(name) == scope), self.advice)

    def rows(self, *, reads_path: bool) -> list[Chain]:
        """The registered rows that may have other values than their columns lead to."""
        table = self._table
        keys: list[str | None] = [None] if self.any_attribute else [*self.attributes]
        names = {name for key in keys for name in self._storing(table.scope, key)}
        advice = self.advice
        if table.unmapped_parents and (reads_path or self._inherited):
            advice = f"name the column `table.parent.{min(table.unmapped_parents)}`"
            names.update(
                name
                for name, parent in self._listings.below([SYSTEM], table.steps, advice)
                if scope_of(name) == table.scope.name and scope_of(parent) in table.unmapped_parents
            )
        return self._listings.chains(self._world, names, advice)

    def _storing(self, scope: Scope, key: str | None) -> Iterator[str]:
        usual = None if key is None or key in scope.from_parent else _json(scope.defaults, key)
        return (name for name, _ in self._listings.get(WithAttribute(scope.name, key, usual), self.advice))

    def _givers(self, scope: str, key: str) -> list[Scope]:
        """This scope, and those from which it can inherit the attribute."""
        scopes = self._world.policy.scopes
        givers = [scopes[scope]]
        for giver in givers:
            if key in giver.from_parent:
                givers += [scopes[parent] for parent in sorted(giver.parents) if scopes[parent] not in givers]
        return givers

    def _depends_on_the_way(self, scope: str, key: str) -> bool:
        """Can two containers of this scope differ in it by `defaults` alone, as the scopes above them differ?"""
        givers = self._givers(scope, key)
        possible: dict[str, set[str | None]] = {giver.name: set() for giver in givers}
        growing = True
        while growing:
            growing = False
            for giver in givers:
                given = {_json(self._root().attributes, key) if giver.name == SYSTEM else None}
                if key in giver.from_parent:
                    given = {value for parent in giver.parents for value in possible[parent]}
                values = {value or _json(giver.defaults, key) for value in given}
                growing |= values != possible[giver.name]
                possible[giver.name] = values
        return len(possible[scope]) > 1
