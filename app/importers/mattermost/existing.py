"""What the store already holds: whose accounts and entries an import must leave alone, and what outlasts it."""

from typing import Any

from app.errors import Conflict, Fault
from app.importers.mattermost.policy import MARK, PRESET
from app.importers.report import Report
from app.policy.compiler import presets
from app.policy.document.models import Entry
from app.policy.names import FIRST_ADMIN, SYSTEM, USER, id_of, login_of

ORIGIN = {"imported_from": PRESET}
"""The attribute of each user and resource that an import made, and so may write again."""

STALE_ACCESS = "NOT REMOVED: grants and memberships of imported users that this export does not have"
STALE_USERS = "NOT DEACTIVATED: imported users that this export does not have"

_CLASHES_LISTED = 20


def _is_imported(entry: Entry) -> bool:
    description: str = entry.get("description", "")
    return description.endswith(MARK) or entry.get("attributes", {}).get("imported_from") == PRESET


class Existing:
    """`stored` is the service's own export. With none, only the first admin is known to be there."""

    def __init__(self, stored: dict[str, Any] | None = None) -> None:
        self._stored = stored or {"users": {FIRST_ADMIN: {"admin": True}}}
        self._taken = {
            login_of(name)
            for user, entry in self._section("users").items()
            if not _is_imported(entry)
            for name in (user, entry.get("username", user))
        }

    def _section(self, section: str) -> dict[str, Entry]:
        entries: dict[str, Entry] = self._stored.get(section, {})
        return entries

    def entry(self, section: str, name: str) -> Entry:
        return self._section(section).get(name, {})

    def user_id(self, wanted: str) -> str:
        """Equal names don't make two accounts one person's. No Mattermost name has a slash, so this id is free."""
        apart = f"{PRESET}/{wanted}"
        if _is_imported(self.entry("users", apart)):
            return apart
        if _is_imported(self.entry("users", wanted)) or login_of(wanted) not in self._taken:
            return wanted
        if login_of(apart) in self._taken:
            raise Conflict(f"the users {wanted!r} and {apart!r} both exist and were not imported; use --user-prefix")
        return apart

    def earlier_roles(self) -> dict[str, Entry]:
        """Built-in roles as an earlier import left them, which the preset would widen again."""
        built_in = presets.policy_entries(PRESET)["roles"]
        return {
            name: entry for name, entry in self._section("roles").items() if name in built_in and _is_imported(entry)
        }

    def refuse_clashes(self, document: dict[str, Any], *, replace: bool) -> None:
        """Others may hold a role, or rely on a resource, that only happens to share its name with an imported one."""
        for name, scheme in document["schemes"].items():
            before = self.entry("schemes", name)
            if _is_imported(before) and before.get("scope") != scheme["scope"]:
                raise Conflict(f"the scheme {name!r} was imported for a {before.get('scope')}; its scope cannot change")
        preset = presets.policy_entries(PRESET)
        clashes = [
            f"{section[:-1]} {name!r}"
            for section in ("scopes", "roles", "schemes", "rules", "resources")
            for name, entry in self._section(section).items()
            if name in document.get(section, ()) or name in preset.get(section, ())
            if not _is_imported(entry) and entry != preset.get(section, {}).get(name)
        ]
        if clashes and not replace:
            faults = [Fault((), clash) for clash in clashes[:_CLASHES_LISTED]]
            listed = "".join(f"\n  {fault}" for fault in faults)
            raise Conflict(
                f"the import would take over entries that it did not make ({len(clashes):,}), so nothing was written. "
                f"Rename them, or pass --replace:{listed}",
                faults=faults,
            )

    def report_stale(self, document: dict[str, Any], report: Report) -> None:
        """A document only adds and replaces, so what Mattermost has since taken away is still here."""
        users = {user: entry for user, entry in self._section("users").items() if _is_imported(entry)}
        for user, entry in users.items():
            if user not in document["users"] and entry.get("active", True) and not entry.get("admin"):
                report.note(STALE_USERS, USER + user)

        def described(fact: Entry) -> str:
            return f"{fact['subject']}: {fact.get('role', 'a member')} at {fact.get('resource', SYSTEM)}"

        for section in ("grants", "memberships"):
            current = set(map(described, document[section]))
            for fact in self._stored.get(section, ()):
                is_ours = fact["subject"].startswith(USER) and id_of(fact["subject"]) in users
                if is_ours and described(fact) not in current:
                    report.note(STALE_ACCESS, described(fact))
