"""A client for Grantline. The route guard is in `.fastapi`, and the ORMs' filters in `.sqlalchemy` and `.django`."""

from ._answers import Applied, Decision, Decisions, Entry, Explanation, PartialItem, Step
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
from ._filters import Filter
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
    "Filter",
    "Forbidden",
    "GrantlineError",
    "InvalidRequest",
    "NotConfigured",
    "NotFound",
    "OutcomeUnknown",
    "PartialItem",
    "PreconditionFailed",
    "Refused",
    "Step",
    "Throttled",
    "TooLarge",
    "Unauthenticated",
    "Unavailable",
]
