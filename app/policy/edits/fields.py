"""How the fields that a caller gives are laid over a stored fact."""

from datetime import datetime

from pydantic import BaseModel

from app.policy.document.models import Entry
from app.policy.edits.changes import Key
from app.policy.names import SYSTEM, format_instant

# Fields that are part of an entry's key, or entries of their own.
_NOT_STORED = frozenset({"subject", "resource", "role", "members"})
_DEFAULTS = {"active": True, "admin": False, "sso": False, "attributes": {}, "links": {}, "with": {}, "parent": SYSTEM}


def with_fields(before: Entry | None, given: BaseModel, key: Key) -> Entry:
    """Each field given replaces the stored one, null clears it, and the others stay."""
    after = dict(before or ())
    if "when" in given.model_fields_set and getattr(given, "when", None) != after.get("when"):
        after.pop("with", None)  # Those values were another condition's.
    for field in given.model_fields_set - _NOT_STORED:
        name, value = field.removesuffix("_"), getattr(given, field)
        if value is None or value == (key[0] if name == "username" else _DEFAULTS.get(name)):
            after.pop(name, None)
        elif isinstance(value, datetime):
            after[name] = format_instant(value)
        else:
            after[name] = list(dict.fromkeys(value)) if name == "slots" else value
    return after
