"""Bad input gets a problem document that names the cause, and changes nothing."""

import base64
import json
import logging
import re
from urllib.parse import quote

import pytest

from app.policy import limits
from tests.servers import free_port
from tests.service import ADMIN_PASSWORD, SECRET_KEY

JSON = {"Content-Type": "application/json"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
CHECK = {"subject": "me", "action": "read"}
GRANT = {"subject": "user:admin", "role": "grantline.auditor"}
SECRET = "hunter2-hunter2"
LOGIN = {"host": "127.0.0.1", "port": free_port(), "user": "reader", "password": SECRET}
BODIES = {
    "POST /authorize": CHECK,
    "POST /authorize/batch": {"checks": [CHECK]},
    "POST /grants": GRANT,
    "POST /memberships": {"subject": "user:admin", "slots": ["user"]},
    "POST /users/admin/keys": {"name": "a key"},
    "PUT /databases/shop": LOGIN,
}


@pytest.fixture(scope="module")
async def admin(stores):
    """One service for the whole file, as nothing here may change it."""
    async with stores.new() as store, store.serving() as service:
        yield await service.sign_in()


@pytest.fixture
def refused(admin, caplog):
    caplog.set_level(logging.INFO, "grantline")

    async def refused(route, body=None, *, status=422, headers=JSON):
        before = (await admin.ask("me", "read"))["revision"]
        content = json.dumps(body) if isinstance(body, dict | list) else body
        response = await admin.request(*route.split(), content=content, headers=headers)
        assert response.status_code == status, response.text
        assert response.headers["Content-Type"] == "application/problem+json"
        assert response.json()["status"] == status
        assert (await admin.ask("me", "read"))["revision"] == before
        assert [record for record in caplog.records if record.levelno >= logging.ERROR] == []
        for secret in (SECRET, ADMIN_PASSWORD, SECRET_KEY, admin.bearer):
            assert secret not in response.text + caplog.text
        return response.json()["detail"]

    return refused


@pytest.mark.parametrize("route", BODIES)
async def test_a_body_that_is_not_the_routes_json(refused, route):
    text = json.dumps(BODIES[route])
    assert "not valid JSON" in await refused(route, text[:-1])
    assert "JSON" in await refused(route, b'{"name": "\xe9"}')
    assert "JSON" in await refused(route, '{"name": ' + "[" * 100_000)
    assert "JSON" in await refused(route, '{"name": ' + "9" * 5000 + "}")
    assert "mapping" in await refused(route, [BODIES[route]])
    first = next(iter(BODIES[route]))
    assert f"{first}s: unknown key; did you mean {first!r}?" in await refused(route, BODIES[route] | {f"{first}s": 1})
    assert re.search("Unicode|not valid JSON", await refused(route, BODIES[route] | {"\ud800": 1}))


@pytest.mark.parametrize("route", BODIES)
async def test_a_field_that_holds_the_wrong_thing(refused, route):
    for field in BODIES[route]:
        # A database's password may be a cloud's token, which is far longer than any name.
        too_long = 70_000 if (route, field) == ("PUT /databases/shop", "password") else 5000
        for wrong in (1.5, {"a": 1}, [[]], "a\0b", "user:\0", "user:" + "x" * too_long, float("nan"), 10**30):
            assert field in await refused(route, BODIES[route] | {field: wrong}), wrong
        detail = await refused(route, BODIES[route] | {field: "user:\ud800"})
        assert field in detail or "not valid JSON" in detail


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        ("POST /authorize", {"action": "read"}, "subject: is required"),
        ("POST /authorize", {"subject": "me"}, "either `action` or `requires`"),
        ("POST /authorize", CHECK | {"subject": "ann"}, "must be user:ID"),
        ("POST /authorize", CHECK | {"resource": "pg:a.b.c", "columns": []}, "columns: must not be empty"),
        ("POST /authorize", CHECK | {"context": {"a": float("inf")}}, "finite"),
        ("POST /authorize", CHECK | {"context": {"a": "x" * 17_000}}, "16 KiB"),
        ("POST /authorize", CHECK | {"max_staleness_ms": -1}, "max_staleness_ms"),
        ("POST /authorize?explain=true", CHECK, "explain: unknown query parameter"),
        ("POST /authorize", "", "not valid JSON"),
        ("POST /authorize/batch", {"checks": [CHECK] * 1001}, "at most 1,000"),
        ("POST /authorize/batch", {"checks": [CHECK, {"action": "read"}]}, "checks[1].subject: is required"),
        ("POST /grants", GRANT | {"role": "grantline.audtor"}, "did you mean 'grantline.auditor'?"),
        ("POST /grants", GRANT | {"subject": "user:nobody"}, "nobody"),
        ("POST /grants", GRANT | {"expires_at": "2031-01-01"}, "with its zone"),
        ("POST /users/admin/keys", {"expires_at": "2001-01-01T00:00:00Z"}, "in the future"),
        ("POST /apply?file=a.yaml", "users: {ann: }\nrolse: {}", "a.yaml:2: rolse: unknown key"),
        ("POST /apply", "", "empty"),
        ("POST /apply", {"users": {"ann": {}, "\ud800": {}}}, "Unicode"),
        ("POST /apply?dry_run=perhaps", "users: {ann: }", "dry_run: must be true or false"),
        ("POST /apply?dryrun=true", "users: {ann: }", "dryrun: unknown query parameter; did you mean 'dry_run'?"),
        ("POST /apply?dry_run=true&dry_run=false", "users: {ann: }", "dry_run: is given more than once"),
        ("DELETE /grants?subject=user:admin&role=r&resorce=a:b", None, "did you mean 'resource'?"),
        ("DELETE /grants?role=r", None, "subject: is required"),
        ("DELETE /memberships?subject=user:a%00", None, "control characters"),
        ("GET /grants?subject=user:%ED%A0%80", None, "UTF-8"),
        ("GET /grants?limit=0", None, "limit"),
        ("GET /export?format=xml", None, "format"),
        ("POST /users/a%00b/keys", None, "control characters"),
        ("POST /users/%ED%A0%80/keys", None, "UTF-8"),
        (f"POST /users/{'x' * 513}/keys", None, "512 bytes"),
        ("PUT /databases/a%00", LOGIN, "control characters"),
        ("PUT /databases/shop", LOGIN, "refused"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
async def test_the_cause_is_named(refused, route, body, cause):
    assert cause in await refused(route, body)


@pytest.mark.parametrize("key", [b"", b"{", b"7", b"[1,2,3]", b'["a"]', b'["\\u0000","",""]', b'["\\ud800","",""]'])
async def test_a_cursor_that_was_never_given_out(refused, key):
    assert "cursor" in await refused(f"GET /grants?cursor={base64.urlsafe_b64encode(key).decode() or '%C3%A9'}")


@pytest.mark.parametrize("route", [*BODIES, "POST /auth/token"])
async def test_a_body_past_the_limit_whole_or_in_chunks(refused, route):
    async def chunks():
        for _ in range(17):
            yield b"a" * 65535 + b"&"

    headers = FORM if "token" in route else JSON
    assert "1 MiB" in await refused(route, b" " * (limits.REQUEST_BYTES + 1), status=413, headers=headers)
    assert "1 MiB" in await refused(route, chunks(), status=413, headers=headers)


async def test_a_document_past_the_limit(refused):
    async def chunks():
        for _ in range(65):
            yield b" " * 2**20

    assert "64 MiB" in await refused("POST /apply", chunks(), status=413)


async def test_a_bad_sign_in(refused):
    names = ("admin", "nobody", "a%00b", "%ED%A0%80", "x" * 100_000)
    forms = [f"username={name}&password={SECRET}" for name in names]
    forms += [f"username=admin&password={password}" for password in ("%00", "%ED%A0%80", "x" * 100_000)]
    assert len({await refused("POST /auth/token", form, status=401, headers=FORM) for form in forms}) == 1
    assert "username: is required" in await refused("POST /auth/token", f"password={SECRET}", headers=FORM)
    assert "form" in await refused("POST /auth/token", {"username": "admin", "password": SECRET})
    assert "form" in await refused("POST /auth/token", "junk", headers={"Content-Type": "multipart/form-data"})


async def test_json_sent_as_a_form_is_told_its_header(refused):
    assert "Content-Type: application/json" in await refused("POST /grants", GRANT, headers=FORM)


async def test_what_is_not_there(refused):
    assert "no user 'a/b'" in await refused("POST /users/a%2Fb/keys", status=404)
    assert await refused("GET /nowhere", status=404) == "Not Found"
    assert await refused("GET /docs/assets/%00", status=404) == "Not Found"
    assert await refused("GET /authorize", status=405) == "Method Not Allowed"


async def test_an_odd_id_in_a_path_names_that_user_alone(store):
    ids = ["a/b", "a%2Fb", "a%252Fb", "100%", "a/keys", "zoë ?#+", "/"]
    async with store.serving() as service:
        admin = await service.sign_in()
        await admin.apply({"users": {user_id: {} for user_id in ids}})
        for user_id in ids:
            made = await admin.ok("POST", f"/users/{quote(user_id, safe='')}/keys")
            # Without `grantline.decider`, a user may ask about nobody else.
            assert await service.client(made["key"]).reason(f"user:{user_id}", "read") == "unknown_action"
