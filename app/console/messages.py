"""What a page says after a form has worked or failed."""

from pydantic import ValidationError

from app.errors import Fault, GrantlineError, InvalidRequest
from app.policy.faults import reword

_FAULTS_LISTED = 20

# An address carries only the key, so that a link cannot put words on a page.
NOTICES = {
    "saved": "Saved.",
    "deleted": "Deleted.",
    "removed": "Removed.",
    "shared": "Access was given.",
    "role_changed": "The role was changed.",
    "can_do_more": "The role was saved, but they can still do more than it allows. What stays is listed below.",
    "can_do_less": "The role was saved, but they can't use all of it: a rule or their account stands in the way.",
    "approved": "The user is now active.",
    "revoked": "The key was revoked.",
    "password": "Your password was changed, and your other sessions have ended.",
    "registered": "The database was added, and you are its first collaborator.",
    "configured": "The password works, and was stored.",
    "forgotten": "The password was forgotten. The role itself is unchanged.",
    "signed_out": "You have signed out.",
}

# The API's own messages for these speak of headers and routes.
_BY_CODE = {
    "precondition_failed": (
        "Someone changed this while you were editing it, so nothing was saved. Sending the form again replaces their "
        "change."
    ),
    "revision_moved": "Something changed since you saw this, so nothing was saved. This is what saving would do now.",
    "not_collaborator": "You are not a collaborator on this database. An admin can make you one.",
    "role_not_configured": "No password is stored for your PostgreSQL role. An admin can store one on the role's page.",
}


def as_ours(error: GrantlineError | ValidationError) -> GrantlineError:
    if isinstance(error, GrantlineError):
        return error
    faults = [reword(fault) for fault in error.errors(include_input=False)]
    return InvalidRequest("\n".join(map(str, faults)), faults=faults)


def _about_a_field(fault: Fault) -> str:
    field = next((part for part in reversed(fault.path) if isinstance(part, str)), "")
    return f"{field.replace('_', ' ')}: {fault.message}" if field else fault.message


def sentences(error: GrantlineError) -> list[str]:
    if error.code in _BY_CODE:
        return [_BY_CODE[error.code]]
    lines = list(map(_about_a_field, error.faults[:_FAULTS_LISTED])) or [error.message]
    return [_sentence(line) for line in lines]


def _sentence(line: str) -> str:
    first, space, rest = line.partition(" ")
    word = first.removesuffix(":").replace("_", " ")
    # Only a plain word gets a capital: `user:ann` keeps its letter case.
    if word.replace(" ", "").isalpha() and word.islower():
        first = word.capitalize() + ":" * first.endswith(":")
    return f"{first}{space}{rest}" + ("" if line.endswith((".", "?")) else ".")
