"""One snapshot of a database's catalog: what to ask facts.sql for, and what its answer means."""

import json
from collections.abc import Awaitable, Callable, Hashable, Iterable, Mapping
from math import inf
from time import monotonic
from typing import Any

from app.long_work import runner_for
from app.pg.catalog.dependencies import Dependency, dependencies
from app.pg.catalog.objects import (
    DEFAULT_SEARCH_PATH,
    PUBLIC,
    ArgumentType,
    Detail,
    Function,
    PgDatabase,
    Schema,
    read_acl,
)
from app.pg.catalog.roles import Roles
from app.pg.catalog.rows import KINDS, read_function, read_relation
from app.pg.names import PgObject, TypeName
from app.pg.pools import Connection, Login, Pools
from app.pg.savepoints import undone
from app.sql_files import read_sql

_FACTS = read_sql(__package__, "facts")
# A management transaction is tuned for other queries than this one.
_ON_INDEXES = """
SET LOCAL plan_cache_mode = force_generic_plan; SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off"""
READ_ONLY = "default_transaction_read_only"

_STORED_SOURCES = ("global", "database", "user", "database user")
_WRITES = frozenset({"INSERT", "UPDATE", "DELETE", "TRUNCATE"})

MAX_ROUNDS = 24
_MOST_REMEMBERED, _LARGEST_REMEMBERED = 1024, 500

# What a request turned out to depend on the last time. It only says what to fetch at once, so it can't go stale.
_remembered: dict[Hashable, frozenset[Dependency]] = {}


class CatalogRequest:
    """The distinct things that a batch names. Each maps to its position in the query's arrays, counted from 1."""

    def __init__(self) -> None:
        self._roles: dict[str, int] = {}
        self._schemas: dict[str, int] = {}
        self._relations: dict[tuple[int, str], int] = {}
        self._details: list[int] = []
        self._functions: set[tuple[int, str]] = set()
        self._confirmations: list[tuple[int, str, int, str]] = []
        self._writes: set[tuple[str, str, str]] = set()

    def add(self, role: str, target: PgObject, detail: Detail, privilege: str | None) -> int | None:
        """With a privilege, returns where `Catalog.confirmed` will say whether has_*_privilege finds it held."""
        asker = self._roles.setdefault(role, len(self._roles) + 1)
        kind: str = target.kind
        position = self._schemas.setdefault(target.schema, len(self._schemas) + 1) if target.schema else 0
        if kind == "relation":
            position = self._relations.setdefault((position, target.name), len(self._relations) + 1)
            if position > len(self._details):
                self._details.append(detail)
            elif detail > self._details[position - 1]:
                self._details[position - 1] = detail
            if detail and (privilege is not None or detail == max(Detail)):
                commands = _WRITES if privilege is None else _WRITES & {privilege}
                self._writes.update((target.schema, target.name, command) for command in commands)
            kind = "columns" if privilege in ("SELECT", "INSERT", "UPDATE", "REFERENCES") else "table"
        elif kind == "function":
            self._functions.add((position, target.name))
        elif kind == "role":
            self._roles.setdefault(target.name, len(self._roles) + 1)
        if privilege is None:
            return None
        self._confirmations.append((asker, kind, position, privilege))
        return len(self._confirmations) - 1

    async def fetch(self, pools: Pools, login: Login) -> "Catalog":
        key = (login, tuple(self._schemas), tuple(self._relations), frozenset(self._functions), frozenset(self._writes))
        known = _remembered.pop(key, frozenset())
        catalog, needed = await self._fetch_all(lambda arguments: pools.read(login, _FACTS, *arguments), known)
        if needed and len(needed) + len(self._relations) <= _LARGEST_REMEMBERED:
            _remembered[key] = needed
            if len(_remembered) > _MOST_REMEMBERED:
                del _remembered[next(iter(_remembered))]
        catalog.presume_hidden_read_only()
        return catalog

    async def fetch_on(self, connection: Connection, deadline: float = inf) -> "Catalog":
        """Inside a transaction, whose own changes it sees. An error leaves that transaction usable.

        Raises TimeoutError rather than start a round after `deadline`, which is a `time.monotonic`.
        """

        async def query(arguments: list[object]) -> str:
            if monotonic() > deadline:
                raise TimeoutError
            text: str = await connection.fetchval(_FACTS, *arguments)
            return text

        async with undone(connection, _ON_INDEXES):
            catalog, _ = await self._fetch_all(query, frozenset())
        return catalog

    async def _fetch_all(
        self, query: Callable[[list[object]], Awaitable[str]], asked: frozenset[Dependency]
    ) -> tuple["Catalog", frozenset[Dependency]]:
        """Each round asks for everything again, and for what the last one led to, so the result is one snapshot."""
        for _ in range(MAX_ROUNDS):
            text = await query(self._arguments(asked))
            catalog, needed = await runner_for(characters=len(text))(self._read, text)
            if needed <= asked:
                return catalog, needed
            asked |= needed
        catalog.cut_short = True
        return catalog, frozenset()

    def _read(self, text: str) -> tuple["Catalog", frozenset[Dependency]]:
        catalog = Catalog(json.loads(text))
        return catalog, dependencies(catalog, self._writes)

    def _arguments(self, more: Iterable[Dependency]) -> list[object]:
        roles, schemas = list(self._roles), dict(self._schemas)
        relations = [(*key, detail) for key, detail in zip(self._relations, self._details, strict=True)]
        functions = list(self._functions)
        relation_oids: list[tuple[int, int]] = []
        function_oids = []
        searches = False
        for kind, oid, schema, name, detail in more:
            position = schemas.setdefault(schema, len(schemas) + 1) if schema else 0
            if kind == "role":
                roles.append(name)
            elif kind == "search path":
                searches = True
            elif kind == "relation" and oid:
                relation_oids.append((oid, detail))
            elif kind == "relation":
                relations.append((position, name, detail))
            elif kind == "function" and oid:
                function_oids.append(oid)
            elif kind == "function":
                functions.append((position, name))
        return [
            roles,
            list(schemas),
            _literal(schema for schema, _, _ in relations),
            [name for _, name, _ in relations],
            _literal(detail for _, _, detail in relations),
            _literal(schema for schema, _ in functions),
            [name for _, name in functions],
            *map(_literal, list(zip(*self._confirmations, strict=True)) or [()] * 4),
            _literal(oid for oid, _ in relation_oids),
            _literal(detail for _, detail in relation_oids),
            _literal(function_oids),
            searches,
        ]


