"""What clients saw, and a checker of the two promises. It shares no code with the service."""

from typing import NamedTuple

from tests.naive import Naive


class Written(NamedTuple):
    returned: float
    revision: int
    change: tuple
    """("grant" or "revoke", subject, resource), or ("move", resource, parent)."""


class Decided(NamedTuple):
    began: float
    revision: int
    reasons: list


def _after(world, change):
    kind, first, second = change
    if kind == "move":
        return world | {"resources": world["resources"] | {first: {"parent": second}}}
    grant = {"subject": first, "role": "reader", "resource": second}
    return world | {"grants": [other for other in world["grants"] if other != grant] + [grant] * (kind == "grant")}


def violations(world, revision, checks, writes, decisions):
    """`world` is the document at `revision`. Every write changed something, and every decision is of `checks`."""
    truth = {revision: [Naive(world, 0).reason(check) for check in checks]}
    for expected, write in enumerate(sorted(writes, key=lambda write: write.revision), revision + 1):
        if write.revision != expected:
            yield "gap", write
        world = _after(world, write.change)
        truth[write.revision] = [Naive(world, 0).reason(check) for check in checks]
    for decision in decisions:
        if any(write.returned < decision.began and write.revision > decision.revision for write in writes):
            yield "stale", decision
        if decision.reasons != truth.get(decision.revision):
            yield "untrue", decision
