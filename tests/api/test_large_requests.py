"""A request's head, cookies and forms are bounded before anything costly reads them."""

import json
import random
import threading
from urllib.parse import parse_qsl

import pytest

from app import form_fields
from app.console.fields import Fields
from app.errors import InvalidRequest
from app.routers.gateway import heads
from tests.api.raw_http import connected
from tests.service import ADMIN_PASSWORD

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
HEAD = 128 * 1024


async def test_a_head_is_taken_up_to_its_limit(admin):
    async with connected(admin) as line:
        room = HEAD - len(line.head("GET /me", "A: "))
        for _ in range(2):
            line.send(line.head("GET /me", "A: " + "a" * room))
            assert (await line.answer())[0] == 200
        line.send(line.head("GET /me", "A: " + "a" * (room + 1)))
        assert (await line.reader.readline()).startswith(b"HTTP/1.1 431 ")


async def test_trailers_do_not_go_on_for_ever(admin):
    async with connected(admin) as line:
        line.send(line.head("POST /authorize", "Transfer-Encoding: chunked") + b"0\r\n" + b"a:\r\n" * (HEAD // 2))
        assert (await line.reader.readline()).startswith(b"HTTP/1.1 431 ")


async def test_past_a_thousand_waiting_requests_the_connection_ends_in_good_order(admin):
    async with connected(admin) as line:
        line.send(b"GET /healthz HTTP/1.1\r\n\r\n" * 1100)
        answers = (await line.reader.read()).split(b"HTTP/1.1 ")[1:]
    assert [answer[:3] for answer in answers] == [b"200"] * 1001
    assert b"connection: close" in answers[-1]


async def test_what_would_be_slow_to_parse_is_refused(admin):
    for status, cause, path, request in [
        (422, "Content-Type", "/apply", {"headers": {"Content-Type": 'a/b; a="' + ";" * 2000}}),
        (422, "1,000 fields", "/apply?" + "a&" * 1000, {}),
        (422, "1,000 fields", "/auth/token", {"content": "a&" * 1000, "headers": FORM}),
        (422, "%25", "/auth/token", {"content": "%" * 1001, "headers": FORM}),
        (422, "100,000 opening", "/grants", {"json": [[]] * 100_000}),
        (422, "100,000 opening", "/authorize", {"json": [{}] * 100_000}),
        (413, "16 KiB", "/auth/token", {"files": {"username": (None, "a" * 17_000)}}),
    ]:
        response = await admin.post(path, **request)
        assert (response.status_code, cause in response.text) == (status, True), response.text
    async with connected(admin) as line:
        line.send(line.head("GET /users/" + "%" * 1001))
        assert "%25" in (await line.answer())[1]["detail"]


async def test_a_multipart_form_signs_in(admin):
    form = {"username": (None, "admin"), "password": (None, ADMIN_PASSWORD)}
    assert await admin.ok("POST", "/auth/token", files=form)


def test_only_our_own_cookies_are_left_to_parse():
    theirs = b'a="' + b"\\1" * 9000 + b'"; not_grantline_session=x; grantline_device="\\1\\1";' + b";" * 9000
    scope = {"query_string": b"", "headers": [(b"cookie", theirs + b"grantline_session=a.b-c_d"), (b"cookie", theirs)]}
    heads.bound(scope)
    assert scope["headers"] == [(b"cookie", b"grantline_session=a.b-c_d")]


def test_a_form_reads_as_urllib_reads_it():
    rng = random.Random(1)
    pieces = [*"&=+%\\xNu4aé", "%41", "%5C", "%2b", "%26", "%3D", "%25", "%C3%A9", "%FF", "%0A", "\n"]
    for _ in range(2000):
        form = "".join(rng.choices(pieces, k=10))
        assert form_fields.parse(form.encode(), 100, "replace") == parse_qsl(form, keep_blank_values=True), form


def test_a_console_field_has_a_limit():
    assert len(Fields(b"a=" + b"b" * 65_535)["a"]) == 65_535
    with pytest.raises(InvalidRequest, match="65,536 characters"):
        Fields(b"a=" + b"b" * 65_536)


async def test_a_long_body_with_one_fault_is_refused_off_the_loop(admin, monkeypatch):
    threads, dumps = set(), json.dumps

    def noting_the_thread(value, **options):
        if isinstance(value, dict) and len(value) == 20_000:
            threads.add(threading.current_thread())
        return dumps(value, **options)

    monkeypatch.setattr(json, "dumps", noting_the_thread)
    response = await admin.put("/users/bo", json={"attributes": {f"a{number}": 1 for number in range(20_000)}})
    assert (response.status_code, response.json()["faults"][0]["path"]) == (422, "attributes")
    assert threads
    assert threading.current_thread() not in threads
