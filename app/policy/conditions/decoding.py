"""The runtime's serialized form of a condition, to a syntax tree and back."""

from collections.abc import Iterator
from itertools import count
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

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

# What is needed of CEL's checked.proto and syntax.proto, with their field numbers. The generated classes would bring
# gRPC with them, and protobuf refuses messages that nest 100 deep, as those of a valid condition can. So an `Expr`
# inside another is declared as bytes, which is the same on the wire, and is parsed on its own.
_MESSAGES = {
    "Any": {1: "string type_url", 2: "bytes value"},
    "CheckedExpr": {4: "bytes expr"},
    "Expr": {
        2: "int64 id",
        3: "Constant constant",
        4: "Ident ident",
        5: "Select select",
        6: "Call call",
        7: "CreateList list",
        8: "CreateStruct struct",
        9: "Comprehension comprehension",
    },
    # Each field is named for its `ConstantType`.
    "Constant": {
        1: "int32 null",
        2: "bool bool",
        3: "int64 int",
        4: "uint64 uint",
        5: "double double",
        6: "string string",
        7: "bytes bytes",
    },
    "Ident": {1: "string name"},
    "Select": {1: "bytes operand", 2: "string field", 3: "bool test_only"},
    "Call": {1: "bytes target", 2: "string function", 3: "repeated bytes args"},
    "CreateList": {1: "repeated bytes elements"},
    "CreateStruct": {1: "string message_name", 2: "repeated Entry entries"},
    "Entry": {2: "string field_key", 3: "bytes map_key", 4: "bytes value"},
    "Comprehension": {
        1: "string iter_var",
        2: "bytes iter_range",
        3: "string accu_var",
        4: "bytes accu_init",
        5: "bytes loop_condition",
        6: "bytes loop_step",
        7: "bytes result",
        8: "string iter_var2",
    },
}


def _message_classes() -> dict[str, Any]:
    # In proto2 a field that holds zero is still present, which tells `0` from `false` and `null`.
    file = descriptor_pb2.FileDescriptorProto(name="cel.proto", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for number, declaration in fields.items():
            *repeated, kind, name = declaration.split()
            field = message.field.add(name=name, number=number)
            field.label = field.LABEL_REPEATED if repeated else field.LABEL_OPTIONAL
            if kind in _MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, kind
            else:
                field.type = field.Type.Value(f"TYPE_{kind.upper()}")
    return message_factory.GetMessages([file], descriptor_pool.DescriptorPool())


_CLASSES = _message_classes()


def decode_tree(serialized: bytes) -> Node:
    """From an `Any` that holds a `cel.expr.CheckedExpr`."""
    checked = _CLASSES["Any"].FromString(serialized).value
    return _node(_CLASSES["CheckedExpr"].FromString(checked).expr)


def _node(serialized: bytes) -> Node:
    """The runtime's parser lets a tree grow about 100 nodes deep, which Python's stack has room for."""
    kind, body = _CLASSES["Expr"].FromString(serialized).ListFields()[-1]
    match kind.name:
        case "constant":
            [(field, value)] = body.ListFields()
            return Constant(field.name, None if field.name == "null" else value)
        case "ident":
            return Identifier(body.name.removeprefix("."), absolute=body.name.startswith("."))
        case "select":
            return (PresenceTest if body.test_only else FieldSelection)(_node(body.operand), body.field)
        case "call":
            target = _node(body.target) if body.HasField("target") else None
            return FunctionCall(body.function, target, tuple(map(_node, body.args)))
        case "list":
            return ListLiteral(tuple(map(_node, body.elements)))
        case "struct" if body.message_name:
            return MessageLiteral(body.message_name, tuple((one.field_key, _node(one.value)) for one in body.entries))
        case "struct":
            return MapLiteral(tuple((_node(one.map_key), _node(one.value)) for one in body.entries))
    return Comprehension(
        variables=(body.iter_var, body.iter_var2) if body.iter_var2 else (body.iter_var,),
        source=_node(body.iter_range),
        accumulator=body.accu_var,
        start=_node(body.accu_init),
        condition=_node(body.loop_condition),
        step=_node(body.loop_step),
        result=_node(body.result),
    )


def encode_tree(tree: Node) -> bytes:
    """The reverse of `decode_tree`. It holds no types, so the runtime picks each overload by the values."""
    checked = _CLASSES["CheckedExpr"](expr=_encoded(tree, count(1))).SerializeToString()
    return bytes(
        _CLASSES["Any"](type_url="type.googleapis.com/cel.expr.CheckedExpr", value=checked).SerializeToString()
    )


def _encoded(node: Node, ids: Iterator[int]) -> bytes:
    def inner(child: Node) -> bytes:
        return _encoded(child, ids)

    body: dict[str, dict[str, Any]]
    match node:
        case Constant():
            body = {"constant": {node.type: 0 if node.value is None else node.value}}
        case Identifier():
            body = {"ident": {"name": "." * node.absolute + node.name}}
        case FieldSelection(operand, field) | PresenceTest(operand, field):
            body = {"select": {"operand": inner(operand), "field": field, "test_only": isinstance(node, PresenceTest)}}
        case FunctionCall(function, target, arguments):
            body = {
                "call": {"function": function, "target": target and inner(target), "args": [*map(inner, arguments)]}
            }
        case ListLiteral():
            body = {"list": {"elements": [*map(inner, node.items)]}}
        case MapLiteral():
            body = {
                "struct": {"entries": [{"map_key": inner(key), "value": inner(value)} for key, value in node.entries]}
            }
        case MessageLiteral():
            entries = [{"field_key": key, "value": inner(value)} for key, value in node.fields]
            body = {"struct": {"message_name": node.type, "entries": entries}}
        case Comprehension():
            names = dict(zip(("iter_var", "iter_var2"), node.variables, strict=False), accu_var=node.accumulator)
            parts = ("iter_range", "accu_init", "loop_condition", "loop_step", "result")
            body = {"comprehension": {**names, **dict(zip(parts, map(inner, children(node)), strict=True))}}
    return bytes(_CLASSES["Expr"](id=next(ids), **body).SerializeToString())
