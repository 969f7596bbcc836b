"""A scheme's own copies of the system scheme's roles, and what the schemes give at one resource."""

from dataclasses import dataclass
from typing import Any

from app.errors import Conflict
from app.policy import cascade
from app.policy.compiled import BUILT_IN_ROLES, Policy
from app.policy.compiler import compile_policy
from app.policy.document import Entry, several
from app.policy.facts import Chain, ResourceFacts
from app.policy.faults import Faults
from app.policy.names import SYSTEM


@dataclass
class Attached:
    scheme: str
    resource: str


@dataclass
class Withheld(Attached):
    permissions: list[str]


@dataclass
class SlotInForce:
    scope: str
    slot: str
    role: str
    source: Attached
    """The scheme that names the role."""
    withheld: list[Withheld]
    permissions: list[str]
    """What the slot gives: the role's permissions, less those withheld."""


@dataclass
class InForce:
    resource: str
    scheme: str | None
    """The nearest one."""
    schemes: list[Attached]
    """Here and above, nearest first."""
    slots: list[SlotInForce]


def permission_names(policy: Policy, mask: int) -> list[str]:
    return sorted(permission.name for permission in policy.permissions_in(mask))


def in_force(policy: Policy, chain: Chain) -> InForce:
    """For a lower scope, a slot is shown as it would be on a child that has no scheme of its own."""
    here = chain[0]
    named = ((SYSTEM if resource.parent is None else resource.scheme, resource.name) for resource in chain)
    attached = [Attached(scheme, resource) for scheme, resource in named if scheme and scheme in policy.schemes]
    slots = []
    for scope, name in sorted({key for each in attached for key in policy.schemes[each.scheme].roles}):
        if scope not in policy.scopes[here.scope].here_and_below:
            continue
        start = chain if scope == here.scope else [ResourceFacts(scope, scope, here.name), *chain]
        role, withheld, met = cascade.resolve_slot(policy, start, name)
        if role is not None:
            takers = [
                Withheld(scheme.name, resource.name, permission_names(policy, mask))
                for scheme, resource in met
                if (mask := scheme.withholds.get((scope, name), 0) & role.permissions)
            ]
            source = Attached(met[-1][0].name, met[-1][1].name)
            given = permission_names(policy, role.permissions & ~withheld)
            slots.append(SlotInForce(scope, name, role.name, source, takers, given))
    return InForce(here.name, attached[0].scheme if attached else None, attached, slots)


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
