"""The objects about which a change can alter a decision: those that it wrote, and all that depends on them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple

import asyncpg

from app.long_work import runner_for, slices
from app.pg.effects.states import PUBLIC_OID, CatalogDiff, ObjectKey
from app.pg.login import Connection
from app.pg.names import PgObject, unquote_or_fold
from app.policy.graphs import reachable
from app.sql_files import read_sql

_HELD = read_sql(__package__, "held")
_DEPENDENTS = read_sql(__package__, "dependents")
_BODIES = read_sql(__package__, "bodies")

_CATALOGS = {"relation": "pg_class", "function": "pg_proc"}
_KINDS = {catalog: kind for kind, catalog in _CATALOGS.items()}
_SEARCHED_NAMES = 30  # with more, it is quicker to read every body

_WORD = r'"(?:[^"]|"")++"|[\w$]++'
_PATH = re.compile(rf"(?:({_WORD})\s*+\.\s*+)?({_WORD})")
_VERBS = {
    "SELECT": {"select", "table", "returning"},
    "INSERT": {"insert"},
    "UPDATE": {"update", "setval"},
    "DELETE": {"delete"},
    "TRUNCATE": {"truncate"},
    "USAGE": {"nextval"},
}


class DependentObject(NamedTuple):
    schema: str
    name: str
    owner: int


class BodyWords(NamedTuple):
    """A rough reading, which errs on the side of too much: a name in a string counts too."""

    definer: bool
    paths: frozenset[tuple[str, str]]  # each name, after its qualifier or an empty one
    privileges: frozenset[str]  # those that its statements may use


@dataclass
class Dependents:
    objects: dict[ObjectKey, DependentObject] = field(default_factory=dict)
    """Relations and functions, the nearest to the change first."""
    edges: defaultdict[ObjectKey, set[tuple[ObjectKey, str]]] = field(default_factory=lambda: defaultdict(set))
    """What each bears on, and how: see dependents.sql."""
    bodies: dict[ObjectKey, BodyWords] = field(default_factory=dict)
    for_anyone: set[ObjectKey] = field(default_factory=set)
    """Those that may have changed even for a role whose own privileges did not, as when a view's owner loses one."""
    complete: bool = True

    def resource(self, key: ObjectKey, database: str) -> PgObject:
        schema, name, _ = self.objects[key]
        return PgObject("function" if key.kind == "function" else "relation", database, schema, name)


async def find_dependents(
    connection: Connection, diff: CatalogDiff, intended: Iterable[ObjectKey], limit: int, deadline: float
) -> Dependents:
    """In the state before the change. What the change adds to the graph starts at an object that it wrote."""
    search = _DependentSearch(connection, diff, limit)
    for key in (*diff.of_kind(*_CATALOGS), *intended):
        if key.kind in _CATALOGS and (state := diff.either.get(key)):
            search.add(key, DependentObject(state.schema, state.name, state.owner))
    await search.run(deadline)
    return search.dependents


