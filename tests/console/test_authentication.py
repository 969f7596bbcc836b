"""Sessions, CSRF tokens, headers, and errors as pages."""

import pytest

from app.console import site
from app.errors import StoreUnavailable
from app.services.access import tree
from tests.console.world import EVERY_PAGE, HOSTILE, PASSWORD, SALES, Visitor, at, field_in

ROUTES = [(method, route.path) for page in site.PAGES for route in page.router.routes for method in route.methods]
POSTS = [path for method, path in ROUTES if method == "POST"]
QUERY = (
    "id",
    "name",
    "schema",
    "table",
    "at",
    "search",
    "role",
    "kind",
    "text",
    "resource",
    "subject",
    "action",
    "key",
)
PAGING = ("cursor", "start", "roles", "tables", "held", "access", "keys", "recent", "graph")


def is_page(response):
    policy = response.headers["content-security-policy"]
    strict = "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
    return strict and response.headers["cache-control"] == "no-store" and response.text.lstrip().startswith("<!doctype")


async def revision(api):
    return (await api.ask("me", "anything"))["revision"]


def test_the_list_of_every_page_is_complete():
    pages = {at(path) for method, path in ROUTES if method == "GET"} - {at("/suggestions")}
    assert pages == {address.partition("?")[0] for address in EVERY_PAGE}


async def test_every_route_sends_a_stranger_to_sign_in(api):
    forger = api.service.client()
    forger.cookies.set("grantline_session", "made.up.token")
    for client in (api.service.client(), api.service.client(api.bearer), forger):
        for method, path in [*ROUTES, ("GET", "/unknown")]:
            if path != "/sign-in":
                response = await client.request(method, at(path))
                assert response.status_code == 303, (method, path)
                assert response.headers["location"].startswith("/console/sign-in")


async def test_every_post_needs_its_own_sessions_token(api, visitors):
    admin, before = visitors["admin"], await revision(api)
    attempts = [
        {},
        {"data": {"csrf": visitors["viewer"].csrf}},
        {"data": {"csrf": admin.csrf}, "headers": {"Sec-Fetch-Site": "same-site"}},
    ]
    for path in POSTS:
        for request in attempts:
            response = await admin.http.post(at(path), **request)
            assert (response.status_code, "form is out of date" in response.text) == (403, True), path
    assert await revision(api) == before


async def test_the_session_cookie_is_for_the_console_alone_and_ends_at_sign_out(api):
    visitor = Visitor(api.service)
    cookies = (await visitor.sign_in("viewer")).headers.get_list("set-cookie")
    (session,) = [cookie for cookie in cookies if cookie.startswith("grantline_session=")]
    assert {"HttpOnly", "Path=/console", "SameSite=lax"} <= set(session.split("; "))
    assert "grantline_device" in visitor.http.cookies
    stranger, kept = api.service.client(), {"Cookie": session.partition(";")[0]}
    assert (await stranger.get("/me", headers=kept)).status_code == 401
    assert (await stranger.get(at("/"), headers=kept)).status_code == 200
    await visitor.post("/sign-out", {})
    assert (await stranger.get(at("/"), headers=kept)).status_code == 303
    over_https = await stranger.get(at("/sign-in"), headers={"X-Forwarded-Proto": "https"})
    assert "Secure" in over_https.headers["set-cookie"]


@pytest.mark.parametrize(
    ("wanted", "reached"),
    [
        ("/resources?search=a", "/console/resources?search=a"),
        ("https://elsewhere.invalid/", "/console/"),
        ("/..//elsewhere.invalid", "/console/"),
        ("/%2e%2e/\\elsewhere", "/console/"),
    ],
)
async def test_signing_in_leads_only_into_the_console(api, wanted, reached):
    assert (await Visitor(api.service).sign_in("viewer", next=wanted)).headers["location"] == reached


async def test_a_failed_sign_in_keeps_the_username_and_not_the_password(api):
    response = await Visitor(api.service).sign_in(HOSTILE, PASSWORD)
    assert (response.status_code, field_in(response, "username")) == (403, HOSTILE)
    assert PASSWORD not in response.text


async def test_the_front_page_leads_here_and_the_api_document_does_not(api):
    for path in ("/", "/console"):
        assert (await api.service.client().get(path, follow_redirects=True)).url.path == "/console/sign-in"
    assert [path for path in (await api.ok("GET", "/openapi.json"))["paths"] if "console" in path] == []


async def test_errors_are_pages(visitors, monkeypatch):
    viewer = visitors["viewer"]
    responses = [
        (403, await viewer.get("/changes")),
        (404, await viewer.get("/nothing")),
        (404, await viewer.get("/static/nothing.css")),
        (413, await viewer.post("/profile/details", {"email": "x" * 2**20})),
        (422, await viewer.get("/resources", search="\0")),
        (422, await viewer.http.get("/console/%ff")),
    ]
    for status, error in ((503, StoreUnavailable("the store is down")), (500, KeyError("a secret"))):

        async def fail(*_, error=error, **__):
            raise error

        monkeypatch.setattr(tree, "branches", fail)
        responses.append((status, await viewer.http.get(at("/resources"), headers={"Connection": "close"})))
    assert [(response.status_code, is_page(response)) for _, response in responses] == [(s, True) for s, _ in responses]
    assert "a secret" not in responses[-1][1].text


@pytest.mark.parametrize("junk", ["", HOSTILE, "pg:\n\u202e²", "é" * 600], ids=["empty", "markup", "controls", "long"])
async def test_bad_input_is_never_a_failure(api, visitors, junk):
    admin, before = visitors["admin"], await revision(api)
    responses = []
    for path in (path for method, path in ROUTES if method == "GET"):
        responses += [await admin.get(path, **dict.fromkeys(names, junk)) for names in (QUERY, PAGING)]
    for kind in ("subject", "action", "resource", "holder"):
        for visitor in (admin, visitors["viewer"]):
            responses.append(await visitor.get("/suggestions", kind=kind, text=junk, resource=f"table:{junk}"))
    form = dict.fromkeys(("subject", "role", "expires", "level", "user", "etag", "revision", "scheme", "name"), junk)
    for path in sorted(set(POSTS) - {"/sign-in", "/sign-out", "/profile/keys"}):
        name = "shop" if path.startswith("/databases") else "noted" if path.startswith("/roles") else SALES
        responses.append(await admin.post(path, form | {"step": "save"}, name=name, id="outsider"))
    assert [response.url for response in responses if response.status_code >= 500] == []
    assert await revision(api) == before
