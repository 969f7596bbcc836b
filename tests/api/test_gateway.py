"""The layer ahead of FastAPI: it lets no stranger in, and decides as the routes behind it do."""

import json
import re

import pytest

from app.routers.gateway import gateway

OPEN = {("GET", "/healthz"), ("GET", "/readyz"), ("POST", "/auth/token"), ("GET", "/.well-known/authzen-configuration")}
WORLD = {
    "scopes": {"note": {"reads": ["read"], "writes": ["edit"]}},
    "roles": {"reader": {"permissions": ["read"]}},
    "users": {"zoë": {}},
    "grants": [{"subject": "user:zoë", "role": "reader"}],
}
CHECK = {"subject": "user:zoë", "action": "read", "resource": "note:1"}
CHECKS = [
    CHECK,
    CHECK | {"subject": "me", "explain": True},
    CHECK | {"action": "edit", "explain": True},
    CHECK | {"subject": "user:nobody"},
    {"subject": "me", "requires": ["reader"]},
    {"subject": "pg_role:a", "action": "connect", "resource": "pg:nowhere"},
    {"action": "read"},
    CHECK | {"resorce": "note:2"},
    CHECK | {"action": 7},
    CHECK | {"context": []},
    CHECK | {"columns": "a"},
    CHECK | {"context": {"a": float("nan")}},
]


async def described(client):
    return await client.ok("GET", "/openapi.json")


async def test_only_health_and_login_answer_without_a_credential(admin):
    paths = (await described(admin))["paths"]
    routes = {(method.upper(), path): route for path in paths for method, route in paths[path].items()}
    assert {key for key, route in routes.items() if not route.get("security")} == OPEN
    key = (await admin.as_user("admin")).bearer
    header, claims, _ = admin.bearer.split(".")
    for bearer in (None, "nonsense", key[:-8] + "0" * 8, f"{header}.{claims}."):
        stranger = admin.service.client(bearer)
        for method, path in [*(routes.keys() - OPEN), ("GET", "/nowhere"), ("GET", "/healthz%2F")]:
            response = await stranger.request(method, re.sub(r"\{\w+\}", "admin", path), content="{")
            assert response.status_code == 401, (method, path)
            assert path.startswith("/access/v1/") or response.json()["code"] == "unauthenticated"
            assert response.headers["WWW-Authenticate"] == "Bearer"


def references(node):
    if isinstance(node, dict):
        yield from [node["$ref"]] if "$ref" in node else []
        node = list(node.values())
    for inner in node if isinstance(node, list) else ():
        yield from references(inner)


async def test_the_openapi_document_refers_only_to_what_it_holds(admin):
    document = await described(admin)
    held = {f"#/components/schemas/{name}" for name in document["components"]["schemas"]}
    assert "#/components/schemas/Problem" in set(references(document))
    assert set(references(document)) <= held
    assert "#/components/schemas/HTTPValidationError" not in held, "every 422 is a problem document"


async def test_the_lean_handler_answers_as_the_plain_route_does(admin, monkeypatch):
    await admin.apply(WORLD)
    callers = [admin, await admin.as_user("zoë")]
    requests = [("/authorize", check) for check in CHECKS]
    requests += [("/authorize/batch", {"checks": checks}) for checks in ([], CHECKS[:6], CHECKS, CHECKS[:1] * 1001)]

    async def answers():
        headers = {"Content-Type": "application/json"}
        responses = [
            await caller.post(path, content=json.dumps(body), headers=headers)
            for caller in callers
            for path, body in requests
        ]
        return [(r.status_code, r.headers["Content-Type"], r.json()) for r in responses]

    lean = await answers()
    monkeypatch.setattr(gateway, "QUICK_PATHS", {})
    assert await answers() == lean
    assert {status for status, _, _ in lean} == {200, 403, 422}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
async def test_a_body_is_read_in_any_unicode_encoding(admin, encoding):
    async def post(path, body):
        content = json.dumps(body, ensure_ascii=False).encode(encoding)
        return await admin.ok("POST", path, content=content, headers={"Content-Type": "application/json"})

    await post("/apply", WORLD | {"grants": []})
    await post("/grants", WORLD["grants"][0])
    assert (await post("/authorize", CHECK))["reason"] == "role"


async def test_a_failure_of_our_own_shows_the_caller_nothing_of_it(admin, monkeypatch):
    async def fail(*_):
        raise RuntimeError("an inner detail")

    monkeypatch.setattr("app.services.decisions.checker.authorize", fail)
    response = await admin.post("/authorize", json=CHECK)
    assert (response.status_code, response.json()["code"]) == (500, "internal_error")
    assert "inner detail" not in response.text
