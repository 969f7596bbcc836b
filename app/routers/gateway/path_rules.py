"""What a path says of its request: whether it needs a credential, its lane, and the limit on its body."""

import re

from starlette.datastructures import QueryParams
from starlette.types import Scope

from app.http_clients import CONSOLE_DOCUMENT_PATHS
from app.policy import limits
from app.routers.decisions.authzen import envelope
from app.routers.gateway import request_log
from app.services.capacity import Capacity, Lane

DOCS_ASSETS = "/docs/assets"
PUBLIC_PATHS = frozenset({"/", "/healthz", "/readyz", "/auth/token", "/docs", "/docs/oauth2-redirect", "/openapi.json"})
ONE_TIME_PATHS = frozenset({"/me/password", "/auth/logout"})
"""Open to a user whose password is one-time."""

_PUBLIC_PREFIXES = (envelope.DISCOVERY_PATH, f"{DOCS_ASSETS}/")
_REGISTRATION_PATH = "/auth/register"
_DOCUMENT_PATH = re.compile("|".join(["/apply", "/test", "/databases/[^/]+/apply", *CONSOLE_DOCUMENT_PATHS]))


def is_console(path: str) -> bool:
    """It takes no bearer, and denies by default on its own: see `console/authentication.py`."""
    return f"{path}/".startswith("/console/")


def needs_bearer(path: str, *, self_registration: bool) -> bool:
    registers = self_registration and path == _REGISTRATION_PATH
    return not (path in PUBLIC_PATHS or path.startswith(_PUBLIC_PREFIXES) or registers or is_console(path))


def body_limit(path: str) -> int:
    return limits.DOCUMENT_BYTES if _DOCUMENT_PATH.fullmatch(path) else limits.REQUEST_BYTES


def lane_of(capacity: Capacity, path: str, scope: Scope) -> Lane:
    if path in request_log.DECISION_PATHS:
        return capacity.decisions
    if path in request_log.PROBE_PATHS:
        return capacity.liveness if path == "/healthz" else capacity.probes
    if _DOCUMENT_PATH.fullmatch(path):
        return capacity.documents
    return capacity.watches if path == "/changes" and "wait" in QueryParams(scope["query_string"]) else capacity.other
