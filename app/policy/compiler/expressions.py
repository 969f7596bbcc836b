"""A relation in the form that decisions read: who may be granted it, and the expression that gives it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from app.policy.names import is_userset, is_wildcard, scope_of


@dataclass(frozen=True, slots=True)
class Granted:
    """The relation's own grants."""


@dataclass(frozen=True, slots=True)
class Named:
    """A relation of the same resource, or a role held there."""

    name: str
    is_role: bool = False


@dataclass(frozen=True, slots=True)
class FromEdge:
    """`NAME from EDGE`: a relation or a role at any of the edge's targets."""

    name: str
    edge: str
    kind: Literal["relation", "parent", "link"] = "link"
    is_role: bool = False


@dataclass(frozen=True, slots=True)
class Operation:
    """`but not` has two operands, and the others two or more."""

    operator: Literal["or", "and", "but not"]
    operands: tuple["RelationExpression", ...]


RelationExpression = Granted | Named | FromEdge | Operation


@dataclass(slots=True, eq=False)
class ScopeRelation:
    scope: str
    name: str
    granted_to: Mapping[str, frozenset[str | None]]
    """By `grantee_type`: the conditions with which it may be granted. None stands for no condition."""
    expression: RelationExpression
    """`Granted()` where there is no `is`."""


def grantee_type(subject: str) -> str:
    """As `granted_to` would list it: user, group, authenticated, anonymous, SCOPE, SCOPE:* or SCOPE#RELATION."""
    if is_userset(subject):
        return f"{scope_of(subject)}#{subject.rpartition('#')[2]}"
    return subject if is_wildcard(subject) else scope_of(subject)


def terms_in(expression: RelationExpression, *, excluded: bool = False) -> Iterator[tuple[RelationExpression, bool]]:
    """Each `granted`, name and `from`, and whether it stands anywhere after a `but not`."""
    if isinstance(expression, Operation):
        for index, operand in enumerate(expression.operands):
            yield from terms_in(operand, excluded=excluded or (index > 0 and expression.operator == "but not"))
    else:
        yield expression, excluded


def spelled(expression: RelationExpression, *, inner: bool = False) -> str:
    match expression:
        case Granted():
            return "granted"
        case Named(name):
            return name
        case FromEdge(name, edge):
            return f"{name} from {edge}"
    text = f" {expression.operator} ".join(spelled(operand, inner=True) for operand in expression.operands)
    return f"({text})" if inner else text
