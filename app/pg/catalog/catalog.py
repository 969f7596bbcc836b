"""One snapshot of a database's catalog: what to ask facts.sql for, and what its answer means."""

import json
import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from functools import lru_cache
from typing import Any

from app.long_work import runner_for
from app.pg.catalog.node_trees import Expression, read_expression, read_view
from app.pg.catalog.objects import (
    PUBLIC,
    ArgumentType,
    Column,
    Function,
    PgDatabase,
    PgView,
    Relation,
    RowPolicy,
    RowSecurity,
    Schema,
    Trigger,
    read_acl,
)
from app.pg.catalog.roles import PgMembership, PgRole, Roles
from app.pg.names import PgObject, TypeName
from app.pg.pools import Connection, Login, Pools
from app.pg.savepoints import undone
from app.sql_files import read_sql

_FACTS = read_sql(__package__, "facts")
# A management transaction is tuned for other queries than this one.
_ON_INDEXES = """
SET LOCAL plan_cache_mode = force_generic_plan; SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off"""
READ_ONLY = "default_transaction_read_only"

_KINDS = {"r": "table", "p": "table", "v": "view", "m": "materialized view", "f": "foreign table", "S": "sequence"}
_POLICY_COMMANDS = {"r": "SELECT", "a": "INSERT", "w": "UPDATE", "d": "DELETE", "*": "ALL"}
_RULE_COMMANDS = {"2": "UPDATE", "3": "INSERT", "4": "DELETE"}
_TRIGGER_COMMANDS = {4: "INSERT", 8: "DELETE", 16: "UPDATE", 32: "TRUNCATE"}
_TRIGGER_INSTEAD = 64

_STRINGS_AND_COMMENTS = re.compile(r"'[^']*'|--[^\n]*|/\*.*?\*/", re.DOTALL)
_SQL_WORDS = re.compile(
    r"\b(select|insert|update|delete|merge|truncate|perform|execute|call|lock|refresh|create|alter|drop|grant|revoke"
    r"|nextval|setval)\b",
    re.IGNORECASE,
)


class Detail(IntEnum):
    """How much to fetch about a relation. Each level includes those before it."""

    READ = 0  # privileges, row security and a view's query; columns only if one of those needs them
    TRIGGERS = 1
    COLUMNS = 2
    EXPRESSIONS = 3  # defaults and checks
    PARENTS = 4  # what it is a part of
    REFERRERS = 5  # its children and the tables with a foreign key to it, and theirs


class CatalogRequest:
    """The distinct things that a batch names. Each maps to its position in the query's arrays, counted from 1."""

    def __init__(self) -> None:
        self._roles: dict[str, int] = {}
        self._schemas: dict[str, int] = {}
        self._relations: dict[tuple[int, str], int] = {}
        self._details: list[int] = []
        self._functions: set[tuple[int, str]] = set()
        self._confirmations: list[tuple[int, str, int, str]] = []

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
        return Catalog.parse(await pools.read(login, _FACTS, *self._arguments()))

    async def fetch_on(self, connection: Connection) -> "Catalog":
        """Inside a transaction, whose own changes it sees. An error leaves that transaction usable."""
        text = await self.fetch_text_on(connection)
        return await runner_for(characters=len(text))(Catalog.parse, text)

    async def fetch_text_on(self, connection: Connection) -> str:
        """For `Catalog.parse`, which can then wait until the transaction has let go of its locks."""
        async with undone(connection, _ON_INDEXES):
            text: str = await connection.fetchval(_FACTS, *self._arguments())
        return text

    def _arguments(self) -> list[object]:
        return [
            list(self._roles),
            list(self._schemas),
            _literal(schema for schema, _ in self._relations),
            [name for _, name in self._relations],
            _literal(self._details),
            _literal(schema for schema, _ in self._functions),
            [name for _, name in self._functions],
            *map(_literal, list(zip(*self._confirmations, strict=True)) or [()] * 4),
        ]


