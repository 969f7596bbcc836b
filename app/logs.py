"""The process's log: one line an event on standard error, as JSON or, for a terminal, as text."""

import json
import logging
import sys
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from app import tracing
from app.escapes import printable
from app.settings import Settings

REQUEST_ID: ContextVar[bytes] = ContextVar("request_id", default=b"")
"""Printable ASCII, and empty outside a request."""

_BURST = 5
_BURST_SECONDS = 10


def _details(record: logging.LogRecord) -> dict[str, Any]:
    """A line's own fields are given as `extra={"fields": {...}}`."""
    details = dict(getattr(record, "fields", {}))
    if request_id := REQUEST_ID.get():
        details["request_id"] = request_id.decode()
    if trace_id := tracing.trace_id():
        details["trace_id"] = trace_id
    return details


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage().rstrip(),
            **_details(record),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class TextLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        details = "".join(f" {name}={value!r}" for name, value in _details(record).items())
        lines = [f"{self.formatTime(record, '%H:%M:%S')} {record.levelname:<7} {record.getMessage().rstrip()}{details}"]
        if record.exc_info:
            lines += (f"    {line}" for line in self.formatException(record.exc_info).split("\n"))
        return "\n".join(map(printable, lines))


@dataclass
class _Burst:
    began: float
    count: int = 0


class FewWarnings(logging.Filter):
    """An outage warns once a request. Of the warnings from one line of code a few pass, and the rest are counted."""

    def __init__(self) -> None:
        super().__init__()
        self._bursts: dict[tuple[str, int], _Burst] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        source = record.pathname, record.lineno
        burst = self._bursts.setdefault(source, _Burst(record.created))
        if not 0 <= record.created - burst.began < _BURST_SECONDS:
            if burst.count > _BURST:
                record.fields = {**getattr(record, "fields", {}), "suppressed": burst.count - _BURST}
            burst = self._bursts[source] = _Burst(record.created)
        burst.count += 1
        return burst.count <= _BURST


def install(settings: Settings) -> None:
    """Take over every logger of this process, and Python's warnings."""
    as_text = settings.log_format == "text" if settings.log_format else sys.stderr.isatty()
    handler = logging.StreamHandler()
    handler.setFormatter(TextLines() if as_text else JsonLines())
    handler.addFilter(FewWarnings())
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    # Below a warning, libraries log statements and URLs, which may hold secrets.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)
    logging.getLogger("grantline").setLevel(level)
    logging.getLogger("grantline.decisions").setLevel(logging.INFO)  # It has a switch of its own.
