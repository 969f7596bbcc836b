"""The ASGI layer ahead of FastAPI.

It refuses every request that has no credential, unless its path is listed as public, and bounds every body and the
requests in flight. It also answers the two decision routes itself: FastAPI's routing and dependencies cost several
times what a decision does.
"""

import asyncio
import logging
import os
from collections.abc import Awaitable, Callable
from time import perf_counter
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel, ValidationError
from starlette.datastructures import QueryParams
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.routing import Router
from starlette.types import Lifespan, Message, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from app.auth.bearers import Proof
from app.errors import GrantlineError, InvalidDocument, InvalidRequest, Unauthenticated
from app.logs import REQUEST_ID
from app.policy import encoding, limits
from app.routers import records
from app.routers.authzen import envelope
from app.routers.bodies import SMALL_BYTES, Bodies, replaying, too_large
from app.routers.decisions import BATCH, ONE
from app.routers.paths import routing_path
from app.routers.problems import invalid_request, problem
from app.services import decisions
from app.services.callers import authenticate
from app.services.capacity import Capacity, Lane
from app.services.runtime import Runtime

log = logging.getLogger("grantline")

DOCS_ASSETS = "/docs/assets"
PUBLIC_PATHS = frozenset({"/", "/healthz", "/readyz", "/auth/token", "/docs", "/docs/oauth2-redirect", "/openapi.json"})
_PUBLIC_PREFIXES = (envelope.DISCOVERY_PATH, f"{DOCS_ASSETS}/")
_CONSOLE = "/console"
"""It takes no bearer, and denies by default on its own: see `console/admission.py`."""
_REGISTRATION_PATH = "/auth/register"
_ONE_TIME_PATHS = frozenset({"/me/password", "/auth/logout"})
_DOCUMENT_PATHS = frozenset({"/apply", "/test"})

_LEAN = {"/authorize": ONE, "/authorize/batch": BATCH}
_JSON = (b"content-type", b"application/json")
_REQUEST_ID = b"x-request-id"
_CHUNKED = -1

ErrorPage = Callable[[Scope, GrantlineError], Awaitable[Response]]


def _read_headers(scope: Scope) -> tuple[str | None, int, bytes | None]:
    """The bearer, the length that the body is said to have, and the caller's id for the request."""
    bearer, length, given_id = None, 0, None
    for name, value in scope["headers"]:
        if name == b"authorization" and value[:7].lower() == b"bearer ":
            bearer = value[7:].strip().decode("latin-1")
        elif name == b"content-length":
            length = int(value)
        elif name == b"transfer-encoding":
            length = _CHUNKED
        elif name == _REQUEST_ID:
            given_id = value
    return bearer, length, given_id


def _proof(runtime: Runtime, bearer: str | None) -> Proof:
    if not bearer:
        raise Unauthenticated("send a token or an API key as `Authorization: Bearer ...`")
    return runtime.bearers.identify(bearer)


def _is_console(scope: Scope) -> bool:
    return f"{scope['path'].removeprefix(scope.get('root_path', ''))}/".startswith(f"{_CONSOLE}/")


def _lane(capacity: Capacity, path: str, scope: Scope) -> Lane:
    if path in records.DECISION_PATHS:
        return capacity.decisions
    if path in records.PROBE_PATHS:
        return capacity.liveness if path == "/healthz" else capacity.probes
    if path in _DOCUMENT_PATHS:
        return capacity.documents
    return capacity.watches if path == "/changes" and "wait" in QueryParams(scope["query_string"]) else capacity.other


def _parse_with_care(model: type[BaseModel], body: bytes) -> BaseModel:
    """For a body that failed as plain UTF-8: it may carry a byte-order mark, or be UTF-16."""
    try:
        return model.model_validate_json(encoding.decode(body))
    except InvalidDocument:
        raise InvalidRequest("the body is not valid JSON: it is neither UTF-8 nor UTF-16") from None
    except ValidationError as error:
        raise invalid_request(error.errors(include_input=False), model) from None


class _Reply:
    """Puts the request's id on the answer, and notes its status."""

    def __init__(self, send: Send, request_id: bytes) -> None:
        self._send = send
        self._request_id = request_id
        self.status = records.CLIENT_LEFT
        self.started = False

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status, self.started = message["status"], True
            message = {**message, "headers": [*message.get("headers", ()), (_REQUEST_ID, self._request_id)]}
        await self._send(message)


async def _report(error: Exception, scope: Scope, receive: Receive, send: Send, page: ErrorPage | None = None) -> None:
    if isinstance(error, ClientDisconnect):
        return
    if not isinstance(error, GrantlineError):
        log.error("A request failed", exc_info=error)
        error = GrantlineError("Grantline failed; its log has the cause")
    response = await page(scope, error) if page else problem(error)
    await response(scope, receive, send)


