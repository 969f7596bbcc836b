"""An export's teams, channels, users and memberships, joined with its policy into one document."""

import hashlib
from typing import Any

from app.errors import Fault, InvalidDocument
from app.importers.mattermost.existing import ORIGIN, Existing
from app.importers.mattermost.export import DirectChannel, Export, ExportedMembership, ExportedUser, Team
from app.importers.mattermost.policy import PRESET, SLOTS, ImportedPolicy, archive_rule, scheme_name
from app.importers.report import Report
from app.policy import limits
from app.policy.document.models import VERSION, Entry
from app.policy.names import SYSTEM, USER

RENAMED = "Given another id: users whose name an account in Grantline already has"
ADMINS = "Left alone: imported users who have since been made admins of Grantline"
TEAMLESS = "Left out: archived teams, and channels whose team is not in the export"
DANGLING = "Left out: memberships whose team, channel or user is not in the export"
UNGRANTABLE = "Left out: roles given to a user that are unknown, or that only a scheme gives"
GUESTS = "Kept as guests only: memberships that are a guest's and a user's at once"
SLOTLESS = "Left out: memberships that are not a guest's, a user's or an admin's"

_DIRECT = "direct:"


def convert(export: Export, existing: Existing, report: Report, user_prefix: str = "") -> dict[str, Any]:
    return _Conversion(export, existing, report, user_prefix).document()


