"""A scheme's own copies of the system scheme's roles."""

from typing import Any

from app.errors import Conflict
from app.policy.compiler.compiled import BUILT_IN_ROLES, Policy
from app.policy.compiler.compiler import compile_policy
from app.policy.document.models import Entry, several
from app.policy.faults import Faults
from app.policy.names import SYSTEM


def own_roles(policy: Policy, scheme: str) -> list[str]:
    """The scheme-managed roles that a scheme names and that are called after it, as its copies are."""
    named = policy.schemes[scheme].roles.values() if scheme in policy.schemes else ()
    return sorted({role.name for role in named if role.scheme_managed and role.name.startswith(f"{scheme}.")})


def roles_going_with(policy: Policy, scheme: str) -> list[str]:
    """A deleted scheme's own roles. They all stay if the rest of the policy names any of them."""
    own = own_roles(policy, scheme)
    gone = {("schemes", scheme), *(("roles", name) for name in own)}
    rest = {
        section: {name: entry for name, entry in named.items() if (section, name) not in gone}
        for section, named in policy.entries.items()
    }
    faults = Faults()
    if own:
        compile_policy(rest, faults)
    return [] if faults.found else own


def with_copied_roles(policy: Policy, name: str, given: Entry) -> dict[str, Any]:
    """The sections that write a scheme whose open slots name copies of the system scheme's roles.

    A copy that the scheme already has is left as it is, so that a repeat undoes no later edit.
    """
    system = policy.entries["schemes"].get(SYSTEM)
    if system is None or name == SYSTEM:
        raise Conflict("copying roles needs a scheme called `system`, and another to copy them to")
    tops = [policy.scopes[top] for top in several(given.get("scope") or SYSTEM) if top in policy.scopes]
    roles = {scope: dict(slots) for scope, slots in (given.get("roles") or {}).items()}
    withholds = {scope: dict(slots) for scope, slots in (given.get("withholds") or {}).items()}
    copies: dict[str, str] = {}
    for (scope, slot), role in policy.schemes[SYSTEM].roles.items():
        if slot in roles.get(scope, ()) or not any(scope in top.here_and_below for top in tops):
            continue
        roles.setdefault(scope, {})[slot] = copies[role.name] = f"{name}.{role.name}"
        # The slot now ends at this scheme, and would otherwise gain what the system scheme takes out of it.
        if taken := system.get("withholds", {}).get(scope, {}).get(slot):
            slots = withholds.setdefault(scope, {})
            slots[slot] = list(dict.fromkeys([*slots.get(slot, ()), *taken]))

    kept = own_roles(policy, name)
    if clashes := sorted(copy for copy in copies.values() if copy in policy.roles and copy not in kept):
        raise Conflict(f"a copy would replace the role {clashes[0]!r}, which is not this scheme's", code="name_taken")
    written = {copy: _copy(policy, original, copies) for original, copy in copies.items() if copy not in kept}
    return {"roles": written, "schemes": {name: given | {"roles": roles, "withholds": withholds}}}


def _copy(policy: Policy, original: str, copies: dict[str, str]) -> Entry:
    if original in BUILT_IN_ROLES:
        return {"inherits": [original], "scheme_managed": True}
    entry: Entry = policy.entries["roles"][original]
    among_copies = {
        field: [copies.get(other, other) for other in names]
        for field in ("inherits", "can_grant")
        if (names := entry.get(field))
    }
    return entry | among_copies | {"scheme_managed": True}
