"""The lines of a bulk export that bear on access. Every other field, passwords among them, is dropped as it is read."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field, ValidationError, model_validator

from app.errors import Fault, InvalidDocument, TooLarge
from app.importers.report import Report
from app.policy import limits
from app.policy.faults import reword
from app.policy.names import RoleName, Text

SKIPPED = "Skipped: lines that say nothing about access"

_NAME_BYTES = 200
_FAULTS_LISTED = 50
_OBJECT_BYTES = 30
"""The least by which an object of the export grows in the document."""


def _name(name: str) -> str:
    # Names are joined with these two characters, so one that held them could pass for another.
    if not name.isprintable() or not 0 < len(name.encode()) <= _NAME_BYTES or set(name) & set("/, "):
        raise ValueError(f"a name is 1 to {_NAME_BYTES} bytes, with no space, `/`, `,` or control character")
    return name


def _undotted(name: str) -> str:
    if "." in name:
        raise ValueError("a Mattermost role or scheme has no `.` in its name")
    return name


ExportedName = Annotated[str, AfterValidator(_name)]
PolicyName = Annotated[RoleName, AfterValidator(_undotted)]
ExportedText = Annotated[Text, Field(max_length=1024)]


class _Part(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _as_mattermost_reads(cls, value: Any) -> Any:
        """A null is absent, and a key's letter case doesn't count."""
        if isinstance(value, dict):
            return {key.lower(): inner for key, inner in value.items() if inner is not None}
        return value

    def meaning(self) -> frozenset[tuple[str, object]]:
        """Equal for two parts that say the same: every list in an export is a set, as are the words of `roles`."""
        return frozenset((name, _meaning(name, value)) for name, value in self._said().items())

    def _said(self) -> dict[str, Any]:
        return dict(self)


def _meaning(name: str, value: object) -> object:
    if isinstance(value, list):
        return frozenset(_meaning(name, item) for item in value)
    if name == "roles" and isinstance(value, str):
        return frozenset(value.split())
    return value.meaning() if isinstance(value, _Part) else value


class Line(_Part):
    number: int = Field(0, exclude=True)
    # Users spell it one way and channels the other. Either is honoured on both.
    delete_at: int = 0
    deleted_at: int = 0

    @property
    def is_deleted(self) -> bool:
        return bool(self.delete_at or self.deleted_at)

    @property
    def key(self) -> str:
        raise NotImplementedError

    def _said(self) -> dict[str, Any]:
        return super()._said() | {"number": None, "delete_at": None, "deleted_at": self.is_deleted}


class _Named(Line):
    name: ExportedName
    display_name: ExportedText = ""

    @property
    def key(self) -> str:
        return self.name


class SchemeRole(_Part):
    name: str = ""
    display_name: ExportedText = ""
    description: ExportedText = ""
    permissions: list[str] = []


class ExportedRole(_Named):
    name: PolicyName
    description: ExportedText = ""
    permissions: list[str] = []
    scheme_managed: bool = False


class ExportedScheme(_Named):
    name: PolicyName
    description: ExportedText = ""
    scope: Literal["team", "channel"]
    default_team_admin_role: SchemeRole | None = None
    default_team_user_role: SchemeRole | None = None
    default_team_guest_role: SchemeRole | None = None
    default_channel_admin_role: SchemeRole | None = None
    default_channel_user_role: SchemeRole | None = None
    default_channel_guest_role: SchemeRole | None = None

    def role(self, scope: str, slot: str) -> SchemeRole | None:
        role: SchemeRole | None = getattr(self, f"default_{scope}_{slot}_role", None)
        return role


class Team(_Named):
    type: ExportedText = ""
    scheme: str = ""


class Channel(Team):
    team: ExportedName

    @property
    def key(self) -> str:
        return f"{self.team}/{self.name}"


class ExportedMembership(_Part):
    name: ExportedName
    roles: str | None = None


class TeamMembership(ExportedMembership):
    channels: list[ExportedMembership] = []


class ExportedUser(Line):
    username: ExportedName
    email: ExportedText = ""
    first_name: ExportedText = ""
    last_name: ExportedText = ""
    roles: str = "system_user"
    teams: list[TeamMembership] = []

    @property
    def key(self) -> str:
        return self.username


class Participant(_Part):
    username: ExportedName
    scheme_guest: bool | None = None
    scheme_user: bool | None = None
    scheme_admin: bool | None = None


class DirectChannel(Line):
    members: list[ExportedName] = []
    participants: list[Participant] = []

    @property
    def people(self) -> list[Participant]:
        return self.participants or [Participant(username=name) for name in self.members]

    @property
    def key(self) -> str:
        return ",".join(sorted({person.username for person in self.people}))

    def _said(self) -> dict[str, Any]:
        return super()._said() | {"members": None, "participants": self.people}


@dataclass
class Export:
    """Each kind of line by name, which is how they refer to each other."""

    file: str
    roles: dict[str, ExportedRole] = field(default_factory=dict)
    schemes: dict[str, ExportedScheme] = field(default_factory=dict)
    teams: dict[str, Team] = field(default_factory=dict)
    channels: dict[str, Channel] = field(default_factory=dict)
    users: dict[str, ExportedUser] = field(default_factory=dict)
    direct_channels: dict[str, DirectChannel] = field(default_factory=dict)


_MODELS: dict[str, type[Line]] = {
    "role": ExportedRole,
    "scheme": ExportedScheme,
    "team": Team,
    "channel": Channel,
    "user": ExportedUser,
    "direct_channel": DirectChannel,
}


def too_large(file: str) -> TooLarge:
    return TooLarge(
        f"{file}: its users, channels and memberships come to more than the {limits.DOCUMENT_BYTES >> 20} MiB of one "
        "document, so nothing was written. Split the user lines over several files, each with all the other lines"
    )


def gather(values: Iterable[tuple[int, Any]], file: str, report: Report) -> Export:
    """Keeps only what a document needs, so memory is bounded by a document's limit and not by the posts."""
    export = Export(file)
    faults: list[Fault] = []
    kept_bytes = 0
    begun = False
    for number, value in values:
        if len(faults) >= _FAULTS_LISTED:
            faults.append(Fault((), "reading stopped here", file, number))
            break
        kind = value.get("type") if isinstance(value, dict) else None
        if kind == "version" or not begun:
            if kind != "version" or value.get("version") not in (1, "1"):
                message = 'a Mattermost bulk export starts with the line {"type":"version","version":1}'
                raise InvalidDocument([*faults, Fault((), message, file, number)])
            begun = True
        elif not isinstance(kind, str):
            faults.append(Fault((), "each line is an object with a `type`", file, number))
        elif (kind := kind.strip().lower()) not in _MODELS:
            # Skipping a role line for a slip in its type would leave the preset's role, which may give more.
            if held := next((name for name in _MODELS if isinstance(value.get(name), dict)), None):
                faults.append(Fault(("type",), f"is {kind[:80]!r}, but the line holds a {held}", file, number))
            report.note(SKIPPED, kind, number)
        else:
            try:
                line = _MODELS[kind].model_validate(value.get(kind))
            except ValidationError as error:
                fault = reword(error.errors(include_input=False)[0])
                faults.append(Fault((kind, *fault.path), fault.message, file, number))
                continue
            line.number = number
            first = getattr(export, f"{kind}s").setdefault(line.key, line)
            if first is line:
                kept = repr(line.model_dump(exclude_defaults=True))
                kept_bytes += len(kept) + _OBJECT_BYTES * kept.count("{")
            elif first.meaning() != line.meaning():
                faults.append(Fault((kind,), f"{line.key!r} is on line {first.number} too, and differs", file, number))
            if kept_bytes > limits.DOCUMENT_BYTES:
                raise too_large(file)
    if not begun:
        faults.append(Fault((), "the export is empty", file))
    if faults:
        raise InvalidDocument(faults)
    return export
