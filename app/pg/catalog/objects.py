"""The objects of a governed database, as far as a decision needs to know them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from typing import Literal, NamedTuple

from app.pg.catalog.node_trees import Expression, ViewQuery
from app.pg.names import display, quote_stored

PUBLIC = ""  # no role has the empty name
FIRST_UNPINNED_OID = 12000  # what lies below is part of PostgreSQL itself

DEFAULT_SEARCH_PATH = '"$user", public'

FiringMode = Literal["O", "R", "A"]  # on the origin, on a replica, or always: see session_replication_role

Acl = Mapping[str, frozenset[str]]  # privilege -> grantees

PRIVILEGE_OF_LETTER = {
    "r": "SELECT",
    "a": "INSERT",
    "w": "UPDATE",
    "d": "DELETE",
    "D": "TRUNCATE",
    "x": "REFERENCES",
    "t": "TRIGGER",
    "m": "MAINTAIN",
    "X": "EXECUTE",
    "U": "USAGE",
    "C": "CREATE",
    "c": "CONNECT",
    "T": "TEMPORARY",
}
_ARRAY_ELEMENT = re.compile(r'"((?:\\.|[^"\\])*)"|([^,]+)', re.DOTALL)
_ACL_ITEM = re.compile(r'(?:"((?:[^"]|"")*)"|([^=]*))=([^/]*)/')


@lru_cache(maxsize=4096)
def read_acl(text: str | None) -> Acl:
    """An aclitem[] in its text form, such as `{ann=arw/ann,=r/ann}`."""
    grantees: dict[str, set[str]] = {}
    for escaped, bare in _ARRAY_ELEMENT.findall(text[1:-1] if text else ""):
        quoted, plain, letters = _ACL_ITEM.findall(bare or re.sub(r"(?s)\\(.)", r"\1", escaped))[0]
        for letter in PRIVILEGE_OF_LETTER.keys() & set(letters):
            grantees.setdefault(PRIVILEGE_OF_LETTER[letter], set()).add(plain or quoted.replace('""', '"'))
    return {privilege: frozenset(names) for privilege, names in grantees.items()}


@dataclass(slots=True, eq=False)
class Securable:
    """Anything with an owner and privileges."""

    oid: int
    kind: str  # as SQL says it, in lower case
    path: tuple[str, ...]
    owner: str
    acl: Acl

    @property
    def built_in(self) -> bool:
        return 0 < self.oid < FIRST_UNPINNED_OID and self.path[0] != "public"

    @property
    def sql(self) -> str:
        """As ALTER names it."""
        return f"{self.kind.upper()} {quote_stored(*self.path)}"

    @property
    def grant_sql(self) -> str:
        return self.sql

    def __str__(self) -> str:
        return f"{self.kind} {display(*self.path)}"


@dataclass(slots=True, eq=False)
class PgDatabase(Securable):
    allows_connections: bool
    connection_limit: int
    template: bool


@dataclass(slots=True, eq=False)
class Schema(Securable):
    in_extension: bool


class Detail(IntEnum):
    """How much to fetch about a relation. Each level includes those before it."""

    READ = 0  # privileges, row security and a view's query; columns only if one of those needs them
    TRIGGERS = 1  # and rules and foreign keys
    COLUMNS = 2
    EXPRESSIONS = 3  # defaults and checks
    PARENTS = 4  # what it is a part of
    REFERRERS = 5  # its children and the tables with a foreign key to it, and theirs


class ArgumentType(NamedTuple):
    schema: str
    name: str
    array: bool
    shadowed: bool  # pg_catalog has a type of this name


class FunctionCode(NamedTuple):
    """How a function runs, unless it is part of PostgreSQL itself."""

    language: str
    source: str
    tree: Expression | None  # for a body that is stored parsed
    security_definer: bool
    settings: Mapping[str, str]
    volatile: bool
    returns_set: bool
    # What it may call through an operator, a cast, a domain or an argument's default.
    indirect: Sequence[str]
    implicit_casts: Sequence[str]  # the functions of the database's implicit casts, which any text may call


@dataclass(slots=True, eq=False)
class Function(Securable):
    signature: str
    always_runs: bool  # volatile or set-returning, so never planned away
    for_triggers: bool
    part_of_another: bool
    arguments: Sequence[ArgumentType] | None  # known only for those that a question or a body names
    arity: range
    code: FunctionCode | None

    @property
    def sql(self) -> str:
        return f"ROUTINE {quote_stored(*self.path)}({self.signature})"

    def __str__(self) -> str:
        return f"function {display(*self.path)}({self.signature})"


class Column(NamedTuple):
    name: str
    acl: Acl
    identity: str  # `a` for ALWAYS, `d` for BY DEFAULT
    generated: bool
    default: Expression | None  # its own or its domain's; for a generated column, the expression
    domain_checks: Expression | None


class PgView(NamedTuple):
    query: ViewQuery
    security_invoker: bool
    check_option: str | None


class RowPolicy(NamedTuple):
    name: str
    command: str
    permissive: bool
    roles: Sequence[str]
    using: Expression | None
    check: Expression | None


class RowSecurity(NamedTuple):
    forced: bool
    policies: Sequence[RowPolicy]


class Trigger(NamedTuple):
    name: str
    mode: FiringMode
    commands: frozenset[str]
    timing: Literal["before", "after", "instead", "deferred"]
    for_each_row: bool
    columns: frozenset[int]  # those of UPDATE OF
    condition: Expression | None
    function: int
    transition_tables: frozenset[str]


class ForeignKey(NamedTuple):
    """What one command on one of a foreign key's two tables sets off in the other."""

    name: str
    mode: FiringMode
    deferred: bool
    command: str
    action: Literal["check", "no action", "restrict", "cascade", "set null", "set default"]
    columns: tuple[int, ...]
    other: int
    other_columns: tuple[int, ...]
    cleared: tuple[int, ...]  # those of `other_columns` that SET NULL or SET DEFAULT sets
    operator_schemas: tuple[str, ...]

    @property
    def other_command(self) -> str:
        if self.action in ("check", "no action", "restrict"):
            return "SELECT"
        return self.command if self.action == "cascade" else "UPDATE"


