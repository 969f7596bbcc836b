"""Refuses a policy that would take far more memory to compile than its text suggests.

Every role and permission has a bit in masks that each role holds, every scope knows all those below it, and a wildcard
is expanded wherever it stands. Each of these grows as a square.
"""

from collections import Counter
from collections.abc import Iterator

from app.errors import TooLarge
from app.policy.document.models import PolicyEntries
from app.policy.names import GRANT

_LIMITS = {
    "scopes": 2000,
    "roles and permissions together": 25_000,
    "roles": 12_000,
    "permissions that its wildcards stand for": 10**7,
}


def _listed_permissions(entries: PolicyEntries) -> Iterator[str]:
    for role in entries["roles"].values():
        yield from role.get("permissions", ())
    for rule in entries["rules"].values():
        yield from (*rule.get("allow", ()), *rule.get("forbid", ()))
    for scheme in entries["schemes"].values():
        for slots in scheme.get("withholds", {}).values():
            for withheld in slots.values():
                yield from withheld


def _sizes(entries: PolicyEntries) -> tuple[int, ...]:
    """In the order of `_LIMITS`."""
    matches = Counter({f"{GRANT}*": len(entries["roles"])})
    for name, scope in entries["scopes"].items():
        for action in (*scope.get("reads", ()), *scope.get("writes", ())):
            matches.update(("*", f"{name}.*", f"*.{action}"))
    expanded = sum(matches[name] for name in _listed_permissions(entries) if "*" in name)
    return len(entries["scopes"]), len(entries["roles"]) + matches["*"], len(entries["roles"]), expanded


def require_within_limits(before: PolicyEntries, after: PolicyEntries) -> None:
    """A stored policy that is already past a limit can still be edited, so long as it grows no further past it."""
    for position, ((what, limit), size) in enumerate(zip(_LIMITS.items(), _sizes(after), strict=True)):
        if size > limit and size > _sizes(before)[position]:
            raise TooLarge(f"a policy has at most {limit:,} {what}, and this one would have {size:,}")
