"""The functions and relations in the answer of facts.sql, as objects."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from app.pg.catalog.node_trees import Expression, read_expression, read_rule, read_view
from app.pg.catalog.objects import (
    ArgumentType,
    Column,
    FiringMode,
    ForeignKey,
    Function,
    FunctionCode,
    PgView,
    Relation,
    RewriteRule,
    RowPolicy,
    RowSecurity,
    Trigger,
    read_acl,
)
from app.pg.names import display

KINDS = {"r": "table", "p": "table", "v": "view", "m": "materialized view", "f": "foreign table", "S": "sequence"}
POLICY_COMMANDS = {"r": "SELECT", "a": "INSERT", "w": "UPDATE", "d": "DELETE", "*": "ALL"}
_RULE_COMMANDS = {"2": "UPDATE", "3": "INSERT", "4": "DELETE"}
_TRIGGER_COMMANDS = {4: "INSERT", 8: "DELETE", 16: "UPDATE", 32: "TRUNCATE"}
_TRIGGER_ROW, _TRIGGER_BEFORE, _TRIGGER_INSTEAD = 1, 2, 64
_MOST_ARGUMENTS = 100

# By the OID of the trigger function that does it.
_KEY_EVENTS: Mapping[int, Any] = dict(
    enumerate(
        [
            ("INSERT", "check"),
            ("UPDATE", "check"),
            *(
                (command, action)
                for action in ("cascade", "restrict", "set null", "set default", "no action")
                for command in ("DELETE", "UPDATE")
            ),
        ],
        start=1644,
    )
)


def read_function(*row: Any) -> Function:
    oid, schema, name, signature, owner, acl, always_runs, for_triggers, part_of_another, types, *rest = row
    fewest, most, code = rest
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
        range(fewest, (_MOST_ARGUMENTS if most is None else most) + 1),
        code and _code(*code),
    )


def _code(
    language: str,
    source: str,
    tree: str | None,
    definer: bool,
    config: list[str] | None,
    volatile: bool,
    is_set: bool,
    reached: list[list[Any]] | None,
) -> FunctionCode:
    settings = dict(entry.split("=", 1) for entry in config or ())
    indirect: list[str] = []
    casts: list[str] = []
    for schema, name, signature, by_any_text in reached or ():
        (casts if by_any_text else indirect).append(f"{display(schema, name)}({signature})")
    return FunctionCode(language, source, _expression(tree), definer, settings, volatile, is_set, indirect, casts)


def read_relation(row: list[Any], more: Mapping[str, Any] | None) -> Relation:
    oid, _, kind, schema, name, owner, acl, persistence, populated = row
    relation = Relation(int(oid), KINDS[kind], (schema, name), owner, read_acl(acl), persistence, populated == "true")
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
        relation.rules = [_rule(*rule) for rule in rules]
    if keys := more["foreign_keys"]:
        relation.foreign_keys = [_foreign_key(*key) for key in keys]
    if below := more["descendants"]:
        relation.descendants, relation.partition_key = below[0] or (), below[1] or ()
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
    return RowPolicy(name, POLICY_COMMANDS[command], permissive, roles, _expression(using), _expression(check))


def _trigger(
    name: str,
    mode: FiringMode,
    bits: int,
    deferred: bool,
    columns: list[int],
    condition: str | None,
    call: str,
    *tables: str | None,
) -> Trigger:
    after: Any = "deferred" if deferred else "after"
    return Trigger(
        name,
        mode,
        frozenset(command for bit, command in _TRIGGER_COMMANDS.items() if bits & bit),
        "instead" if bits & _TRIGGER_INSTEAD else "before" if bits & _TRIGGER_BEFORE else after,
        bool(bits & _TRIGGER_ROW),
        frozenset(columns),
        _expression(condition),
        int(call.split()[1]),
        frozenset(filter(None, tables)),
    )


def _foreign_key(
    name: str,
    mode: FiringMode,
    deferred: bool,
    function: int,
    other: int,
    referring: list[int],
    referred: list[int],
    cleared: list[int] | None,
    operator_schemas: list[str],
) -> ForeignKey:
    command, action = _KEY_EVENTS[function]
    own, others = (referring, referred) if action == "check" else (referred, referring)
    return ForeignKey(
        name,
        mode,
        deferred,
        command,
        action,
        tuple(own),
        other,
        tuple(others),
        tuple(cleared or others),
        tuple(operator_schemas),
    )


def _rule(name: str, mode: FiringMode, event: str, instead: bool, condition: str, actions: str) -> RewriteRule:
    return RewriteRule(
        name, mode, _RULE_COMMANDS[event], instead, condition != "<>", *read_rule(f"{actions} {condition}")
    )


def _expression(tree: str | None) -> Expression | None:
    return read_expression(tree) if tree else None
