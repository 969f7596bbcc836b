"""Compiles roles: those that changed, and then their heirs."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from app.errors import Path
from app.policy import graphs, limits
from app.policy.compiler.catalogue import Catalogue
from app.policy.compiler.compiled import AUTHENTICATED_BIT, Policy, Role, union
from app.policy.document.models import Entry
from app.policy.faults import Faults
from app.policy.names import GRANT


class RoleCompiler:
    def __init__(self, catalogue: Catalogue, faults: Faults, earlier: Policy | None) -> None:
        self._catalogue = catalogue
        self._faults = faults
        self._earlier = earlier.roles if earlier else {}
        self.roles = dict(self._earlier)
        self.bits = earlier.role_bits if earlier else AUTHENTICATED_BIT
        self.removed_bits = 0
        self.same_names = True

    def named(self, path: Path, name: str) -> Role | None:
        if name not in self.roles:
            self._faults.unknown(path, "role", name, self.roles)
        return self.roles.get(name)

    def compile(self, entries: Mapping[str, Entry], changed: Collection[str]) -> None:
        if removed := self.roles.keys() - entries.keys():
            self.removed_bits = union(self.roles[name].bit for name in removed)
            self.bits ^= self.removed_bits
            changed = [name for name, entry in entries.items() if name in changed or _names_any(entry, removed)]
        for name in changed:
            self._declare(name, entries)
        if removed or len(self.roles) != len(self._earlier):
            self.same_names = False
            self.roles = {name: self.roles[name] for name in entries}
            self._catalogue.keep_grant_permissions(entries)
        for name in changed:
            self._resolve(self.roles[name], entries[name])
        self._inherit(self._with_heirs(changed))

    def _declare(self, name: str, entries: Mapping[str, Entry]) -> None:
        """A role keeps its bit, so that the masks that have it stay true. A new one takes the lowest that is free."""
        entry = entries[name]
        bit = self.roles[name].bit if name in self.roles else 1 << (self.bits ^ (self.bits + 1)).bit_length() - 1
        self.bits |= bit
        scopes = self._catalogue.scope_set(("roles", name, "scope"), entry.get("scope"))
        inherits = tuple(parent for parent in entry.get("inherits", ()) if parent in entries)
        self.roles[name] = Role(name, bit, scopes, entry.get("scheme_managed", False), inherits)
        self._catalogue.set_grant_permission(self.roles[name])

    def _resolve(self, role: Role, entry: Entry) -> None:
        path = ("roles", role.name)
        role.own_permissions = self._catalogue.mask((*path, "permissions"), entry.get("permissions", []))
        if "can_define" in entry:
            role.own_can_define = self._catalogue.mask((*path, "can_define"), entry["can_define"])
        for index, other in enumerate(entry.get("can_grant", ())):
            if self.named((*path, "can_grant", index), other):
                role.own_permissions |= self._catalogue.permissions[GRANT + other].bit
        for index, parent in enumerate(entry.get("inherits", ())):
            self.named((*path, "inherits", index), parent)

    def _with_heirs(self, changed: Collection[str]) -> dict[str, Role]:
        """Each heir is replaced with a copy that has yet to inherit."""
        stale = {name: self.roles[name] for name in changed}
        waiting = [name for name in changed if name in self._earlier]
        heirs: defaultdict[str, list[Role]] = defaultdict(list)
        for role in self.roles.values() if waiting else ():
            for parent in role.inherits:
                heirs[parent].append(role)
        while waiting:
            for heir in heirs.get(waiting.pop(), ()):
                if (name := heir.name) not in stale:
                    stale[name] = Role(
                        name, heir.bit, heir.scopes, heir.scheme_managed, heir.inherits, heir.own_permissions
                    )
                    stale[name].own_can_define = heir.own_can_define
                    waiting.append(name)
        self.roles |= stale
        return stale

    def _inherit(self, stale: dict[str, Role]) -> None:
        inheritance = graphs.walk(stale, lambda name: filter(stale.__contains__, stale[name].inherits))
        for cycle in inheritance.cycles:
            self._faults.add(("roles", cycle[0], "inherits"), f"roles inherit in a cycle: {graphs.describe(cycle)}")
        for name in inheritance.depths:
            role = stale[name]
            permissions, roles, depth = role.own_permissions, role.bit, 0
            role.can_define = role.own_can_define
            for parent_name in role.inherits:
                parent = self.roles[parent_name]
                permissions = permissions | parent.permissions if permissions else parent.permissions
                roles |= parent.roles
                if parent.can_define:
                    role.can_define = union((role.can_define, parent.can_define))
                depth = max(depth, parent.depth)
            role.permissions, role.roles, role.depth = permissions, roles, depth + 1
            if depth == limits.NESTING:
                self._faults.add(("roles", name, "inherits"), f"roles nest at most {limits.NESTING} deep")


def _names_any(entry: Entry, roles: set[str]) -> bool:
    return not (roles.isdisjoint(entry.get("inherits", ())) and roles.isdisjoint(entry.get("can_grant", ())))
