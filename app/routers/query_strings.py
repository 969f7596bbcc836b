"""Refuses what FastAPI would pass over in a query string.

Ignored, `?dryrun=true` would apply a document, and `?resorce=team:a` would revoke the grant at `system`.
"""

from collections import Counter
from collections.abc import Iterator
from urllib.parse import parse_qsl

from fastapi import Request
from fastapi.dependencies.models import Dependant

from app.errors import Fault, InvalidRequest
from app.policy import limits
from app.policy.faults import did_you_mean

_FAULTS_LISTED = 20


def _declared(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _declared(inner)


async def refuse_strays(request: Request) -> None:
    """Every parameter must be one that the route declares, given once, in UTF-8."""
    if not (query := request.scope["query_string"]):
        return
    try:
        given = parse_qsl(query.decode("ascii"), keep_blank_values=True, errors="strict")
    except UnicodeDecodeError:
        raise InvalidRequest("the query is not percent-encoded UTF-8") from None
    declared = set(_declared(request.scope["route"].dependant))
    # A cursor holds several names, and is only checked against its seal.
    too_long = {name for name, value in given if len(value) > limits.QUERY_VALUE_CHARACTERS} - {"cursor"}
    faults = []
    for name, count in Counter(name for name, _ in given).items():
        if name not in declared:
            faults.append(Fault((name[:80],), f"unknown query parameter{did_you_mean(name, declared)}"))
        elif count > 1:
            faults.append(Fault((name,), "is given more than once"))
        elif name in too_long:
            faults.append(Fault((name,), f"has at most {limits.QUERY_VALUE_CHARACTERS:,} characters"))
        if len(faults) == _FAULTS_LISTED:
            break
    if faults:
        raise InvalidRequest("\n".join(map(str, faults)), faults=faults)
