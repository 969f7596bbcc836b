"""What decisions depend on, beyond the objects that they name and the trees that facts.sql follows by itself.

A write leads to its table's partitions, triggers, rules and foreign keys. A foreign key leads to its other table and to
both owners, and a cascade is a write again. A function leads to whatever its body names, and to its definer.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, NamedTuple

from app.pg.catalog.function_text import read_body
from app.pg.catalog.node_trees import Expression
from app.pg.catalog.objects import Detail, Function, Relation
from app.pg.catalog.sql_text import DottedName, Uses
from app.pg.catalog.sql_tokens import fold
from app.pg.names import unquote

if TYPE_CHECKING:
    from app.pg.catalog.catalog import Catalog

_PATH_ENTRY = re.compile(r'("(?:[^"]|"")*")|([^\s,]+)')


class Dependency(NamedTuple):
    """A relation or a function goes by OID or by name. A search path stands for the schemas named after roles."""

    kind: Literal["role", "schema", "relation", "function", "search path"]
    oid: int = 0
    schema: str = ""
    name: str = ""
    detail: int = 0


def read_search_path(search_path: str) -> list[str]:
    """The names that the setting lists."""
    names = (fold(bare) if bare else unquote(quoted) for quoted, bare in _PATH_ENTRY.findall(search_path))
    return list(filter(None, names))


@lru_cache(maxsize=256)
def schemas_in(search_path: str) -> tuple[str, ...]:
    """In the order in which PostgreSQL looks. `$user` is left as it is."""
    listed = tuple(name for name in read_search_path(search_path) if name != "pg_temp")
    return listed if "pg_catalog" in listed else ("pg_catalog", *listed)


def dependencies(catalog: "Catalog", writes: Iterable[tuple[str, str, str]]) -> frozenset[Dependency]:
    """As far as this snapshot shows. `writes` holds the schema, relation and command of each that is asked about."""
    walk = _DependencyWalk(catalog)
    for function in catalog.functions.values():
        if not function.for_triggers:
            walk.call(function, None)
    for schema, name, command in writes:
        if relation := catalog.relations_by_path.get((schema, name)):
            walk.writes.append((relation.oid, command, Detail.TRIGGERS))
    walk.follow_writes()
    return frozenset(walk.found)


class _DependencyWalk:
    def __init__(self, catalog: "Catalog") -> None:
        self.catalog = catalog
        self.found: set[Dependency] = set()
        self.writes: list[tuple[int, str, Detail]] = []
        self._called: set[tuple[int, str | None]] = set()
        self._searched: set[str] = set()

    def follow_writes(self) -> None:
        seen = set()
        while self.writes:
            if (write := self.writes.pop()) in seen:
                continue
            seen.add(write)
            oid, command, detail = write
            if detail > Detail.TRIGGERS:
                self.found.add(Dependency("relation", oid, detail=detail))
            if relation := self.catalog.relations.get(oid):
                self._write(relation, command)

    def call(self, function: Function, event: str | None) -> None:
        code = function.code
        if code is None or (function.oid, event) in self._called:
            return
        self._called.add((function.oid, event))
        if code.security_definer:
            self.found.add(Dependency("role", name=function.owner))
        if code.tree:
            self._tree(code.tree)
        else:
            for uses in read_body(code.language, code.source, event).all_uses():
                self._text(uses)

    def _write(self, relation: Relation, command: str) -> None:
        commands = ("INSERT", "UPDATE", "DELETE") if command == "UPDATE" and relation.partition_key else (command,)
        for trigger in relation.triggers:
            if function := self.catalog.functions.get(trigger.function):
                for event in trigger.commands.intersection(commands):
                    self.call(function, event)
        if command == "TRUNCATE":
            self.writes += [(oid, command, Detail.TRIGGERS) for oid in (*relation.children, *relation.referrers)]
            return
        self.writes += [(oid, each, Detail.COLUMNS) for oid in relation.descendants for each in commands]
        if relation.view and relation.view.query.base:
            self.writes.append((relation.view.query.base.relation, command, Detail.TRIGGERS))
        for rule in relation.rules:
            if rule.command == command:
                self._tree(rule.actions)
        for key in relation.foreign_keys:
            if key.command == command:
                self.found.add(Dependency("relation", key.other))
                self.found.update(Dependency("schema", schema=schema) for schema in key.operator_schemas)
                if key.other_command != "SELECT":
                    self.writes.append((key.other, key.other_command, Detail.EXPRESSIONS))
                for table in filter(None, (relation, self.catalog.relations.get(key.other))):
                    self.found |= {Dependency("role", name=table.owner), Dependency("schema", schema=table.path[0])}

    def _tree(self, tree: Expression) -> None:
        self.found.update(Dependency("function", oid) for oid in tree.functions)
        self.found.update(Dependency("relation", oid) for oid, _ in tree.sequences if oid)
        self.found.update(Dependency("relation", read.relation, detail=Detail.COLUMNS) for read in tree.reads)
        self.writes += [(write.relation, write.command, Detail.EXPRESSIONS) for write in tree.writes]

    def _text(self, uses: Uses) -> None:
        self.found.update(Dependency("schema", schema=schema) for schema in uses.schemas)
        for name, _ in uses.calls:
            self.found.update(Dependency("function", 0, *path) for path in self._candidates(name))
        for name, _ in uses.sequences:
            self.found.update(Dependency("relation", 0, *path) for path in self._candidates(name))
        for table in uses.tables:
            detail = Detail.COLUMNS if table.command == "SELECT" else Detail.EXPRESSIONS
            for path in self._candidates(table.name):
                self.found.add(Dependency("relation", 0, *path, detail))
                if table.command != "SELECT" and (relation := self.catalog.relations_by_path.get(path)):
                    self.writes.append((relation.oid, table.command, Detail.TRIGGERS))

    def _candidates(self, name: DottedName) -> list[tuple[str, str]]:
        if len(name) > 1:
            return [(name[-2], name[-1])]
        if not self._searched:
            self.found.add(Dependency("search path"))
            self._searched = {schema for path in self.catalog.search_paths() for schema in schemas_in(path)} - {"$user"}
            self._searched |= self.catalog.schemas.keys() & self.catalog.roles.by_name.keys()
        return [(schema, name[0]) for schema in self._searched]
