"""The three searches. One answer is gathered from as many pages of a lookup as it takes."""

import hashlib
import json
import time
from typing import NamedTuple

from app.errors import InvalidRequest
from app.policy import budget
from app.policy.lookup import ActionLookup, ResourceLookup, SubjectLookup
from app.policy.names import PG_ROLE, id_of
from app.services.callers import Caller
from app.services.decisions import lookups
from app.services.decisions.authzen import naming
from app.services.decisions.authzen.messages import (
    ActionSearch,
    Found,
    PageGiven,
    PageWanted,
    ResourceSearch,
    SubjectSearch,
)
from app.services.runtime import Runtime

MOST_RESULTS = 10_000
_LOOKUP_LIMIT = 1000
_PAGE_TIMES = 5
"""An answer may take this many times as long as one page of a lookup."""

AnySearch = SubjectSearch | ResourceSearch | ActionSearch
SearchResults = list[dict[str, str]]


class _Position(NamedTuple):
    limit: int | None
    cursor: str | None


async def _look_up(
    runtime: Runtime, caller: Caller, asked: AnySearch, at: _Position
) -> tuple[SearchResults, str | None]:
    shared = {"context": asked.context, **at._asdict()}
    if isinstance(asked, SubjectSearch):
        of = naming.subject_kind(caller.policy, asked.subject.type)
        fields = naming.resource_fields(caller.policy, asked.resource) | naming.action_fields(asked.action)
        listed = await lookups.subjects(runtime, caller, SubjectLookup.model_validate(fields | shared | {"of": of}))
        results = [
            {"type": asked.subject.type, "id": id_of(name)}
            for name in listed.items
            if ":" in name and not name.startswith(PG_ROLE)
        ]
    elif isinstance(asked, ResourceSearch):
        scope = naming.scope_named(asked.resource.type)
        fields = naming.subject_fields(caller.policy, asked.subject, asked.options) | naming.action_fields(asked.action)
        lookup = ResourceLookup.model_validate(fields | shared | {"scope": scope})
        listed = await lookups.resources(runtime, caller, lookup)
        results = [{"type": scope, "id": id_of(name)} for name in listed.items]
    else:
        fields = naming.resource_fields(caller.policy, asked.resource)
        fields |= naming.subject_fields(caller.policy, asked.subject, asked.options)
        listed = await lookups.actions(runtime, caller, ActionLookup.model_validate(fields | shared))
        # Another scope's permission keeps its full name, without which an evaluation might mean something else.
        results = [{"name": name.removeprefix(f"{asked.resource.type}.")} for name in listed.items]
    return results, listed.next_cursor


def _resume(runtime: Runtime, question: str, page: PageWanted) -> _Position:
    """The token holds the limit, as callers may leave that out after the first page."""
    if not page.token:
        return _Position(page.limit, None)
    try:
        position = _Position(*json.loads(runtime.cursors.position(question, page.token)))
    except InvalidRequest:
        raise InvalidRequest("page.token: is not one that this search gave out; repeat the search unchanged") from None
    if page.limit not in (None, position.limit):
        raise InvalidRequest("page.limit: must stay what it was for the first page")
    return position


async def search(runtime: Runtime, caller: Caller, asked: AnySearch) -> Found:
    described = json.dumps([type(asked).__name__, asked.model_dump(exclude={"page"})], sort_keys=True)
    question = hashlib.sha256(described.encode()).hexdigest()[:32]
    limit, cursor = _resume(runtime, question, asked.page or PageWanted())
    # With a limit of 0, one result is still sought, to tell a partial answer from a complete one.
    wanted = MOST_RESULTS if limit is None else min(max(limit, 1), MOST_RESULTS)
    deadline = time.monotonic() + _PAGE_TIMES * runtime.settings.lookup_page_ms / 1000
    results: SearchResults = []
    start = cursor
    while True:
        at = _Position(min(wanted - len(results), _LOOKUP_LIMIT), cursor)
        try:
            more, cursor = await _look_up(runtime, caller, asked, at)
        except naming.Unknown:
            more, cursor = [], None
        except budget.OverBudget:
            if cursor == start:
                raise
            break
        results += more
        if cursor is None or len(results) == wanted or time.monotonic() > deadline:
            break

    is_partial = cursor is not None
    if limit == 0 and results:
        results, cursor, is_partial = [], None, True
    token = runtime.cursors.seal(question, json.dumps([limit, cursor])) if is_partial else ""
    page = PageGiven(next_token=token, count=len(results)) if is_partial or asked.page else None
    return Found(page=page, results=results)
