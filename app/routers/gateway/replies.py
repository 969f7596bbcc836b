"""What the gateway adds to an answer, and how it answers a failure."""

import logging
from collections.abc import Awaitable, Callable

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from app.errors import GrantlineError
from app.routers.gateway import request_log
from app.routers.gateway.headers import REQUEST_ID_HEADER
from app.routers.problems import problem

log = logging.getLogger("grantline")

ErrorPage = Callable[[Scope, GrantlineError], Awaitable[Response]]


class Reply:
    """Puts the request's id on the answer, and notes its status."""

    def __init__(self, send: Send, request_id: bytes) -> None:
        self._send = send
        self._request_id = request_id
        self.status = request_log.CLIENT_LEFT
        self.started = False

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status, self.started = message["status"], True
            message = {**message, "headers": [*message.get("headers", ()), (REQUEST_ID_HEADER, self._request_id)]}
        await self._send(message)


async def report(error: Exception, scope: Scope, receive: Receive, send: Send, page: ErrorPage | None = None) -> None:
    if isinstance(error, ClientDisconnect):
        return
    if not isinstance(error, GrantlineError):
        log.error("A request failed", exc_info=error)
        error = GrantlineError("Grantline failed; its log has the cause")
    response = await page(scope, error) if page else problem(error)
    await response(scope, receive, send)
