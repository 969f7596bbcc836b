"""What general HTTP and OAuth clients expect of any service."""

import re


async def test_head_is_get_without_the_body(admin):
    for path in ("/healthz", "/readyz", "/me", "/roles", "/roles/nobody", "/export", "/docs", "/console/sign-in", "/"):
        got, head = await admin.get(path), await admin.head(path)
        assert (head.status_code, head.content) == (got.status_code, b"")
        for name in ("Content-Type", "Content-Length", "ETag"):
            assert head.headers.get(name) == got.headers.get(name)
    assert (await admin.service.client().head("/me")).status_code == 401
    assert (await admin.head("/apply")).status_code == 405


async def test_a_405_lists_every_method_of_the_path(admin):
    paths = (await admin.ok("GET", "/openapi.json"))["paths"] | {"/docs/assets/favicon.png": ["get"], "/docs": ["get"]}
    for path, described in paths.items():
        methods = {method.upper() for method in described} | ({"HEAD"} if "get" in described else set())
        response = await admin.request("TRACE", re.sub(r"\{\w+\}", "x", path))
        assert (response.status_code, set(response.headers["Allow"].split(", "))) == (405, methods), path


async def test_a_failed_sign_in_has_oauths_error(admin):
    wrong = {"username": "admin", "password": "not it"}
    for form, status, error in [
        (wrong, 401, "invalid_grant"),
        ({"username": "admin"}, 422, "invalid_request"),
        (wrong | {"grant_type": "client_credentials"}, 422, "unsupported_grant_type"),
        ({"grant_type": "refresh_token", "refresh_token": "x"}, 422, "unsupported_grant_type"),
        (wrong | {"password": "x" * 2**20}, 413, "invalid_request"),
    ]:
        response = await admin.service.client().post("/auth/token", data=form)
        answer = response.json()
        assert (response.status_code, answer["error"], answer["status"]) == (status, error, status)
        assert re.fullmatch(r'[^"\\\n]+', answer["error_description"])
