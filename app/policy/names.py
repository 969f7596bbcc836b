"""What a name, an id, a time and a set of attributes may look like."""

import json
import math
import re
import unicodedata
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, StringConstraints

from app.policy import limits

SYSTEM = "system"
ANONYMOUS = "anonymous"
AUTHENTICATED = "authenticated"
ME = "me"
FIRST_ADMIN = "admin"
USER = "user:"
GROUP = "group:"
DELETED = "deleted:"
"""With an id, it names the fact that a user of that id was once deleted. No request can name such a subject."""
GRANT = "grant:"
PG_ROLE = "pg_role:"
POSTGRES_PREFIXES = ("pg:", PG_ROLE)
RESERVED_SCOPES = frozenset({"pg", "pg_role", "grant"})

_ID = r"[^\x00-\x1f\x7f-\x9f]+"
_ID_PATTERN = f"^{_ID}$"
_RESOURCE_PATTERN = rf"^(system|[^:\x00-\x1f\x7f-\x9f]+:{_ID})$"
_ASKED_PATTERN = rf"^(anonymous|me|[^:\x00-\x1f\x7f-\x9f]+:{_ID})$"
_GRANTEE_PATTERN = rf"^(anonymous|authenticated|[^:\x00-\x1f\x7f-\x9f]+:{_ID})$"
_HOLDER_PATTERN = f"^(anonymous|authenticated|(user|group):{_ID})$"
_MEMBER_PATTERN = f"^(anonymous|(user|group):{_ID})$"
_TEXT_PATTERN = r"^[^\x00]*$"

ASKED_SUBJECTS = (
    "user:ID, anonymous, me or pg_role:NAME, with no control characters; "
    "relations also know SCOPE:ID and SCOPE:ID#RELATION"
)
PATTERN_MEANINGS = {
    _ID_PATTERN: "text that is not empty and has no control characters",
    _RESOURCE_PATTERN: "`system` or SCOPE:ID, with no control characters",
    _ASKED_PATTERN: ASKED_SUBJECTS,
    _GRANTEE_PATTERN: (
        "user:ID, group:ID, authenticated or anonymous, with no control characters; "
        "a relation may also go to SCOPE:ID, SCOPE:* or SCOPE:ID#RELATION"
    ),
    _HOLDER_PATTERN: "user:ID, group:ID, authenticated or anonymous, with no control characters",
    _MEMBER_PATTERN: "user:ID, group:ID or anonymous, with no control characters",
    _TEXT_PATTERN: "text with no NUL character",
}

SHORT_ENOUGH = limits.ID_BYTES // 4
"""Text of this many characters is within the limit on ids however it encodes."""

_LONGEST_CUSTOM_ROLE = 130 + limits.ID_BYTES  # NAME@SCOPE:ID
_LONGEST_LOGIN = 18 * limits.ID_BYTES  # NFKC makes at most 18 characters of one.


def scope_of(resource: str) -> str:
    return resource.partition(":")[0]


def id_of(name: str) -> str:
    """The id of a subject or a resource: what follows the first colon, or all of `system`."""
    return name.partition(":")[2] or name


def is_scoped(subject: str) -> bool:
    """SCOPE:ID, SCOPE:* or SCOPE:ID#RELATION: a subject that only relations know."""
    return ":" in subject and not subject.startswith((USER, GROUP, PG_ROLE))


def is_userset(subject: str) -> bool:
    """SCOPE:ID#RELATION: all who hold that relation there."""
    return "#" in subject and is_scoped(subject)


def is_wildcard(subject: str) -> bool:
    """`authenticated`, `anonymous` or SCOPE:*."""
    return ":" not in subject or (subject.partition(":")[2] == "*" and is_scoped(subject))


def is_custom(role: str) -> bool:
    """A custom role is NAME@RESOURCE, and no role of a policy has an @."""
    return "@" in role


def home_of(custom_role: str) -> str:
    return custom_role.partition("@")[2]


def login_of(username: str) -> str:
    """The form in which usernames are compared."""
    # Normalising is quadratic in a run of combining marks, and no username is typed at this length.
    if len(username) > 2 * limits.ID_BYTES:
        return username[:_LONGEST_LOGIN].casefold()
    return unicodedata.normalize("NFKC", username).casefold()


def within_id_limit(text: str) -> str:
    if len(text) > SHORT_ENOUGH and len(text.encode()) > limits.ID_BYTES:
        raise ValueError(f"an id or a name is at most {limits.ID_BYTES} bytes")
    return text


def within_name_limit(name: str) -> str:
    """Holds both halves of `KIND:ID` to the limit on ids."""
    if len(name) > SHORT_ENOUGH:
        for part in name.split(":", 1):
            within_id_limit(part)
    return name


def _word(text: str, punctuation: str) -> str:
    # Marks are accepted because some systems store an accented letter as a letter and a mark.
    if not 1 <= len(text) <= 64 or any(c not in punctuation and unicodedata.category(c)[0] not in "LMN" for c in text):
        raise ValueError(f"this name must be 1 to 64 letters, digits or any of {' '.join(punctuation)}")
    return text


