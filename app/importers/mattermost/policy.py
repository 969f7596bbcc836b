"""An export's roles and schemes, as entries laid over the preset."""

import hashlib

from app.importers.mattermost.export import Export, ExportedRole, ExportedScheme, SchemeRole
from app.importers.report import Report
from app.policy.compiler import presets
from app.policy.document.models import Entry
from app.policy.names import SYSTEM

PRESET = "mattermost"
MARK = "Imported from Mattermost."
"""Ends the description of each policy entry that an import wrote, and so may write again."""

SLOTS = ("guest", "user", "admin")
MODERATED = (
    "create_post",
    "add_reaction",
    "remove_reaction",
    "use_channel_mentions",
    *(f"manage_{kind}_channel_members" for kind in ("public", "private")),
    *(
        f"{verb}_bookmark_{kind}_channel"
        for verb in ("add", "edit", "delete", "order")
        for kind in ("public", "private")
    ),
)
"""All that a channel scheme decides. For the rest its stored roles are ignored, and the scheme above holds."""

UNKNOWN_PERMISSIONS = "Left out: permissions that the preset does not know"
ORPHANS = "Left out: roles that were deleted, or whose scheme was"
ASSUMED = "Assumed as in a fresh Mattermost: built-in roles that the export does not list"
EMPTY_SLOTS = "Given the least: slots of a scheme for which the export has no role"

_STEM_CHARACTERS = 48  # A role's name has 64, and the longest ending is `.playbook_member`.


def scheme_name(name: str) -> str:
    """Under its own name, a scheme called `system` would replace the one that holds everywhere."""
    return f"{PRESET}.{name}" if name == SYSTEM else name


def _copy_name(scheme: str, role: str) -> str:
    """Mattermost's own names for a scheme's roles are random, and change when it imports them."""
    stem = scheme_name(scheme)
    if len(stem) > _STEM_CHARACTERS or stem == "grantline":
        stem = f"{stem[: _STEM_CHARACTERS - 13]}-{hashlib.sha256(stem.encode()).hexdigest()[:12]}"
    return f"{stem}.{role}"


def _described(part: ExportedRole | ExportedScheme | SchemeRole) -> Entry:
    named = {"display_name": part.display_name} if part.display_name else {}
    return named | {"description": f"{part.description} {MARK}".strip()}


def archive_rule() -> Entry:
    writes = presets.policy_entries(PRESET)["scopes"]["channel"]["writes"]
    return {
        "description": f"An archived channel is read-only. {MARK}",
        "forbid": [f"channel.{action}" for action in writes],
        "when": "has(resource.archived) && resource.archived",
    }


class ImportedPolicy:
    def __init__(self, export: Export, report: Report) -> None:
        self._report = report
        self._preset = presets.policy_entries(PRESET)
        self._permissions = {
            action: f"{scope}.{action}"
            for scope, entry in self._preset["scopes"].items()
            for action in (*entry.get("reads", ()), *entry.get("writes", ()))
        }
        self.roles: dict[str, Entry] = {}
        self.schemes = {scheme_name(name): self._scheme(scheme) for name, scheme in export.schemes.items()}
        self._add_roles(export)

    def is_grantable(self, name: str) -> bool:
        entry = self.roles.get(name, self._preset["roles"].get(name))
        return entry is not None and not entry.get("scheme_managed")

    def _role(self, role: ExportedRole | SchemeRole, line: int, *, scheme_managed: bool) -> Entry:
        known = set()
        for action in role.permissions:
            if action in self._permissions:
                known.add(self._permissions[action])
            else:
                self._report.note(UNKNOWN_PERMISSIONS, action, line)
        return _described(role) | {"permissions": sorted(known), "scheme_managed": scheme_managed}

    def _add_roles(self, export: Export) -> None:
        built_in = self._preset["roles"]
        embedded = (
            s.role(scope, slot) for s in export.schemes.values() for scope in ("team", "channel") for slot in SLOTS
        )
        of_schemes = {role.name for role in embedded if role}
        for name, role in export.roles.items():
            if name in built_in and not role.is_deleted:
                # Mattermost calls system_user and its kin scheme-managed too, yet gives them to users directly.
                self.roles[name] = self._role(role, role.number, scheme_managed="scheme_managed" in built_in[name])
            elif role.is_deleted:
                self._report.note(ORPHANS, name, role.number)
                # Kept but emptied, or the preset's role of that name, or an earlier import's, would stand.
                managed = "scheme_managed" in built_in.get(name, ())
                self.roles[name] = self._role(SchemeRole(), role.number, scheme_managed=managed)
            elif not role.scheme_managed:
                self.roles[name] = self._role(role, role.number, scheme_managed=False)
            elif name not in of_schemes:
                self._report.note(ORPHANS, name, role.number)
        for name in sorted(built_in.keys() - export.roles.keys()):
            self._report.note(ASSUMED, name)

    def _slot_role(self, scheme: ExportedScheme, scope: str, slot: str) -> SchemeRole:
        role = scheme.role(scope, slot)
        if role is None:
            self._report.note(EMPTY_SLOTS, f"{scheme.name}: {scope} {slot}", scheme.number)
        return role or SchemeRole()

    def _scheme(self, scheme: ExportedScheme) -> Entry:
        entry = _described(scheme) | {"scope": scheme.scope}
        if scheme.scope == "channel":
            withholds = {}
            for slot in ("guest", "user"):
                kept = self._slot_role(scheme, "channel", slot).permissions
                withholds[slot] = sorted(self._permissions[action] for action in MODERATED if action not in kept)
            return entry | {"withholds": {"channel": {slot: taken for slot, taken in withholds.items() if taken}}}

        # Every slot gets a role of the scheme's own, the unexported ones of playbooks and runs too. An open slot
        # would fall to the system scheme, which may give more than this one did.
        roles: dict[str, dict[str, str]] = {}
        for scope, slots in self._preset["schemes"][SYSTEM]["roles"].items():
            for slot, original in slots.items():
                name = roles.setdefault(scope, {})[slot] = _copy_name(scheme.name, original)
                self.roles[name] = self._role(self._slot_role(scheme, scope, slot), scheme.number, scheme_managed=True)
        return entry | {"roles": roles}
