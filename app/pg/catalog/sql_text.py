"""What a statement or an expression in a function's text names.

Columns are not resolved: a table counts as read in each of its columns that the statement mentions. That can ask for
more than PostgreSQL does, and never for less.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from app.pg.catalog.sql_tokens import SqlToken, Tokens, Unreadable, find, key_at, split, tokenize

DottedName = tuple[str, ...]
ColumnMentions = frozenset[DottedName]

EVERY_COLUMN: ColumnMentions = frozenset({("*",)})

QUERIES = frozenset({"select", "perform", "with", "values", "table", "insert", "update", "delete"})

_AFTER_FROM = ("where", "group", "having", "window", "order", "limit", "offset", "fetch", "for", "returning", "into")
_SET_OPERATIONS = ("union", "intersect", "except")
_JOINS = ("on", "using", "join", "inner", "left", "right", "full", "cross", "natural", "tablesample")
_NO_ALIAS = frozenset({*_AFTER_FROM, *_SET_OPERATIONS, *_JOINS, "set", "with"})
# The words that stand before a bracket without calling a function of that name.
_SYNTAX = frozenset(
    """all and any array as asymmetric between bit both by case cast char character coalesce conflict cube dec decimal
    distinct else escape except exists filter float for from greatest group grouping having ilike in
    intersect interval join lateral leading least like limit materialized not nullif numeric offset on operator or
    over overlaps perform placing returning rollup row rows second select set sets some symmetric then time
    timestamp to trailing treat trim union using values varchar variadic varying when where zone current_time
    current_timestamp localtime localtimestamp json json_array json_arrayagg json_exists json_object json_objectagg
    json_query json_scalar json_serialize json_value xmlattributes xmlconcat xmlelement xmlforest xmlparse xmlpi xmlroot
    xmlserialize""".split()  # noqa: SIM905
)
_ROW_LIMITS = (("fetch", "first"), ("fetch", "next"))
_ONLY_BEFORE_A_STAR = frozenset({"", "select", "perform", "returning", "distinct", "all", ",", ".", "("})
_SEQUENCE_CALLS = {"nextval": ("USAGE", "UPDATE"), "currval": ("USAGE", "SELECT"), "setval": ("UPDATE",)}


class TableUse(NamedTuple):
    name: DottedName
    alias: str
    command: str
    mentions: ColumnMentions  # the names in the statement that could be its columns
    written: tuple[str, ...] | None = ()  # None: an INSERT that lists no columns
    values: int | None = None  # how many values that INSERT gives, if that is plain
    reset: frozenset[int] | None = frozenset()  # the positions that are given DEFAULT. None: any may be
    locks: bool = False


@dataclass(slots=True)
class Uses:
    tables: list[TableUse] = field(default_factory=list)
    calls: list[tuple[DottedName, int]] = field(default_factory=list)  # with the number of arguments
    sequences: list[tuple[DottedName, tuple[str, ...]]] = field(default_factory=list)  # with privileges, one needed
    schemas: list[str] = field(default_factory=list)  # those in which a type or a relation is only looked up


def read_sql_text(tokens: Tokens) -> Uses:
    """A SELECT, INSERT, UPDATE or DELETE, or an expression. Raises Unreadable."""
    reader = _SqlReader()
    reader.query(tokens, frozenset())
    if reader.locks:
        reader.uses.tables = [use._replace(locks=use.command == "SELECT") for use in reader.uses.tables]
    return reader.uses


class _SqlReader:
    """`local` is the names of the WITH queries that are in sight, which hide tables."""

    def __init__(self) -> None:
        self.uses = Uses()
        self.locks = False

    def query(self, tokens: Tokens, local: frozenset[str]) -> None:
        if key_at(tokens, 0) == "with":
            tokens, local = self._with(tokens, local)
        match key_at(tokens, 0):
            case "insert" if key_at(tokens, 1) == "into":
                self._insert(tokens[2:], local)
            case "update":
                self._update(tokens[1:], local)
            case "delete" if key_at(tokens, 1) == "from":
                name, alias, rest = _target(tokens[2:])
                self.uses.tables.append(TableUse(name, alias, "DELETE", frozenset(_mentions(rest))))
                self._select([SqlToken("name", "from"), *rest[1:]] if key_at(rest, 0) == "using" else rest, local)
            case "merge" if key_at(tokens, 1) == "into":
                raise Unreadable
            case _:
                self._select(tokens, local)

    def _with(self, tokens: Tokens, local: frozenset[str]) -> tuple[Tokens, frozenset[str]]:
        recursive = key_at(tokens, 1) == "recursive"
        position = int(recursive)
        queries: list[tuple[str, Tokens]] = []
        while not queries or key_at(tokens, position) == ",":
            body = find(tokens, "(", start=find(tokens, "as", start=position))
            if body == len(tokens) or tokens[position + 1].kind != "name":
                raise Unreadable
            queries.append((tokens[position + 1].path[0], tokens[body].inside))
            position = body + 1
        if key_at(tokens, position) not in (*QUERIES, "("):
            raise Unreadable
        if recursive:
            local |= {name for name, _ in queries}
        for name, inside in queries:
            self.query(inside, local)
            local |= {name}
        return tokens[position:], local

    def _insert(self, tokens: Tokens, local: frozenset[str]) -> None:
        name, alias, rest = _target(tokens, bare_alias=False)
        written = None
        if key_at(rest, 0) == "(" and key_at(rest[0].inside, 0) not in ("select", "with", "values", "table", "("):
            written, rest = _column_names(rest[0].inside), rest[1:]
        if key_at(rest, 0) == "overriding":
            rest = rest[3:]
        conflict = next(
            (n - 1 for n, t in enumerate(rest) if t.key == "conflict" and key_at(rest, n - 1) == "on"), None
        )
        end = find(rest, "returning") if conflict is None else conflict
        source, tail = rest[:end], rest[end:]
        self.query(source, local)
        update = find(tail, "do") + 1
        updates = key_at(tail, update) == "update"
        if updates:
            self._assign(name, alias, tail[update + 1 :])
        mentions = frozenset(_mentions(tail[:update] if updates else tail))
        if key_at(tail, 3) == "constraint":
            mentions = EVERY_COLUMN
        self.uses.tables.append(TableUse(name, alias, "INSERT", mentions, written, *_values(source)))
        self._expression(tail, local)

    def _update(self, tokens: Tokens, local: frozenset[str]) -> None:
        name, alias, rest = _target(tokens)
        self._assign(name, alias, rest)
        self._select(rest, local)

    def _assign(self, name: DottedName, alias: str, tokens: Tokens) -> None:
        """`tokens` start at SET."""
        if key_at(tokens, 0) != "set":
            raise Unreadable
        end = find(tokens, "from", "where", "returning")
        written: list[str] = []
        read = list(_mentions(tokens[end:]))
        for assignment in split(tokens[1:end]):
            written += _column_names(assignment[0].inside if key_at(assignment, 0) == "(" else assignment[:1])
            read += _mentions(assignment if key_at(assignment, 1) == "[" else assignment[1:])
        reset = None if ("default",) in read else frozenset[int]()
        self.uses.tables.append(TableUse(name, alias, "UPDATE", frozenset(read), tuple(written), reset=reset))

    def _select(self, tokens: Tokens, local: frozenset[str]) -> None:
        mentions: ColumnMentions | None = None
        start = position = 0
        while (position := find(tokens, "from", "table", start=position)) < len(tokens):
            mentions = frozenset(_mentions(tokens)) if mentions is None else mentions
            end = find(tokens, *_AFTER_FROM, *_SET_OPERATIONS, start=position)
            self._expression(tokens[start:position], local)
            self._from(tokens[position + 1 : end], local, EVERY_COLUMN if tokens[position].key == "table" else mentions)
            start = position = end
        self._expression(tokens[start:], local)

    def _from(self, tokens: Tokens, local: frozenset[str], mentions: ColumnMentions) -> None:
        if any(token.key == "natural" for token in tokens):
            mentions = EVERY_COLUMN
        position = 0
        while position < len(tokens):
            end = find(tokens, ",", "join", start=position)
            self._from_item(tokens[position:end], local, mentions)
            position = end + 1

    def _from_item(self, tokens: Tokens, local: frozenset[str], mentions: ColumnMentions) -> None:
        if key_at(tokens, 0) in ("lateral", "only"):
            tokens = tokens[1:]
        condition = find(tokens, "on", "using", "tablesample")
        if key_at(tokens, 0) == "(":
            if _is_query(tokens[0].inside):
                self.query(tokens[0].inside, local)
            else:
                self._from(tokens[0].inside, local, EVERY_COLUMN if key_at(tokens, 1) not in _NO_ALIAS else mentions)
        elif key_at(tokens, 1) == "(":
            self._expression(tokens[:2], local)
        elif key_at(tokens, 1) == "from":
            raise Unreadable  # ROWS FROM
        else:
            name, alias, rest = _target(tokens)
            if len(name) > 1 or name[0] not in local:
                renamed = key_at(rest, 0) == "("
                self.uses.tables.append(TableUse(name, alias, "SELECT", EVERY_COLUMN if renamed else mentions))
        self._expression(tokens[condition:], local)

    def _expression(self, tokens: Tokens, local: frozenset[str]) -> None:
        for position, token in enumerate(tokens):
            before, after = key_at(tokens, position - 1), key_at(tokens, position + 1)
            if token.kind == "brackets":
                (self.query if _is_query(token.inside) else self._expression)(token.inside, local)
            elif token.key in ("update", "share") and before in ("for", "key"):
                self.locks = True
            elif token.key == "select" and position and find(tokens, "from", start=position) < len(tokens):
                raise Unreadable
            elif token.kind == "string" and after == "::" and key_at(tokens, position + 2).startswith("reg"):
                self.uses.schemas += (_name_in(token) or ())[-2:-1]
            elif token.kind == "name":
                is_literal = position + 1 < len(tokens) and tokens[position + 1].kind == "string"
                if before in ("::", "as", "collate") or is_literal:
                    self.uses.schemas += token.path[-2:-1]
                elif token.key == "operator" and after == "(":
                    self.uses.schemas += [each.path[0] for each in tokens[position + 1].inside[:1] if each.path]
                elif after == "(" and token.key not in _SYNTAX and (before, token.key) not in _ROW_LIMITS:
                    self._call(token.path, tokens[position + 1].inside)

    def _call(self, name: DottedName, arguments: Tokens) -> None:
        count = len(list(split(arguments[: find(arguments, "order")]))) if key_at(arguments, 0) != "*" else 0
        self.uses.calls.append((name, count))
        if name[-1] == "set_config" and not _is_custom_setting(arguments):
            raise Unreadable  # Unless it is an application's own setting, it may change the role or the search path.
        if name[-1] in _SEQUENCE_CALLS and name[:-1] in ((), ("pg_catalog",)):
            first = arguments[: find(arguments, ",")]
            plain = first and first[0].kind == "string" and [token.key for token in first[1:2]] in ([], ["::"])
            if not plain or len(first) > 3 or not (sequence := _name_in(first[0])):
                raise Unreadable
            self.uses.sequences.append((sequence, _SEQUENCE_CALLS[name[-1]]))


def _is_query(tokens: Tokens) -> bool:
    if key_at(tokens, 0) == "(":
        following = key_at(tokens, 1)
        return following in _SET_OPERATIONS or (following in ("", *_AFTER_FROM) and _is_query(tokens[0].inside))
    return key_at(tokens, 0) in QUERIES


def _target(tokens: Tokens, *, bare_alias: bool = True) -> tuple[DottedName, str, Tokens]:
    """A table's name, its alias, and what follows them."""
    if key_at(tokens, 0) == "only":
        tokens = tokens[1:]
    if not tokens or tokens[0].kind != "name":
        raise Unreadable
    name, rest = tokens[0].path, tokens[1 + (key_at(tokens, 1) == "*") :]
    if key_at(rest, 0) == "as" and len(rest) > 1 and rest[1].path:
        return name, rest[1].path[0], rest[2:]
    if bare_alias and rest and rest[0].kind == "name" and rest[0].key not in _NO_ALIAS:
        return name, rest[0].path[0], rest[1:]
    return name, name[-1], rest


