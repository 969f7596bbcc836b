"""The five AuthZEN endpoints, and the metadata that lists them."""

import json
from typing import Annotated, Any
from urllib.parse import unquote, urlsplit

from fastapi import APIRouter, Body, Depends, Request

from app.errors import InvalidRequest, NotFound
from app.routers.decisions.authzen.envelope import API_PATH, DISCOVERY_PATH, documented
from app.routers.dependencies import Service, SignedIn
from app.services.decisions.authzen import evaluations, searches
from app.services.decisions.authzen.messages import (
    ActionSearch,
    AllEvaluated,
    Evaluated,
    Evaluation,
    Evaluations,
    Found,
    ResourceSearch,
    SubjectSearch,
)

_ENDPOINTS = {
    "access_evaluation_endpoint": "/evaluation",
    "access_evaluations_endpoint": "/evaluations",
    "search_subject_endpoint": "/search/subject",
    "search_resource_endpoint": "/search/resource",
    "search_action_endpoint": "/search/action",
}
_PAT = {"type": "user", "id": "pat"}
_BORROW = {"name": "borrow"}
_BOOK = {"type": "book", "id": "moby-dick"}


def _unique(pairs: list[tuple[str, Any]]) -> None:
    if len(dict(pairs)) != len(pairs):
        raise InvalidRequest("the body gives one key twice in an object")


async def _refuse_ambiguity(request: Request) -> None:
    """A proxy that read the first of two `subject` keys would have vetted another question than the one answered."""
    try:
        json.loads(await request.body(), object_pairs_hook=_unique)
    except (ValueError, RecursionError):
        raise InvalidRequest("the body must be a JSON object, sent as `Content-Type: application/json`") from None


def _example(**fields: object) -> Any:
    return Body(examples=[fields])


router = APIRouter(
    prefix=API_PATH,
    tags=["AuthZEN"],
    responses=documented(401, 403, 413, 422, 503),
    dependencies=[Depends(_refuse_ambiguity)],
)
discovery = APIRouter(prefix=DISCOVERY_PATH, tags=["AuthZEN"], responses=documented(404))


@router.post("/evaluation", response_model_exclude_none=True)
async def evaluate(
    asked: Annotated[Evaluation, _example(subject=_PAT, action=_BORROW, resource=_BOOK)],
    caller: SignedIn,
    runtime: Service,
) -> Evaluated:
    """May this subject do this here? A denial is a 200. Asking about others needs `grantline.decider`."""
    return await evaluations.evaluate(runtime, caller, asked)


@router.post("/evaluations", response_model_exclude_none=True)
async def evaluate_all(
    asked: Annotated[Evaluations, _example(subject=_PAT, action=_BORROW, evaluations=[{"resource": _BOOK}])],
    caller: SignedIn,
    runtime: Service,
) -> AllEvaluated | Evaluated:
    """Up to 1,000 evaluations, answered in order. An item that fails is a denial, with the error in its `context`."""
    return await evaluations.evaluate_all(runtime, caller, asked)


@router.post("/search/subject", response_model_exclude_none=True)
async def search_subjects(
    asked: Annotated[SubjectSearch, _example(subject={"type": "user"}, action=_BORROW, resource=_BOOK)],
    caller: SignedIn,
    runtime: Service,
) -> Found:
    """Which users may do this here? Needs `grantline.decider`."""
    return await searches.search(runtime, caller, asked)


@router.post("/search/resource", response_model_exclude_none=True)
async def search_resources(
    asked: Annotated[ResourceSearch, _example(subject=_PAT, action=_BORROW, resource={"type": "book"})],
    caller: SignedIn,
    runtime: Service,
) -> Found:
    """On which registered resources of a type may this subject do this?"""
    return await searches.search(runtime, caller, asked)


@router.post("/search/action", response_model_exclude_none=True)
async def search_actions(
    asked: Annotated[ActionSearch, _example(subject=_PAT, resource=_BOOK)], caller: SignedIn, runtime: Service
) -> Found:
    """What may this subject do here?"""
    return await searches.search(runtime, caller, asked)


@discovery.get("")
async def describe_authzen(runtime: Service) -> dict[str, str]:
    """The addresses of the AuthZEN endpoints, under `GRANTLINE_PUBLIC_URL`. Needs no credential."""
    base = runtime.settings.public_url
    if base is None:
        raise NotFound("there is no metadata until GRANTLINE_PUBLIC_URL is set")
    return {"policy_decision_point": base} | {key: base + API_PATH + path for key, path in _ENDPOINTS.items()}


@discovery.get("/{tenant:path}", include_in_schema=False)
async def describe_authzen_tenant(tenant: str, runtime: Service) -> dict[str, str]:
    """Where the public URL has a path, callers look for it after the well-known part."""
    if tenant.rstrip("/") != unquote(urlsplit(runtime.settings.public_url or "").path).removeprefix("/"):
        raise NotFound("no decision point has this path")
    return await describe_authzen(runtime)
