"""Sets of resources, or of users, that an index can find. `any_of` and `all_of` may give more than was asked."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

MOST_VALUES = 1000
"""Past this, comparing a row with each value costs more than judging it."""
_MOST_QUERIES = 12


@dataclass(frozen=True)
class ByRole:
    """Where one of these roles is held, or who holds one."""

    roles: int
    permissions: frozenset[str] = frozenset()
    """A custom role that has one of these counts too."""


@dataclass(frozen=True)
class ByRelation:
    """Where one of these relations could be held, or who could hold one."""

    names: frozenset[str]


@dataclass(frozen=True)
class ByName:
    names: tuple[str, ...]
    and_below: bool = False


@dataclass(frozen=True)
class ByAttributes:
    """Stored attributes that contain one of `patterns`, as `jsonb` has it, or that hold a map with one of `keys`."""

    patterns: tuple[dict[str, Any], ...]
    keys: tuple[str, ...] = ()
    of_ancestor: bool = False


@dataclass(frozen=True)
class AnyOf:
    parts: tuple["Selection", ...]


@dataclass(frozen=True)
class AllOf:
    parts: tuple["Selection", ...]


Selection: TypeAlias = ByRole | ByRelation | ByName | ByAttributes | AnyOf | AllOf

NOTHING, EVERYTHING = AnyOf(()), AllOf(())


def any_of(selections: Iterable[Selection]) -> Selection:
    """Those of one kind become one, so that one query finds them."""
    parts: list[Selection] = []
    for selection in selections:
        if selection == EVERYTHING:
            return EVERYTHING
        for part in selection.parts if isinstance(selection, AnyOf) else (selection,):
            _add(parts, part)
        if sum(map(_queries, parts)) > _MOST_QUERIES:
            widened, parts = [leaf for part in parts for leaf in _covering(part)], []
            for part in widened:
                _add(parts, part)
        if any(isinstance(part, ByAttributes) and len(part.patterns) > MOST_VALUES for part in parts):
            return EVERYTHING
    return parts[0] if len(parts) == 1 else AnyOf(tuple(parts))


def all_of(selections: Iterable[Selection]) -> Selection:
    """The first part is read first, and is the one that stays if there are too many."""
    parts: list[Selection] = []
    for selection in selections:
        if selection == NOTHING:
            return NOTHING
        for part in selection.parts if isinstance(selection, AllOf) else (selection,):
            if parts and (both := _intersection(parts[-1], part)):
                parts[-1] = both
            elif not parts or sum(map(_queries, (*parts, part))) <= _MOST_QUERIES:
                parts.append(part)
    return parts[0] if len(parts) == 1 else AllOf(tuple(parts))


def _add(parts: list[Selection], new: Selection) -> None:
    for index, part in enumerate(parts):
        if either := _union(part, new):
            parts[index] = either
            return
    parts.append(new)


def _union(a: Selection, b: Selection) -> Selection | None:
    match a, b:
        case ByRole() as a, ByRole() as b:
            return ByRole(a.roles | b.roles, a.permissions | b.permissions)
        case ByRelation() as a, ByRelation() as b:
            return ByRelation(a.names | b.names)
        case ByName() as a, ByName() as b if a.and_below == b.and_below:
            return ByName(a.names + b.names, a.and_below)
        case ByAttributes() as a, ByAttributes() as b if a.of_ancestor == b.of_ancestor:
            return ByAttributes(a.patterns + b.patterns, a.keys + b.keys, a.of_ancestor)
    return None


def _intersection(a: Selection, b: Selection) -> Selection | None:
    # Two inherited values may come from two ancestors.
    if not (isinstance(a, ByAttributes) and isinstance(b, ByAttributes)) or a.of_ancestor or b.of_ancestor:
        return None
    if len(a.patterns) * len(b.patterns) > MOST_VALUES // 10:
        return None
    return ByAttributes(tuple(second | first for first in a.patterns for second in b.patterns), a.keys + b.keys)


def _queries(selection: Selection) -> int:
    return sum(map(_queries, selection.parts)) if isinstance(selection, AnyOf | AllOf) else 1


def _covering(selection: Selection) -> list[Selection]:
    """Single queries that together find all of it."""
    if not isinstance(selection, AnyOf | AllOf):
        return [selection]
    parts = selection.parts if isinstance(selection, AnyOf) else selection.parts[:1]
    return [leaf for part in parts for leaf in _covering(part)]
