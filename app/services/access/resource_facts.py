"""What is stored about one resource, and the attributes that a condition sees there."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from app.policy.compiler.compiled import AUDITOR, Policy
from app.policy.document.models import Entry
from app.policy.engine import cascade
from app.policy.engine.facts import Chain
from app.services.access.counted_pages import fact_snapshot
from app.services.callers import Caller
from app.services.reads.entry_reads import not_found
from app.services.runtime import Runtime
from app.store.facts import entries


class ImpliedValue(NamedTuple):
    """What an attribute is unless the resource sets it."""

    value: Any
    parent: str | None
    """None for the scope's default."""


@dataclass
class StoredResource:
    name: str
    entry: Entry
    implied: dict[str, ImpliedValue]
    """It comes from the policy, and so is empty for whoever may not read that."""
    children: int


def _implied(policy: Policy, chain: Chain) -> dict[str, ImpliedValue]:
    scope = policy.scopes[chain[0].scope]
    above = cascade.attributes_of(policy, chain[1:]) if chain[1:] else {}
    defaults = {key: ImpliedValue(value, None) for key, value in scope.defaults.items()}
    return defaults | {key: ImpliedValue(above[key], chain[1].name) for key in scope.from_parent if key in above}


async def is_registered(runtime: Runtime, caller: Caller, name: str) -> bool:
    async with fact_snapshot(runtime, caller) as snapshot:
        return bool(await entries.find(snapshot.connection, "resources", [(name,)]))


async def get(runtime: Runtime, caller: Caller, name: str) -> StoredResource:
    async with fact_snapshot(runtime, caller) as snapshot:
        entry = (await entries.find(snapshot.connection, "resources", [(name,)])).get((name,))
        if entry is None:
            raise not_found("resources", name)
        chain = await snapshot.read(lambda view: cascade.chain_of(view, name)) if caller.acts_as(AUDITOR) else None
        children = await entries.count(snapshot.connection, "resources", entries.among("resources", "parent", [name]))
    return StoredResource(name, entry, _implied(snapshot.policy, chain) if chain else {}, children)


async def count(runtime: Runtime, caller: Caller, search: str, scope: str) -> int:
    async with fact_snapshot(runtime, caller) as snapshot:
        wanted = entries.matching("resources", search or ":", scope or None, None)
        return await entries.count(snapshot.connection, "resources", *wanted)
