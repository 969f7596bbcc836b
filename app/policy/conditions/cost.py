"""An upper estimate of what a condition would cost on given values.

The CEL runtime bounds only the steps of loops, and cannot be interrupted. One step can double a string or compile a
huge pattern, so the work is estimated first, from the syntax tree. A unit is roughly a nanosecond, or a byte.
"""

import math
from collections.abc import Mapping
from typing import Any, assert_never

from app.policy.conditions.bounds import Bound, collection, measure, measure_literal
from app.policy.conditions.functions import LIGHT, MODELS
from app.policy.conditions.tree import (
    Comprehension,
    Constant,
    FieldSelection,
    FunctionCall,
    Identifier,
    ListLiteral,
    MapLiteral,
    MessageLiteral,
    Node,
    PresenceTest,
    children,
)

_NODE = 50
_MEASURING = 20  # what the estimate itself costs, for each unit of a value's size
_COPYING = 12  # for each pair of items in a list that a loop builds, as every step copies it
_LOOP_STEPS = 10_000  # the runtime's own limit
_ABSENT = Bound(number=0)
_PATTERN_AT_A_GLANCE = 1000  # for each instruction that its size and swell allow


def may_be_costly(node: Node) -> bool:
    """False if it only reads its values. Raises ValueError for a function whose cost is not known."""
    if isinstance(node, FunctionCall) and node.function not in MODELS:
        raise ValueError(f"the function {node.function!r} is not available")
    below = [may_be_costly(child) for child in children(node)]
    return (
        any(below) or isinstance(node, Comprehension) or (isinstance(node, FunctionCall) and node.function not in LIGHT)
    )


class _Estimate:
    def __init__(self, variables: Mapping[str, Any]) -> None:
        self._variables = variables
        self.work = 0.0
        self._measured: dict[int, Bound] = {}

    def bound(self, node: Node, names: Mapping[str, Any], times: float) -> Bound:
        """Adds the work of evaluating `node` that many times."""
        value = self._value(node, names, times)
        if isinstance(value, Bound):
            return value
        if value is None:
            return _ABSENT
        if isinstance(value, int | float):
            return Bound(number=abs(value))
        if not isinstance(value, dict | list):
            return measure(value)
        if id(value) not in self._measured:
            self._measured[id(value)] = measure(value)
            self.work += _MEASURING * self._measured[id(value)].size
        bound = self._measured[id(value)]
        self.work += times * bound.length * _NODE  # The runtime converts it each time.
        return bound

    def _value(self, node: Node, names: Mapping[str, Any], times: float) -> Any:
        """The value itself where the node only names one, so that what it doesn't read is never measured."""
        self.work += times * _NODE
        # These patterns capture nothing, because capturing is slow and this runs in every decision.
        match node:
            case Identifier():
                return (self._variables if node.absolute else names).get(node.name)
            case FunctionCall():
                return self._call(node.function, [self.bound(each, names, times) for each in node.operands], times)
            case FieldSelection() | PresenceTest():
                owner = self._value(node.operand, names, times)
                return owner.get(node.field) if isinstance(owner, dict) else measure(owner).item
            case Constant():
                return measure_literal(node.value) if isinstance(node.value, (str, bytes)) else node.value
            case Comprehension():
                return self._loop(node, names, times)
            case ListLiteral() | MapLiteral() | MessageLiteral():
                items = [self.bound(item, names, times) for item in children(node)]
                return collection(items, len(items))
        assert_never(node)

    def _loop(self, loop: Comprehension, names: Mapping[str, Any], times: float) -> Bound:
        source = self.bound(loop.source, names, times)
        steps = min(source.length, _LOOP_STEPS)
        start = self.bound(loop.start, names, times)
        inside = {**names, loop.accumulator: start}
        for variable in loop.variables:
            inside[variable] = source.item
        self.bound(loop.condition, inside, times * steps)
        added = self.bound(loop.step, inside, times * steps)
        # `cel.bind` is a loop of no steps. Every other loop starts from nothing, or from a scalar.
        gathered = Bound(added.size * steps, added.length * steps, added.item) if steps else start
        if self._variables:  # Not when compiling, where it could refuse a stored policy.
            self.work += times * steps * gathered.length * _COPYING
        return self.bound(loop.result, {**names, loop.accumulator: gathered}, times)

    def _call(self, function: str, arguments: list[Bound], times: float) -> Bound:
        work, result = MODELS[function](*arguments)
        if function == "matches" and not self._variables:
            # Stored policies were accepted by this rougher figure, and must go on compiling.
            work = min(work, arguments[1].size * arguments[1].swell * _PATTERN_AT_A_GLANCE)
        self.work += times * (work + sum(argument.size for argument in arguments))
        return result


def estimate(tree: Node, variables: Mapping[str, Any]) -> float:
    """With no variables, what it costs on the smallest values."""
    running = _Estimate(variables)
    running.bound(tree, variables, 1)
    return math.inf if math.isnan(running.work) else running.work
