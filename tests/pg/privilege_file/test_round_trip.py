"""The law: export, scramble, apply, and the catalog is as it was and the next plan is empty."""

import os
from contextlib import suppress

import asyncpg
import jsonschema_rs
import pytest
import yaml

from app.pg.privilege_file.models import json_schema
from tests.pg.privilege_file.files import apply, assert_no_drift, catalog, export
from tests.pg.site import PASSWORD
from tests.pg.worlds import TABLE_PRIVILEGES, Thing, World, quoted

pytestmark = pytest.mark.slow

SEEDS = range(int(os.environ.get("GRANTLINE_TEST_SEEDS", "2")))
YAML_TRAPS = ["on", "no", "123", "null", "PUBLIC", "<<", "~", "a: b #c", "line\nbreak\u2028"]
PRIVILEGES = {
    "database": ["CONNECT", "CREATE", "TEMPORARY"],
    "schema": ["USAGE", "CREATE"],
    "sequence": ["USAGE", "SELECT", "UPDATE"],
    "function": ["EXECUTE"],
    "type": ["USAGE"],
}


class Scrambler:
    """Random changes. PostgreSQL refuses some of them, which is as good as any other outcome."""

    def __init__(self, site, seed):
        self.site = site
        self.world = World(seed, site.major)
        self.random = self.world.random
        self.things = [thing for thing in self.world.things if thing.kind != "role"]

    async def build(self):
        world, schema = self.world, self.world.of_kind("schema")[0]
        await self.site.run(";".join(world.script))
        self.things += [
            Thing("table", (*schema.path, "*"), world.tables[0].columns[:1]),
            Thing("type", (*schema.path, "*mood")),
            Thing("type", ("public", "checked")),
            Thing("schema", ("public",)),
        ]
        traps = self.random.sample(YAML_TRAPS, 3)
        world.roles += traps
        await self.site.run(f"""
            {";".join(f"CREATE ROLE {quoted(name)}" for name in traps)};
            CREATE TABLE {schema.sql}."*" (key int); CREATE TYPE {schema.sql}."*mood" AS ENUM ();
            CREATE PROCEDURE {schema.sql}."do it"({schema.sql}."*mood"[], "char", name, timestamptz)
            BEGIN ATOMIC END""")

    async def scramble(self, count, *changes):
        for _ in range(count):
            with suppress(asyncpg.PostgresError):
                await self.site.run(f"{await self.random.choice(changes)()}; RESET ROLE")

    def some(self, kind):
        every = PRIVILEGES.get(kind) or TABLE_PRIVILEGES
        return (
            "ALL"
            if self.world.chance(0.2)
            else ", ".join(self.random.sample(every, self.random.randint(1, len(every))))
        )

    @staticmethod
    def named(thing):
        return f"{thing.kind if thing.kind in PRIVILEGES else 'table'} {thing.sql}"

    def either(self, privileges, on):
        if self.world.chance(0.6):
            return f"GRANT {privileges} ON {on} TO {self.world.grantee()}" + " WITH GRANT OPTION" * self.world.chance(
                0.3
            )
        return f"REVOKE {privileges} ON {on} FROM {self.world.grantee()} CASCADE"

    async def privilege(self):
        thing = self.random.choice(self.things)
        if thing.columns and self.world.chance(0.3):
            column = quoted(self.random.choice(thing.columns).name)
            return self.either(f"{self.random.choice(['SELECT', 'UPDATE'])} ({column})", self.named(thing))
        return self.either(self.some(thing.kind), self.named(thing))

    async def onward(self):
        thing, (first, second) = self.random.choice(self.things), map(quoted, self.random.sample(self.world.roles, 2))
        grant = f"GRANT {self.some(thing.kind)} ON {self.named(thing)} TO"
        return (
            f"GRANT USAGE ON SCHEMA {quoted(thing.path[0])} TO {first}, {second};" * (len(thing.path) > 1)
            + f"{grant} {first} WITH GRANT OPTION; SET ROLE {first}; {grant} {second} WITH GRANT OPTION;"
            + f"SET ROLE {second}; {grant} {self.world.grantee()}"
        )

    async def whole_schema(self):
        schema, role = self.random.choice(self.world.of_kind("schema")).sql, self.world.role()
        tables, sequences = self.random.choice([("SELECT", "SELECT"), ("ALL", "ALL"), ("INSERT", "USAGE")])
        later = f"ALTER DEFAULT PRIVILEGES FOR ROLE {self.world.role()} IN SCHEMA {schema} GRANT"
        return f"""
            GRANT USAGE ON SCHEMA {schema} TO {role}; GRANT {tables} ON ALL TABLES IN SCHEMA {schema} TO {role};
            GRANT {sequences} ON ALL SEQUENCES IN SCHEMA {schema} TO {role};
            {later} {tables} ON TABLES TO {role}; {later} {sequences} ON SEQUENCES TO {role}"""

    async def default(self):
        kind = self.random.choice(["table", "sequence", "function", "type", "schema"])
        within = f"IN SCHEMA {self.random.choice(self.world.of_kind('schema')).sql}" * self.world.chance(0.5)
        return (
            f"ALTER DEFAULT PRIVILEGES FOR ROLE {self.world.role()} {within} {self.either(self.some(kind), kind + 's')}"
        )

    async def owner(self):
        return f"ALTER {self.named(self.random.choice(self.things))} OWNER TO {self.world.role()}"

    async def membership(self):
        group, member = self.world.role(), self.world.role()
        if self.world.chance(0.4):
            return f"REVOKE {group} FROM {member} CASCADE"
        if self.site.major < 16:
            return f"GRANT {group} TO {member}" + " WITH ADMIN OPTION" * self.world.chance(0.3)
        options = ", ".join(f"{option} {self.world.chance(0.5)}" for option in ("ADMIN", "INHERIT", "SET"))
        onward = f"; GRANT {group} TO {self.world.role()} GRANTED BY {member}" * ("ADMIN True" in options)
        return f"GRANT {group} TO {member} WITH {options}{onward}"

    async def attribute(self):
        word = self.random.choice(["LOGIN", "CREATEDB", "CREATEROLE", "BYPASSRLS", "INHERIT", "REPLICATION"])
        return f"ALTER ROLE {self.world.role()} {self.random.choice(['', 'NO'])}{word}"


