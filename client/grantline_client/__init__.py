"""A client for Grantline. The route guard is in `grantline_client.fastapi`."""

from ._answers import Applied, Decision, Decisions, Entry, Explanation, Step
from ._client import AsyncClient, Client
from ._exceptions import (
    Conflict,
    Fault,
    Forbidden,
    GrantlineError,
    InvalidRequest,
    NotConfigured,
    NotFound,
    OutcomeUnknown,
    PreconditionFailed,
    Refused,
    Throttled,
    TooLarge,
    Unauthenticated,
    Unavailable,
)
from ._questions import Check, Circumstances

__all__ = [
    "Applied",
    "AsyncClient",
    "Check",
    "Circumstances",
    "Client",
    "Conflict",
    "Decision",
    "Decisions",
    "Entry",
    "Explanation",
    "Fault",
    "Forbidden",
    "GrantlineError",
    "InvalidRequest",
    "NotConfigured",
    "NotFound",
    "OutcomeUnknown",
    "PreconditionFailed",
    "Refused",
    "Step",
    "Throttled",
    "TooLarge",
    "Unauthenticated",
    "Unavailable",
]
