"""What makes a fact valid: it fits the policy, and all that it names exists."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import chain

from pydantic import BaseModel

from app.errors import Path
from app.policy import graphs, limits
from app.policy.compiler.compiled import Policy
from app.policy.document.models import Entry
from app.policy.edits.changes import RELATION_GRANTS, Key, Ref
from app.policy.edits.custom_roles import is_at_home
from app.policy.edits.relation_grants import resources_named
from app.policy.faults import Faults
from app.policy.names import (
    ANONYMOUS,
    AUTHENTICATED,
    GROUP,
    POSTGRES_PREFIXES,
    SYSTEM,
    USER,
    home_of,
    id_of,
    is_custom,
    login_of,
    scope_of,
)
from app.policy.relations.validity import grant_fault, is_ambiguous


def check_fit(policy: Policy, kind: str, key: Key, entry: Entry, path: Path, faults: Faults) -> None:
    """Does one fact fit the policy?"""
    if kind == "grants":
        _check_grant(policy, key, entry, path, faults)
    elif kind == RELATION_GRANTS:
        if fault := grant_fault(policy, key[0], key[1], key[2], entry.get("when"), entry.get("with")):
            faults.add((*path, fault[0]), fault[1])
    elif kind == "resources":
        _check_resource(policy, key[0], entry, path, faults)
    elif kind == "custom_roles":
        for lost in (name for name in entry["permissions"] if name not in policy.permissions):
            faults.add((*path, "permissions"), f"it holds the permission {lost!r}")
    elif kind == "users" and "user_type" in entry and entry["user_type"] not in policy.user_types:
        faults.unknown((*path, "user_type"), "user type", entry["user_type"], policy.user_types)


_HOLDERS = "must be user:ID, group:ID, authenticated or anonymous; only a relation is granted to other subjects"


def _holds_roles(subject: str) -> bool:
    return subject.startswith((USER, GROUP)) or subject in (AUTHENTICATED, ANONYMOUS)


def check_removable(before: Policy, after: Policy, ref: Ref, path: Path, faults: Faults) -> None:
    """To remove a grant that could never be stored is a slip, and must not pass for a revocation."""
    kind, key = ref
    if kind not in ("grants", RELATION_GRANTS) or _holds_roles(key[0]):
        return
    if key[2] in before.roles or is_custom(key[2]) or not (before.has_relations or after.has_relations):
        faults.add((*path, "subject"), _HOLDERS)
    elif (scope := scope_of(key[0])) not in before.scopes and scope not in after.scopes:
        faults.unknown((*path, "subject"), "kind of subject", scope, ["user", "group", *after.subject_scopes])


def _check_grant(policy: Policy, key: Key, entry: Entry, path: Path, faults: Faults) -> None:
    subject, resource, name = key
    role = policy.roles.get(name)
    if role is None and not is_custom(name):
        scope = policy.scopes.get(scope_of(resource))
        if scope and scope.relations:
            faults.unknown((*path, "role"), "role or relation", name, chain(scope.relations, policy.roles))
        else:
            faults.unknown((*path, "role"), "role", name, policy.roles)
    elif not _holds_roles(subject):
        faults.add((*path, "subject"), _HOLDERS)
    elif "when" in entry or "with" in entry:
        faults.add((*path, "when" if "when" in entry else "with"), "only the grant of a relation has a condition")
    elif role is None:
        return
    elif role.scheme_managed:
        faults.add((*path, "role"), f"the role {name!r} is scheme-managed: it is held only through a membership")
    elif not role.fits(scope_of(resource)):
        scopes = " or ".join(sorted(role.scopes or ()))
        faults.add((*path, "resource"), f"the role {name!r} is granted only at a {scopes}, not at {resource!r}")


def _check_resource(policy: Policy, name: str, entry: Entry, path: Path, faults: Faults) -> None:
    scope = policy.scopes.get(scope_of(name))
    parent = entry.get("parent", SYSTEM)
    if scope is None:
        faults.unknown(path, "scope", scope_of(name), policy.scopes)
    elif scope.name == SYSTEM:
        if name != SYSTEM or "parent" in entry or "scheme" in entry:
            faults.add(path, "the root scope has one resource, `system`, with no parent and the scheme `system`")
    elif scope_of(parent) not in scope.parents:
        scopes = " or ".join(sorted(scope.parents))
        message = f"the parent of a {scope.name} is a {scopes}, not {parent!r}"
        if "parent" not in entry:
            message = f"a {scope.name} needs a parent, which is a {scopes}"
        faults.add((*path, "parent"), message)
    if is_ambiguous(policy, name):
        faults.add(path, f"a `granted_to` names the scope {scope_of(name)}, so none of its ids is * or holds #")
    if "scheme" in entry:
        scheme = policy.schemes.get(entry["scheme"])
        if scheme is None:
            faults.unknown((*path, "scheme"), "scheme", entry["scheme"], policy.schemes)
        elif scheme.scopes is not None and scope_of(name) not in scheme.scopes:
            scopes = " or ".join(sorted(scheme.scopes))
            faults.add((*path, "scheme"), f"the scheme {scheme.name!r} is attached only to a {scopes}")
    for link, targets in entry.get("links", {}).items():
        for index, target in enumerate(targets):
            # A target need not be registered yet: until it is, it refuses.
            if scope_of(target) not in policy.scopes and not target.startswith(POSTGRES_PREFIXES):
                faults.unknown((*path, "links", link, index), "scope", scope_of(target), policy.scopes)


class ReferenceChecks:
    """Checks between facts, over the entries as they will be once the edit is made."""

    def __init__(
        self,
        entries: Mapping[str, Mapping[Key, Entry]],
        faults: Faults,
        removed: Mapping[Ref, Path],
        deleted_users: Collection[str],
    ) -> None:
        self.entries = entries
        self.faults = faults
        self.deleted_users = deleted_users
        self.removed = removed
        """What the document's `remove` names, and where."""

    def check_kept(self, facts: Iterable[tuple[str, Key, BaseModel, Path]]) -> None:
        """No fact is both written and removed, and no link is written to a resource that is removed."""
        for kind, key, given, path in facts:
            members = (("group_members", (key[0], member)) for member in getattr(given, "members", None) or ())
            for ref in ((kind, key), *members):
                if ref in self.removed:
                    self.faults.add(self.removed[ref], "the document both writes and removes this")
            for link, targets in (getattr(given, "links", None) or {}).items():
                for index, target in enumerate(targets):
                    self._refuse_removed((*path, "links", link, index), "resources", target)

    def _refuse_removed(self, path: Path, kind: str, name: str) -> bool:
        if removed := (kind, (name,)) in self.removed:
            self.faults.add(
                path, f"the document removes the {kind[:-1].replace('_', ' ')} {name!r}, and so cannot use it"
            )
        return removed

    def check_subject(self, path: Path, subject: str) -> None:
        if subject == f"{USER}*" and ("*",) not in self.entries["users"]:
            self.faults.add(path, f"unknown user {subject!r}; to give every user a role, grant it to `authenticated`")
            return
        if (
            subject.startswith(USER)
            and (user := id_of(subject)) in self.deleted_users
            and (user,) not in self.entries["users"]
        ):
            self.faults.add(path, f"the user {user!r} was deleted; PUT /users/{{id}}?revive=true brings them back")
            return
        for prefix, kind in ((USER, "users"), (GROUP, "groups")):
            missing = subject.startswith(prefix) and (id_of(subject),) not in self.entries[kind]
            if missing and not self._refuse_removed(path, kind, id_of(subject)):
                self.faults.unknown(path, prefix[:-1], id_of(subject), (name for (name,) in self.entries[kind]), prefix)

    def check_resource(self, path: Path, name: str) -> None:
        missing = name != SYSTEM and (name,) not in self.entries["resources"]
        if missing and not self._refuse_removed(path, "resources", name):
            self.faults.unknown(path, "resource", name, (other for (other,) in self.entries["resources"]))

    def check_relation_grant(self, path: Path, key: Key) -> None:
        """The resource of its subject need not be registered."""
        resource, *others = resources_named(key)
        self.check_subject((*path, "subject"), key[0])
        self.check_resource((*path, "resource"), resource)
        for name in others:
            self._refuse_removed((*path, "subject"), "resources", name)

    def check_custom_grant(self, path: Path, resource: str, role: str) -> None:
        """An unknown role gets no hint, as the names of others are not for every caller."""
        if (role,) not in self.entries["custom_roles"]:
            if not self._refuse_removed((*path, "role"), "custom_roles", role):
                self.faults.add((*path, "role"), f"unknown custom role {role!r}")
        elif not is_at_home(role, resource, self.entries["resources"]):
            message = f"the role {role!r} is granted only at {home_of(role)!r} or below, not at {resource!r}"
            self.faults.add((*path, "resource"), message)

    def check_usernames(self, ids: Collection[str], before: Mapping[Key, Entry], ids_are_given: bool) -> None:
        """Ids are compared exactly, so users who only have their ids may differ by case. A chosen username may not.

        Where `ids_are_given` elsewhere, a username that someone chose earlier must not keep out the user of that id.
        """
        users = self.entries["users"]
        if ids_are_given:
            users = {key: entry for key, entry in users.items() if "username" in entry or key in before}
        by_login: dict[str, list[str]] = {login_of(e["username"]): [] for e in users.values() if "username" in e}
        for (user,), entry in users.items():
            if (login := login_of(entry.get("username", user))) in by_login:
                by_login[login].append(user)
        for user in ids:
            if (user,) not in users or (
                (user,) in before and before[user,].get("username") == users[user,].get("username")
            ):
                continue
            alike = by_login.get(login_of(users[user,].get("username", user)), ())
            if len(alike) > 1:
                # Anyone may try a username for themselves, so only a user whom the edit names is named back.
                who = next((f"the user {other!r}" for other in alike if other != user and other in ids), "another user")
                self.faults.add(("users", user, "username"), f"{who} already has this username")

    def check_group_nesting(self, edited: Iterable[str]) -> None:
        inner = defaultdict(list)
        for group, member in self.entries["group_members"]:
            if member.startswith(GROUP):
                inner[group].append(id_of(member))
        nesting = graphs.walk([*edited, *inner], lambda group: inner.get(group, ()))
        for cycle in nesting.cycles:
            self.faults.add(("groups", cycle[0], "members"), f"groups nest in a cycle: {graphs.describe(cycle)}")
        for group, depth in nesting.depths.items():
            if depth == limits.NESTING + 1:
                self.faults.add(("groups", group, "members"), f"groups nest at most {limits.NESTING} deep")

    def check_tree(self, edited: list[str], heights: Mapping[str, int]) -> None:
        def parent(name: str) -> list[str]:
            entry = self.entries["resources"].get((name,), {})
            return [entry["parent"]] if "parent" in entry else []

        tree = graphs.walk(edited, parent)
        for cycle in tree.cycles:
            self.faults.add(("resources", cycle[0], "parent"), f"parents form a cycle: {graphs.describe(cycle)}")
        for name in () if tree.cycles else edited:
            if tree.depths[name] + heights.get(name, 0) > limits.NESTING:
                self.faults.add(("resources", name, "parent"), f"resources nest at most {limits.NESTING} deep")
