import contextlib
import json
import logging
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from app import logs
from app.main import create_app
from app.routers.gateway.traced_gateway import TracedGateway
from app.settings import Settings

TRACE, PARENT = "5ca1ab1e" * 4, "0ddba115" * 2
TRACEPARENT = f"00-{TRACE}-{PARENT}-01"
CHECK = {"subject": "user:admin", "action": "read", "resource": "note:private-name"}
POLICY = {"scopes": {"note": {"reads": ["read"]}}, "resources": {"note:private-name": {}}}


@pytest.fixture(autouse=True)
def _no_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("OTEL_")]:
        monkeypatch.delenv(name)


@contextlib.contextmanager
def collector():
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", bodies
        finally:
            server.shutdown()


async def test_only_a_valid_traceparent_reaches_the_log(store, caplog):
    caplog.set_level(logging.INFO, "grantline")
    caplog.handler.setFormatter(logs.JsonLines())
    valid = [[TRACEPARENT], [f"01-{TRACE}-{PARENT}-00-more"]]
    faulty = [f"00-{'0' * 32}-{PARENT}-01", f"00-{TRACE}-{'0' * 16}-01", f"ff-{TRACE}-{PARENT}-01", "text"]
    ignored = [[], [TRACEPARENT] * 2, [TRACEPARENT.upper()], [f"{TRACEPARENT}-more"], *([value] for value in faulty)]
    async with store.serving(decision_log=True) as service:
        admin = await service.sign_in()
        await admin.apply(POLICY)
        for values in valid + ignored:
            caplog.clear()
            headers = [("traceparent", value) for value in values]
            await admin.ok("POST", "/authorize", json=CHECK, headers=headers)
            await admin.post("/authorize", json={}, headers=headers)
            await admin.ok("GET", "/me", headers=headers)
            ids = [json.loads(line).get("trace_id") for line in caplog.text.splitlines()]
            assert set(ids) == {TRACE if values in valid else None}, values


async def test_spans_reach_a_collector_and_hold_nothing_private(store, admin, shop, monkeypatch):
    await admin.apply(POLICY)
    headers = {"traceparent": TRACEPARENT}
    table = {"subject": f"pg_role:{shop.clerk}", "action": "select", "resource": "pg:shop.sales.orders"}
    with collector() as (url, bodies):
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        async with store.serving() as service:
            client = service.client(admin.bearer)
            checks = [CHECK | {"context": {"pin": "private-value"}}, table]
            await client.ok("POST", "/authorize/batch", json={"checks": checks}, headers=headers)
            await client.get("/users/private-id?private-query=1")
            await client.post("/authorize", json=CHECK | {"resource": "pg:private-fault.a.b.c.d"})
            await client.ok("POST", "/authorize", json=CHECK, headers={"traceparent": f"00-{TRACE}-{PARENT}-00"})

    (*resources,) = (spans for body in bodies for spans in ExportTraceServiceRequest.FromString(body).resource_spans)
    assert {a.key: a.value.string_value for a in resources[0].resource.attributes}["service.name"] == "grantline"
    spans = [span for resource in resources for scope in resource.scope_spans for span in scope.spans]
    ours = [span for span in spans if span.trace_id.hex() == TRACE]
    names = {span.span_id.hex(): span.name for span in ours} | {PARENT: "the caller"}
    assert {span.name: names[span.parent_span_id.hex()] for span in ours} == {
        "POST /authorize/batch": "the caller",
        "grantline.decision": "POST /authorize/batch",
        "grantline.cache_miss": "grantline.decision",
        "grantline.postgresql_query": "grantline.decision",
    }
    (decision,) = (span for span in ours if span.name == "grantline.decision")
    assert {a.key: a.value.int_value for a in decision.attributes}["grantline.checks"] == 2
    assert any(span.name.startswith("GET /users/{id") for span in spans)
    for private in ("private-", admin.bearer, shop.login["password"], shop.clerk):
        assert private.encode() not in b"".join(bodies)


@pytest.mark.parametrize(
    ("settings", "traced", "warns"),
    [
        ({}, False, False),
        ({"TRACES_EXPORTER": "console"}, True, False),
        ({"TRACES_EXPORTER": "none", "EXPORTER_OTLP_ENDPOINT": "unused"}, False, False),
        ({"TRACES_EXPORTER": "otlp", "SDK_DISABLED": "TRUE"}, False, False),
        ({"TRACES_EXPORTER": "not-installed"}, False, True),
    ],
)
def test_the_settings_choose_the_gateway(settings, traced, warns, monkeypatch, caplog):
    for name, value in settings.items():
        monkeypatch.setenv(f"OTEL_{name}", value)
    assert isinstance(create_app(Settings()), TracedGateway) == traced
    assert ("No spans are sent" in caplog.text) == warns
