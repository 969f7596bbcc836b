"""The roles that a change gives or takes, where one entry stands for all that a subject holds."""

from collections.abc import Container, Iterator
from typing import NamedTuple

from app.policy.compiler.compiled import Role
from app.policy.engine import cascade
from app.policy.engine.facts import NEVER, SubjectFacts, World
from app.store.cache.view import CacheKey, CacheMiss


class GivenRole(NamedTuple):
    role: Role
    resource: str
    until: float | None
    """None where it is taken."""


def roles_of(
    world: World, holders: list[SubjectFacts], now: float, granted: Container[str] | None = None
) -> Iterator[GivenRole]:
    """Every role that these subjects hold anywhere, by a grant or a membership. `granted` narrows the grants."""
    lacking: list[CacheKey] = []
    for holder in holders:
        for resource, grants in holder.grants.items():
            for name, until in grants:
                try:
                    if (granted is None or name in granted) and now < until:
                        yield GivenRole(world.role(name), resource, until)
                except CacheMiss as missing:
                    lacking += missing.cache_keys
        for resource, slots in holder.memberships.items():
            try:
                chain = cascade.chain_of(world, resource) or []
            except CacheMiss as missing:
                lacking += missing.cache_keys
                continue
            roles = (cascade.resolve_slot(world.policy, chain, slot).role for slot in slots)
            yield from (GivenRole(role, resource, NEVER) for role in roles if role)
    if lacking:
        raise CacheMiss(*lacking)