class Catalog:
    def __init__(self, facts: Mapping[str, Any]) -> None:
        self.version: int = facts["version"]
        self.standby: bool = facts["standby"]
        self.confirmed: list[bool | None] = facts["confirmed"]

        name, owner, acl, *state = facts["database"]
        self.database = PgDatabase(0, "database", (name,), owner, read_acl(acl), *state)
        self.roles = _roles(facts["roles"], owner, self.version)
        self.schemas = {
            name: Schema(oid, "schema", (name,), owner, read_acl(acl), bool(in_extension))
            for oid, name, owner, acl, in_extension in facts["schemas"] or ()
        }
        self.functions = {row[0]: _function(*row) for row in facts["functions"] or ()}
        # A relation that was reached twice is kept with the greater detail.
        rows = sorted(facts["relations"] or (), key=lambda row: row[0][1])
        self.relations = {int(row[0]): _relation(row, more) for row, more in rows if row[2] in _KINDS}
        self.relations_by_path = {relation.path: relation for relation in self.relations.values()}

        self._settings: dict[str, dict[str, str]] = {}
        for role, name, value in facts["settings"] or ():
            self._settings.setdefault(role, {})[name] = value
        self._server_settings: dict[str, str] = facts["server_settings"] or {}
        # The server's value shows only in the asking session. An asker that is spared read-only transactions by a
        # setting of its own hides that value, and most likely has the setting because everyone else is not spared.
        if not is_on(self._settings.get(facts["asker"], {}).get(READ_ONLY, "on")):
            self._server_settings[READ_ONLY] = "on"

    @classmethod
    def parse(cls, text: str) -> "Catalog":
        return cls(json.loads(text))

    def setting(self, role: str, name: str) -> str | None:
        """What a new session of this role starts with. PUBLIC stands for a role with no settings of its own."""
        for holder in (role, PUBLIC):
            if holder in self._settings and name in self._settings[holder]:
                return self._settings[holder][name]
        return self._server_settings.get(name)

    def function(self, target: PgObject) -> Function | None:
        for function in self.functions.values():
            if (
                function.path == (target.schema, target.name)
                and function.arguments is not None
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


def _roles(rows: list[list[Any]], database_owner: str, version: int) -> Roles:
    roles = {}
    for row in rows:
        role = PgRole._make([*row[:-1], [PgMembership._make(membership) for membership in row[-1] or ()]])
        if role.name == database_owner:
            # pg_auth_members has no row for this membership.
            implicit = PgMembership("pg_database_owner", False, role.inherit or version >= 160000, True)
            role = role._replace(memberships=[*role.memberships, implicit])
        roles[role.name] = role
    return Roles(roles, version)


def _function(*row: Any) -> Function:
    oid, schema, name, signature, owner, acl, always_runs, for_triggers, part_of_another, types = row
    arguments = None if types is None else [ArgumentType._make(argument) for argument in types]
    return Function(
        oid,
        "function",
        (schema, name),
        owner,
        read_acl(acl),
        signature,
        always_runs,
        for_triggers,
        bool(part_of_another),
        arguments,
    )


def _relation(row: list[Any], more: Mapping[str, Any] | None) -> Relation:
    oid, _, kind, schema, name, owner, acl, persistence, populated = row
    relation = Relation(int(oid), _KINDS[kind], (schema, name), owner, read_acl(acl), persistence, populated == "true")
    if more is None:
        return relation
    relation.partitioned = kind == "p"
    relation.columns = {column[0]: _column(*column[1:]) for column in more["columns"] or ()}
    notable = [(row[0], relation.columns[row[0]]) for row in more["columns"] or () if len(row) > 2]
    relation.computed = [number for number, column in notable if column.default or column.domain_checks]
    relation.has_column_privileges = any(column.acl for _, column in notable)
    relation.checks = _expression(more["checks"])
    if view := more["view"]:
        relation.view = PgView(read_view(view[0]), bool(view[1]), view[2])
    if security := more["row_security"]:
        relation.row_security = RowSecurity(security[0], [_policy(*policy) for policy in security[1] or ()])
    if triggers := more["triggers"]:
        relation.triggers = [_trigger(*trigger) for trigger in triggers]
    if rules := more["rules"]:
        relation.rules = {_RULE_COMMANDS[event]: rule for event, rule in rules.items()}
    if links := more["links"]:
        relation.children, relation.referrers, parents = links[0] or (), links[1] or (), links[2] or {}
        relation.part_of = parents.get("i") or parents.get("e")
        relation.follows_owner_of = (parents.get("i") or parents.get("a")) if kind == "S" else None
    return relation


@lru_cache(maxsize=8192)
def _column(
    name: str,
    acl: str | None = None,
    identity: str = "",
    generated: bool = False,
    default: str | None = None,
    domain_checks: str | None = None,
) -> Column:
    return Column(name, read_acl(acl), identity, generated, _expression(default), _expression(domain_checks))


def _policy(name: str, command: str, permissive: bool, roles: list[str], using: str, check: str) -> RowPolicy:
    return RowPolicy(name, _POLICY_COMMANDS[command], permissive, roles, _expression(using), _expression(check))


def _trigger(name: str, bits: int, condition: str | None, owner: str, language: str, source: str | None) -> Trigger:
    """`source` is None for a SECURITY DEFINER function."""
    commands = frozenset(command for bit, command in _TRIGGER_COMMANDS.items() if bits & bit)
    runs_sql = source is not None and _may_run_sql(language, source)
    return Trigger(name, commands, bool(bits & _TRIGGER_INSTEAD), _expression(condition), owner, runs_sql)


@lru_cache(maxsize=512)
def _may_run_sql(language: str, source: str) -> bool:
    if language == "plpgsql":
        return bool(_SQL_WORDS.search(_STRINGS_AND_COMMENTS.sub(" ", source)))
    return language not in ("internal", "c")


def _expression(tree: str | None) -> Expression | None:
    return read_expression(tree) if tree else None