class _Conversion:
    def __init__(self, export: Export, existing: Existing, report: Report, user_prefix: str) -> None:
        self._export = export
        self._existing = existing
        self._report = report
        self._ids = {name: existing.user_id(user_prefix + name) for name in export.users}
        self._user_prefix = user_prefix
        self._policy = ImportedPolicy(export, report)
        self._faults: list[Fault] = []
        self._users: dict[str, Entry] = {}
        self._resources: dict[str, Entry] = {}
        self._grants: dict[tuple[str, str, str], Entry] = {}
        self._memberships: dict[tuple[str, str], Entry] = {}

    def document(self) -> dict[str, Any]:
        export = self._export
        for team in export.teams.values():
            if team.is_deleted:
                self._report.note(TEAMLESS, team.key, team.number)
            else:
                self._add_resource("team", team, SYSTEM)
        for channel in export.channels.values():
            if f"team:{channel.team}" in self._resources:
                self._add_resource("channel", channel, f"team:{channel.team}")
            else:
                self._report.note(TEAMLESS, channel.key, channel.number)
        for user in export.users.values():
            self._add_user(user)
        for direct in export.direct_channels.values():
            self._add_direct_channel(direct)
        if self._faults:
            raise InvalidDocument(sorted(self._faults, key=lambda fault: fault.line or 0)[: limits.FAULTS_LISTED])
        any_archived = any(line.is_deleted for line in (*export.channels.values(), *export.direct_channels.values()))
        return {
            "version": VERSION,
            "preset": PRESET,
            "roles": self._existing.earlier_roles() | self._policy.roles,
            "schemes": self._policy.schemes,
            "rules": {f"{PRESET}.archived": archive_rule()} if any_archived else {},
            "users": self._users,
            "resources": self._resources,
            "grants": list(self._grants.values()),
            "memberships": list(self._memberships.values()),
        }

    def _attributes(self, resource: str, **own: object) -> Entry:
        """A document replaces attributes whole, so those that were added in Grantline are written back."""
        stored = self._existing.entry("resources", resource).get("attributes", {})
        return {**stored, **own, **ORIGIN}

    def _add_resource(self, scope: str, line: Team, parent: str) -> None:
        scheme = self._export.schemes.get(line.scheme)
        if line.scheme and (scheme is None or scheme.scope != scope):
            problem = f"is for a {scheme.scope}" if scheme else "is not in the export; export roles and schemes too"
            message = f"the scheme {line.scheme[:80]!r} {problem}. Without it, members could get more than they have"
            self._faults.append(Fault((scope, "scheme"), message, self._export.file, line.number))
        name = f"{scope}:{line.key}"
        self._resources[name] = {
            "parent": parent,
            "scheme": scheme_name(line.scheme) if line.scheme else None,
            "attributes": self._attributes(
                name, display_name=line.display_name, type=line.type, archived=line.is_deleted
            ),
        }

    def _add_user(self, user: ExportedUser) -> None:
        user_id = self._ids[user.username]
        stored = self._existing.entry("users", user_id)
        if stored.get("admin"):
            return self._report.note(ADMINS, user_id, user.number)
        if user_id != self._user_prefix + user.username:
            self._report.note(RENAMED, f"{user.username} is {USER}{user_id}", user.number)
        fields = {"full_name": f"{user.first_name} {user.last_name}".strip(), "email": user.email}
        entry: Entry = {name: value for name, value in fields.items() if value}
        if not stored:
            entry["attributes"] = dict(ORIGIN)
        if user.is_deleted:  # Never set to true, which would revive someone who was deactivated in Grantline.
            entry["active"] = False
        self._users[user_id] = entry

        self._grant(user, SYSTEM, user.roles.split())
        for team in user.teams:
            self._join(user, "team", team.name, team)
            for channel in team.channels:
                self._join(user, "channel", f"{team.name}/{channel.name}", channel)
        return None

    def _grant(self, user: ExportedUser, resource: str, roles: list[str]) -> None:
        subject = USER + self._ids[user.username]
        for role in roles:
            if self._policy.is_grantable(role):
                self._grants[subject, resource, role] = {"subject": subject, "role": role, "resource": resource}
            else:
                self._report.note(UNGRANTABLE, f"{role}, of {user.username} at {resource}", user.number)

    def _join(self, user: ExportedUser, scope: str, key: str, membership: ExportedMembership) -> None:
        resource = f"{scope}:{key}"
        if resource not in self._resources:
            self._report.note(DANGLING, f"{user.username} at {resource}", user.number)
        elif membership.roles is None:
            self._fill_slots(user, resource, [_usual_slot(user)], user.number)
        else:
            # The three flags are written as the built-in roles' names, whatever scheme is in force.
            roles = membership.roles.split()
            flags = {f"{scope}_{slot}": slot for slot in SLOTS}
            self._fill_slots(user, resource, [slot for flag, slot in flags.items() if flag in roles], user.number)
            self._grant(user, resource, [role for role in roles if role not in flags])

    def _fill_slots(self, user: ExportedUser, resource: str, slots: list[str], line: int) -> None:
        if not slots:
            return self._report.note(SLOTLESS, f"{user.username} at {resource}", line)
        if "guest" in slots and len(slots) > 1:
            self._report.note(GUESTS, f"{user.username} at {resource}", line)
            slots = ["guest"]
        subject = USER + self._ids[user.username]
        entry = {"subject": subject, "resource": resource, "slots": slots}
        if self._memberships.setdefault((subject, resource), entry) != entry:
            message = f"{user.username} is a member of {resource} twice, with different roles"
            self._faults.append(Fault((), message, self._export.file, line))
        return None

    def _add_direct_channel(self, direct: DirectChannel) -> None:
        fits = len((_DIRECT + direct.key).encode()) <= limits.ID_BYTES
        resource = f"channel:{_DIRECT}{direct.key if fits else hashlib.sha256(direct.key.encode()).hexdigest()}"
        self._resources[resource] = {"attributes": self._attributes(resource, archived=direct.is_deleted)}
        for person in direct.people:
            user = self._export.users.get(person.username)
            flags = {slot: getattr(person, f"scheme_{slot}") for slot in SLOTS}
            if user is None:
                self._report.note(DANGLING, f"{person.username} at {resource}", direct.number)
            elif self._ids[user.username] in self._users:
                unsaid = all(flag is None for flag in flags.values())
                slots = [_usual_slot(user)] if unsaid else [slot for slot, flag in flags.items() if flag]
                self._fill_slots(user, resource, slots, direct.number)


def _usual_slot(user: ExportedUser) -> str:
    return "guest" if "system_guest" in user.roles.split() else "user"