def _role_name(name: str) -> str:
    if name == AUTHENTICATED or name.startswith("grantline."):
        raise ValueError(f"the role name {name!r} is reserved")
    return _word(name, "_-.")


def _custom_role_name(name: str) -> str:
    if not re.fullmatch(_RESOURCE_PATTERN, home_of(name)):
        raise ValueError("a custom role is named NAME@RESOURCE, such as reviewer@org:1")
    _role_name(name.partition("@")[0])
    within_name_limit(home_of(name))
    return name


def _scope_name(name: str) -> str:
    if name in RESERVED_SCOPES:
        raise ValueError(f"the scope name {name!r} is reserved")
    return _word(name, "_-")


def _asked_subject(name: str) -> str:
    if name.startswith((GROUP, DELETED)):
        raise ValueError(f"must be {ASKED_SUBJECTS}")
    return name


def _action_name(name: str) -> str:
    if re.search(r"[\s*]", name) or name.startswith(GRANT):
        raise ValueError(f"the action {name!r} must have no space and no *, and must not start with {GRANT}")
    return name


def _check_value(value: object, depth: int) -> None:
    if isinstance(value, str):
        # The CEL runtime ends a string at NUL, so "ann\0x" would equal "ann".
        if "\0" in value:
            raise ValueError("text must have no NUL character")
    elif isinstance(value, dict | list):
        if depth > limits.NESTING:
            raise ValueError(f"values nest at most {limits.NESTING} deep")
        for inner in (*value, *value.values()) if isinstance(value, dict) else value:
            _check_value(inner, depth + 1)
    elif isinstance(value, float):
        if not math.isfinite(value):
            raise ValueError("a number must be finite")
    elif isinstance(value, int):
        if not -(2**63) <= value < 2**64:
            raise ValueError("a whole number must fit in 64 bits; put a longer one in quotes")
    elif value is not None:
        raise ValueError("a value must be text, a number, true, false, null, a list or a mapping")


def _attributes(values: dict[str, Any]) -> dict[str, Any]:
    # The size comes first, as it is far quicker to find than each value is to check.
    try:
        size = len(json.dumps(values, ensure_ascii=False, separators=(",", ":")).encode())
    except UnicodeEncodeError:
        raise ValueError("text must be valid Unicode") from None
    except (TypeError, ValueError, RecursionError):
        _check_value(values, 1)  # It can say what is wrong.
        raise
    if size > limits.ATTRIBUTES_BYTES:
        raise ValueError(f"attributes are at most 16 KiB as JSON, and these are {size} bytes")
    _check_value(values, 1)
    return values


def _instant(value: object) -> datetime:
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(moment, datetime) and moment.tzinfo is not None:
            moment = moment.astimezone(UTC)
            # The first and last instants stand for infinity in the PostgreSQL driver.
            if 1 < moment.year < 9999 or (moment.microsecond == 0 and moment.year == 9999):
                return moment
    except (ValueError, OverflowError):
        pass
    raise ValueError("must be a time with its zone, such as 2031-01-01T00:00:00Z")


def format_instant(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def format_seconds(since_epoch: float) -> str:
    return format_instant(datetime.fromtimestamp(since_epoch, UTC))


Text = Annotated[str, StringConstraints(pattern=_TEXT_PATTERN, max_length=4096)]
PlainName = Annotated[str, StringConstraints(pattern=_ID_PATTERN, max_length=limits.ID_BYTES)]
Id = Annotated[str, StringConstraints(pattern=_ID_PATTERN), AfterValidator(within_id_limit)]
RoleName = Annotated[str, AfterValidator(_role_name)]
AnyRoleName = Annotated[str, StringConstraints(pattern=_ID_PATTERN, max_length=_LONGEST_CUSTOM_ROLE)]
CustomRoleName = Annotated[AnyRoleName, AfterValidator(_custom_role_name)]
ScopeName = Annotated[str, AfterValidator(_scope_name)]
ActionName = Annotated[Id, AfterValidator(_action_name)]
RelationName = Annotated[str, AfterValidator(lambda name: _word(name, "_-./"))]
AskedSubject = Annotated[str, StringConstraints(pattern=_ASKED_PATTERN), AfterValidator(_asked_subject)]
AskedResource = Annotated[str, StringConstraints(pattern=_RESOURCE_PATTERN)]
ResourceName = Annotated[AskedResource, AfterValidator(within_name_limit)]
HolderName = Annotated[str, StringConstraints(pattern=_HOLDER_PATTERN), AfterValidator(within_name_limit)]
GranteeName = Annotated[str, StringConstraints(pattern=_GRANTEE_PATTERN), AfterValidator(within_name_limit)]
MemberName = Annotated[str, StringConstraints(pattern=_MEMBER_PATTERN), AfterValidator(within_name_limit)]
Attributes = Annotated[dict[str, Any], AfterValidator(_attributes)]
Links = dict[Id, list[ResourceName]]
Instant = Annotated[datetime, BeforeValidator(_instant)]
