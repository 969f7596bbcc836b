"""Sends one request, and asks for decisions until it has been answered."""

import http.client
import json
import re
import select
import socket
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.grantline import Grantline

WAIT_LIMIT_MS = 50
GROWTH_LIMIT_MB = 200

_DECISION = b'{"subject": "me", "action": "anything"}'
_PAUSE_SECONDS = 0.002
_PATIENCE_SECONDS = 300


class Reading(NamedTuple):
    wait_ms: float
    growth_mb: float
    status: int
    """0 if the connection was closed with no answer."""


class Meter:
    def __init__(self, service: Grantline) -> None:
        self._address = ("127.0.0.1", service.client.base_url.port or 80)
        self._decisions = http.client.HTTPConnection(*self._address)
        self._headers = {"Authorization": service.client.headers["Authorization"]}
        self._process = Path(f"/proc/{service.pid}")
        # What clock_getcpuclockid(3) gives on Linux. Unlike /proc, it is exact between ticks.
        self._cpu_clock = ~service.pid << 3 | 2
        self._last_used = 0.0
        self.revision = 0

    def decide(self) -> None:
        if time.monotonic() - self._last_used > 2:
            self._decisions.close()  # The server closes an idle connection.
        self._decisions.request("POST", "/authorize", _DECISION, self._headers)
        answer = json.load(self._decisions.getresponse())
        # A long stall ends in a 503, as the read of the change log misses its deadline.
        if answer.get("status", 503) != 503:
            raise RuntimeError(f"The decision beside a request was refused: {answer}")
        self.revision, self._last_used = answer.get("revision", self.revision), time.monotonic()

    def measure(self, request: bytes) -> Reading:
        """The wait is the most CPU time that the worker spent between the answers to two decisions."""
        self.decide()
        (self._process / "clear_refs").write_text("5")  # Resets the peak.
        size = self._megabytes("VmRSS")
        unsent, answer, longest, ended = memoryview(request), b"", 0.0, False
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with socket.create_connection(self._address) as connection:
            connection.setblocking(False)
            last = time.clock_gettime(self._cpu_clock)
            while not ended:
                if time.monotonic() > deadline:
                    raise RuntimeError(f"No answer to {request[:200]!r}")
                readable, writable, _ = select.select([connection], [connection] if unsent else [], [], _PAUSE_SECONDS)
                try:
                    if readable:
                        received = connection.recv(1 << 22)
                        answer, ended = answer or received[:16], not received
                    elif writable:
                        unsent = unsent[connection.send(unsent) :]
                except ConnectionError:
                    unsent, ended = unsent[:0], bool(readable)
                self.decide()
                now = time.clock_gettime(self._cpu_clock)
                longest, last = max(longest, now - last), now
        return Reading(longest * 1000, self._megabytes("VmHWM") - size, int(answer[9:12] or 0))

    def _megabytes(self, name: str) -> float:
        return int(re.findall(rf"{name}:\s*(\d+)", (self._process / "status").read_text())[0]) * 1024 / 1e6
