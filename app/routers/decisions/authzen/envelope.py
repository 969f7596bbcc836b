"""What AuthZEN asks of every error: that it is a message string.

The gateway puts this around all else, so that it holds for the gateway's own refusals too.
"""

import json
from http import HTTPStatus
from typing import Any

from starlette.types import Message, Send

from app.routers import problems

API_PATH = "/access/v1"
DISCOVERY_PATH = "/.well-known/authzen-configuration"

PREFIXES = (f"{API_PATH}/", DISCOVERY_PATH)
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


def around(send: Send) -> Send:
    held: Message | None = None

    async def send_as_authzen(message: Message) -> None:
        nonlocal held
        if message["type"] == "http.response.start":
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
