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
    "roles and permissions together": 40_000,
    "permissions that its wildcards stand for": 10**7,
    "MB of compiled sets of roles and permissions": 100,
}
_BITS_PER_MB = 7_500_000  # Python keeps 30 bits in four bytes.


def _listed_permissions(entries: PolicyEntries) -> Iterator[str]:
    for role in entries["roles"].values():
        yield from (*role.get("permissions", ()), *role.get("can_define", ()))
    for rule in entries["rules"].values():
        yield from (*rule.get("allow", ()), *rule.get("forbid", ()))
    for scheme in entries["schemes"].values():
        for slots in scheme.get("withholds", {}).values():
            for withheld in slots.values():
                yield from withheld


def _mask_bits(entries: PolicyEntries, permissions: int) -> int:
    """An upper bound that holds whichever bit a role has, so that it does not depend on the order of edits."""
    roles = len(entries["roles"])
    granting = any("can_grant" in role for role in entries["roles"].values())
    defining = any("can_define" in role for role in entries["roles"].values())
    bits = (roles**2 + permissions**2) // 2
    for role in entries["roles"].values():
        if "can_grant" in role:
            bits += permissions + roles
        elif "permissions" in role:
            bits += permissions
        if "inherits" in role:
            bits += roles + permissions + roles * granting + permissions * defining
        if "can_define" in role:
            bits += permissions
    for rule in entries["rules"].values():
        required = (any_of for key in ("requires", "holders", "unless") for any_of in rule.get(key, ()))
        bits += roles * sum(isinstance(any_of, list) for any_of in required)
    for scheme in entries["schemes"].values():
        bits += permissions * sum(map(len, scheme.get("withholds", {}).values()))
    return bits


def _sizes(entries: PolicyEntries) -> tuple[int, ...]:
    """In the order of `_LIMITS`."""
    matches = Counter({f"{GRANT}*": len(entries["roles"])})
    for name, scope in entries["scopes"].items():
        for action in {*scope.get("reads", ()), *scope.get("writes", ()), *scope.get("relations", ())}:
            matches.update(("*", f"{name}.*", f"*.{action}"))
    expanded = sum(matches[name] for name in _listed_permissions(entries) if "*" in name)
    megabytes = _mask_bits(entries, matches["*"]) // _BITS_PER_MB
    return len(entries["scopes"]), len(entries["roles"]) + matches["*"], expanded, megabytes


def require_within_limits(before: PolicyEntries, after: PolicyEntries) -> None:
    """A stored policy that is already past a limit can still be edited, so long as it grows no further past it."""
    for position, ((what, limit), size) in enumerate(zip(_LIMITS.items(), _sizes(after), strict=True)):
        if size > limit and size > _sizes(before)[position]:
            raise TooLarge(f"a policy has at most {limit:,} {what}, and this one would have {size:,}")
