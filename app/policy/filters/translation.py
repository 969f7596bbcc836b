"""One condition as SQL. The runtime works out whatever does not depend on the row."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, TypeAlias

from app.policy import budget, limits
from app.policy.conditions import cost, ids
from app.policy.conditions.condition import Condition
from app.policy.conditions.reads import reads_of
from app.policy.conditions.tree import (
    Comprehension,
    Constant,
    FieldSelection,
    FunctionCall,
    Identifier,
    ListLiteral,
    Node,
    PresenceTest,
)
from app.policy.filters import sql
from app.policy.filters.functions import FUNCTIONS, PREDICATES
from app.policy.filters.operands import (
    ERROR,
    STEP_COST,
    Operand,
    Outcomes,
    RowList,
    RowTerm,
    RowValue,
    RuntimeValue,
    Single,
    Untranslatable,
    Unwritable,
    all_of,
    any_of,
    apply,
    constant,
    either,
    evaluate,
    nullable,
    only_where,
    outcomes_of,
)
from app.policy.filters.sql import FALSE, TRUE, Sql

RowValues: TypeAlias = Mapping[tuple[str, str], RowValue]
"""By variable and key, such as `("resource", "id")`. The key of `member` is empty."""
LoopValues: TypeAlias = Mapping[str, Operand]

_SHORT = 1_000
"""The size up to which a condition inside another is repeated wherever it is needed, which keeps indexes in use."""
_LOGICAL = ("_&&_", "_||_", "!_")
_CHARACTER_COST = 100


def translate(condition: Condition, variables: Mapping[str, Any], row: RowValues) -> Outcomes:
    """`row` wins over `variables`. Raises `Untranslatable`."""
    translator = _Translator(variables, row)
    if not translator.depends(condition.tree, {}):
        result = condition.evaluate(variables)
        return Outcomes.of(TRUE if result is True else FALSE, TRUE if result is False else FALSE)
    # A check would fail as a whole, even where each part of the condition is cheap enough.
    if cost.may_be_costly(condition.tree) and cost.estimate(condition.tree, variables) > limits.CONDITION_COST:
        raise Untranslatable("it is too costly to evaluate on values this large")
    outcomes = translator.outcomes(condition.tree, {})
    if gap := outcomes.true.gap or outcomes.false.gap:
        raise Untranslatable(gap)
    budget.spend(_CHARACTER_COST * max(outcomes.true.size, outcomes.false.size))
    return outcomes


class _Translator:
    def __init__(self, variables: Mapping[str, Any], row: RowValues) -> None:
        self._row = row
        self._row_variables = {variable for variable, _ in row}
        self._variables = variables
        self._numbers = count(1)
        self._named: list[tuple[Sql, Sql]] = []
        """The long conditions inside the test that is being translated, each with the name that stands for it."""

    def depends(self, node: Node, loops: LoopValues) -> bool:
        reads = reads_of(node, [*self._row_variables, *loops])
        return any(read in self._row or not read.key or read.variable in loops for read in reads)

    def outcomes(self, node: Node, loops: LoopValues) -> Outcomes:
        match node:
            case FunctionCall("_&&_" | "_||_" as function, _, parts) if self.depends(node, loops):
                return (all_of if function == "_&&_" else any_of)(self.outcomes(part, loops) for part in parts)
            case FunctionCall("!_", _, (part,)):
                return self.outcomes(part, loops).negated()
            case FunctionCall("_?_:_", _, parts):
                return _chosen(*(self.outcomes(part, loops) for part in parts))
        outer, self._named = self._named, []
        result = outcomes_of(self._value(node, loops))
        named, self._named = self._named, outer
        if not named or (result.true in (TRUE, FALSE) and result.false in (TRUE, FALSE)):
            return result
        # OFFSET keeps the planner from writing each condition out again wherever its name stands.
        columns = sql.template(", ".join(["{} AS {}"] * len(named)), *(part for pair in named for part in pair))
        query = "(SELECT {} FROM (SELECT {} OFFSET 0) AS {})"
        return Outcomes.of_value(sql.template(query, result.value, columns, self._new_name()))

    def _new_name(self) -> Sql:
        return sql.name(f"grantline {next(self._numbers)}")

    def _inner(self, node: Node, loops: LoopValues) -> Outcomes:
        """A condition that the test around it may repeat."""
        result = self.outcomes(node, loops)
        if max(result.true.size, result.false.size) <= _SHORT:
            return result
        self._named.append((result.value, name := self._new_name()))
        return Outcomes.of_value(name)

    def _argument(self, node: Node, loops: LoopValues) -> Operand:
        is_test = isinstance(node, FunctionCall) and (node.function in PREDICATES or node.function in _LOGICAL)
        if is_test or (isinstance(node, Comprehension) and self.depends(node, loops)):
            return self._inner(node, loops)
        return self._value(node, loops)

    def _value(self, node: Node, loops: LoopValues) -> Operand:
        budget.spend(STEP_COST)
        if not self.depends(node, loops):
            return evaluate(node, self._variables)
        match node:
            case Identifier(name, False) if name in loops:
                return loops[name]
            case Identifier("member"):
                return _read("member", "", self._row["member", ""])
            case Identifier(name):
                return Unwritable(f"it reads all of {name}, and not one key")
            case FieldSelection(owner, key) | PresenceTest(owner, key) if holder := ids.holder_of(owner, loops):
                return self._entry(holder, key, tests=isinstance(node, PresenceTest))
            case FunctionCall("_[_]", None, (owner, at)) | FunctionCall("@in", None, (at, owner)) if (
                holder := ids.holder_of(owner, loops)
            ) in self._row_variables:
                return apply(partial(self._keyed, str(holder), node.function == "@in"), self._argument(at, loops))
            case FieldSelection() | PresenceTest():
                return apply(partial(self._selected, node), self._argument(node.operand, loops))
            case FunctionCall("_?_:_", _, (test, if_true, if_false)):
                return either(self._inner(test, loops), self._argument(if_true, loops), self._argument(if_false, loops))
            case FunctionCall():
                return apply(partial(self._called, node), *(self._argument(each, loops) for each in node.operands))
            case ListLiteral(nodes):
                items = tuple(self._argument(item, loops) for item in nodes)
                defined = (outcomes_of(apply(lambda _: constant(True), item)).true for item in items)
                return only_where(sql.and_(*defined), RowList(items))
            case Comprehension(
                (_,), source, total, Constant(), _, FunctionCall("_&&_" | "_||_" as word, _, (Identifier(seen), body))
            ) if seen == total:
                return apply(partial(self._loop, node, body, word == "_&&_", loops), self._argument(source, loops))
        return Unwritable("a map, or a macro other than all() and exists(), depends on the row")

    def _called(self, call: FunctionCall, *operands: Single) -> Operand:
        nodes = [operand.node for operand in operands if isinstance(operand, RuntimeValue)]
        if len(nodes) == len(operands):
            target = None if call.target is None else nodes.pop(0)
            return evaluate(FunctionCall(call.function, target, tuple(nodes)), self._variables)
        if call.function in FUNCTIONS:
            return FUNCTIONS[call.function](*operands)
        return Unwritable(f"{call.function.strip('_@')} has no exact form in SQL, and depends on the row")

    def _selected(self, node: FieldSelection | PresenceTest, owner: Single) -> Operand:
        return (
            evaluate(replace(node, operand=owner.node), self._variables) if isinstance(owner, RuntimeValue) else ERROR
        )

    def _keyed(self, holder: str, tests: bool, key: Single) -> Operand:
        if isinstance(key, RuntimeValue) and key.text is not None:
            return self._entry(holder, key.text, tests=tests)
        return Unwritable(f"it reads {holder} by a key that is not a known text")

    def _entry(self, holder: str, key: str, *, tests: bool) -> Operand:
        if (holder, key) not in self._row:
            return evaluate((PresenceTest if tests else FieldSelection)(Identifier(holder), key), self._variables)
        return _has(holder, self._row[holder, key]) if tests else _read(holder, key, self._row[holder, key])

    def _loop(self, loop: Comprehension, body: Node, is_all: bool, loops: LoopValues, source: Single) -> Operand:
        def test(item: Operand) -> Outcomes:
            return self.outcomes(body, {**loops, loop.variables[0]: item})

        match source:
            case RuntimeValue(list()):
                return (all_of if is_all else any_of)(map(test, source.items()))
            case RowList(items):
                return (all_of if is_all else any_of)(map(test, items))
            case RuntimeValue(dict()):
                return Unwritable("a loop over a map depends on the row")
            case RowTerm(array, "text[]"):
                name = self._new_name()
                each = test(nullable(name, "text"))
                each = each.negated() if is_all else each
                some = "EXISTS (SELECT FROM unnest({}::text[]) AS {} WHERE {})"
                found = Outcomes.of(
                    sql.template(some, array, name, each.true),
                    sql.not_(sql.template(some, array, name, sql.not_true(each.false))),
                )
                return found.negated() if is_all else found
        return ERROR


def _read(variable: str, key: str, value: RowValue) -> Operand:
    if isinstance(value, Unwritable):
        return value
    if variable == "member":
        return Outcomes.of(value.sql, sql.not_true(value.sql))
    if variable == "path" or key == "id":
        return RowTerm(value.sql, value.type, sql.template("{} IS NOT NULL", value.sql), is_id=True)
    return nullable(value.sql, value.type)


def _has(holder: str, value: RowValue) -> Operand:
    if isinstance(value, Unwritable):
        return value
    return Outcomes.of_value(sql.template("{} IS NOT NULL", value.sql)) if holder == "path" else constant(True)


def _chosen(test: Outcomes, if_true: Outcomes, if_false: Outcomes) -> Outcomes:
    if test.true is TRUE or test.false is TRUE:
        return if_true if test.true is TRUE else if_false
    value = sql.template("CASE {} WHEN TRUE THEN {} WHEN FALSE THEN {} END", test.value, if_true.value, if_false.value)
    if max(test.true.size, test.false.size) > _SHORT:
        return Outcomes.of_value(value)
    return Outcomes(
        sql.or_(sql.and_(test.true, if_true.true), sql.and_(test.false, if_false.true)),
        sql.or_(sql.and_(test.true, if_true.false), sql.and_(test.false, if_false.false)),
        value,
    )
