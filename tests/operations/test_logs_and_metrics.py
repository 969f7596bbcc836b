import json
import logging

import pytest

from app import logs
from tests.operations.probes import CHECK, scrape


class _Kept(logging.Handler):
    def __init__(self):
        super().__init__()
        self.lines = []
        self.setFormatter(logs.JsonLines())

    def emit(self, record):
        self.lines.append(json.loads(self.format(record)))

    def of(self, logger):
        return [line for line in self.lines if line["logger"] == logger]


@pytest.fixture
def kept(caplog):
    caplog.set_level(logging.INFO, "grantline")
    handler, logger = _Kept(), logging.getLogger("grantline")
    logger.addHandler(handler)
    yield handler
    logger.removeHandler(handler)


async def test_every_answer_has_an_id_and_only_a_fit_one_is_taken(admin):
    made = []
    for client in (admin, admin.service.client()):
        for method, path in [("POST", "/authorize"), ("GET", "/users"), ("GET", "/healthz"), ("GET", "/nowhere")]:
            for given in (b"mine 1", b"", b"x" * 129, b"a\tb", "é".encode()):
                response = await client.request(method, path, content=CHECK, headers={"X-Request-ID": given})
                (echoed,) = response.headers.get_list("X-Request-ID")
                assert (echoed.encode() == given) == (given == b"mine 1")
                made += [echoed] * (given != b"mine 1")
    assert len(set(made)) == len(made)


async def test_access_lines_leave_out_decisions_and_queries(admin, kept):
    await admin.ask("me", "anything")
    await admin.get("/users", params={"search": "hunter2"}, headers={"X-Request-ID": "first"})
    await admin.post("/authorize", content="{", headers={"X-Request-ID": "second"})
    seen = [(line["request_id"], line["path"], line["status"]) for line in kept.lines]
    assert seen == [("first", "/users", 200), ("second", "/authorize", 422)]
    assert kept.lines[0]["caller"] == "user:admin"
    assert "hunter2" not in str(kept.lines)
    assert admin.bearer not in str(kept.lines)


async def test_a_failure_is_logged_with_its_traceback_and_its_request(admin, kept, monkeypatch):
    monkeypatch.setattr(admin.service.runtime.store.cache, "confirm", lambda: 1 / 0)
    response = await admin.post("/authorize", content=CHECK)
    assert response.status_code == 500
    assert "ZeroDivisionError" in kept.of("grantline")[0]["traceback"]
    assert [line["request_id"] for line in kept.lines] == [response.headers["X-Request-ID"]] * 2


async def test_the_decision_log_covers_every_way_to_ask_and_holds_no_attributes(store, kept):
    async with store.serving(decision_log=True) as service:
        admin = await service.sign_in()
        revision = (await admin.apply({"scopes": {"doc": {"reads": ["read"]}}, "users": {"ann": {}}}))["revision"]
        secret = {"pin": "hunter2"}
        await admin.ask("me", "read", "doc:1", attributes=secret, context=secret)
        checks = [{"subject": subject, "action": "read", "resource": "doc:2"} for subject in ("user:ann", "user:bo")]
        await admin.ok("POST", "/authorize/batch", json={"checks": checks})
        parts = {"subject": {"type": "user", "id": "ann"}, "resource": {"type": "doc", "id": "3", "properties": secret}}
        await admin.ok("POST", "/access/v1/evaluation", json=parts | {"action": {"name": "read"}})
    lines = kept.of("grantline.decisions")
    assert [(line["subject"], line["resource"], line["allowed"], line["reason"]) for line in lines] == [
        ("user:admin", "doc:1", True, "admin"),
        ("user:ann", "doc:2", False, "no_grant"),
        ("user:bo", "doc:2", False, "unknown_subject"),
        ("user:ann", "doc:3", False, "no_grant"),
    ]
    assert {(line["caller"], line["action"], line["revision"]) for line in lines} == {("user:admin", "read", revision)}
    assert len({line["request_id"] for line in lines}) == 3
    assert "hunter2" not in str(kept.lines)


def test_repeated_warnings_are_counted_and_errors_never_dropped():
    def record(level, created):
        return logging.makeLogRecord({"levelno": level, "created": created})

    few = logs.FewWarnings()
    assert sum(few.filter(record(logging.WARNING, n / 1000)) for n in range(1000)) == 5
    assert all(few.filter(record(logging.ERROR, 1)) for _ in range(100))
    assert few.filter(later := record(logging.WARNING, 11))
    assert later.fields == {"suppressed": 995}


@pytest.mark.parametrize("formatter", [logs.JsonLines(), logs.TextLines()])
def test_users_text_cannot_forge_a_line(formatter):
    text = "a\nb\x1b[2J\u2028\ud800"
    record = logging.makeLogRecord({"msg": text, "levelname": "INFO", "fields": {"path": text}})
    assert formatter.format(record).isprintable()


async def test_metrics_count_by_template_and_hold_no_users_text(admin):
    for _ in range(3):
        revision = (await admin.ask("user:zebra", "anything"))["revision"]
    await admin.get("/users/zebra")
    await admin.get("/databases/zebra")
    await admin.request("PURGE", "/zebra")
    total = await scrape(admin)
    assert total("requests_total", method="POST", route="/authorize", status="200") == 3
    assert total("request_duration_seconds_bucket", route="/authorize", le="+Inf") == 3
    assert total("request_duration_seconds_sum", route="/authorize") > 0
    assert total("requests_total", route="/users/{id}", status="404") == 1
    assert total("requests_total", route="/databases/{name}") == 1
    assert total("requests_total", method="OTHER", route="unrouted") == 1
    assert total("decisions_total") == total("decisions_total", reason="unknown_subject") == 3
    assert (total("revision"), total("workers"), total("cache_resets_total")) == (revision, 1, 1)
    assert total("log_reads_total") > total("cache_misses_total") > 0
    assert "zebra" not in total.text
