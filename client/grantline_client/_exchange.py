"""One call, from request to answer or error: deadline, retries, and the translation of failures. It does no I/O.

A `Flow` is a generator. It yields a request to send or a pause to take, and is sent the response, or httpx's error.
The two clients differ only in how they do those two things.
"""

import json
import os
import random
import re
import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, Generic, TypeAlias, TypeVar
from uuid import UUID

import httpx

from ._exceptions import REFUSALS, Fault, GrantlineError, NotConfigured, OutcomeUnknown, Refused, Unavailable

T = TypeVar("T")

Outcome: TypeAlias = httpx.Response | httpx.RequestError
Flow: TypeAlias = Generator[httpx.Request | float, Any, T]

_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_PASSING = frozenset({429, 502, 503, 504})
_MALFORMED = (AttributeError, LookupError, TypeError, ValueError, RecursionError)
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 2.0


@dataclass(frozen=True)
class Call(Generic[T]):
    method: str
    path: str
    read: Callable[[Any, httpx.Headers], T]
    writes: bool
    body: bytes | None = field(default=None, repr=False)
    query: Mapping[str, str | bool] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    timeout: float | None = None


def _plain(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")


def encode(body: Mapping[str, Any]) -> bytes:
    return json.dumps(body, ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_plain).encode()


def _setting(given: str | None, variable: str) -> str:
    # An empty argument is a mistake of the caller's, and must not pick up other credentials from the environment.
    value = (os.environ.get(variable, "") if given is None else given).strip()
    if not value:
        raise NotConfigured(f"give `{variable.removeprefix('GRANTLINE_').lower()}` or set {variable}", "not_configured")
    return value


def _base_url(text: str) -> str:
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or url.userinfo or "?" in text or "#" in text:
        raise NotConfigured("the URL must be http(s)://HOST[:PORT][/PATH], with no password or query", "not_configured")
    return str(url).rstrip("/")


def _retry_after(outcome: Outcome) -> float:
    value = outcome.headers.get("Retry-After", "") if isinstance(outcome, httpx.Response) else ""
    try:
        return float(value) if value.isdigit() else (parsedate_to_datetime(value) - datetime.now(UTC)).total_seconds()
    except (TypeError, ValueError):
        return 0.0


def _may_repeat(call: Call[T], outcome: Outcome) -> bool:
    """A write is repeated only if it cannot have been made.

    A second grant would undo a revocation that came between the two, and a second If-Match would fail against the
    first one's own change. Even a 503 may follow a commit whose acknowledgement was lost.
    """
    if isinstance(outcome, httpx.Response):
        return outcome.status_code == 429 if call.writes else outcome.status_code in _PASSING
    return isinstance(outcome, _NEVER_SENT if call.writes else httpx.TransportError)


class Exchange:
    def __init__(self, url: str | None, token: str | None, timeout: float, retries: int) -> None:
        self.url = _base_url(_setting(url, "GRANTLINE_URL"))
        self._token = _setting(token, "GRANTLINE_TOKEN")
        if not re.fullmatch(r"[!-~]+", self._token):  # httpx would quote the header in its error.
            raise NotConfigured("the token has a space, or a character that is not printable ASCII", "not_configured")
        if not timeout > 0 or retries < 0:
            raise ValueError("`timeout` must be above 0, and `retries` at least 0")
        self._timeout = timeout
        self._retries = retries

    def perform(self, call: Call[T]) -> Flow[T]:
        """The attempts and the pauses between them share one deadline."""
        left = self._timeout if call.timeout is None else call.timeout
        deadline, back_off = time.monotonic() + left, _FIRST_PAUSE
        outcome: Outcome = yield self._request(call, left)
        for _ in range(self._retries):
            if not _may_repeat(call, outcome):
                break
            pause = max(_retry_after(outcome), 0.0) + random.uniform(back_off / 2, back_off)
            left = deadline - time.monotonic() - pause
            if left <= 0:
                break
            yield pause
            outcome = yield self._request(call, left)
            back_off = min(2 * back_off, _LONGEST_PAUSE)
        return self._answer(call, outcome)

    def _request(self, call: Call[T], seconds: float) -> httpx.Request:
        return httpx.Request(
            call.method,
            self.url + call.path,
            params=call.query or None,
            content=call.body,
            headers={"Authorization": f"Bearer {self._token}", "Content-Type": "application/json", **call.headers},
            extensions={"timeout": httpx.Timeout(seconds).as_dict()},
        )

    def _answer(self, call: Call[T], outcome: Outcome) -> T:
        failure = OutcomeUnknown if call.writes and not isinstance(outcome, _NEVER_SENT) else Unavailable
        # httpx's error is described and not chained, because it holds the request, and so the token.
        if not isinstance(outcome, httpx.Response):
            code = "timeout" if isinstance(outcome, httpx.TimeoutException) else "unreachable"
            raise failure(self._redacted(f"no answer from {self.url}: {outcome!r}"), code)
        status = outcome.status_code
        kind = REFUSALS.get(status, Refused) if outcome.is_client_error else failure
        try:
            if outcome.is_success:
                return call.read(outcome.json(), outcome.headers)
            error = self._problem(kind, outcome)
        except _MALFORMED:
            error = kind(f"{self.url} answered {status}, but not as Grantline does", "bad_answer", status)
        raise error

    def _problem(self, kind: type[GrantlineError], response: httpx.Response) -> GrantlineError:
        body = response.json()
        faults = [
            Fault(self._redacted(fault["path"]), self._redacted(fault["message"]), fault.get("file"), fault.get("line"))
            for fault in body.get("faults") or ()
        ]
        return kind(self._redacted(body["detail"]), body["code"], response.status_code, faults)

    def _redacted(self, text: str) -> str:
        return text.replace(self._token, "[token]")
