"""A condition's syntax tree, as the CEL runtime compiled it.

Operators are calls, under CEL's names for them: `a + b` calls `_+_`, `a[b]` calls `_[_]`, and `a in b` calls `@in`.
Macros are expanded: `all`, `exists`, `exists_one`, `map`, `filter`, `sortBy` and `cel.bind` are comprehensions.
A comparison with an id stands as it was written: `ids.is_id` tells which operand is one.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias, assert_never

ConstantType: TypeAlias = Literal["null", "bool", "int", "uint", "double", "string", "bytes"]


@dataclass(frozen=True, slots=True)
class Constant:
    type: ConstantType
    """Python takes `1`, `1u`, `1.0` and `true` for equal, so the value alone does not tell them apart."""
    value: bool | int | float | str | bytes | None


@dataclass(frozen=True, slots=True)
class Identifier:
    """A variable, a loop's variable, or a built-in name such as the type `int`."""

    name: str
    absolute: bool = False
    """Written `.name`, to reach past a loop's variable of the same name."""


@dataclass(frozen=True, slots=True)
class FieldSelection:
    """`operand.field`"""

    operand: "Node"
    field: str


@dataclass(frozen=True, slots=True)
class PresenceTest:
    """`has(operand.field)`"""

    operand: "Node"
    field: str


@dataclass(frozen=True, slots=True)
class FunctionCall:
    """`target.function(arguments)`, or `function(arguments)` if there is no target."""

    function: str
    target: "Node | None"
    arguments: tuple["Node", ...]

    @property
    def operands(self) -> tuple["Node", ...]:
        """The same for `a.matches(b)` as for `matches(a, b)`."""
        return self.arguments if self.target is None else (self.target, *self.arguments)


@dataclass(frozen=True, slots=True)
class ListLiteral:
    items: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class MapLiteral:
    entries: tuple[tuple["Node", "Node"], ...]


@dataclass(frozen=True, slots=True)
class MessageLiteral:
    """One of the types that CEL has built in, such as `google.protobuf.Duration{seconds: 1}`."""

    type: str
    fields: tuple[tuple[str, "Node"], ...]


@dataclass(frozen=True, slots=True)
class Comprehension:
    """A loop over `source`. The accumulator begins as `start`, and becomes `step` for as long as `condition` holds.

    `condition` and `step` see the variables and the accumulator. `result` sees only the accumulator.
    """

    variables: tuple[str, ...]
    """A list's item or a map's key. Where there are two: the index or key, then the value."""
    source: "Node"
    accumulator: str
    start: "Node"
    condition: "Node"
    step: "Node"
    result: "Node"


Node: TypeAlias = (
    Constant
    | Identifier
    | FieldSelection
    | PresenceTest
    | FunctionCall
    | ListLiteral
    | MapLiteral
    | MessageLiteral
    | Comprehension
)


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Constant() | Identifier():
            return ()
        case FieldSelection() | PresenceTest():
            return (node.operand,)
        case FunctionCall():
            return node.operands
        case ListLiteral():
            return node.items
        case MapLiteral():
            return tuple(part for entry in node.entries for part in entry)
        case MessageLiteral():
            return tuple(value for _, value in node.fields)
        case Comprehension():
            return node.source, node.start, node.condition, node.step, node.result
    assert_never(node)
