"""Tries the cases on every route, as a stranger, a plain user, each built-in role and an admin."""

import itertools
import re
import sys
import time
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import NamedTuple
from zlib import crc32

import httpx

from app.console.authentication import SESSION_COOKIE, SIGN_IN_COOKIE
from app.console.visit import csrf_token
from app.store.embedded import EmbeddedServer
from benchmarks.grantline import Grantline, grantline, new_database
from benchmarks.rig import Rig, Row
from benchmarks.stalls import routes, stage
from benchmarks.stalls.cases import Case, Request, cases_of, request_of
from benchmarks.stalls.meter import GROWTH_LIMIT_MB, WAIT_LIMIT_MS, Meter, Reading
from benchmarks.stalls.named import named_cases
from benchmarks.stalls.routes import CONSOLE, Route, Schemas

_BAD_INPUT = frozenset({0, 400, 413, 414, 422, 431})
_ORDER = ("PUT", "POST", "GET", "PATCH", "DELETE")
_TRIES = 3
_SAMPLE = 16
"""Unless every case is asked for, one in this many is tried, and always the same ones."""
_WORST_SHOWN = 5


class Finding(NamedTuple):
    reading: Reading
    size: int
    what: str


class Hunt:
    def __init__(self, service: Grantline, store_url: str, login: dict[str, object]) -> None:
        self.findings: list[Finding] = []
        self._service = service
        self._store_url = store_url
        self._settled: set[Hashable] = set()
        self._numbers = itertools.count()
        self._keys = stage.add_callers(service, login)
        openapi = service.admin.get("/openapi.json").json()
        self.schemas = Schemas(openapi, login)
        api = sorted(routes.of_the_api(openapi, self.schemas), key=lambda route: _ORDER.index(route.method))
        # These examples make what the other examples name.
        for made in (request_of(route) for route in api if route.method == "PUT"):
            service.admin.request(made.method, made.target, content=made.body, headers=made.headers)
        cookies = {SESSION_COOKIE: self._keys["admin"]}
        with httpx.Client(base_url=service.admin.base_url, cookies=cookies, trust_env=False) as browser:
            browser.get(CONSOLE).raise_for_status()
            pages = list(routes.of_the_console(browser, self.schemas))
        # The governed database is not put back, so what deletes comes last, and the innermost first.
        self.routes = sorted(pages + api[::-1], key=lambda route: _ORDER.index(route.method))
        self._meter = Meter(service)
        self._meter.decide()
        self._revision = self._meter.revision
        stage.save(store_url)

    def _restore(self) -> None:
        """So that no case meets what an earlier one stored, and a second try does the same work as the first."""
        if self._meter.revision != self._revision:
            stage.put_back(self._store_url)

    def _wire(self, request: Request, caller: str) -> bytes:
        number, body = next(self._numbers), request.body
        # Each comes from an address of its own, or the throttle would refuse sign-ins before they did any work.
        headers = {"Host": "localhost", "Connection": "close", "X-Forwarded-For": f"2001:db8:{number % 65536:x}::1"}
        key = self._keys.get(caller)
        if request.target.startswith(CONSOLE):
            cookie = key or "0" * 32
            headers["Cookie"] = f"{SIGN_IN_COOKIE}={cookie}" + (f"; {SESSION_COOKIE}={key}" if key else "")
            body = re.sub(rb"^csrf=[0-9a-f]{64}(?=&|$)", b"csrf=" + csrf_token(cookie).encode(), body)
        elif key:
            headers["Authorization"] = f"Bearer {key}"
        lines = [f"{request.method} {request.target} HTTP/1.1", *map(": ".join, (headers | request.headers).items())]
        head = "\r\n".join([*lines, ""]).encode()
        return (
            request.framing(head, body) if request.framing else head + b"Content-Length: %d\r\n\r\n" % len(body) + body
        )

    def _try(self, what: str, request: Request, caller: str, tries: int = _TRIES) -> int:
        """A wait just past the limit may be the machine's doing, so it is tried again and the least counts."""
        wire, readings = self._wire(request, caller), list[Reading]()
        while len(readings) < tries and (not readings or WAIT_LIMIT_MS < readings[-1].wait_ms < 4 * WAIT_LIMIT_MS):
            readings.append(self._meter.measure(wire))
            if tries > 1:
                self._restore()
        reading = readings[0]._replace(wait_ms=min(each.wait_ms for each in readings))
        self.findings.append(finding := Finding(reading, len(request.body), f"{what}, as {caller}"))
        if reading.wait_ms > WAIT_LIMIT_MS or reading.growth_mb > GROWTH_LIMIT_MB or reading.status == 500:
            figures = f"{reading.wait_ms:6.0f} ms {reading.growth_mb:5.0f} MB {reading.status:4}"
            print(f"{figures}  {finding.what}, {len(wire):,} bytes", file=sys.stderr)
        return reading.status

    def search(self, route: Route, one_in: int) -> None:
        """The admin gets furthest, so input that is refused to the admin is refused to all.

        The others differ from the admin in being judged, and all by the same code. So those whom the route admits take
        turns to repeat what was accepted, and those whom it turns away each repeat one large case.
        """
        began, before = time.monotonic(), len(self.findings)
        admin, *others = stage.CALLERS
        example = f"{route.name}, its example", request_of(route)
        turned_away = [caller for caller in others if self._try(*example, caller) in (401, 403)]
        admitted = itertools.cycle([caller for caller in others if caller not in turned_away])
        for case in cases_of(route, self.schemas):
            sampled = crc32(f"{route.name} {case.name}".encode()) % one_in == 0
            if sampled and (accepted := self._largest_accepted(route, case, admin)):
                for caller in [*turned_away, *itertools.islice(admitted, 1)]:
                    self._try(*accepted, caller)
                turned_away = []
        answers = Counter(finding.reading.status for finding in self.findings[before:])
        print(f"  {route.name}: {time.monotonic() - began:.1f} s, {dict(sorted(answers.items()))}", file=sys.stderr)

    def _largest_accepted(self, route: Route, case: Case, caller: str) -> tuple[str, Request] | None:
        for size in (size for size in case.sizes if (case.alike, size) not in self._settled):
            tried = f"{route.name}, {case.name}", case.make(size)
            if self._try(*tried, caller) not in _BAD_INPUT:
                self._settled.update((case.alike, each) for each in case.sizes if case.everywhere)
                return tried
            self._settled.add((case.alike, size))
        return None

    def try_named(self, chosen: re.Pattern[str]) -> None:
        for name, caller, request, stored in named_cases():
            if chosen.search(what := f"{request.method} {request.target}, {name}"):
                if stored:
                    self._service.apply(stored)
                status = self._try(what, request, caller, tries=1)
                print(f"  {what}: {self.findings[-1].reading}", file=sys.stderr)
                if status in (403, 404):
                    raise RuntimeError(f"{what} was answered {status}, before it did any work")


