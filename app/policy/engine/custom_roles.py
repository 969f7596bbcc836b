"""Who manages which custom roles: whoever holds, at the home, roles whose `can_define` covers the permissions."""

from collections.abc import Iterable

from app.policy.compiler.compiled import union
from app.policy.engine import cascade
from app.policy.engine.cascade import RoleSource
from app.policy.engine.facts import Chain, SubjectFacts, World
from app.policy.names import home_of, is_custom


def granted_to(holders: Iterable[SubjectFacts]) -> set[str]:
    """The custom roles that they hold anywhere, for a reader of all their grants to load at once."""
    return {role for holder in holders for grants in holder.grants.values() for role, _ in grants if is_custom(role)}


def chain_of_home(role: str, chain: Chain) -> Chain:
    """The part of a chain from the role's home upwards. Empty where the role cannot be granted."""
    home = home_of(role)
    return next((chain[level:] for level, resource in enumerate(chain) if resource.name == home), [])


def defining_sources(world: World, holders: list[SubjectFacts], home: Chain, now: float) -> list[RoleSource]:
    sources = cascade.sources(world, holders, home) if home else ()
    return [source for source in sources if source.role.can_define and now < source.expires]


def definable(world: World, holders: list[SubjectFacts], home: Chain, now: float) -> int:
    """The permissions of which these holders may make roles at `home[0]`."""
    return union(source.role.can_define for source in defining_sources(world, holders, home, now))


def covered_until(sources: list[RoleSource], permissions: int) -> float | None:
    """When the sources together stop covering the permissions. None if they don't cover them."""
    for source in sorted(sources, key=lambda each: each.expires, reverse=True):
        if not (permissions := permissions & ~source.role.can_define):
            return source.expires
    return None


def may_grant(world: World, holders: list[SubjectFacts], role: str, chain: Chain, now: float) -> bool:
    """Whether `can_define` gives `grant:ROLE` at `chain[0]`."""
    allowed = definable(world, holders, chain_of_home(role, chain), now)
    permissions = allowed and world.custom_role(role).permissions
    return bool(permissions) and not permissions & ~allowed
