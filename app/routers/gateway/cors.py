"""Lets pages of the listed origins ask about `me`. No cookie is honoured, and no other path answers them."""

from typing import Any

from starlette.middleware.cors import CORSMiddleware
from starlette.types import Receive, Scope, Send

from app.routers.gateway.gateway import Gateway

_PATHS = frozenset({"/me", "/authorize", "/authorize/batch", "/authorize/resources", "/authorize/actions"})


class CorsGateway(Gateway):
    """Ahead of all else, so that a preflight needs no credential and a page can read a refusal too."""

    def __init__(self, *gateway: Any, origins: list[str]) -> None:
        super().__init__(*gateway)
        self._with_cors = CORSMiddleware(
            super().__call__,
            allow_origins=origins,
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization", "X-Request-ID", "traceparent", "tracestate"],
            expose_headers=["X-Request-ID", "Retry-After"],
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        own = scope
        if scope["type"] == "http" and self._public_url.prefix:
            self._public_url.strip_prefix(own := dict(scope))
        is_open = own.get("path") in _PATHS and any(name == b"origin" for name, _ in scope["headers"])
        await (self._with_cors if is_open else super().__call__)(scope, receive, send)
