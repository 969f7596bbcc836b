"""Turns an edit into the exact changes that it makes, or refuses it whole.

Planning has two steps because the engine does no I/O: a `Plan` says which stored facts it `needs`, and is then
completed with them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from pydantic import BaseModel

from app.errors import Conflict, Fault, Path
from app.policy.compiler import presets
from app.policy.compiler.compiled import Policy
from app.policy.compiler.compiler import compile_policy
from app.policy.document.models import FACT_SECTIONS, POLICY_SECTIONS, Document, Entry, PolicyEntries
from app.policy.edits import custom_roles, relation_grants, unregistered
from app.policy.edits.changes import (
    FACT_KINDS,
    RELATION_GRANTS,
    STARTED_PRESETS,
    Change,
    Edit,
    Key,
    Needs,
    Ref,
    Stored,
    facts_removed,
    facts_written,
    shown_kind,
)
from app.policy.edits.fields import with_fields
from app.policy.edits.policy_size import require_within_limits
from app.policy.edits.validity import ReferenceChecks, check_fit, check_removable
from app.policy.faults import Faults
from app.policy.names import GROUP, SYSTEM, USER, home_of, id_of, is_custom, login_of

_NO_FACTS = Document()
_USES_LISTED = 20

# A stored fact can stop fitting only when an entry is removed or one of these fields changes.
_CONSTRAINS = {
    "scopes": ("resources", ("parent",)),
    "schemes": ("resources", ("scope",)),
    "roles": ("grants", ("scope", "scheme_managed")),
    "user_types": ("users", ()),
}


class Plan:
    def __init__(self, edit: Edit, policy: Policy, started_presets: set[str]) -> None:
        self.edit = edit
        self.policy_before = policy
        self.changes: list[Change] = []
        """All that the edit names, changed or not: a caller needs the right to make a write even if it is a repeat."""
        self._faults = Faults()
        self._in_use = Faults()
        self._document = edit.source.document
        self._starting = _NO_FACTS
        self._excluding: list[Ref] = []
        self._implied: list[Change] = []
        """Those that follow from another change, and need no right of their own."""

        preset = self._known_preset(("preset",), self._document.preset)
        self.policy = self._plan_policy(preset)
        self._start_presets(preset, started_presets)
        self._removed = {
            relation_grants.removed_as(policy, self.policy, ref): path for ref, path in facts_removed(self._document)
        }

    def _written(self, document: Document) -> Iterator[tuple[str, Key, BaseModel, Path]]:
        for kind, key, given, path in facts_written(document):
            yield relation_grants.kind_of(self.policy, kind, key), key, given, path

    def _known_preset(self, path: Path, name: str | None) -> str | None:
        if name is not None and name not in presets.names():
            self._faults.unknown(path, "preset", name, presets.names())
            # Without its preset nearly every name in a document is unknown, which would bury the one real fault.
            raise self.edit.source.refusal(self._faults.found)
        return name

    def _plan_policy(self, preset: str | None) -> Policy:
        sections = self._document.model_fields_set.union(kind for kind, _ in self.edit.removals)
        if not preset and not self.edit.prune and sections.isdisjoint(POLICY_SECTIONS):
            return self.policy_before
        before = self.policy_before.entries
        base: PolicyEntries = presets.policy_entries(preset) if preset else {}
        given = self._document.policy_entries()
        named = {section: base.get(section, {}) | given[section] for section in POLICY_SECTIONS}
        removed = [(section, key[0]) for section, key in self.edit.removals if section in POLICY_SECTIONS]
        if self.edit.prune:
            removed += [(section, name) for section in before for name in before[section] if name not in named[section]]
        if not removed and not any(named.values()):
            return self.policy_before

        entries = {section: before[section] | named[section] for section in POLICY_SECTIONS}
        for section, name in removed:
            entries[section].pop(name, None)
        if not self.edit.any_size:
            require_within_limits(before, entries)
        # The policy was sound, so where nothing is written a fault can only be a use of what is removed.
        only_removes = not self.edit.prune and not any(named.values())
        policy = compile_policy(entries, self._in_use if only_removes else self._faults, self.policy_before)
        written = [(section, name) for section in named for name in named[section]]
        for section, name in written + removed:
            self.changes.append(Change(section, (name,), before[section].get(name), policy.entries[section].get(name)))
        return policy

    def _start_presets(self, preset: str | None, started: set[str]) -> None:
        starting = {self._known_preset((STARTED_PRESETS,), name) or "" for name in self._document.started_presets}
        if preset and preset not in started | starting:
            document = presets.document(preset)
            if any(getattr(document, section) for section in FACT_SECTIONS):
                self._starting = document
                starting.add(preset)
        self.changes += [Change(STARTED_PRESETS, (name,), {} if name in started else None, {}) for name in starting]

    def add_faults(self, faults: Iterable[Fault]) -> None:
        """Faults that only the caller can find, to be listed with the rest."""
        for fault in faults:
            self._faults.add(fault.path, fault.message)

    def add_uses(self, uses: Iterable[Ref]) -> None:
        """Stored facts that name what the edit removes."""
        for kind, key in uses:
            message = "uses what the document removes" if self._removed else "uses it"
            self._in_use.add((shown_kind(kind), " ".join(key)), message)

    def add_exclusions(self, grants: Iterable[Ref]) -> None:
        """Grants that would go along with what the edit removes, though a `but not` rests on them."""
        self._excluding += grants

    @property
    def judged(self) -> list[Change]:
        """The changes for which the caller needs a right."""
        incidental = {*self.edit.incidental, *(change[:2] for change in self._implied)}
        return [change for change in self.changes if change[:2] not in incidental] if incidental else self.changes

    def needs(self) -> Needs:
        needs = Needs()
        keys = needs.keys

        def subject(name: str) -> None:
            if name.startswith((USER, GROUP)):
                keys["users" if name.startswith(USER) else "groups"].add((id_of(name),))

        for document in (self._starting, self._document):
            for kind, key, _, _ in self._written(document):
                keys[kind].add(key)
                if document is self._document:
                    needs.written[kind].add(key)
            needs.logins.update(login_of(user.username or name) for name, user in document.users.items())
            for name, group in document.groups.items():
                if "members" in group.model_fields_set:
                    needs.members_of.add(name)
                    for member in group.members or ():
                        subject(member)
            for name, resource in document.resources.items():
                if "parent" in resource.model_fields_set:
                    needs.placed.add(name)
                    needs.parents[name] = resource.parent or SYSTEM
                    keys["resources"].add((resource.parent or SYSTEM,))
        keys["resources"].update((home_of(name),) for (name,) in keys["custom_roles"])
        keys["custom_roles"].update((role,) for _, _, role in keys["grants"] if is_custom(role))
        needs.lost_permissions = custom_roles.lost_permissions(self.policy_before, self.policy)
        for holder, resource_name, *_ in keys["grants"] | keys["memberships"]:
            subject(holder)
            keys["resources"].add((resource_name,))
        for key in keys[RELATION_GRANTS]:
            subject(key[0])
            needs.maybe_new.update(relation_grants.resources_named(key))
        keys["resources"].update((name,) for name in needs.maybe_new)
        needs.subject_scopes = self.policy.subject_scopes - self.policy_before.subject_scopes
        keys["users"].update((user,) for user in self._document.deleted_users)
        for key in self.edit.joins:
            keys["group_members"].add(key)
            subject(GROUP + key[0])
            subject(key[1])
            needs.nesting |= key[1].startswith(GROUP)
        for kind, key in self.edit.removals + self.edit.incidental:
            if kind in FACT_KINDS:
                keys[kind].add(key)
                needs.written[kind].add(key)
                if kind == "resources" and needs.placed:
                    needs.placed.add(key[0])  # So that it adds nothing to the height of a resource that moves.
                elif kind == "custom_roles":
                    needs.grants_of.add(key[0])
        for change in self.changes:
            if relation_grants.may_strand(change):
                needs.samples.add(RELATION_GRANTS)
            if change.kind in _CONSTRAINS and change.before is not None:
                kind, fields = _CONSTRAINS[change.kind]
                if change.after is None or any(change.before.get(name) != change.after.get(name) for name in fields):
                    needs.samples.add(kind)
        return needs

    def possibly_deleted(self, needs: Needs, stored: Stored) -> set[str]:
        """The ids for which `complete` must know whether a deleted user had them."""
        named = needs.keys["users"] if self.policy.unregistered_users else ()
        absent = {key[0] for key in named if key not in stored.entries["users"] and key[0] not in self._document.users}
        return absent.union(self._document.deleted_users)

    def complete(self, stored: Stored) -> None:
        """Work out the changes to facts, and find the remaining faults. `confirm` raises them."""
        entries = {kind: dict(stored.entries[kind]) for kind in FACT_KINDS}
        facts = self._facts_to_write(stored)
        seen: dict[tuple[str, Key], Entry] = {}
        expander = custom_roles.PermissionExpander(self.policy, self._faults)
        for kind, key, given, path in facts:
            before = stored.entries[kind].get(key)
            after = entries[kind][key] = with_fields(before, given, key)
            if kind == "custom_roles":
                after = entries[kind][key] = expander.expanded(after, path)
            if (kind, key) not in seen:
                seen[kind, key] = after
                self.changes.append(Change(kind, key, before, after))
                check_fit(self.policy, kind, key, after, path, self._faults)
            elif seen[kind, key] != after:
                self._faults.add(path, f"this {kind[:-1]} is listed twice, with different values")
        self._replace_members(facts, stored, entries["group_members"])
        for kind, key in self.edit.removals + self.edit.incidental:
            if (kind, key) in seen:  # A fault. It stays for the checks of what is written.
                self.changes.append(Change(kind, key, stored.entries[kind].get(key), None))
            elif kind in FACT_KINDS:
                self.changes.append(Change(kind, key, entries[kind].pop(key, None), None))
        self._settle_custom_grants(stored, entries, seen)

        self._plan_unregistered(facts, stored, entries["users"])
        related = (key for kind, key in seen if kind == RELATION_GRANTS)
        registered = list(relation_grants.register_resources(self.policy, related, entries["resources"], self._removed))
        self._implied += registered
        self.changes += registered
        for ref, path in self._removed.items():
            check_removable(self.policy_before, self.policy, ref, path, self._faults)

        references = ReferenceChecks(entries, self._faults, self._removed, stored.deleted_users)
        if self._removed:
            references.check_kept(facts)
        self._check_references(facts, references, stored)
        for kind, key, entry in stored.samples:
            check_fit(self.policy, kind, key, entry, (shown_kind(kind), " ".join(key)), self._in_use)

    def _settle_custom_grants(
        self, stored: Stored, entries: dict[str, dict[Key, Entry]], written: dict[Ref, Entry]
    ) -> None:
        """Removes those that move away from their home, and refuses to leave one whose role is removed."""
        grants = entries["grants"]
        for key in custom_roles.carried_out(stored, entries["resources"]):
            if key in grants and ("grants", key) not in written:
                self.changes.append(Change("grants", key, grants.pop(key), None))
        if removed := {key[0] for kind, key in self.edit.removals if kind == "custom_roles"}:
            self.add_uses(islice((("grants", key) for key in grants if key[2] in removed), _USES_LISTED))

    def _facts_to_write(self, stored: Stored) -> list[tuple[str, Key, BaseModel, Path]]:
        facts = list(self._written(self._document))
        if starting := list(self._written(self._starting)):
            named = {(kind, key) for kind, key, _, _ in facts} | self._removed.keys()
            facts += [
                (kind, key, given, ("preset",))
                for kind, key, given, _ in starting
                if (kind, key) not in named and key not in stored.entries[kind]
            ]
        return facts

    def _plan_unregistered(
        self, facts: list[tuple[str, Key, BaseModel, Path]], stored: Stored, users: dict[Key, Entry]
    ) -> None:
        if self.policy.unregistered_users:
            deleted = stored.deleted_users.union(key[0] for kind, key in self._removed if kind == "users")
            self._implied += unregistered.register_named(facts, self.edit.joins, users, deleted)
            self._implied += unregistered.mark_removed(
                dict.fromkeys([*self.edit.removals, *self._removed]), self._document, stored
            )
        self.changes += (*self._implied, *unregistered.mark_listed(self._document, users, stored, self._faults))

    def _replace_members(
        self, facts: list[tuple[str, Key, BaseModel, Path]], stored: Stored, members: dict[Key, Entry]
    ) -> None:
        listed = {
            key[0]: getattr(given, "members", None) or []
            for kind, key, given, _ in facts
            if kind == "groups" and "members" in given.model_fields_set
        }
        wanted = dict.fromkeys((group, member) for group, names in listed.items() for member in names)
        for key in stored.entries["group_members"]:
            if key[0] in listed and key not in wanted:
                self.changes.append(Change("group_members", key, members.pop(key), None))
        for key in wanted | dict.fromkeys(self.edit.joins):
            self.changes.append(Change("group_members", key, members.get(key), {}))
            members[key] = {}

    def _check_references(
        self, facts: list[tuple[str, Key, BaseModel, Path]], references: ReferenceChecks, stored: Stored
    ) -> None:
        for kind, key, given, path in facts:
            if kind in ("grants", "memberships"):
                references.check_subject((*path, "subject"), key[0])
                references.check_resource((*path, "resource"), key[1])
                if kind == "grants" and is_custom(key[2]):
                    references.check_custom_grant(path, key[1], key[2])
            elif kind == RELATION_GRANTS:
                references.check_relation_grant(path, key)
            elif kind == "custom_roles":
                references.check_resource(path, home_of(key[0]))
            elif kind == "resources":
                references.check_resource((*path, "parent"), getattr(given, "parent", None) or SYSTEM)
            elif kind == "groups":
                for index, member in enumerate(getattr(given, "members", None) or ()):
                    references.check_subject((*path, "members", index), member)
        for group, member in self.edit.joins:
            references.check_subject(("groups", group), GROUP + group)
            references.check_subject(("groups", group, "members"), member)
        # An export that is restored may be of a store that had the setting once.
        ids_are_given = self.policy.unregistered_users or self.edit.any_size
        references.check_usernames(self._document.users, stored.entries["users"], ids_are_given)
        references.check_group_nesting(self._document.groups)
        references.check_tree(list(self._document.resources), stored.heights)

    def confirm(self) -> list[Change]:
        """The changes that make a difference. Raises if anything at all is wrong."""
        if self._faults.found or self.edit.source.faults:
            raise self.edit.source.refusal(self._faults.found)
        if self._in_use.found and self.edit.removals and not self._removed:
            kind, key = self.edit.removals[0]
            faults = list(dict.fromkeys(Fault(fault.path[:2], "uses it") for fault in self._in_use.found))
            heading = f"the {kind[:-1].replace('_', ' ')} {key[0]!r} is in use:"
            raise Conflict("\n".join([heading, *map(str, faults)]), code="in_use", faults=faults)
        if self._in_use.found:
            faults = [replace(fault, path=fault.path[:2]) for fault in self._in_use.found]
            listed = "\n".join(map(str, faults))
            raise Conflict(f"these stored facts would no longer be valid:\n{listed}", code="in_use", faults=faults)
        if self._excluding:
            faults = [Fault(("grants", " ".join(key)), "a `but not` rests on it") for _, key in self._excluding]
            heading = "these grants would go too, which may allow more; remove them first, or set `detach=true`:"
            raise Conflict("\n".join([heading, *map(str, faults)]), code="in_use", faults=faults)
        return [change for change in self.changes if change.is_effective]