class RewriteRule(NamedTuple):
    name: str
    mode: FiringMode
    command: str
    instead: bool
    conditional: bool
    actions: Expression  # with its condition
    own_columns: tuple[int, ...] | None  # what it selects from OLD and NEW


@dataclass(slots=True, eq=False)
class Relation(Securable):
    """The fields with defaults are filled as far as the question needed: see Detail."""

    persistence: str
    populated: bool
    columns: Mapping[int, Column] = field(default_factory=dict)
    computed: Sequence[int] = ()  # the columns with a default, a generation expression or a domain
    has_column_privileges: bool = False
    view: PgView | None = None
    row_security: RowSecurity | None = None
    triggers: Sequence[Trigger] = ()
    rules: Sequence[RewriteRule] = ()
    foreign_keys: Sequence[ForeignKey] = ()
    descendants: Sequence[int] = ()  # the partitions and children, at any depth, with triggers that add to its own
    partition_key: Sequence[int] = ()  # the columns whose update can move a row to another partition. 0: any
    checks: Expression | None = None  # check constraints, and the expressions of indexes and of the partition key
    partitioned: bool = False
    children: Sequence[int] = ()
    referrers: Sequence[int] = ()  # the tables with a foreign key to it
    part_of: str | None = None  # what it can be dropped only with
    follows_owner_of: str | None = None  # for the sequence of a column: the table, as SQL

    @property
    def grant_sql(self) -> str:
        return self.sql if self.kind == "sequence" else f"TABLE {quote_stored(*self.path)}"
