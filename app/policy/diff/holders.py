"""One subject on one side of the changes, and what it holds where."""

from collections import defaultdict
from collections.abc import Callable, Hashable

from app.policy.diff.places import Places
from app.policy.diff.terms import HeldRights
from app.policy.engine import cascade, summaries
from app.policy.engine.facts import NEVER, World
from app.policy.names import ANONYMOUS, SYSTEM


class Holders:
    """The subject and all that it stands for. There are none if it is unknown or inactive."""

    def __init__(self, world: World, side: int, name: str) -> None:
        self.world = world
        self.side = side
        self.subject = subject = cascade.subject_of(world, name)
        self.all = cascade.holders_of(world, subject) if subject and cascade.is_active(world.policy, subject) else []
        self.admin = bool(self.all) and self.all[0].admin
        self.read_only = bool(self.all) and cascade.is_read_only(world.policy, self.all[0])

    @property
    def level_in_databases(self) -> int:
        """How much of its login role's privileges a collaborator may use: nothing, the reads, or all."""
        return 0 if not self.all else 1 if self.read_only and not self.admin else 2

    def likeness(self, places: Places, area: int) -> Hashable:
        """Subjects for which this is equal hold the same rights all over `area`, at any time."""
        if not self.all:
            return None
        own = self.all[0]
        held = [
            frozenset((at, *what) for at, what in by_resource.items() if places.below(self.side, at) & area)
            for by_resource in (own.grants, own.memberships)
        ]
        return own.name == ANONYMOUS, own.admin, own.user_type, tuple(own.groups), *held

    def anchors(self, places: Places, area: int) -> list[str]:
        """The resources that bear on `area` and at which something is held."""
        held = {SYSTEM}.union(*(at for holder in self.all for at in (holder.grants, holder.memberships)))
        return [name for name in held if places.below(self.side, name) & area] if self.all else []

    def expiries(self, anchors: list[str], now: float) -> set[float]:
        grants = (
            grant for holder in self.all if holder.grants for at in anchors for grant in holder.grants.get(at, ())
        )
        return {expires for _, expires in grants if now < expires < NEVER}

    def held_rights(
        self, places: Places, area: int, anchors: list[str], now: float, tick: Callable[[], None]
    ) -> dict[HeldRights, int]:
        """Divides `area` by the rights held. What is held at a place is what is held at the nearest anchor."""
        zones = defaultdict[HeldRights, int](int)
        chains = [chain for name in anchors if (chain := cascade.chain_of(self.world, name))]
        for chain in sorted(chains, key=len, reverse=True):
            tick()
            name = chain[0].name
            if zone := places.below(self.side, name) & area:
                area ^= zone
                held = summaries.holdings(self.world, self.all, chain, now)
                if any(name in holder.memberships for holder in self.all):
                    itself = zone & places.at(self.side, name)
                    zones[HeldRights(self.admin, True, self.read_only, True, *held)] |= itself
                    zone ^= itself
                zones[HeldRights(self.admin, True, self.read_only, False, *held)] |= zone
        zones[HeldRights(self.admin)] |= area
        return {rights: zone for rights, zone in zones.items() if zone}
