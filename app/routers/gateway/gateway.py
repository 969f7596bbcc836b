"""Where every request arrives.

It refuses one that has no credential, unless its path is public, and bounds every body and the requests in flight.
"""

import os
from time import perf_counter
from typing import Any

from fastapi import FastAPI, Request
from fastapi.routing import iter_route_contexts
from starlette.routing import Router
from starlette.types import Lifespan, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from app.auth.bearers import Proof
from app.http_clients import CONSOLE_DOCUMENT_PATHS, SESSION_COOKIE
from app.logs import REQUEST_ID
from app.policy import budget, limits
from app.policy.compiler.compiled import AUDITOR
from app.routers.accounts import oauth_errors
from app.routers.decisions.authzen import envelope
from app.routers.gateway import heads, methods, path_rules, request_log
from app.routers.gateway.bodies import SMALL_BYTES, Bodies, give_back, replaying, too_large
from app.routers.gateway.headers import proof_of, read_headers, verified
from app.routers.gateway.public_url import PublicUrl
from app.routers.gateway.quick_checks import QUICK_PATHS, QuickChecks
from app.routers.gateway.replies import ErrorPage, Reply, report
from app.routers.paths import own_path, routing_path
from app.services.callers import authenticate
from app.services.capacity import Lane
from app.services.runtime import Runtime


async def _nothing(*_: object) -> None:
    """An application for a middleware that is wanted only for what it does to the scope."""


class Gateway:
    def __init__(
        self, api: FastAPI, lifespan: Lifespan[Any], bodies: Bodies, error_page: ErrorPage, public_url: str | None
    ) -> None:
        self.api = api
        self._lifespan = Router(lifespan=lifespan)
        self._bodies = bodies
        self._error_page = error_page
        self._public_url = PublicUrl(public_url, (route.path or "" for route in iter_route_contexts(api.routes)))
        # Applied here and not by uvicorn, because an answered decision has no use for the client's address.
        self._trust_proxy: Any = ProxyHeadersMiddleware(
            _nothing, os.environ.get("FORWARDED_ALLOW_IPS", "127.0.0.1,::1")
        )
        self._quick_checks = QuickChecks(bodies, self._trust_proxy)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._lifespan(scope, receive, send)
            return
        if self._public_url.prefix:
            self._public_url.strip_prefix(scope)
        if scope["path"] in QUICK_PATHS and scope["method"] == "POST" and not scope["query_string"]:
            await self._quick_checks.serve(scope, receive, send)
        else:
            await self._trust_proxy(scope, receive, send)
            await self._serve(scope, receive, send)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Sees that every request gets a reply with its id, and leaves a record."""
        began = perf_counter()
        bearer, length, given_id = read_headers(scope)
        request_id = request_log.request_id(given_id)
        REQUEST_ID.set(request_id)
        budget.start()
        is_authzen = own_path(scope).startswith(envelope.PREFIXES)
        # AuthZEN wants the caller's id back whatever it holds, even one that is unfit for the log.
        reply = Reply(send, given_id if is_authzen and given_id is not None else request_id)
        send = envelope.around(reply) if is_authzen else reply
        if own_path(scope) == oauth_errors.TOKEN_PATH:
            send = oauth_errors.around(send)
        try:
            heads.bound(scope)
            if b"%" in (raw_path := scope.get("raw_path") or b""):
                scope["path"] = routing_path(raw_path)
            send = self._public_url.restore(scope, send)
            lane, proof = await _admit(scope, bearer, length)
            await self._pass_on(scope, receive, send, lane, proof, length)
        except Exception as error:
            if reply.started:
                raise
            page = self._error_page if path_rules.is_console(own_path(scope)) else None
            await report(error, scope, receive, send, page)
        finally:
            request_log.record(scope["state"]["runtime"].counters, scope, reply.status, perf_counter() - began)

    async def _pass_on(
        self, scope: Scope, receive: Receive, send: Send, lane: Lane, proof: Proof | None, length: int
    ) -> None:
        """Reads the body, judges the caller as they are once it has come, and hands the request to FastAPI."""
        body = await self._bodies.read(receive, lane, path_rules.body_limit(own_path(scope)), length)
        size, receive = len(body), replaying(body, receive)
        del body  # The route makes a copy, and a document is large.
        budget.extend(limits.REQUEST_COST * max(0, size / limits.REQUEST_BYTES - 1))
        try:
            with lane:
                await _identify(scope, proof)
                if scope["method"] == "HEAD":
                    await methods.head_as_get(self.api, scope, receive, send)
                else:
                    await self.api(scope, receive, send)
        finally:
            give_back(lane, size)


async def _admit(scope: Scope, bearer: str | None, length: int) -> tuple[Lane, Proof | None]:
    """Refuses what can be refused before the body is read. Returns the lane, and the proof if the path needs one."""
    runtime: Runtime = scope["state"]["runtime"]
    path = own_path(scope)
    if length > (limit := path_rules.body_limit(path)):
        raise too_large(limit)
    lane = path_rules.lane_of(runtime.capacity, path, scope)
    if path in CONSOLE_DOCUMENT_PATHS and not 0 <= length <= SMALL_BYTES:
        # As below. The console judges the session again, once the body has come.
        session = runtime.bearers.identify_session(Request(scope).cookies.get(SESSION_COOKIE, ""))
        with lane:
            (await authenticate(runtime, session)).require(AUDITOR)
    if not path_rules.needs_bearer(path, self_registration=runtime.settings.self_registration):
        return lane, None
    proof = proof_of(runtime, bearer) or await verified(runtime, bearer)
    if not 0 <= length <= SMALL_BYTES:
        with lane:
            await _identify(scope, proof)  # A stranger must not use up the lane's bytes.
    return lane, proof


async def _identify(scope: Scope, proof: Proof | None) -> None:
    if proof is None:
        return
    state, path = scope["state"], own_path(scope)
    if path == "/metrics":
        state["caller"] = await state["metrics"].scrapers.authenticate(proof)
    else:
        one_time = path in path_rules.ONE_TIME_PATHS
        state["caller"] = await authenticate(state["runtime"], proof, allow_one_time=one_time)
