"""What an edit does to custom roles: how their permissions are stored, and which of their grants cannot stay."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from app.errors import Path
from app.policy import budget, limits
from app.policy.compiler.catalogue import Catalogue
from app.policy.compiler.compiled import Policy
from app.policy.document.models import Entry
from app.policy.edits.changes import Change, Key, Stored
from app.policy.faults import Faults
from app.policy.names import SYSTEM, home_of

_PERMISSION_COST = 300


class PermissionExpander:
    """A custom role's wildcards are expanded once, so that no later edit of the policy widens it."""

    def __init__(self, policy: Policy, faults: Faults) -> None:
        self._policy = policy
        self._faults = faults

    @cached_property
    def _catalogue(self) -> Catalogue:
        return Catalogue({}, self._faults, self._policy)

    def expanded(self, role: Entry, path: Path) -> Entry:
        path, known = (*path, "permissions"), len(self._faults.found)
        found = self._catalogue.resolve(path, list(role.get("permissions", ())))
        budget.spend(len(found) * _PERMISSION_COST)
        if not found and len(self._faults.found) == known:
            self._faults.add(path, "a custom role has at least one permission")
        return role | {"permissions": sorted(permission.name for permission in found)}


def permissions_added(change: Change) -> set[str]:
    before, after = (set(entry["permissions"] if entry else ()) for entry in (change.before, change.after))
    return after - before


def redefined(changes: Iterable[Change]) -> list[str]:
    """The custom roles that stay, with other permissions."""
    return [
        key[0]
        for kind, key, before, after in changes
        if kind == "custom_roles" and before and after and before["permissions"] != after["permissions"]
    ]


def lost_permissions(before: Policy, after: Policy) -> set[str]:
    if before.scopes is after.scopes:
        return set()
    declared = (each.name for scope in before.scopes.values() for each in scope.actions.values() if not each.relation)
    return {name for name in declared if name not in after.permissions or after.permissions[name].relation}


def is_at_home(role: str, resource: str, resources: Mapping[Key, Entry]) -> bool:
    """Whether the resource is the role's home or lies below it."""
    home = home_of(role)
    for _ in range(limits.NESTING + 1):  # Parents may form a cycle, which is a fault of its own.
        if resource == home:
            return True
        resource = resources.get((resource,), {}).get("parent", SYSTEM)
    return False


def carried_out(stored: Stored, resources: Mapping[Key, Entry]) -> Iterator[Key]:
    """The grants that moves take away from their role's home. `resources` are as they will be."""
    return (key for moved, key in stored.carried if not is_at_home(key[2], moved, resources))
