"""The document's JSON Schema, for editors.

An editor's YAML parser takes `910` for a number and `no` for a flag, where Grantline reads text. So wherever free text
is expected the schema accepts those too, and it accepts null wherever that means "not given".
"""

from typing import Any

from app.policy.document import models
from app.policy.document.models import Document, PolicyEntry

_NULL = {"type": "null"}


def accept_unquoted(node: Any) -> None:
    if isinstance(node, dict):
        # A subject or a resource has a pattern of alternatives, which no number meets.
        if node.get("type") == "string" and not {"enum", "const", "format"} & node.keys():
            node["type"] = "string" if "|" in node.get("pattern", "") else ["string", "number", "boolean"]
        if "patternProperties" in node:
            node["additionalProperties"] = False
    for inner in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        accept_unquoted(inner)


def _or_null(schema: dict[str, Any]) -> None:
    if _NULL not in schema.get("anyOf", ()):
        kept = {key: schema.pop(key) for key in list(schema) if key not in ("title", "description", "default")}
        schema["anyOf"] = [*kept.get("anyOf", [kept]), _NULL]


def json_schema() -> dict[str, Any]:
    schema = Document.model_json_schema()
    accept_unquoted(schema)
    for section in schema["properties"].values():
        for entry in (*section.get("patternProperties", {}).values(), section.get("additionalProperties")):
            if entry:
                _or_null(entry)
    entries = [
        model for name, model in schema["$defs"].items() if issubclass(getattr(models, name, object), PolicyEntry)
    ]
    for model in (schema, *entries):
        for field in model["properties"].values():
            _or_null(field)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema | {"title": "Grantline document"}
