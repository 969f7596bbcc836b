"""A request's trace: its id for the log and, where the gateway has set a tracer, its spans.

A span holds what the code names, and never an exception's text, which may quote a request.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from opentelemetry import trace
from opentelemetry.context import Context
from opentelemetry.util.types import AttributeValue

TRACEPARENT: ContextVar[bytes] = ContextVar("traceparent", default=b"")
"""The header as it came. Only a line of the log reads it, and most decisions write none."""
TRACER: ContextVar[trace.Tracer | None] = ContextVar("tracer", default=None)

_NO_SPAN = nullcontext(trace.INVALID_SPAN)
# W3C Trace Context: no id is all zeros, version ff is forbidden, and only a version after 00 may have more fields.
_read_traceparent = re.compile(
    rb"(?!ff|00.{53}-)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}(-[^,]*)?"
).fullmatch


def trace_id() -> str | None:
    if TRACER.get() is not None and (current := trace.get_current_span().get_span_context()).is_valid:
        return trace.format_trace_id(current.trace_id)
    found = _read_traceparent(TRACEPARENT.get().strip())
    return found[1].decode() if found else None


def span(
    name: str,
    attributes: Mapping[str, AttributeValue] | None = None,
    kind: trace.SpanKind = trace.SpanKind.INTERNAL,
    parent: Context | None = None,
) -> AbstractContextManager[trace.Span]:
    tracer = TRACER.get()
    return _NO_SPAN if tracer is None else _entered(tracer.start_span(name, parent, kind, attributes))


def query_span(database: str, questions: int) -> AbstractContextManager[trace.Span]:
    attributes: dict[str, AttributeValue] = {"db.system.name": "postgresql", "db.namespace": database}
    return span("grantline.postgresql_query", attributes | {"grantline.questions": questions}, trace.SpanKind.CLIENT)


@contextmanager
def _entered(started: trace.Span) -> Iterator[trace.Span]:
    with trace.use_span(started, end_on_exit=True, record_exception=False, set_status_on_exception=False):
        try:
            yield started
        except Exception as error:
            started.set_attribute("error.type", type(error).__name__)
            started.set_status(trace.StatusCode.ERROR)
            raise