def hunt(server: EmbeddedServer, pattern: str = "", *, every_case: bool = False) -> Iterator[Row]:
    """`pattern` is searched for in names such as `PUT /users/{id}`. Each case past a limit goes to standard error."""
    chosen, store_url = re.compile(pattern), new_database(server)
    with grantline(store_url, SELF_REGISTRATION="true") as service:
        hunting = Hunt(service, store_url, stage.governed_database(server))
        searched = [route for route in hunting.routes if chosen.search(route.name)]
        for route in searched:
            hunting.search(route, 1 if every_case else _SAMPLE)
        hunting.try_named(chosen)
    if not (findings := hunting.findings):
        raise SystemExit(f"No route's name matches {pattern!r}.")
    late = sum(finding.reading.wait_ms > WAIT_LIMIT_MS for finding in findings)
    measure = (
        f"Of {len(findings):,} requests to {len(searched)} routes, those that held a decision over {WAIT_LIMIT_MS} ms"
    )
    yield Row(measure, str(late))
    for (wait, _, _), _, what in sorted(findings, reverse=True)[:_WORST_SHOWN]:
        yield Row(f"A decision's wait, ms: {what}", f"{wait:.0f}")
    (_, growth, _), _, what = max((f for f in findings if f.size <= 1 << 20), key=lambda f: f.reading.growth_mb)
    yield Row(f"Most growth, MB: {what}", f"{growth:.0f}")


def stalls(_: Rig, server: EmbeddedServer) -> Iterator[Row]:
    return hunt(server)
