"""Spells defaults in the OpenAPI document so that generated types are right.

`openapi-typescript` takes a field with a `default` for one that is always there. That is true of an answer which
fills it in, and false of a request.
"""

import json
from collections.abc import Iterator
from typing import Any

_SCHEMAS = "#/components/schemas/"


def _objects_in(part: Any, schemas: dict[str, Any], seen: set[str]) -> Iterator[dict[str, Any]]:
    """Every schema with fields that `part` holds or refers to, but for those of the names already `seen`."""
    if isinstance(part, list):
        for item in part:
            yield from _objects_in(item, schemas, seen)
    elif isinstance(part, dict):
        if isinstance(target := part.get("$ref"), str) and target not in seen:
            seen.add(target)
            yield from _objects_in(schemas[target.removeprefix(_SCHEMAS)], schemas, seen)
        if part.get("type") == "object" and "properties" in part:
            yield part
        yield from _objects_in(list(part.values()), schemas, seen)


def _tell_in_words(field: dict[str, Any]) -> None:
    if (default := field.pop("default", None)) is None:
        return
    field["description"] = f"{field.get('description', '')} Default: `{json.dumps(default)}`.".lstrip()
    # Or "Try it out" would fill in `true` for a flag such as `admin`.
    field.setdefault("examples", [default])


def respell(document: dict[str, Any]) -> None:
    """A schema that serves both ways counts as a request's: such an answer holds only the fields that were given."""
    schemas = document["components"]["schemas"]
    operations = [operation for path in document["paths"].values() for operation in path.values()]
    seen: set[str] = set()
    for request in list(_objects_in([operation.get("requestBody") for operation in operations], schemas, seen)):
        for field in request["properties"].values():
            _tell_in_words(field)
    for answer in list(_objects_in([operation["responses"] for operation in operations], schemas, seen)):
        for name, field in answer["properties"].items():
            if field.get("default") is None:
                field.pop("default", None)  # It is left out of an answer, not sent as null.
            elif name not in answer.setdefault("required", []):
                answer["required"].append(name)
