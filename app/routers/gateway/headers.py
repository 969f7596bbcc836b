"""The few headers that the gateway reads itself."""

from starlette.types import Scope

from app.auth.bearers import Proof
from app.errors import Unauthenticated
from app.services.runtime import Runtime
from app.tracing import TRACEPARENT

REQUEST_ID_HEADER = b"x-request-id"
_CHUNKED = -1


def read_headers(scope: Scope) -> tuple[str | None, int, bytes | None]:
    """The bearer, the length that the body is said to have, and the caller's id for the request. Notes the trace."""
    bearer, length, given_id, traceparent = None, 0, None, b""
    for name, value in scope["headers"]:
        if name == b"authorization" and value[:7].lower() == b"bearer ":
            bearer = value[7:].strip().decode("latin-1")
        elif name == b"content-length":
            length = int(value)
        elif name == b"transfer-encoding":
            length = _CHUNKED
        elif name == REQUEST_ID_HEADER:
            given_id = value
        elif name == b"traceparent":
            traceparent = b"," if traceparent else value  # Two are as good as none.
    TRACEPARENT.set(traceparent)
    return bearer, length, given_id


def proof_of(runtime: Runtime, bearer: str | None) -> Proof | None:
    """None for a bearer that is yet to be verified: see `verified`."""
    if not bearer:
        raise Unauthenticated("send a token or an API key as `Authorization: Bearer ...`")
    return runtime.bearers.recall(bearer)


async def verified(runtime: Runtime, bearer: str | None) -> Proof:
    """It may wait for the identity provider, and so is called outside any lane."""
    return await runtime.bearers.verify(bearer or "")
