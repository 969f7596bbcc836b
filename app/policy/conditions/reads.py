"""Which values a condition reads. It may name too many, never too few."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from app.policy.conditions.tree import (
    Comprehension,
    Constant,
    FieldSelection,
    FunctionCall,
    Identifier,
    Node,
    PresenceTest,
    children,
)


class VariableRead(NamedTuple):
    variable: str
    key: str
    """Empty for the whole variable."""

    @property
    def is_fixed(self) -> bool:
        """For a registered resource, neither a request nor the clock can change it."""
        return self.variable in ("member", "path") or self in (SUBJECT_ID, ("resource", "id"), ("action", "name"))

    @property
    def names_the_place(self) -> bool:
        return self.variable == "path" or self == ("resource", "id")


SUBJECT_ID = VariableRead("subject", "id")
WHOLE_SUBJECT = VariableRead("subject", "")


def reads_of(tree: Node, variables: Iterable[str]) -> Counter[VariableRead]:
    """How often the tree reads what of these variables. One that is used other than by a constant key is read whole."""
    known = frozenset(variables)
    return Counter(read for read in _reads(tree, frozenset()) if read.variable in known)


def _reads(node: Node, shadowed: frozenset[str]) -> Iterator[VariableRead]:
    match node:
        case Identifier():
            yield from _read(node, "", shadowed)
        case (
            FieldSelection(Identifier() as variable, key)
            | PresenceTest(Identifier() as variable, key)
            | FunctionCall("_[_]", None, (Identifier() as variable, Constant("string", str(key))))
            | FunctionCall("@in", None, (Constant("string", str(key)), Identifier() as variable))
        ):
            yield from _read(variable, key, shadowed)
        case Comprehension():
            after = shadowed | {node.accumulator}
            inside = after.union(node.variables)
            yield from _reads(node.source, shadowed)
            yield from _reads(node.start, shadowed)
            yield from _reads(node.condition, inside)
            yield from _reads(node.step, inside)
            yield from _reads(node.result, after)
        case _:
            for child in children(node):
                yield from _reads(child, shadowed)


def _read(variable: Identifier, key: str, shadowed: frozenset[str]) -> Iterator[VariableRead]:
    if variable.absolute or variable.name not in shadowed:
        yield VariableRead(variable.name, key)
