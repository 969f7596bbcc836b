"""A prepared route answers as FastAPI does: two services get the same requests, and one of them prepares nothing."""

import json
import re
from typing import Annotated

import fastapi.routing
import pytest
from fastapi import BackgroundTasks, Body, Cookie, Depends, FastAPI, Form, Query, Response
from fastapi.routing import iter_route_contexts

from app.main import create_app
from app.routers.prepared_routes import PreparedRoutes, can_prepare
from app.settings import Settings
from tests.api.operations import operations

ORDER = ("PUT", "POST", "GET", "PATCH", "DELETE")
# One would connect to the example's host, and the others change or end the credential, or make a random one.
LEFT_OUT = re.compile(r"PUT /databases/\{name\}$|POST /(auth/|me/password|.*keys)|GET /metrics")
VARYING = re.compile(r'\d{4}-\d\d-\d\dT[^"]+|"[0-9a-f]{16}"|"next_cursor": ?"[^"]+"')
JSON = {"Content-Type": "application/json"}


def variants(operation):
    """The example first, then other spellings of it, and faults in each of its parts."""
    params = operation.request["params"]
    yield {}
    yield {"params": {}}
    yield {"params": params | {"stray": "1"}}
    for parameter in operation.described.get("parameters", ()):
        name = parameter["name"]
        if parameter["in"] == "query" and name != "wait":
            yield from ({"params": params | {name: value}} for value in ("", "1"))
            yield {"params": [*params.items(), (name, "0"), (name, "1")]}
        elif parameter["in"] == "header":
            yield from ({"headers": {name.upper(): value}} for value in ("", "*"))
    if "json" in operation.request:
        text = json.dumps(operation.request["json"])
        for content in ("", "null", "{}", text + "x", text.encode("utf-16"), text + " " * 70_000):
            yield {"json": None, "content": content, "headers": JSON}
        crowded = {"json": {"attributes": {"a": [0] * 11_000}, "stray": 1}}
        yield from (crowded, crowded | {"params": params | {"stray": "1"}})
        for media in ("text/plain", "Application/JSON; charset=UTF-8", "application/merge-patch+json"):
            yield {"headers": {"Content-Type": media}}


def seen(response):
    headers = {k: v for k, v in response.headers.items() if k not in ("date", "x-request-id", "content-length")}
    return VARYING.sub("", f"{response.status_code} {headers} {response.text}").replace(f":{response.url.port}", "")


@pytest.fixture
def solved(monkeypatch):
    """The path of each request whose dependencies FastAPI solved."""
    paths, solve = [], fastapi.routing.solve_dependencies

    async def counting(**arguments):
        if arguments["request"]:
            paths.append(arguments["request"].url.path)
        return await solve(**arguments)

    monkeypatch.setattr(fastapi.routing, "solve_dependencies", counting)
    return paths


@pytest.mark.parametrize(
    "paths", ["/(roles|schemes|scopes|resources|grants)", pytest.param("/", marks=pytest.mark.slow)]
)
async def test_routes_answer_as_fastapi_does(admin, stores, monkeypatch, solved, paths):
    async with stores.new() as store, store.serving() as service:
        admins = admin, await service.sign_in()
        for each in admins:
            await each.apply({"users": {"plain": {}, "bo": {}}})
        plain = [await each.as_user("plain") for each in admins]
        described = [o for o in operations(await admin.ok("GET", "/openapi.json")) if not LEFT_OUT.match(o.name)]
        described, prepared = [o for o in described if re.match(paths, o.template)], set()

        async def compare(callers, operation, variant):
            solved.clear()
            ours = await operation.send(callers[0], **variant)
            if not solved:
                prepared.add(operation.name)
            with monkeypatch.context() as patch:
                patch.setattr(PreparedRoutes, "_find", lambda *_: (None, {}))
                theirs = await operation.send(callers[1], **variant)
            assert seen(ours) == seen(theirs), (operation.name, str(variant)[:200])

        for operation in sorted(described, key=lambda operation: ORDER.index(operation.method)):
            for variant in variants(operation):
                await compare(admins, operation, variant)
            for variant in ({}, {"params": {"limit": "0"}}):
                await compare(plain, operation, variant)
            for suffix in ("/", "%2Fa%25"):
                await compare(admins, operation._replace(path=operation.path + suffix), {})
    assert len(prepared) > 0.8 * len(described)


async def test_small_writes_and_long_valid_bodies_do_not_reach_fastapi(admin, solved):
    await admin.apply({"scopes": {"note": {"reads": ["read"]}}, "roles": {"reader": {"permissions": ["read"]}}})
    grant = {"subject": "user:admin", "role": "reader", "resource": "note:a/b"}
    await admin.ok("PUT", "/resources/note:a%2Fb", json={})
    await admin.ok("POST", "/grants", json=grant)
    await admin.ok("DELETE", "/grants", params=grant)
    await admin.ok("PUT", "/groups/all", json={"members": ["user:admin"] * 11_000})
    assert solved == []
    assert (await admin.put("/resources/note:a", json={"parnet": "system"})).status_code == 422
    assert solved == ["/resources/note:a"]


def test_every_path_begins_with_a_fixed_segment():
    paths = [route.path for route in iter_route_contexts(create_app(Settings(secret_key="k" * 40)).api.routes)]
    assert len(paths) > 100
    assert [path for path in paths if re.match(r"/[^/]*\{", path)] == []


def test_a_route_that_uses_more_of_fastapi_is_left_to_it():
    async def with_cleanup():
        yield

    async def plain(number: int, body: Annotated[dict, Body()]) -> int: ...
    async def cookie(name: Annotated[str, Cookie()]) -> int: ...
    async def several(names: Annotated[list[str], Query()]) -> int: ...
    async def form(name: Annotated[str, Form()]) -> int: ...
    async def two_bodies(one: Annotated[int, Body()], other: Annotated[int, Body()]) -> int: ...
    async def embedded(one: Annotated[int, Body(embed=True)]) -> int: ...
    async def headers(response: Response) -> int: ...
    async def afterwards(tasks: BackgroundTasks) -> int: ...
    async def cleaning(_: Annotated[None, Depends(with_cleanup)]) -> int: ...
    def threaded() -> int: ...

    api = FastAPI(openapi_url=None)
    for function in (plain, cookie, several, form, two_bodies, embedded, headers, afterwards, cleaning, threaded):
        api.post(f"/{function.__name__}")(function)
    api.post("/created", status_code=201)(plain)
    assert [route.path for route in iter_route_contexts(api.routes) if can_prepare(route)] == ["/plain"]
