"""What every request leaves behind: an id, a count and, unless it is routine, a line in the log."""

import itertools
import logging
import re
import secrets

from starlette.types import Scope

from app.routers.decisions.authzen.envelope import API_PATH
from app.routers.paths import own_path
from app.services.counters import Counters

log = logging.getLogger("grantline.access")

DECISION_PATHS = frozenset({"/authorize", "/authorize/batch", f"{API_PATH}/evaluation", f"{API_PATH}/evaluations"})
PROBE_PATHS = frozenset({"/healthz", "/readyz", "/metrics"})
CLIENT_LEFT = 499
"""In place of a status, as nginx has it."""

_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})
_PATH_CHARACTERS = 1024
_ID_FORMAT = secrets.token_hex(6).encode() + b"-%x"
_is_fit_id = re.compile(rb"[ -~]{1,128}").fullmatch
_numbers = itertools.count(1)


def request_id(given: bytes | None) -> bytes:
    return given if given and _is_fit_id(given) else _ID_FORMAT % next(_numbers)


def method_and_route(scope: Scope) -> tuple[str, str]:
    """From a small set, whatever a caller sends."""
    path, method = own_path(scope), scope["method"]
    known = path in DECISION_PATHS or path in PROBE_PATHS
    route = path if known else getattr(scope.get("route"), "path_format", "unrouted")
    return method if method in _METHODS else "OTHER", route


def record(counters: Counters, scope: Scope, status: int, seconds: float) -> None:
    path, method = own_path(scope), scope["method"]
    counters.requests[*method_and_route(scope), status].add(seconds)
    if status < 400 and path in DECISION_PATHS:
        return
    if status >= 500:
        level = logging.WARNING if status == 503 else logging.ERROR
    else:
        level = logging.DEBUG if status < 400 and path in PROBE_PATHS else logging.INFO
    # The query string is left out whole: a client may put anything there, its credential too.
    fields = {"method": method, "path": path[:_PATH_CHARACTERS], "status": status, "ms": round(seconds * 1000, 1)}
    if client := scope.get("client"):
        fields["client"] = client[0]
    if caller := scope["state"].get("caller"):
        fields["caller"] = caller.facts.name
    log.log(level, "request", extra={"fields": fields})
