"""An OpenFGA model, whichever way it was written, with the place of each part."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from app.errors import Fault, InvalidDocument

OR, AND, BUT_NOT = "or", "and", "but not"


class Position(NamedTuple):
    file: str
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file

    def fault(self, message: str) -> Fault:
        return Fault((), message, self.file, self.line)

    def refusal(self, message: str) -> InvalidDocument:
        return InvalidDocument([self.fault(message)])


class Restriction(NamedTuple):
    """A kind of user that a tuple may have: `user`, `user:*` or `team#member`, perhaps with a condition."""

    type: str
    relation: str = ""
    wildcard: bool = False
    condition: str = ""

    def __str__(self) -> str:
        suffix = ":*" if self.wildcard else f"#{self.relation}" if self.relation else ""
        return self.type + suffix + (f" with {self.condition}" if self.condition else "")


@dataclass(frozen=True)
class Direct:
    """The relation's own tuples."""


@dataclass(frozen=True)
class Computed:
    """Another relation: of the same object, or of those that its `tupleset` relation names."""

    relation: str
    tupleset: str = ""


@dataclass(frozen=True)
class SetOperation:
    operator: str
    operands: tuple["Rewrite", ...]


Rewrite = Direct | Computed | SetOperation
RelationKey = tuple[str, str]
"""A type, and one of its relations."""


def parts(rewrite: Rewrite) -> Iterator[Rewrite]:
    yield rewrite
    if isinstance(rewrite, SetOperation):
        for operand in rewrite.operands:
            yield from parts(operand)


@dataclass
class RelationDefinition:
    rewrite: Rewrite
    restrictions: list[Restriction]
    position: Position


@dataclass
class ConditionDefinition:
    parameters: dict[str, str]
    expression: str
    position: Position


@dataclass
class AuthorizationModel:
    types: dict[str, Position] = field(default_factory=dict)
    relations: dict[RelationKey, RelationDefinition] = field(default_factory=dict)
    conditions: dict[str, ConditionDefinition] = field(default_factory=dict)

    def add_type(self, name: str, position: Position) -> None:
        if name in self.types:
            raise position.refusal(f"the type {name!r} is already defined at {self.types[name]}")
        self.types[name] = position

    def add_relation(self, key: RelationKey, relation: RelationDefinition) -> None:
        if earlier := self.relations.get(key):
            raise relation.position.refusal(f"{key[0]}#{key[1]} is already defined at {earlier.position}")
        self.relations[key] = relation

    def add_condition(self, name: str, condition: ConditionDefinition) -> None:
        if earlier := self.conditions.get(name):
            raise condition.position.refusal(f"the condition {name!r} is already defined at {earlier.position}")
        self.conditions[name] = condition

    def consulted(self, key: RelationKey, rewrite: Rewrite) -> Iterator[RelationKey]:
        """The relations from whose users `rewrite`, a part of the relation `key`, takes its own."""
        for part in parts(rewrite):
            if isinstance(part, Direct):
                yield from ((each.type, each.relation) for each in self.relations[key].restrictions if each.relation)
            elif isinstance(part, Computed) and part.tupleset:
                targets = ((each.type, part.relation) for each in self.relations[key[0], part.tupleset].restrictions)
                yield from (target for target in targets if target in self.relations)
            elif isinstance(part, Computed):
                yield key[0], part.relation
