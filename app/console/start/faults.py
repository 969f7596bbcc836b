"""A refused document or import, as lines for a page that has fields where the commands have flags."""

from typing import NamedTuple

from app.errors import GrantlineError, InvalidDocument
from app.policy.document import openfga

_LISTED = 100
_IN_THE_CONSOLE = {
    openfga.FAULT: "this is a file of OpenFGA's, not a Grantline document; bring it in with “Upload or import”",
    " (--encoding cp1252, or charset=cp1252 in Content-Type)": " under “Encoding”, such as cp1252",
    " (--encoding cp1252)": " under “Encoding”, such as cp1252",
    "PUT /users/{id}?revive=true brings them back": "to bring them back, list them under `users`",
    "pass --replace": "tick “Take over”",
    "with --tuples": "under “Files of tuples”",
    "--tuples": "“Files of tuples”",
    "--user-prefix": "“Prefix for users”",
}


class ShownFault(NamedTuple):
    line: int | None
    """In the editor's text."""
    text: str


def _reworded(text: str) -> str:
    for flag, field in _IN_THE_CONSOLE.items():
        text = text.replace(flag, field)
    return text


def shown_faults(error: GrantlineError) -> list[ShownFault]:
    if isinstance(error, InvalidDocument):
        found = [ShownFault(fault.line, str(fault).removeprefix(f"line {fault.line}: ")) for fault in error.faults]
    else:
        found = [ShownFault(None, line) for line in error.message.split("\n")]
    more = [ShownFault(None, f"And {len(found) - _LISTED:,} more.")] if len(found) > _LISTED else []
    return [ShownFault(line, _reworded(text)) for line, text in found[:_LISTED]] + more