async def _nothing(*_: object) -> None:
    """An application for a middleware that is wanted only for what it does to the scope."""


class Gateway:
    def __init__(self, api: FastAPI, lifespan: Lifespan[Any], bodies: Bodies, error_page: ErrorPage) -> None:
        self.api = api
        self._lifespan = Router(lifespan=lifespan)
        self._bodies = bodies
        self._error_page = error_page
        # Applied here and not by uvicorn, because an answered decision has no use for the client's address.
        self._trust_proxy: Any = ProxyHeadersMiddleware(
            _nothing, os.environ.get("FORWARDED_ALLOW_IPS", "127.0.0.1,::1")
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._lifespan(scope, receive, send)
        elif scope["path"] in _LEAN and scope["method"] == "POST" and not scope["query_string"]:
            await self._decide(scope, receive, send)
        else:
            await self._trust_proxy(scope, receive, send)
            await self._pass_on(scope, receive, send)

    async def _decide(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = perf_counter()
        runtime: Runtime = scope["state"]["runtime"]
        path, lane, size = scope["path"], runtime.capacity.decisions, 0
        model, asked, answer = _LEAN[path]
        bearer, length, given_id = _read_headers(scope)
        request_id = records.request_id(given_id)
        REQUEST_ID.set(request_id)
        try:
            if length > limits.REQUEST_BYTES:
                raise too_large(limits.REQUEST_BYTES)
            proof = _proof(runtime, bearer)
            if not 0 <= length <= SMALL_BYTES:
                with lane:
                    await authenticate(runtime, proof)  # A stranger must not use up the lane's bytes.
            body = await self._bodies.read(receive, lane, limits.REQUEST_BYTES, length)
            size = len(body)
            with lane:
                try:
                    parsed = model.__pydantic_validator__.validate_json(body)
                except ValidationError:
                    await authenticate(runtime, proof)  # A stranger gets a 401, whatever they send.
                    parsed = _parse_with_care(model, body)
                body = answer(await decisions.authorize(runtime, proof, *asked(parsed)))
            if lane.busy:
                # Those who shared the read decide one after another, and only then write to their sockets. A system
                # call between two decisions would push the engine out of the processor's caches.
                await asyncio.sleep(0)
        except Exception as error:
            await self._trust_proxy(scope, receive, send)
            reply = _Reply(send, request_id)
            await _report(error, scope, receive, reply)
            return records.record(runtime.counters, scope, reply.status, perf_counter() - began)
        finally:
            if size > SMALL_BYTES:
                lane.bytes_left += size
        headers = [_JSON, (b"content-length", b"%d" % len(body)), (_REQUEST_ID, request_id)]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body})
        return runtime.counters.requests["POST", path, 200].add(perf_counter() - began)

    async def _pass_on(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = perf_counter()
        bearer, length, given_id = _read_headers(scope)
        request_id = records.request_id(given_id)
        REQUEST_ID.set(request_id)
        is_authzen = scope["path"].removeprefix(scope.get("root_path", "")).startswith(envelope.PREFIXES)
        # AuthZEN wants the caller's id back whatever it holds, even one that is unfit for the log.
        reply = _Reply(send, given_id if is_authzen and given_id is not None else request_id)
        send = envelope.around(reply) if is_authzen else reply
        try:
            await self._serve(scope, receive, send, bearer, length)
        except Exception as error:
            if reply.started:
                raise
            await _report(error, scope, receive, send, self._error_page if _is_console(scope) else None)
        finally:
            records.record(scope["state"]["runtime"].counters, scope, reply.status, perf_counter() - began)

    async def _serve(self, scope: Scope, receive: Receive, send: Send, bearer: str | None, length: int) -> None:
        if b"%" in (raw_path := scope.get("raw_path") or b""):
            scope["path"] = routing_path(raw_path)
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        limit = limits.DOCUMENT_BYTES if path in _DOCUMENT_PATHS else limits.REQUEST_BYTES
        if length > limit:
            raise too_large(limit)
        runtime: Runtime = scope["state"]["runtime"]
        lane = _lane(runtime.capacity, path, scope)
        registers = path == _REGISTRATION_PATH and runtime.settings.self_registration
        if path not in PUBLIC_PATHS and not path.startswith(_PUBLIC_PREFIXES) and not (registers or _is_console(scope)):
            proof = _proof(runtime, bearer)
            with lane:
                scope["state"]["caller"] = await authenticate(runtime, proof, allow_one_time=path in _ONE_TIME_PATHS)
        body = await self._bodies.read(receive, lane, limit, length)
        size, receive = len(body), replaying(body, receive)
        del body  # The route makes a copy, and a document is large.
        try:
            with lane:
                await self.api(scope, receive, send)
        finally:
            if size > SMALL_BYTES:
                lane.bytes_left += size
