"""What the guard asks, and what it makes of the answer."""

import json
from typing import Annotated

import httpx
import pytest
from fastapi import APIRouter, Depends, FastAPI, Header, Path
from grantline_client import AsyncClient, Decision
from grantline_client.fastapi import Guard


async def user(x_user: Annotated[str | None, Header()] = None):
    return x_user


async def placed():
    return {"parent": "project:apollo"}


async def number(note: Annotated[int, Path(alias="id")]):
    return note


Number = Annotated[int, Depends(number)]


@pytest.fixture
def asked():
    return []


@pytest.fixture
async def allowing(asked):
    def allow(request):
        asked.append(json.loads(request.content))
        return httpx.Response(200, json={"allowed": True, "reason": "role", "revision": 1})

    async with AsyncClient("http://127.0.0.1", "a-key", transport=httpx.MockTransport(allow)) as client:
        yield client


@pytest.fixture
async def visitor(allowing):
    guard, router = Guard(allowing, user=user), APIRouter()

    async def route():
        return "ran"

    for path, dependency in {
        "/text/{id:path}": guard.require("read", "note:{id}"),
        "/pair/{a}/{b}": guard.require("read", "note:{a}-{b}"),
        "/table/{name}": guard.require("select", "pg:shop.public.{name}"),
        "/open": Guard(allowing, user=user, anonymous=True).require("read"),
        "/placed": guard.require("read", "note:new", circumstances=placed),
        "/mistyped": guard.require("read", "note:{id}"),
        "/object": Guard(allowing, user=placed).require("read"),
    }.items():
        router.get(path, dependencies=[dependency])(route)

    @router.get("/number/{id}")
    async def numbered(decision: Annotated[Decision, guard.require("read", "note:{id}")], note: Number):
        return [note, decision.reason]

    app = FastAPI()
    app.include_router(router)
    app.include_router(router, prefix="/outer", dependencies=[Depends(number)])
    transport = httpx.ASGITransport(app, raise_app_exceptions=False)
    async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1", headers={"X-User": "ann"}) as client:
        yield client


@pytest.mark.parametrize(
    ("path", "resource"),
    [
        ("/text/project:apollo", "note:project:apollo"),
        ("/text/{id}?id=other&user_id=admin&resource=system", "note:{id}"),
        ("/pair/a/b", "note:a-b"),
        ('/table/a"."b', 'pg:shop.public."a"".""b"'),
        ("/number/007", "note:7"),
        ("/outer/text/007", "note:7"),
    ],
)
async def test_a_parameter_fills_only_its_hole(visitor, asked, path, resource):
    assert (await visitor.get(path)).status_code == 200
    assert [(check["subject"], check["resource"]) for check in asked] == [("user:ann", resource)]


@pytest.mark.parametrize(
    ("path", "status"), [("/pair/a-b/c", 403), ("/number/x", 403), ("/mistyped?id=1", 500), ("/object", 500)]
)
async def test_what_cannot_be_asked_is_not_let_through(visitor, asked, path, status):
    assert ((await visitor.get(path)).status_code, asked) == (status, [])


async def test_the_subject_is_never_the_application(visitor, asked):
    del visitor.headers["X-User"]
    assert (await visitor.get("/text/a")).status_code == 401
    assert (await visitor.get("/text/a", headers={"X-User": ""})).status_code == 401
    await visitor.get("/open")
    await visitor.get("/text/a", headers={"X-User": "me"})
    await visitor.get("/text/a", headers={"X-User": "pg_role:postgres"})
    assert [check["subject"] for check in asked] == ["anonymous", "user:me", "user:pg_role:postgres"]


async def test_circumstances_go_in_and_the_decision_comes_out(visitor, asked):
    await visitor.get("/placed")
    assert asked[0]["parent"] == "project:apollo"
    assert (await visitor.get("/number/7")).json() == [7, "role"]


@pytest.mark.parametrize(
    "template", ["{name}", "{scope}:a", "no{te}:a", "note:{a}{b}", "note:{a.b}", 'pg:shop."a.{b}.c"', "pg:shop.t_{a}"]
)
def test_an_unsafe_template_is_refused_at_import(allowing, template):
    with pytest.raises(ValueError, match=r"fixed scope|between them|braces|whole part"):
        Guard(allowing, user=user).require("read", template)
