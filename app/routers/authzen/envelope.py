"""What AuthZEN asks of every answer: the caller's `X-Request-ID` back, and an error as a message string.

The gateway puts this around all else, so that it holds for the gateway's own refusals too.
"""

import json
from http import HTTPStatus
from typing import Any

from starlette.types import Message, Scope, Send

from app.routers import problems

API_PATH = "/access/v1"
DISCOVERY_PATH = "/.well-known/authzen-configuration"

_PREFIXES = (f"{API_PATH}/", DISCOVERY_PATH)
_REQUEST_ID = b"x-request-id"
_PROBLEM = (b"content-type", problems.MEDIA_TYPE.encode())


def _status(ours: int) -> int:
    return HTTPStatus.BAD_REQUEST.value if ours == HTTPStatus.UNPROCESSABLE_ENTITY else ours


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can fail in these ways. `4XX` keeps FastAPI from adding its 422."""
    content = {"application/json": {"schema": {"type": "string"}}}
    meanings = {_status(int(key)): value["description"] for key, value in problems.documented(*statuses).items()}
    described: dict[int | str, str] = {"4XX": "Every error is a message, as a JSON string."}
    described.update(meanings.items())
    return {status: {"description": meaning, "content": content} for status, meaning in described.items()}


def around(scope: Scope, send: Send) -> Send:
    """`send` itself, unless the request is AuthZEN's."""
    if not scope["path"].removeprefix(scope.get("root_path", "")).startswith(_PREFIXES):
        return send
    echoed = [header for header in scope["headers"] if header[0] == _REQUEST_ID]
    held: Message | None = None

    async def send_as_authzen(message: Message) -> None:
        nonlocal held
        if message["type"] == "http.response.start":
            message = {**message, "headers": [*message["headers"], *echoed]}
            if _PROBLEM in message["headers"]:
                held = message
                return
        elif held is not None:  # A problem's body comes in one piece.
            body = json.dumps(json.loads(message["body"])["detail"]).encode()
            headers = [header for header in held["headers"] if not header[0].startswith(b"content-")]
            headers += [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]
            await send({**held, "status": _status(held["status"]), "headers": headers})
            message = {**message, "body": body}
        await send(message)

    return send_as_authzen
