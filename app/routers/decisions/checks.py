"""The decision routes. The gateway answers them ahead of the router, through the same `DecisionRoute`."""

import json
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Body, Response
from pydantic import BaseModel, ConfigDict, Field

from app.auth.bearers import Proof
from app.policy import limits
from app.policy.check import Check
from app.policy.decision import Decision, Explanation, Limit, Reason
from app.routers.dependencies import Service, SignedIn
from app.routers.problems import documented
from app.services.decisions import checker
from app.services.decisions.checker import Answers
from app.services.runtime import Runtime

router = APIRouter(tags=["Decisions"], responses=documented(401, 403, 413, 422, 503))

_EXAMPLE = {"subject": "me", "action": "borrow", "resource": "book:moby-dick", "explain": True}


class Batch(BaseModel):
    model_config = ConfigDict(extra="forbid")

    checks: list[Check] = Field(max_length=limits.BATCH_CHECKS)
    max_staleness_ms: int = Field(0, ge=0, description="For the checks that give none. The strictest value holds.")


class CheckResult(BaseModel):
    allowed: bool
    reason: Reason
    limits: list[Limit] | None = Field(None, description="Only with the reason `partial`.")
    explanation: Explanation | None = Field(None, description="Only with `explain`.")
    unchecked: list[str] | None = Field(
        None,
        description="Only with an allow from PostgreSQL: the functions that it calls whose bodies were not judged.",
    )


class Answer(CheckResult):
    revision: int


class BatchAnswer(BaseModel):
    results: list[CheckResult]
    revision: int


@cache
def _bare(allowed: bool, reason: Reason) -> bytes:
    return json.dumps({"allowed": allowed, "reason": reason}, separators=(",", ":")).encode()


def _encoded(decision: Decision) -> bytes:
    allowed, reason, partial_limits, explanation, unchecked = decision
    if explanation is None and not partial_limits and not unchecked:
        return _bare(allowed, reason)
    result = CheckResult(
        allowed=allowed,
        reason=reason,
        limits=list(partial_limits) or None,
        explanation=explanation,
        unchecked=list(unchecked) or None,
    )
    return result.model_dump_json(exclude_none=True).encode()


def _asked_by_one(check: Check) -> tuple[Sequence[Check], int]:
    return (check,), check.max_staleness_ms


def _answer_to_one(answers: Answers) -> bytes:
    (decision,), revision, outage = answers
    if outage is not None and decision.reason == "unavailable":
        raise outage
    return b'%b,"revision":%d}' % (_encoded(decision)[:-1], revision)


def _asked_by_batch(batch: Batch) -> tuple[Sequence[Check], int]:
    default = batch.max_staleness_ms
    allowances = (c.max_staleness_ms if "max_staleness_ms" in c.model_fields_set else default for c in batch.checks)
    return batch.checks, min(allowances, default=0)


def _answer_to_batch(answers: Answers) -> bytes:
    return b'{"results":[%b],"revision":%d}' % (b",".join(map(_encoded, answers.decisions)), answers.revision)


class DecisionRoute(NamedTuple):
    """A decision route's body, the checks and the staleness that it asks for, and its answer."""

    model: type[BaseModel]
    asked: Callable[[Any], tuple[Sequence[Check], int]]
    answer: Callable[[Answers], bytes]

    async def respond(self, runtime: Runtime, proof: Proof, body: BaseModel) -> Response:
        answers = await checker.authorize(runtime, proof, *self.asked(body))
        return Response(self.answer(answers), media_type="application/json")


ONE = DecisionRoute(Check, _asked_by_one, _answer_to_one)
BATCH = DecisionRoute(Batch, _asked_by_batch, _answer_to_batch)


@router.post("/authorize", response_model=Answer)
async def authorize(check: Annotated[Check, Body(examples=[_EXAMPLE])], caller: SignedIn, runtime: Service) -> Response:
    """May this subject do this here? A denial is a 200. Asking about others needs `grantline.decider`."""
    return await ONE.respond(runtime, caller.proof, check)


@router.post("/authorize/batch", response_model=BatchAnswer)
async def authorize_batch(
    batch: Annotated[Batch, Body(examples=[{"checks": [_EXAMPLE]}])], caller: SignedIn, runtime: Service
) -> Response:
    """Up to 1,000 checks, answered in order and at one revision."""
    return await BATCH.respond(runtime, caller.proof, batch)
