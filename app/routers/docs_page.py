"""Gives the OpenAPI document its groups, and the values that each operation opens with in Swagger UI."""

from fnmatch import fnmatchcase
from importlib.resources import files
from typing import Any

import yaml


def _open_with(part: dict[str, Any], value: Any) -> None:
    part["examples"] = {"demo": {"summary": "For the demo", "value": value}}


def _fill_in(operation: dict[str, Any], chosen: dict[str, Any]) -> None:
    for parameter in operation.get("parameters", ()):
        # Swagger UI ignores the examples of a parameter's schema.
        if parameter["name"] in chosen:
            _open_with(parameter, chosen[parameter["name"]])
        elif examples := parameter["schema"].get("examples"):
            _open_with(parameter, examples[0])
    if "body" in chosen:
        _open_with(operation["requestBody"]["content"]["application/json"], chosen["body"])
    if "note" in chosen:
        operation["description"] += f"\n\n{chosen['note']}"


def complete(document: dict[str, Any]) -> None:
    page = yaml.safe_load(files(__package__).joinpath("docs_page.yaml").read_bytes())
    document["tags"] = [{"name": name, "description": text} for name, text in page["groups"].items()]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            chosen: dict[str, Any] = {}
            for pattern, values in page["examples"].items():
                if fnmatchcase(f"{method.upper()} {path}", pattern):
                    chosen |= values
            _fill_in(operation, chosen)
