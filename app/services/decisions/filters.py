"""Answers a request for a filter, at one revision."""

import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from app.long_work import free_after_request
from app.policy import budget
from app.policy.check import Check
from app.policy.compiler.compiled import DECIDER
from app.policy.engine.custom_roles import granted_to
from app.policy.engine.facts import SubjectFacts
from app.policy.filters.builder import TableFilter, build_filter
from app.policy.filters.listings import MOST_LISTED, Entries, Listing, Listings, MayHold
from app.policy.filters.relation_routes import routes_to_rows
from app.policy.filters.request import FilterRequest
from app.policy.names import ME, id_of
from app.policy.narrowing.relations import routes_to
from app.services.callers import Caller, identify_caller, keys_for_caller
from app.services.decisions.checker import keys_for_subject
from app.services.decisions.relation_candidates import resources_by_relation
from app.services.runtime import Runtime
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import CUSTOM_ROLE, RESOURCE, CacheKey, View
from app.store.facts.filter_listings import read_listing


class Filtered(NamedTuple):
    filter: TableFilter
    revision: int


async def _read(snapshot: Snapshot, subject: SubjectFacts, listing: Listing) -> Entries:
    if not isinstance(listing, MayHold):
        return await read_listing(snapshot.connection, listing)
    # Its groups may come from the request or from the caller's token, and the store knows neither.
    check = Check.model_construct(subject=subject.name, groups=[*map(id_of, subject.groups)])
    routes = routes_to if listing.covered is None else partial(routes_to_rows, listing.covered)
    following = await resources_by_relation(snapshot, check, listing.scope, listing.relations, time.time(), routes)
    return [(name,) for name in await following("", MOST_LISTED + 1)]


async def filter_for(runtime: Runtime, caller: Caller, request: FilterRequest) -> Filtered:
    """`caller` was identified after the request arrived, so the cache is known to be no older than the request."""
    if request.subject == ME:
        request = request.model_copy(update={"subject": caller.facts.name})
    listings = Listings()

    def answer(view: View) -> Filtered:
        now = time.time()
        asker = identify_caller(view, caller.proof, now)
        asker.require(DECIDER)
        listings.open.clear()
        return Filtered(build_filter(asker.own_world(view), request, listings, now), view.revision)

    def prefetch() -> Iterator[CacheKey]:
        yield from keys_for_caller(caller.proof)
        yield from keys_for_subject(request.subject, request.groups)
        yield from ((RESOURCE, name) for name in listings.likely)
        yield from ((CUSTOM_ROLE, name) for name in granted_to(listings.holders))

    cache, left = runtime.store.cache, budget.left()
    filtered = await cache.read(answer, prefetch)
    if not listings.open:
        return filtered
    # The lists and the facts must be of one revision, which only a snapshot holds still.
    async with runtime.store.lookup_snapshot() as snapshot:
        if cache.revision < snapshot.head.revision:
            await cache.confirm()  # Or it could lend nothing.
        while listings.open:
            for listing in listings.open:
                listings.answered[listing] = await _read(snapshot, listings.holders[0], listing)
            budget.restore(left)
            filtered = await snapshot.read(answer, prefetch)
    free_after_request(listings, snapshot)
    return filtered