class Catalog:
    def __init__(self, facts: Mapping[str, Any]) -> None:
        self.version: int = facts["version"]
        self.standby: bool = facts["standby"]
        self.confirmed: list[bool | None] = facts["confirmed"]
        self.cut_short = False  # some of what the questions lead to was not fetched
        self.judged: dict[Hashable, Any] = {}  # what a function or a foreign key needs, which many questions share

        name, owner, acl, *state = facts["database"]
        self.database = PgDatabase(0, "database", (name,), owner, read_acl(acl), *state)
        self.roles = Roles.from_rows(facts["roles"], owner, self.version)
        self.schemas = {
            name: Schema(oid, "schema", (name,), owner, read_acl(acl), bool(in_extension))
            for oid, name, owner, acl, in_extension in facts["schemas"] or ()
        }
        self.functions = {row[0]: read_function(*row) for row in facts["functions"] or ()}
        self.overloads: dict[tuple[str, ...], list[Function]] = {}
        for function in self.functions.values():
            if function.arguments is not None:
                self.overloads.setdefault(function.path, []).append(function)
        # A relation that was reached twice is kept with the greater detail.
        rows = sorted(facts["relations"] or (), key=lambda row: row[0][1])
        self.relations = {int(row[0]): read_relation(row, more) for row, more in rows if row[2] in KINDS}
        self.relations_by_path = {relation.path: relation for relation in self.relations.values()}

        self._settings: dict[str, dict[str, str]] = {}
        for role, name, value in facts["settings"] or ():
            self._settings.setdefault(role, {})[name] = value
        self._server_settings: dict[str, str] = facts["server_settings"] or {}
        self._asker: str = facts["asker"]
        self._hidden = set(self._settings.get(self._asker, ()))
        started_with, source = facts["first_search_path"] or (None, None)
        if source in _STORED_SOURCES:
            self._hidden.add("search_path")  # A session keeps a setting that has since been removed.
        elif started_with is not None and "search_path" not in self._hidden:
            self._server_settings["search_path"] = started_with

    def presume_hidden_read_only(self) -> None:
        """The server's value shows only in the asking session, where a setting of the asker's own hides it.

        An asker that is spared read-only transactions most likely is so because others are not, and a decision
        denies when in doubt. A report of a change or an audit must not: it would leave out every write.
        """
        if not is_on(self._settings.get(self._asker, {}).get(READ_ONLY, "on")):
            self._server_settings[READ_ONLY] = "on"

    def setting(self, role: str, name: str) -> str | None:
        """What a new session of this role starts with. PUBLIC stands for a role with no settings of its own."""
        for holder in (role, PUBLIC):
            if holder in self._settings and name in self._settings[holder]:
                return self._settings[holder][name]
        return self._server_settings.get(name)

    def is_hidden(self, role: str, name: str) -> bool:
        """The role goes by the server's value, and a setting of the asker's own hides that."""
        return name in self._hidden and self.setting(role, name) is None

    def search_paths(self) -> set[str]:
        """Every one that a session or a function in this snapshot can have."""
        of_functions = (function.code.settings for function in self.functions.values() if function.code)
        settings = [self._server_settings, *self._settings.values(), *of_functions]
        return {DEFAULT_SEARCH_PATH, *(each["search_path"] for each in settings if "search_path" in each)}

    def function(self, target: PgObject) -> Function | None:
        for function in self.overloads.get((target.schema, target.name), ()):
            if (
                function.arguments is not None
                and len(function.arguments) == len(target.arguments)
                and all(map(_is_type, target.arguments, function.arguments))
            ):
                return function
        return None


def is_on(value: str) -> bool:
    """A setting is stored as it was typed, and PostgreSQL takes any prefix of `true` or `yes`."""
    return value.lower().startswith(("t", "y", "on", "1"))


def _literal(values: Iterable[object]) -> str:
    """An array of numbers or of our own keywords. asyncpg takes a microsecond for each element of a list."""
    return "{" + ",".join(map(str, values)) + "}"


def _is_type(asked: TypeName, actual: ArgumentType) -> bool:
    """A type with no schema is looked for in pg_catalog and then in public, as the default search path does."""
    if (asked.name, asked.array) != (actual.name, actual.array):
        return False
    if asked.schema is not None:
        return asked.schema == actual.schema
    return actual.schema == ("pg_catalog" if actual.shadowed else "public")
