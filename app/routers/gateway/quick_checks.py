"""Answers the two decision routes ahead of FastAPI, whose routing and dependencies cost more than a decision does."""

import asyncio
from contextlib import suppress
from time import perf_counter
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json
from starlette.types import Receive, Scope, Send

from app.errors import InvalidDocument, InvalidRequest
from app.logs import REQUEST_ID
from app.long_work import off_loop
from app.policy import budget, limits
from app.policy.document import encoding
from app.routers import crowded_bodies
from app.routers.decisions.checks import BATCH, ONE, DecisionRoute
from app.routers.gateway import request_log
from app.routers.gateway.bodies import SMALL_BYTES, Bodies, give_back, too_large
from app.routers.gateway.headers import REQUEST_ID_HEADER, proof_of, read_headers, verified
from app.routers.gateway.replies import Reply, report
from app.routers.problems import invalid_request
from app.services.callers import authenticate
from app.services.decisions import checker
from app.services.runtime import Runtime

QUICK_PATHS = {"/authorize": ONE, "/authorize/batch": BATCH}

_JSON = (b"content-type", b"application/json")
_LONG_ANSWER = limits.REQUEST_COST - 1000 * limits.STEP_COST
"""With less than this left of the budget, the explanations may be too long to encode on the event loop."""


def _parse_with_care(model: type[BaseModel], body: bytes) -> BaseModel:
    """For a body that is long, or failed as plain UTF-8: it may carry a byte-order mark, or be UTF-16."""
    try:
        text = encoding.decode(body)
        if crowded_bodies.is_crowded(body):
            with suppress(ValueError):  # The validation says what is wrong with the JSON.
                crowded_bodies.screen(from_json(text), model)
        return model.model_validate_json(text)
    except InvalidDocument:
        raise InvalidRequest("the body is not valid JSON: it is neither UTF-8 nor UTF-16") from None
    except ValidationError as error:
        raise invalid_request(error.errors(include_input=False), model) from None


class QuickChecks:
    def __init__(self, bodies: Bodies, trust_proxy: Any) -> None:
        self._bodies = bodies
        self._trust_proxy = trust_proxy

    async def serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Replies, and keeps the record."""
        began = perf_counter()
        runtime: Runtime = scope["state"]["runtime"]
        bearer, length, given_id = read_headers(scope)
        request_id = request_log.request_id(given_id)
        REQUEST_ID.set(request_id)
        budget.start()
        try:
            body = await self._answer(runtime, QUICK_PATHS[scope["path"]], receive, bearer, length)
        except Exception as error:
            await self._trust_proxy(scope, receive, send)
            reply = Reply(send, request_id)
            await report(error, scope, receive, reply)
            return request_log.record(runtime.counters, scope, reply.status, perf_counter() - began)
        headers = [_JSON, (b"content-length", b"%d" % len(body)), (REQUEST_ID_HEADER, request_id)]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body})
        return runtime.counters.requests["POST", scope["path"], 200].add(perf_counter() - began)

    async def _answer(
        self, runtime: Runtime, route: DecisionRoute, receive: Receive, bearer: str | None, length: int
    ) -> bytes:
        """Admits the request, reads its body and decides."""
        if length > limits.REQUEST_BYTES:
            raise too_large(limits.REQUEST_BYTES)
        proof, lane = proof_of(runtime, bearer) or await verified(runtime, bearer), runtime.capacity.decisions
        if not 0 <= length <= SMALL_BYTES:
            with lane:
                await authenticate(runtime, proof)  # A stranger must not use up the lane's bytes.
        body = await self._bodies.read(receive, lane, limits.REQUEST_BYTES, length)
        try:
            with lane:
                try:
                    parsed = (
                        route.model.__pydantic_validator__.validate_json(body) if len(body) <= SMALL_BYTES else None
                    )
                except ValidationError:
                    await authenticate(runtime, proof)  # A stranger gets a 401, whatever they send.
                    parsed = await off_loop(_parse_with_care, route.model, body)
                if parsed is None:
                    parsed = await off_loop(_parse_with_care, route.model, body)
                answers = await checker.authorize(runtime, proof, *route.asked(parsed))
                answer = (
                    await off_loop(route.answer, answers) if budget.left() < _LONG_ANSWER else route.answer(answers)
                )
        finally:
            give_back(lane, len(body))
        if lane.busy:
            # Those who shared the read decide one after another, and only then write to their sockets. A system call
            # between two decisions would push the engine out of the processor's caches.
            await asyncio.sleep(0)
        return answer
