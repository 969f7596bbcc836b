"""The ASGI layer ahead of FastAPI.

It refuses every request that has no credential, unless its path is listed as public, and bounds every body. It also
answers the two decision routes itself: FastAPI's routing and dependencies cost several times what a decision does.
"""

import logging
from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect
from starlette.routing import Router
from starlette.types import Lifespan, Message, Receive, Scope, Send

from app.auth.bearers import Proof
from app.errors import GrantlineError, InvalidDocument, InvalidRequest, TooLarge, Unauthenticated
from app.policy import encoding, limits
from app.policy.check import Check
from app.routers.authzen import envelope
from app.routers.decisions import Batch, answer_batch, answer_one
from app.routers.paths import routing_path
from app.routers.problems import invalid_request, problem
from app.services.callers import authenticate
from app.services.runtime import Runtime

log = logging.getLogger("grantline")

DOCS_ASSETS = "/docs/assets"
PUBLIC_PATHS = frozenset({"/", "/healthz", "/readyz", "/auth/token", "/docs", "/docs/oauth2-redirect", "/openapi.json"})
_PUBLIC_PREFIXES = (envelope.DISCOVERY_PATH, f"{DOCS_ASSETS}/")
_REGISTRATION_PATH = "/auth/register"
_ONE_TIME_PATHS = frozenset({"/me/password", "/auth/logout"})
_DOCUMENT_PATHS = frozenset({"/apply", "/test"})

_LEAN: dict[str, tuple[type[BaseModel], Callable[[Runtime, Proof, Any], Awaitable[bytes]]]] = {
    "/authorize": (Check, answer_one),
    "/authorize/batch": (Batch, answer_batch),
}
_JSON = (b"content-type", b"application/json")


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"the body is larger than the limit of {limit >> 20} MiB")


def _read_headers(scope: Scope, limit: int) -> str | None:
    """The bearer, if there is one. Refuses a body that says it is too large, before any of it is read."""
    bearer = None
    for name, value in scope["headers"]:
        if name == b"authorization" and value[:7].lower() == b"bearer ":
            bearer = value[7:].strip().decode("latin-1")
        elif name == b"content-length" and int(value) > limit:
            raise _too_large(limit)
    return bearer


def _proof(runtime: Runtime, bearer: str | None) -> Proof:
    if not bearer:
        raise Unauthenticated("send a token or an API key as `Authorization: Bearer ...`")
    return runtime.bearers.identify(bearer)


def _bounded(receive: Receive, limit: int) -> Receive:
    """For a body that is sent in chunks, with no length."""
    size = 0

    async def bounded_receive() -> Message:
        nonlocal size
        message = await receive()
        size += len(message.get("body", b""))
        if size > limit:
            raise _too_large(limit)
        return message

    return bounded_receive


async def _body(receive: Receive) -> bytes:
    body = bytearray()
    while True:
        message = await receive()
        if message["type"] != "http.request":
            raise ClientDisconnect
        body += message.get("body", b"")
        if len(body) > limits.REQUEST_BYTES:
            raise _too_large(limits.REQUEST_BYTES)
        if not message.get("more_body"):
            return bytes(body)


def _parse_with_care(model: type[BaseModel], body: bytes) -> BaseModel:
    """For a body that failed as plain UTF-8: it may carry a byte-order mark, or be UTF-16."""
    try:
        return model.model_validate_json(encoding.decode(body))
    except InvalidDocument:
        raise InvalidRequest("the body is not valid JSON: it is neither UTF-8 nor UTF-16") from None
    except ValidationError as error:
        raise invalid_request(error.errors(include_input=False), model) from None


class Gateway:
    def __init__(self, api: FastAPI, lifespan: Lifespan[Any]) -> None:
        self.api = api
        self._lifespan = Router(lifespan=lifespan)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._lifespan(scope, receive, send)
        try:
            if scope["path"] in _LEAN and scope["method"] == "POST" and not scope["query_string"]:
                return await self._decide(scope, receive, send)
            send = envelope.around(scope, send)
            receive = await self._admit(scope, receive)
        except ClientDisconnect:
            return None
        except GrantlineError as error:
            return await problem(error)(scope, receive, send)
        except Exception:
            log.exception("A request failed")
            return await problem(GrantlineError("Grantline failed; its log has the cause"))(scope, receive, send)
        return await self.api(scope, receive, send)

    async def _admit(self, scope: Scope, receive: Receive) -> Receive:
        if b"%" in (raw_path := scope.get("raw_path") or b""):
            scope["path"] = routing_path(raw_path)
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        limit = limits.DOCUMENT_BYTES if path in _DOCUMENT_PATHS else limits.REQUEST_BYTES
        bearer = _read_headers(scope, limit)
        runtime = scope["state"]["runtime"]
        registers = path == _REGISTRATION_PATH and runtime.settings.self_registration
        if path not in PUBLIC_PATHS and not path.startswith(_PUBLIC_PREFIXES) and not registers:
            proof = _proof(runtime, bearer)
            scope["state"]["caller"] = await authenticate(runtime, proof, allow_one_time=path in _ONE_TIME_PATHS)
        return _bounded(receive, limit)

    async def _decide(self, scope: Scope, receive: Receive, send: Send) -> None:
        runtime = scope["state"]["runtime"]
        model, answer = _LEAN[scope["path"]]
        proof = _proof(runtime, _read_headers(scope, limits.REQUEST_BYTES))
        body = await _body(receive)
        try:
            parsed = model.model_validate_json(body)
        except ValidationError:
            await authenticate(runtime, proof)  # A stranger gets a 401, whatever they send.
            parsed = _parse_with_care(model, body)
        body = await answer(runtime, proof, parsed)
        headers = [_JSON, (b"content-length", b"%d" % len(body))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body})
