"""What the schemes give at one resource."""

from dataclasses import dataclass

from app.policy.compiler.compiled import Policy
from app.policy.engine import cascade
from app.policy.engine.facts import Chain, ResourceFacts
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
