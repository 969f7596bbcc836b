"""What goes round the gateway of a process that exports spans. No other process imports the SDK."""

import asyncio
import logging
import os
from importlib.metadata import entry_points

from opentelemetry import trace
from opentelemetry.context import Context
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
from starlette.datastructures import Headers
from starlette.types import Message, Receive, Scope, Send

from app import tracing
from app.routers.gateway import request_log
from app.routers.gateway.gateway import Gateway

log = logging.getLogger("grantline.tracing")

_EXPORTERS = "opentelemetry_traces_exporter"
_OTLP = {"http/protobuf": "otlp_proto_http", "grpc": "otlp_proto_grpc"}


def _setting(name: str) -> str:
    return os.environ.get(f"OTEL_{name}", "").strip().lower()


def _otlp_setting(name: str) -> str:
    return _setting(f"EXPORTER_OTLP_TRACES_{name}") or _setting(f"EXPORTER_OTLP_{name}")


def _wanted_exporters() -> set[str]:
    """By the names of their entry points."""
    listed = _setting("TRACES_EXPORTER") or ("otlp" if _otlp_setting("ENDPOINT") else "")
    names = {name.strip() for name in listed.split(",")} - {"", "none"}
    if _setting("SDK_DISABLED") == "true":
        return set()
    protocol = _otlp_setting("PROTOCOL") or "http/protobuf"
    return {_OTLP.get(protocol, protocol) if name == "otlp" else name for name in names}


def traced_if_asked(gateway: Gateway) -> "Gateway | TracedGateway":
    """A missing exporter is only warned of, as a cluster may give the OTEL_* settings to every container."""
    if not (wanted := _wanted_exporters()):
        return gateway
    if missing := wanted - entry_points(group=_EXPORTERS).names:
        log.warning(
            "No spans are sent: the OTEL_* settings ask for the exporter %s, which is not installed. "
            "grantline[otel] brings OTLP over http/protobuf",
            ", ".join(sorted(missing)),
        )
        return gateway
    return TracedGateway(gateway, wanted)


class TracedGateway:
    def __init__(self, gateway: Gateway, exporters: set[str]) -> None:
        from opentelemetry.sdk.resources import OTELResourceDetector, Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor

        self.api = gateway.api
        self._gateway = gateway
        resource = Resource.create({"service.name": "grantline", **OTELResourceDetector().detect().attributes})
        # Not the global provider, through which FastAPI would export query strings and the text of exceptions.
        self._provider = TracerProvider(resource=resource, shutdown_on_exit=False)
        for name in exporters:
            self._provider.add_span_processor(BatchSpanProcessor(entry_points(group=_EXPORTERS)[name].load()()))
        self._tracer = self._provider.get_tracer("grantline")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        serve = self._serve_in_span if scope["type"] == "http" else self._run_and_flush
        await serve(scope, receive, send)

    async def _run_and_flush(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def flushing(message: Message) -> None:
            if message["type"] == "lifespan.shutdown.complete":
                await asyncio.to_thread(self._provider.shutdown)
            await send(message)

        await self._gateway(scope, receive, flushing)

    async def _serve_in_span(self, scope: Scope, receive: Receive, send: Send) -> None:
        tracing.TRACER.set(self._tracer)
        # Without `tracestate`, whose parser writes a faulty value to the log.
        given = {"traceparent": ",".join(Headers(scope=scope).getlist("traceparent"))}
        parent = TraceContextTextMapPropagator().extract(given, Context())
        with tracing.span("request", kind=trace.SpanKind.SERVER, parent=parent) as span:

            async def noting(message: Message) -> None:
                if message["type"] == "http.response.start":
                    span.set_attribute("http.response.status_code", message["status"])
                    if message["status"] >= 500:
                        span.set_status(trace.StatusCode.ERROR)
                await send(message)

            try:
                await self._gateway(scope, receive, noting)
            finally:
                method, route = request_log.method_and_route(scope)
                span.update_name(f"{method} {route}")
                span.set_attributes({"http.request.method": method, "http.route": route})
