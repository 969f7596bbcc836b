"""What a stored expression or view touches, read from its pg_node_tree.

pg_depend would be simpler, but it leaves out built-in objects and can't tell `count(*)` from a whole-row reference.
Results are remembered by the tree's text, so they can't go stale.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

PgNode = dict[str, Any]

WHOLE_ROW = 0

_TOKEN = re.compile(r"[{}()]|(?:\\.|[^ \n\t{}()\\])+", re.DOTALL)
_TYPE = ""
_CALL_FIELDS = (":funcid", ":opfuncid", ":aggfnoid", ":winfnoid")
_COLUMN_BIT_OFFSET = 7
_ACL_SELECT, _ACL_UPDATE = 2, 4
_WRITES = {"INSERT": (1, ":insertedCols"), "UPDATE": (_ACL_UPDATE, ":updatedCols"), "DELETE": (8, None)}

# nextval, currval and the two setvals, by OID, with the privileges of which each needs one.
_SEQUENCE_CALLS = {1574: ("USAGE", "UPDATE"), 1575: ("USAGE", "SELECT"), 1576: ("UPDATE",), 1765: ("UPDATE",)}

_NOT_UPDATABLE_WITH = (
    ":distinctClause",
    ":groupClause",
    ":groupingSets",
    ":havingQual",
    ":setOperations",
    ":cteList",
    ":limitOffset",
    ":limitCount",
    ":hasAggs",
    ":hasWindowFuncs",
    ":hasTargetSRFs",
)


class RelationRead(NamedTuple):
    relation: int
    columns: tuple[int, ...]
    locks: bool


class RelationWrite(NamedTuple):
    relation: int
    command: str
    written: tuple[int, ...]
    read: tuple[int, ...] | None
    reset: frozenset[int]  # the written columns that may be given DEFAULT


class Expression(NamedTuple):
    functions: frozenset[int] = frozenset()
    sequences: tuple[tuple[int | None, tuple[str, ...]], ...] = ()  # None: chosen only when it runs
    reads: tuple[RelationRead, ...] = ()
    columns: frozenset[int] = frozenset()  # of the relation that it belongs to, or that a simple view selects from
    constant: bool | None = None  # set for a bare `true`, `false` or NULL
    writes: tuple[RelationWrite, ...] = ()  # only in a rule's actions or a function's body


class Output(NamedTuple):
    """One column of a view."""

    expression: Expression
    source: int | None  # the column of the base relation that it passes on unchanged
    optional: bool  # the planner may drop it when nothing reads it


class ViewQuery(NamedTuple):
    outputs: dict[int, Output]
    rest: Expression  # everything but the outputs and `base`
    base: RelationRead | None  # the one relation behind an automatically updatable view


@lru_cache(maxsize=4096)
def read_expression(text: str) -> Expression:
    """One stored expression, or several side by side."""
    nodes = _parse(text)
    if len(nodes) == 1 and isinstance(nodes[0], dict) and nodes[0][_TYPE] == "CONST":
        return Expression(constant=any(_bytes(nodes[0])))
    return _expression(nodes)


@lru_cache(maxsize=1024)
def read_rule(text: str) -> tuple[Expression, tuple[int, ...] | None]:
    """A rule's actions and condition, and the columns of OLD and NEW that its table's owner must be able to select."""
    nodes = _parse(text)
    own = []
    for query in (node for node, _ in _walk(nodes) if node[_TYPE] == "QUERY"):
        for entry in query[":rtable"] or ():
            alias = entry[":alias"] and entry[":alias"][":aliasname"]
            needs = _needs(query, entry) if alias in ("old", "new") and not entry[":inFromCl"] else {}
            if needs.get(":requiredPerms") == str(_ACL_SELECT):
                own.append(_read(needs))
                needs[":requiredPerms"] = "0"
    return _expression(nodes), tuple(number for read in own for number in read.columns) if own else None


@lru_cache(maxsize=1024)
def read_view(text: str) -> ViewQuery:
    query = _parse(text)[0][0]
    entry = _base_entry(query)
    base = None
    if entry is not None:
        needs = _needs(query, entry)
        base = _read(needs)
        needs[":requiredPerms"] = "0"
    outputs = {}
    rest = [value for field, value in query.items() if field != ":targetList"]
    for target in query[":targetList"] or ():
        value = target[":expr"]
        if target[":resjunk"]:
            rest.append(value)
            continue
        plain = value[_TYPE] == "VAR" and int(value[":varattno"]) > 0
        outputs[int(target[":resno"])] = Output(
            _expression(value),
            int(value[":varattno"]) if base and plain else None,
            optional=target[":ressortgroupref"] == "0" and not query[":setOperations"],
        )
    return ViewQuery(outputs, _expression(rest), base)


def _needs(query: PgNode, entry: PgNode) -> PgNode:
    """From PostgreSQL 16 on, what an entry requires is in a list beside the range table."""
    if ":requiredPerms" in entry:
        return entry
    index = int(entry.get(":perminfoindex", 0))
    return query[":rteperminfos"][index - 1] if index else {}


def _base_entry(query: PgNode) -> PgNode | None:
    sources = query[":jointree"][":fromlist"] or []
    if any(query[field] for field in _NOT_UPDATABLE_WITH) or len(sources) != 1 or sources[0][_TYPE] != "RANGETBLREF":
        return None
    entry: PgNode = query[":rtable"][int(sources[0][":rtindex"]) - 1]
    return entry if entry[":rtekind"] == "0" and not entry[":tablesample"] else None


def _expression(tree: object) -> Expression:
    functions, columns = set(), set()
    sequences: list[tuple[int | None, tuple[str, ...]]] = []
    reads = []
    writes: list[RelationWrite] = []
    for node, depth in _walk(tree):
        if node[_TYPE] == "QUERY" and node[":resultRelation"] != "0":
            writes += _take_writes(node)
        if node[_TYPE] == "VAR" and int(node[":varlevelsup"]) == depth:
            columns.add(int(node[":varattno"]))
        if node.get(":requiredPerms", "0") != "0":
            reads.append(_read(node))
        for function in (int(node[field]) for field in _CALL_FIELDS if node.get(field, "0") != "0"):
            functions.add(function)
            if function in _SEQUENCE_CALLS:
                argument = node[":args"][0]
                oid = int.from_bytes(_bytes(argument)[:4], "little") if argument[_TYPE] == "CONST" else None
                sequences.append((oid, _SEQUENCE_CALLS[function]))
    return Expression(frozenset(functions), tuple(sequences), tuple(reads), frozenset(columns), None, tuple(writes))


def _take_writes(query: PgNode) -> list[RelationWrite]:
    """An upsert or a MERGE is several. The target is then marked, so that it does not count as a read too."""
    needs = _needs(query, query[":rtable"][int(query[":resultRelation"]) - 1])
    bits, needs[":requiredPerms"] = int(needs[":requiredPerms"]), "0"
    read = _columns(needs[":selectedCols"]) if bits & _ACL_SELECT else None
    resets = any(node[_TYPE] == "SETTODEFAULT" for node, _ in _walk(query))
    computed = {
        int(t[":resno"]) for t in query[":targetList"] or () if t[":expr"][_TYPE] not in ("SETTODEFAULT", "VAR")
    }
    writes = []
    for command, (bit, field) in _WRITES.items():
        if bits & bit:
            written = _columns(needs[field]) if field else ()
            reset = frozenset(written if resets else ()) - (computed if bits & ~_ACL_SELECT == bit else set())
            writes.append(RelationWrite(int(needs[":relid"]), command, written, read, reset))
    return writes


def _columns(bitmap: list[str]) -> tuple[int, ...]:
    return tuple(int(bit) - _COLUMN_BIT_OFFSET for bit in bitmap[1:])


def _read(node: PgNode) -> RelationRead:
    columns = _columns(node[":selectedCols"])
    return RelationRead(int(node[":relid"]), columns, bool(int(node[":requiredPerms"]) & _ACL_UPDATE))


def _bytes(constant: PgNode) -> bytes:
    return bytes(int(byte) & 255 for byte in constant.get("[", ()))


def _walk(tree: object) -> Iterator[tuple[PgNode, int]]:
    """Every node, with the number of subqueries around it."""
    pending = [(tree, 0)]
    while pending:
        item, depth = pending.pop()
        if isinstance(item, dict):
            yield item, depth
            inner = depth + (item[_TYPE] == "QUERY")
            pending.extend((value, inner) for value in item.values())
        elif isinstance(item, list):
            pending.extend((value, depth) for value in item)


def _parse(text: str) -> list[Any]:
    """`{TYPE :field value ...}` as a dict and `(...)` as a list. `<>` and `false` become None."""
    top: list[Any] = []
    stack: list[Any] = [top]
    field = None
    tokens = iter(_TOKEN.findall(text))
    for token in tokens:
        parent = stack[-1]
        if token in ("}", ")"):
            stack.pop()
        elif isinstance(parent, dict) and field is None:
            if token == "[":
                parent["["] = list(iter(tokens.__next__, "]"))
            else:
                field = token
        else:
            value: Any = None if token in ("<>", "false") else token
            if token in ("{", "("):
                value = {_TYPE: next(tokens)} if token == "{" else []
                stack.append(value)
            if field is None:
                parent.append(value)
            else:
                parent[field], field = value, None
    return top