async def hold_the_law(site, scrambler, changes, role):
    before, text = await catalog(site), await export(site, role)
    assert text == await export(site)
    jsonschema_rs.validate(json_schema(), yaml.safe_load(text))
    await assert_no_drift(site, text, role)

    await scrambler.scramble(60, *changes)
    assert await catalog(site) != before
    applied = await apply(site, text, role)
    after = await catalog(site)
    assert (applied.not_applied, applied.matches) == ([], True)
    await assert_no_drift(site, text, role)
    if applied.ignored:
        # A grant can outlive its grantor's right to make it. Nobody can make it again, so the owner stands in.
        assert all("granted_by" in note for note in applied.ignored)
        before, after = ({row if row[0] == "member" else row[:3] for row in each} for each in (before, after))
    else:
        assert await export(site, role) == text
    assert (after - before, before - after) == (set(), set())


@pytest.mark.parametrize("seed", SEEDS)
async def test_a_superuser_restores_everything(site, seed):
    scrambler = Scrambler(site, seed)
    await scrambler.build()
    grants = (scrambler.privilege, scrambler.onward, scrambler.whole_schema, scrambler.default)
    await scrambler.scramble(40, *grants)
    await hold_the_law(
        site, scrambler, (*grants, scrambler.owner, scrambler.membership, scrambler.attribute), "almighty"
    )


@pytest.mark.parametrize("seed", SEEDS)
async def test_an_owner_who_is_no_superuser_restores_what_its_roles_own(site, seed):
    scrambler = Scrambler(site, 1000 + seed)
    await scrambler.build()
    roles = ", ".join(map(quoted, scrambler.world.roles))
    await site.run(f"""
        {";".join(f"ALTER ROLE {quoted(name)} NOSUPERUSER" for name in scrambler.world.roles)};
        CREATE ROLE boss LOGIN CREATEROLE CREATEDB PASSWORD '{PASSWORD}'; GRANT {roles} TO boss WITH ADMIN OPTION;
        ALTER ROLE boss SET default_transaction_read_only = off; ALTER DATABASE site OWNER TO boss;
        ALTER TYPE public.checked OWNER TO boss; ALTER SCHEMA public OWNER TO boss""")
    scrambler.things = scrambler.things[1:]
    for thing in scrambler.things[-4:-2]:
        await site.run(f"ALTER {scrambler.named(thing)} OWNER TO boss")
    for (name,) in await site.superuser.fetch("SELECT oid::regclass::text FROM pg_class WHERE relkind = 'S'"):
        with suppress(asyncpg.FeatureNotSupportedError):
            await site.run(f"ALTER SEQUENCE {name} OWNER TO boss")
    grants = (scrambler.privilege, scrambler.onward, scrambler.whole_schema, scrambler.default)
    await scrambler.scramble(40, *grants)
    await hold_the_law(site, scrambler, (*grants, scrambler.owner), "boss")
