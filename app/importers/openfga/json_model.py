"""A model in the JSON of OpenFGA's API, whose field names come in snake case or in camel case."""

from typing import Any

from pydantic.alias_generators import to_camel

from app.importers.openfga.model import (
    AND,
    BUT_NOT,
    OR,
    AuthorizationModel,
    Computed,
    ConditionDefinition,
    Direct,
    RelationDefinition,
    Restriction,
    Rewrite,
    SetOperation,
)
from app.importers.openfga.validation import require_schema
from app.importers.openfga.yaml_stream import YamlMapping

KEYS = frozenset({"type_definitions", "typeDefinitions", "authorization_model", "authorizationModel"})
"""Any of these marks a file as a model."""

_KINDS: dict[type, str] = {str: "text", list: "a list", YamlMapping: "an object"}
_REWRITES = ("this", "computed_userset", "tuple_to_userset", "union", "intersection", "difference")


def _given(node: YamlMapping, name: str) -> Any:
    return node.get(name, node.get(to_camel(name)))


def _field(node: YamlMapping, name: str, kind: type, *, required: bool = False) -> Any:
    """An optional field that is absent is empty."""
    value = _given(node, name)
    if value is None and not required:
        return YamlMapping(node.position) if kind is YamlMapping else kind()
    if not isinstance(value, kind) or (required and not value):
        raise node.at(name).refusal(f"`{name}` must be {_KINDS[kind]}" + (" that is not empty" if required else ""))
    return value


def _objects(node: YamlMapping, name: str, *, required: bool = False) -> list[YamlMapping]:
    items: list[Any] = _field(node, name, list, required=required)
    if not all(isinstance(item, YamlMapping) for item in items):
        raise node.at(name).refusal(f"`{name}` must be a list of objects")
    return items


def _relation_in(node: YamlMapping, name: str) -> str:
    return str(_field(_field(node, name, YamlMapping, required=True), "relation", str, required=True))


def _rewrite(node: YamlMapping) -> Rewrite:
    match [name for name in _REWRITES if _given(node, name) is not None]:
        case ["this"]:
            return Direct()
        case ["computed_userset"]:
            return Computed(_relation_in(node, "computed_userset"))
        case ["tuple_to_userset" as name]:
            inner = _field(node, name, YamlMapping)
            return Computed(_relation_in(inner, "computed_userset"), _relation_in(inner, "tupleset"))
        case ["difference" as name]:
            sides = (_field(_field(node, name, YamlMapping), side, YamlMapping) for side in ("base", "subtract"))
            return SetOperation(BUT_NOT, tuple(map(_rewrite, sides)))
        case [name]:
            children = _objects(_field(node, name, YamlMapping), "child", required=True)
            return SetOperation(OR if name == "union" else AND, tuple(map(_rewrite, children)))
    raise node.position.refusal(f"a relation's definition has exactly one of {', '.join(_REWRITES)}")


def _restriction(node: YamlMapping) -> Restriction:
    kind, relation = _field(node, "type", str, required=True), _field(node, "relation", str)
    return Restriction(kind, relation, node.get("wildcard") is not None, _field(node, "condition", str))


def _parameter_type(node: YamlMapping) -> str:
    name: str = _field(node, "type_name", str, required=True).removeprefix("TYPE_NAME_").lower()
    inner = ",".join(map(_parameter_type, _objects(node, "generic_types")))
    return f"{name}<{inner}>" if inner else name


def read(root: YamlMapping) -> AuthorizationModel:
    root = _field(root, "authorization_model", YamlMapping) or root
    require_schema(_given(root, "schema_version"), root.at("schema_version"))
    model = AuthorizationModel()
    for definition in _objects(root, "type_definitions"):
        kind = _field(definition, "type", str, required=True)
        model.add_type(kind, definition.at("type"))
        relations = _field(definition, "relations", YamlMapping)
        metadata = _field(_field(definition, "metadata", YamlMapping), "relations", YamlMapping)
        for name in relations:
            rewrite = _rewrite(_field(relations, name, YamlMapping))
            about = _field(metadata, name, YamlMapping) if name in metadata else YamlMapping(metadata.position)
            listed = _objects(about, "directly_related_user_types")
            relation = RelationDefinition(rewrite, list(map(_restriction, listed)), relations.at(name))
            model.add_relation((kind, name), relation)
    conditions = _field(root, "conditions", YamlMapping)
    for name in conditions:
        condition = _field(conditions, name, YamlMapping)
        if condition.get("name") != name:
            raise conditions.at(name).refusal(f"the condition under the key {name!r} must have that `name`")
        declared = _field(condition, "parameters", YamlMapping)
        parameters = {each: _parameter_type(_field(declared, each, YamlMapping)) for each in declared}
        expression = _field(condition, "expression", str, required=True)
        model.add_condition(name, ConditionDefinition(parameters, expression.strip(), conditions.at(name)))
    return model