def _column_names(tokens: Tokens) -> tuple[str, ...]:
    parts = list(split(tokens))
    if not parts or any(not part or part[0].kind != "name" for part in parts):
        raise Unreadable
    return tuple(part[0].path[0] for part in parts)


def _values(source: Tokens) -> tuple[int | None, frozenset[int] | None]:
    """How many values an INSERT gives, and which of them are DEFAULT."""
    if key_at(source, 0) == "default":
        return 0, frozenset()
    if key_at(source, 0) == "values":
        rows = [list(split(row.inside)) for row in source if row.key == "("]
    elif key_at(source, 0) == "select":
        rows = [list(split(source[1 : find(source, "from", *_AFTER_FROM, *_SET_OPERATIONS)]))]
    else:
        return None, frozenset()
    reset = frozenset(n for row in rows for n, value in enumerate(row) if key_at(value, 0) == "default")
    if not rows or any(not value or "*" in (value[-1].key, *value[-1].path[1:]) for value in rows[0]):
        return None, None if reset else reset
    return len(rows[0]), reset


def _mentions(tokens: Tokens) -> Iterator[DottedName]:
    """Every name but those of functions, of the tables in FROM, and of their aliases."""
    is_source = False
    for position, token in enumerate(tokens):
        before = key_at(tokens, position - 1)
        if token.kind == "brackets":
            if [each.key for each in token.inside] != ["*"]:
                yield from _mentions(token.inside)
        elif token.key == "*" and position and before in _ONLY_BEFORE_A_STAR:
            if key_at(tokens, position + 1) in (",", "from", "into") or position + 1 == len(tokens):
                yield ("*",)
        elif token.kind == "name":
            starts = before == "join" or (before == "from" and _is_from_clause(tokens, position - 1))
            is_source = (starts or is_source) and token.key not in _NO_ALIAS
            if not is_source and before != "as" and (key_at(tokens, position + 1) != "(" or token.key in _SYNTAX):
                yield token.path[-2:]
        is_source = is_source and token.kind == "name"


def _is_from_clause(tokens: Tokens, position: int) -> bool:
    """And not the FROM of `IS DISTINCT FROM a` or `extract(day FROM a)`."""
    return key_at(tokens, 0) in QUERIES and key_at(tokens, position - 1) != "distinct"


def _is_custom_setting(arguments: Tokens) -> bool:
    return key_at(arguments, 1) == "," and arguments[0].kind == "string" and "." in arguments[0].path[0]


def _name_in(literal: SqlToken) -> DottedName | None:
    tokens = tokenize(literal.path[0])
    return tokens[0].path if tokens and tokens[0].kind == "name" else None