class _DependentSearch:
    """Foreign keys and partitions are followed downwards only from where the change starts.

    A child's privileges bear on its parent, but not by way of the parent on its siblings.
    """

    def __init__(self, connection: Connection, diff: CatalogDiff, limit: int) -> None:
        self.dependents = Dependents()
        self._connection, self._diff, self._limit = connection, diff, limit
        self._affected = diff.affected_by(diff.grants)
        self._starts: set[ObjectKey] = set()
        self._only_regranted: set[ObjectKey] = set()

    def add(self, key: ObjectKey, found: DependentObject) -> bool:
        if key in self.dependents.objects or len(self.dependents.objects) < self._limit:
            self.dependents.objects.setdefault(key, found)
            return True
        self.dependents.complete = False
        return False

    async def run(self, deadline: float) -> None:
        diff, dependents = self._diff, self.dependents
        self._only_regranted = {
            key
            for key in dependents.objects
            if not self._is_for_anyone(key) and not any(":TRUNCATE" in each for each in diff.grants.get(key, ()))
        }
        await self._add_held()
        self._starts = set(dependents.objects)
        frontier = list(dependents.objects)
        seen = set(frontier)
        while frontier:
            if monotonic() > deadline:
                dependents.complete = False
                break
            following = []
            async for part in slices(await self._step(frontier)):
                for source, target, how, found in part:
                    if self._follows(source, how) and (found is None or self.add(target, found)):
                        dependents.edges[source].add((target, how))
                        if target not in seen or self._widens(target, how):
                            following.append(target)
                        if how == "child":
                            self._starts.add(target)
                        seen.add(target)
            frontier = list(dict.fromkeys(following))

        changed = filter(self._is_for_anyone, dependents.objects)
        dependents.for_anyone = set(
            reachable(changed, lambda key: (target for target, _ in dependents.edges.get(key, ())))
        )

    def _is_for_anyone(self, key: ObjectKey) -> bool:
        return key in self._diff.altered or self.dependents.objects[key].owner in self._affected

    def _follows(self, source: ObjectKey, how: str) -> bool:
        if how == "child":
            return source in self._starts
        if how == "referrer":
            return source in self._starts and self._is_for_anyone(source)
        return how != "referenced" or source not in self._only_regranted

    def _widens(self, target: ObjectKey, how: str) -> bool:
        """Whether an object that has been visited now has more edges to follow."""
        if target in self._only_regranted and how not in ("child", "parent"):
            self._only_regranted.remove(target)
            return True
        return how == "child" and target not in self._starts

    async def _add_held(self) -> None:
        """A change to a role, a schema or the database bears on whatever the affected roles hold there."""
        diff = self._diff
        everywhere = bool(diff.of_kind("role", "database"))
        schemas = [key.oid for key in (diff.either if everywhere else diff.grants) if key.kind == "schema"]
        if not schemas:
            return
        sources = diff.with_groups(diff.affected_by(diff.of_kind("role", "database", "schema")))
        everything = not sources.isdisjoint(diff.holding_everything)
        first = list(diff.changed_sources())
        names = [diff.either[key].schema for key in diff.of_kind("schema")]
        rows = await self._connection.fetch(
            _HELD, schemas, [PUBLIC_OID, *sources], everything, first, self._limit + 1, names
        )
        for kind, oid, *found in rows:
            self.add(key := ObjectKey(kind, oid), DependentObject(*found))
            self._only_regranted.discard(key)

    async def _step(self, frontier: Sequence[ObjectKey]) -> list["_Edge"]:
        catalogs = [_CATALOGS.get(key.kind, key.kind) for key in frontier]
        edges = []
        async for part in slices(await self._connection.fetch(_DEPENDENTS, catalogs, [key.oid for key in frontier])):
            for from_catalog, from_oid, catalog, oid, how, schema, name, owner in part:
                source = ObjectKey(_KINDS.get(from_catalog, from_catalog), from_oid)
                found = None if name is None else DependentObject(schema, name, owner)
                edges.append(_Edge(source, ObjectKey(_KINDS.get(catalog, catalog), oid), how, found))

        named = {key: self.dependents.objects[key] for key in frontier if key in self.dependents.objects}
        names = list({each.name.replace('"', '""') for each in named.values()})
        functions = [key.oid for key in frontier if key.kind == "function"]
        rows = await self._connection.fetch(_BODIES, names if len(names) <= _SEARCHED_NAMES else None, functions)
        run = runner_for(characters=sum(len(row["text"]) for row in rows), items=len(named))
        return edges + await run(lambda: list(self._mentions(named, rows)))

    def _mentions(self, named: dict[ObjectKey, DependentObject], rows: list[asyncpg.Record]) -> Iterator["_Edge"]:
        by_path = defaultdict(list)
        for key, (schema, name, _) in named.items():
            by_path["", name].append(key)
            by_path[schema, name].append(key)
        for oid, schema, name, owner, definer, text in rows:
            function = ObjectKey("function", oid)
            if function not in self.dependents.bodies:
                self.dependents.bodies[function] = _read_words(definer, text)
            for path in self.dependents.bodies[function].paths:
                for key in by_path.get(path, ()):
                    yield _Edge(key, function, "body", DependentObject(schema, name, owner))


class _Edge(NamedTuple):
    source: ObjectKey
    target: ObjectKey
    how: str
    found: DependentObject | None


def _read_words(definer: bool, text: str) -> BodyWords:
    paths = frozenset(
        (unquote_or_fold(qualifier), unquote_or_fold(name)) for qualifier, name in set(_PATH.findall(text))
    )
    words = {name for _, name in paths}
    privileges = (privilege for privilege, verbs in _VERBS.items() if not verbs.isdisjoint(words))
    return BodyWords(definer, paths, frozenset(["EXECUTE", *privileges]))
