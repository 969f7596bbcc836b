"""Refuses the models that OpenFGA refuses. The expressions of conditions are left to the policy's compiler."""

import re
from collections import defaultdict
from collections.abc import Iterator

from app.errors import Fault, InvalidDocument
from app.importers.openfga.model import (
    OR,
    AuthorizationModel,
    Computed,
    Direct,
    Position,
    RelationDefinition,
    RelationKey,
    Rewrite,
    SetOperation,
    parts,
)
from app.policy import graphs, limits
from app.policy.faults import did_you_mean

_TYPE_CHARACTERS, _NAME_CHARACTERS = 254, 50
_SCALAR = "(any|bool|string|int|uint|double|duration|timestamp|ipaddress)"
_PARAMETER_TYPE = re.compile(f"{_SCALAR}|(list|map)<{_SCALAR}>")


def require_schema(version: object, position: Position) -> None:
    if version not in ("1.1", "1.2"):
        raise position.refusal(f"the schema version must be 1.1 or 1.2, and is {version or 'missing'}")


def _name_faults(what: str, name: str, longest: int) -> Iterator[str]:
    if not 0 < len(name) <= longest or re.search(r"[:#@\s]", name):
        yield f"the name of a {what} is 1 to {longest} characters, with no space and none of : # @"
    elif name in ("self", "this") and what != "condition":
        yield f"a {what} cannot be named `self` or `this`"


def no_relation(model: AuthorizationModel, kind: str, name: str) -> str:
    known = (relation for owner, relation in model.relations if owner == kind)
    return f"the type {kind!r} has no relation {name!r}{did_you_mean(name, known)}"


def no_type(model: AuthorizationModel, kind: str) -> str:
    return f"there is no type {kind!r}{did_you_mean(kind, model.types)}"


def _restriction_faults(model: AuthorizationModel, relation: RelationDefinition) -> Iterator[str]:
    if (Direct() in parts(relation.rewrite)) != bool(relation.restrictions):
        yield "a relation lists the types of its users if it takes tuples (`this`), and only then"
    for each in relation.restrictions:
        if each.type not in model.types:
            yield no_type(model, each.type)
        elif each.relation and each.wildcard:
            yield f"{each.type!r} can have a wildcard or a relation, but not both"
        elif each.relation and (each.type, each.relation) not in model.relations:
            yield no_relation(model, each.type, each.relation)
        if each.condition and each.condition not in model.conditions:
            yield f"there is no condition {each.condition!r}{did_you_mean(each.condition, model.conditions)}"


def _reference_faults(model: AuthorizationModel, kind: str, part: Computed) -> Iterator[str]:
    named = model.relations.get((kind, part.tupleset or part.relation))
    if named is None:
        yield no_relation(model, kind, part.tupleset or part.relation)
    elif not part.tupleset:
        return
    elif named.rewrite != Direct() or any(each.relation or each.wildcard for each in named.restrictions):
        yield f"{part.tupleset!r} follows `from`, so it must be only a list of types, with no wildcard or #relation"
    elif not any((each.type, part.relation) in model.relations for each in named.restrictions):
        yield f"none of the types that {part.tupleset!r} lists has a relation {part.relation!r}"


def _local_faults(model: AuthorizationModel) -> Iterator[Fault]:
    for name, position in model.types.items():
        yield from map(position.fault, _name_faults("type", name, _TYPE_CHARACTERS))
    for (kind, name), relation in model.relations.items():
        messages = [*_name_faults("relation", name, _NAME_CHARACTERS), *_restriction_faults(model, relation)]
        for part in parts(relation.rewrite):
            if isinstance(part, Computed):
                messages += _reference_faults(model, kind, part)
        yield from (relation.position.fault(f"{kind}#{name}: {message}") for message in messages)
    for name, condition in model.conditions.items():
        yield from map(condition.position.fault, _name_faults("condition", name, _NAME_CHARACTERS))
        for parameter, kind in condition.parameters.items():
            if not _PARAMETER_TYPE.fullmatch(kind):
                yield condition.position.fault(f"the parameter {parameter!r} has the unknown type {kind!r}")


def _cycles(model: AuthorizationModel) -> Iterator[Fault]:
    """Only those within one object. A cycle through tuples is allowed."""
    edges = {
        f"{kind}#{name}": [
            f"{kind}#{part.relation}"
            for part in parts(relation.rewrite)
            if isinstance(part, Computed) and not part.tupleset
        ]
        for (kind, name), relation in model.relations.items()
    }
    for cycle in graphs.walk(edges, edges.__getitem__).cycles:
        kind, name = cycle[0].split("#")
        yield model.relations[kind, name].position.fault(f"a relation is defined by itself: {graphs.describe(cycle)}")


def _without_entry(model: AuthorizationModel) -> Iterator[Fault]:
    entered: set[RelationKey] = set()

    def has_entry(key: RelationKey, rewrite: Rewrite) -> bool:
        if isinstance(rewrite, SetOperation):
            return (any if rewrite.operator == OR else all)(has_entry(key, each) for each in rewrite.operands)
        if isinstance(rewrite, Direct) and not all(each.relation for each in model.relations[key].restrictions):
            return True
        return not entered.isdisjoint(model.consulted(key, rewrite))

    dependents = defaultdict(set)
    for key, relation in model.relations.items():
        for other in model.consulted(key, relation.rewrite):
            dependents[other].add(key)
    pending = set(model.relations)
    while pending:
        key = pending.pop()
        if has_entry(key, model.relations[key].rewrite):
            entered.add(key)
            pending |= dependents[key] - entered
    for key, relation in model.relations.items():
        if key not in entered:
            yield relation.position.fault(f"{key[0]}#{key[1]} has no entry point: a part of it never leads to a user")


def validate(model: AuthorizationModel, position: Position) -> None:
    if not model.types:
        raise position.refusal("the model defines no type")
    for stage in (_local_faults, _cycles, _without_entry):
        if faults := [fault for fault, _ in zip(stage(model), range(limits.FAULTS_LISTED), strict=False)]:
            raise InvalidDocument(faults)
