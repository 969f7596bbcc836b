"""Tells OpenFGA's files from documents, so that the fault can name the importer."""

import re

FAULT = "this is a file of OpenFGA's, not a Grantline document; convert it with `grantline import openfga`"

_OPENING = 64 * 1024
_MODEL = re.compile(r"(?:[ \t]*+(?:#.*+)?\r?\n)*+[ \t]*+(?:model\s++schema[ \t]++\d|module[ \t]++[\w-]++[ \t]*+\r?\n)")
_KEYS = {"model", "model_file", "tuples", "tuple_file", "tuple_files", "type_definitions", "authorization_model"}


def is_model(text: str) -> bool:
    """In OpenFGA's own language, which is not YAML."""
    return _MODEL.match(text, 0, _OPENING) is not None


def is_file(value: object) -> bool:
    """A store file, a model as JSON, a list of modules or a list of tuples."""
    if isinstance(value, dict):
        return any(key in value for key in _KEYS) or ("schema" in value and "contents" in value)
    first = value[0] if isinstance(value, list) and value else None
    return isinstance(first, dict) and {"user", "relation", "object"} <= first.keys()
