"""The plain filter, and the guard's."""

from typing import Annotated

import httpx
import pytest
from fastapi import FastAPI
from grantline_client import AsyncClient, Filter, Unavailable
from grantline_client.fastapi import Guard

from tests.client.documents import OWNER, STATUS, USERS
from tests.client.documents import documents as documents

TYPES = {"score": "number", "public": "boolean", "key": "uuid", "due": "timestamp", "tags": "text[]"}
TABLE = {
    "id": {"column": "id", "type": "integer"},
    "parent": {"folder": {"column": "folder_id", "type": "integer"}},
    "attributes": {"owner": {"column": OWNER, "type": "integer"}, "status": STATUS}
    | {name: {"column": name, "type": kind} for name, kind in TYPES.items()},
}
GOOD = {"kind": "conditional", "sql": '"a $2" = $1::bigint', "parameters": [1], "revision": 1}


def answering(body, status=200):
    return httpx.MockTransport(lambda _: httpx.Response(status, json=body))


async def test_the_sql_gives_the_rows_that_a_batch_allows(documents, connect):
    client = connect(*documents.address)
    async with documents.database.connect() as connection:
        for user in USERS:
            found = await client.filter(f"user:{user}", "read", "doc", TABLE | {"alias": "d", "first_parameter": 2})
            query = f'SELECT id FROM "my app".doc d WHERE id > $1 AND {found.sql}'
            assert {row["id"] for row in await connection.fetch(query, 0, *found.parameters)} == documents.allowed[user]


async def test_a_filter_cannot_pass_for_an_allow(connect):
    found = await connect("http://127.0.0.1", "key", transport=answering(GOOD)).filter(1, "read", "doc", TABLE)
    assert found == Filter("conditional", GOOD["sql"], (1,), 1)
    with pytest.raises(TypeError, match="neither allowed nor denied"):
        bool(found)


@pytest.mark.parametrize(
    "change",
    [
        *({"kind": kind} for kind in ("sometimes", "always", "never", None)),
        *({"sql": sql, "parameters": []} for sql in ("", " ", "TRUE", None, "a = $1")),
        *({"parameters": parameters} for parameters in ([1, 2], "1", None)),
        {"kind": "never", "sql": "TRUE", "parameters": []},
        {"revision": None},
    ],
)
async def test_a_malformed_answer_is_an_error(connect, change):
    with pytest.raises(Unavailable, match="not as Grantline does"):
        await connect("http://127.0.0.1", "key", transport=answering(GOOD | change)).filter(1, "read", "doc", TABLE)


async def visit(transport, path="/", user=7):
    async with AsyncClient("http://127.0.0.1", "key", retries=0, transport=transport) as client:
        app, readable = FastAPI(), Guard(client, user=lambda: user).filter("read", "doc", TABLE)

        @app.get("/")
        async def listing(found: Annotated[Filter, readable]):
            return found.sql

        app.get("/unused", dependencies=[readable])(lambda: "every row")
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as visitor:
            return await visitor.get(path)


async def test_the_guard_runs_a_route_only_with_a_filter():
    assert (await visit(answering(GOOD))).json() == GOOD["sql"]
    assert (await visit(answering(GOOD), user=None)).status_code == 401
    assert (await visit(answering(GOOD | {"kind": "sometimes"}))).status_code == 503
    for status, code in [(422, "cannot_filter"), (403, "forbidden"), (503, "unavailable")]:
        assert (await visit(answering({"code": code, "detail": "no"}, status))).status_code == 503
    with pytest.raises(TypeError, match="guards nothing"):
        await visit(answering(GOOD), "/unused")
