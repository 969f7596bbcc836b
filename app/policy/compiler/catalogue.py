"""The scopes and the permissions that they declare, and what a name or a wildcard in a policy stands for."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from app.errors import Path
from app.policy import graphs
from app.policy.compiler.compiled import GrantedRole, GrantPermission, Permission, Policy, Role, Rule, Scope, union
from app.policy.compiler.expressions import Granted, ScopeRelation
from app.policy.document.models import ScopeEntry, several
from app.policy.faults import Faults
from app.policy.names import GRANT, SYSTEM


class Catalogue:
    def __init__(self, entries: Mapping[str, ScopeEntry], faults: Faults, earlier: Policy | None) -> None:
        """With `earlier`, the scopes are that policy's, and so are the permissions until they are changed here."""
        self._faults = faults
        self.scopes: dict[str, Scope] = dict(earlier.scopes) if earlier else {}
        self.permissions: dict[str, Permission] = dict(earlier.permissions) if earlier else {}
        if earlier is None:
            for name, entry in {SYSTEM: ScopeEntry(), **entries}.items():
                self._add_scope(name, entry)
            self._link_scopes()
        self._index()

    def _index(self) -> None:
        self._declared = [permission for scope in self.scopes.values() for permission in scope.actions.values()]
        self._by_action: defaultdict[str, list[Permission]] = defaultdict(list)
        for permission in self._declared:
            self._by_action[permission.action].append(permission)

    def _add_scope(self, name: str, entry: ScopeEntry) -> None:
        if name == SYSTEM and (entry.parent != SYSTEM or entry.from_parent):
            self._faults.add(("scopes", name, "parent"), "the root scope has no parent")
        parents = frozenset(() if name == SYSTEM else several(entry.parent))
        scope = self.scopes[name] = Scope(name, parents, entry.defaults, tuple(entry.from_parent))
        for section, actions in (("reads", entry.reads), ("writes", entry.writes)):
            for index, action in enumerate(actions):
                if action in scope.actions:
                    self._faults.add(("scopes", name, section, index), f"the action {action!r} is declared twice")
                    continue
                permission = Permission(f"{name}.{action}", action, name, self._next_bit(), write=section == "writes")
                scope.actions[action] = self.permissions[permission.name] = permission
        for action in sorted(entry.relations):
            if action not in scope.actions:
                permission = Permission(f"{name}.{action}", action, name, self._next_bit(), write=True)
                scope.actions[action] = self.permissions[permission.name] = permission
            scope.actions[action].relation = scope.relations[action] = ScopeRelation(name, action, {}, Granted())

    def _next_bit(self) -> int:
        return 1 << len(self.permissions)

    def _link_scopes(self) -> None:
        unplaced = set()
        for scope in self.scopes.values():
            for parent in sorted(scope.parents - self.scopes.keys()):
                self._faults.unknown(("scopes", scope.name, "parent"), "scope", parent, self.scopes)
                unplaced.add(scope.name)
        for scope in self.scopes.values():
            above = graphs.walk([scope.name], lambda name: sorted(self.scopes[name].parents & self.scopes.keys()))
            for name in above.depths:
                self.scopes[name].here_and_below.add(scope.name)
            if SYSTEM not in above.depths and unplaced.isdisjoint(above.depths):
                cycle = graphs.describe(above.cycles[0])
                message = f"its parents form a cycle ({cycle}) that never reaches system; add a parent that does"
                self._faults.add(("scopes", scope.name, "parent"), message)

    def set_grant_permission(self, role: Role) -> None:
        before = self.permissions.get(GRANT + role.name)
        granted = GrantedRole(role.name, role.bit, role.scopes)
        permission = GrantPermission(granted, len(self._declared), before.forbids if before else [])
        self.permissions[permission.name] = permission

    def keep_grant_permissions(self, roles: Collection[str]) -> None:
        """Only those of these roles, and in their order."""
        kept = (*self._declared, *[self.permissions[GRANT + name] for name in roles])
        self.permissions = {permission.name: permission for permission in kept}

    def set_rules(self, allows: Mapping[str, list[Rule]], forbids: Mapping[str, list[Rule]]) -> None:
        """By permission. One whose rules change is replaced, with its scope, as an earlier policy may share both."""
        ruled = [name for name, permission in self.permissions.items() if permission.allows or permission.forbids]
        scopes = set()
        for name in {*ruled, *allows, *forbids}:
            permission, rules = self.permissions[name], (allows.get(name, []), forbids.get(name, []))
            if rules != (permission.allows, permission.forbids):
                self.permissions[name] = permission.with_rules(*rules)
                scopes.add(permission.scope)
        for scope in [scope for scope in self.scopes.values() if scope.name in scopes]:
            actions = {action: self.permissions[permission.name] for action, permission in scope.actions.items()}
            self.scopes[scope.name] = replace(scope, actions=actions)
        self._index()

    def writes(self, role_bits: int) -> int:
        """The permissions that write, which every `grant:ROLE` does."""
        declared = sum(permission.bit for permission in self._declared if permission.write)
        return declared | role_bits << len(self._declared)

    def by_name(self) -> dict[str, Permission]:
        return {action: found[0] for action, found in self._by_action.items() if len(found) == 1} | self.permissions

    def has_action(self, action: str) -> bool:
        return action in self._by_action or action in self.permissions

    def actions(self) -> Iterable[str]:
        return self._by_action

    def scope_set(self, path: Path, value: str | list[str] | None) -> frozenset[str] | None:
        if value is None:
            return None
        for name in several(value):
            if name not in self.scopes:
                self._faults.unknown(path, "scope", name, self.scopes)
        return frozenset(several(value))

    def resolve(self, path: Path, names: list[str], *, with_grants: bool = False) -> list[Permission]:
        """The permissions that `names` stand for. Short names in the list are rewritten in full.

        `with_grants` is for a forbid rule, which alone may list `grant:ROLE`, and alone matches a relation.
        """
        found: dict[str, Permission] = {}
        for index, name in enumerate(names):
            if name.startswith(GRANT) and not with_grants:
                self._faults.add((*path, index), f"only a forbid rule may list {name!r}; a role has `can_grant`")
            elif "*" in name:
                matches = self._wildcard((*path, index), name)
                found.update((match.name, match) for match in matches if with_grants or not match.relation)
            elif permission := self._named((*path, index), name):
                if permission.relation and not with_grants:
                    message = f"{permission.name} is a relation, which alone gives it; name a role in its expression"
                    self._faults.add((*path, index), message)
                    continue
                if name != permission.name:
                    names[index] = permission.name
                found[permission.name] = permission
        return list(found.values())

    def mask(self, path: Path, names: list[str]) -> int:
        return union(permission.bit for permission in self.resolve(path, names))

    def _named(self, path: Path, name: str) -> Permission | None:
        if name in self.permissions:
            return self.permissions[name]
        match self._by_action.get(name, []):
            case [only]:
                return only
            case []:
                candidates = self.permissions if "." in name or ":" in name else self._by_action
                self._faults.unknown(path, "permission", name, candidates)
            case [first, second, *_]:
                message = f"several scopes have {name!r}; did you mean {first.name!r}, {second.name!r} or '*.{name}'?"
                self._faults.add(path, message)
        return None

    def _wildcard(self, path: Path, pattern: str) -> Iterable[Permission]:
        if pattern == "*":
            return self._declared
        if pattern == f"{GRANT}*":
            return [match for match in self.permissions.values() if match.grants]
        scope, _, action = pattern.partition(".")
        if action == "*" and scope in self.scopes:
            return self.scopes[scope].actions.values()
        if scope == "*" and action in self._by_action:
            return self._by_action[action]
        if action == "*" and "*" not in scope:
            self._faults.unknown(path, "scope", scope, self.scopes)
        elif scope == "*" and "*" not in action:
            self._faults.unknown(path, "action", action, self._by_action)
        else:
            self._faults.add(path, f"{pattern!r} is no wildcard: write *, SCOPE.* or *.ACTION")
        return []
