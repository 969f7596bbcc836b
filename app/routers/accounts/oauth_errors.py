"""Adds to a failed `/auth/token` the fields that OAuth libraries read (RFC 6749, section 5.2).

The gateway puts this around all else, so that it holds for the gateway's own refusals too.
"""

import json
import re
from typing import Any

from starlette.datastructures import MutableHeaders
from starlette.types import Message, Send

TOKEN_PATH = "/auth/token"

_ERRORS = {
    401: "invalid_grant",
    403: "invalid_grant",
    429: "temporarily_unavailable",
    500: "server_error",
    503: "temporarily_unavailable",
}


def _fields(problem: dict[str, Any]) -> dict[str, str]:
    error = _ERRORS.get(problem["status"], "invalid_request")
    if any(fault["path"] == "grant_type" for fault in problem.get("faults", ())):
        error = "unsupported_grant_type"
    # The RFC allows printable ASCII, but for the double quote and the backslash.
    return {"error": error, "error_description": re.sub(r"[^ !#-\[\]-~]", " ", problem["detail"])}


def around(send: Send) -> Send:
    held: Message | None = None

    async def send_as_oauth(message: Message) -> None:
        nonlocal held
        if message["type"] == "http.response.start" and message["status"] >= 400:
            held = message
            return
        if held is not None:  # A problem's body comes in one piece.
            problem = json.loads(message["body"])
            message = {**message, "body": json.dumps(problem | _fields(problem)).encode()}
            MutableHeaders(scope=held)["Content-Length"] = str(len(message["body"]))
            await send(held)
        await send(message)

    return send_as_oauth
