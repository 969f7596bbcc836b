"""The decision routes. The gateway calls `answer_one` and `answer_batch` ahead of the router."""

import json
from functools import cache
from typing import Annotated

from fastapi import APIRouter, Body, Response
from pydantic import BaseModel, ConfigDict, Field

from app.auth.bearers import Proof
from app.policy import limits
from app.policy.check import Check
from app.policy.decision import Decision, Explanation, Limit, Reason
from app.routers.access import Service, SignedIn
from app.routers.problems import documented
from app.services import decisions
from app.services.runtime import Runtime

router = APIRouter(tags=["Decisions"], responses=documented(401, 403, 413, 422, 503))

_EXAMPLE = {"subject": "me", "action": "borrow", "resource": "book:moby-dick", "explain": True}


class Batch(BaseModel):
    model_config = ConfigDict(extra="forbid")

    checks: list[Check] = Field(max_length=limits.BATCH_CHECKS)
    max_staleness_ms: int = Field(0, ge=0, description="For the checks that give none. The strictest value holds.")


class Result(BaseModel):
    allowed: bool
    reason: Reason
    limits: list[Limit] | None = Field(None, description="Only with the reason `partial`.")
    explanation: Explanation | None = Field(None, description="Only with `explain`.")


class Answer(Result):
    revision: int


class BatchAnswer(BaseModel):
    results: list[Result]
    revision: int


@cache
def _bare(allowed: bool, reason: Reason) -> bytes:
    return json.dumps({"allowed": allowed, "reason": reason}, separators=(",", ":")).encode()


def _encoded(decision: Decision) -> bytes:
    allowed, reason, partial_limits, explanation = decision
    if explanation is None and not partial_limits:
        return _bare(allowed, reason)
    result = Result(allowed=allowed, reason=reason, limits=list(partial_limits) or None, explanation=explanation)
    return result.model_dump_json(exclude_none=True).encode()


async def answer_one(runtime: Runtime, proof: Proof, check: Check) -> bytes:
    (decision,), revision, outage = await decisions.authorize(runtime, proof, (check,), check.max_staleness_ms)
    if outage is not None and decision.reason == "unavailable":
        raise outage
    return b'%b,"revision":%d}' % (_encoded(decision)[:-1], revision)


async def answer_batch(runtime: Runtime, proof: Proof, batch: Batch) -> bytes:
    default = batch.max_staleness_ms
    allowances = (c.max_staleness_ms if "max_staleness_ms" in c.model_fields_set else default for c in batch.checks)
    results, revision, _ = await decisions.authorize(runtime, proof, batch.checks, min(allowances, default=0))
    return b'{"results":[%b],"revision":%d}' % (b",".join(map(_encoded, results)), revision)


@router.post("/authorize", response_model=Answer)
async def authorize(check: Annotated[Check, Body(examples=[_EXAMPLE])], caller: SignedIn, runtime: Service) -> Response:
    """May this subject do this here? A denial is a 200. Asking about others needs `grantline.decider`."""
    return Response(await answer_one(runtime, caller.proof, check), media_type="application/json")


@router.post("/authorize/batch", response_model=BatchAnswer)
async def authorize_batch(
    batch: Annotated[Batch, Body(examples=[{"checks": [_EXAMPLE]}])], caller: SignedIn, runtime: Service
) -> Response:
    """Up to 1,000 checks, answered in order and at one revision."""
    return Response(await answer_batch(runtime, caller.proof, batch), media_type="application/json")
