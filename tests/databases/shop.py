"""A registered database for one test, and its users' view of it over HTTP.

`boss` (CREATEROLE, CREATEDB, no superuser) owns the database, the schema `sales` and the table `sales.orders`. It is
the registering role, and so the first admin's. `ann` and `bob` are plain login roles that `boss` administers.
"""

import asyncio
import json
from contextlib import asynccontextmanager

import asyncpg

from tests.statements import outcome_of

PASSWORD = "open sesame"
ORDERS = "schema=sales&table=orders"

_CONTENTS = """
SET ROLE boss;
CREATE SCHEMA sales;
CREATE TABLE sales.orders (id serial, clerk text);
INSERT INTO sales.orders (clerk) VALUES ('ann'), ('bob');
CREATE ROLE ann LOGIN PASSWORD '{password}';
CREATE ROLE bob LOGIN PASSWORD '{password}';
GRANT USAGE ON SCHEMA sales TO ann, bob;
RESET ROLE"""


class User:
    """Paths are below /databases/shop."""

    def __init__(self, client):
        self.client = client

    async def send(self, route, body=None):
        method, _, path = route.partition(" ")
        return await self.client.request(method, "/databases/shop" + (path and f"/{path}"), json=body)

    async def __call__(self, route, body=None):
        response = await self.send(route, body)
        assert response.status_code == 200, response.text
        return response.json()

    async def refused(self, route, body=None, saying=""):
        response = await self.send(route, body)
        assert response.is_error, response.text
        assert saying in response.json()["detail"]
        return response.status_code, response.json()["code"]

    async def by(self, key, path):
        return {item[key]: item for item in (await self(f"GET {path}"))["items"]}


def causes(findings):
    return {finding["cause"] for finding in findings}


class Shop:
    def __init__(self, server, store, clients):
        self.server, self.major, self.store = server, server.major, store
        self.admin, self.ann, self.bob, self.rita, self.zed = map(User, clients.values())
        self.login = {"host": "127.0.0.1", "port": server.port, "user": "boss", "password": PASSWORD}

    async def __aenter__(self):
        self.outside = await asyncpg.connect(self.server.url())
        cheap = "SET scram_iterations = 1;" if self.major >= 16 else ""
        await self.outside.execute(f"{cheap} CREATE ROLE boss LOGIN CREATEROLE CREATEDB PASSWORD '{PASSWORD}'")
        await self.outside.execute("CREATE DATABASE shop OWNER boss STRATEGY file_copy")
        self.superuser = await asyncpg.connect(self.server.url("shop"))
        await self.run(cheap + _CONTENTS.format(password=PASSWORD))
        self.began = (await self.admin("PUT", self.login))["revision"]
        return self

    async def __aexit__(self, *_):
        await self.admin("DELETE")
        await self.superuser.close()
        for (name,) in await self.outside.fetch("SELECT datname FROM pg_database WHERE oid >= 16384"):
            await self.outside.execute(f"DROP DATABASE {name} WITH (FORCE)")
        await self.outside.execute(
            "DELETE FROM pg_auth_members WHERE member >= 16384 OR roleid >= 16384;"
            "DELETE FROM pg_shdepend WHERE classid = 'pg_auth_members'::regclass"
        )
        roles = await self.outside.fetchval(
            "SELECT string_agg(quote_ident(rolname), ', ') FROM pg_roles WHERE oid >= 16384"
        )
        await self.outside.execute(f"DROP ROLE {roles}")
        await self.outside.close()

    async def run(self, sql):
        await self.superuser.execute(sql)

    async def run_as(self, role, sql):
        await self.run(f"SET ROLE {role}; {sql}; RESET ROLE")

    async def value(self, query, *arguments):
        return await self.superuser.fetchval(query, *arguments)

    async def join(self, user, role=None):
        """Make the user a collaborator, with a configured role of the same name unless another is given."""
        await self.admin(f"PUT roles/{role or user}/password", {"password": PASSWORD})
        await self.admin(f"PUT collaborators/{user}", {"role": role or user})

    async def become_superuser(self):
        await self.run("ALTER ROLE boss SUPERUSER")

    @asynccontextmanager
    async def session(self, role, password=PASSWORD, database="shop"):
        connection = await asyncpg.connect(
            host="127.0.0.1", port=self.server.port, database=database, user=role, password=password, ssl=False
        )
        try:
            yield connection
        finally:
            await connection.close()

    async def really(self, role, sql):
        return await outcome_of(self.session(role), sql)

    async def until_blocked(self, call):
        while not await self.value("SELECT count(*) FROM pg_locks WHERE NOT granted"):
            assert not call.done(), "the call met no lock"
            await asyncio.wait([call], timeout=0.01)

    async def owner_of(self, table):
        return await self.value("SELECT pg_get_userbyid(relowner) FROM pg_class WHERE oid = $1::text::regclass", table)

    async def has_role(self, name):
        return await self.value("SELECT EXISTS (SELECT FROM pg_roles WHERE rolname = $1::text)", name)

    async def changes(self):
        """The change log since the registration."""
        async with self.store.connect() as connection:
            rows = await connection.fetch(
                "SELECT actor, kind, key, before, after FROM grantline.changes JOIN grantline.revisions"
                " USING (revision) WHERE revision > $1 ORDER BY revision, position",
                self.began,
            )
        return [dict(row) | {"after": json.loads(row["after"] or "null")} for row in rows]
