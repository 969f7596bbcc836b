"""Every role's answer for every action on every object, found by running the statements. The engine has no say."""

from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import NamedTuple

from app.pg.names import parse_object
from tests.pg import oracle
from tests.pg.oracle import ROW_ACTIONS
from tests.pg.site import ASKER
from tests.pg.worlds import Thing, quoted

_OWNERS = ("alter", "drop", "share", "transfer")
_ON_RELATIONS = (*ROW_ACTIONS, "truncate", "references", "trigger", "maintain", *_OWNERS)
ACTIONS = {
    "role": ("alter", "drop", "manage_members"),
    "database": ("connect", "create", "temporary", "create_role", *_OWNERS),
    "schema": ("usage", "create", *_OWNERS),
    "function": ("execute", *_OWNERS),
    "sequence": ("select", "usage", "update", *_OWNERS),
    "table": _ON_RELATIONS,
    "view": _ON_RELATIONS,
    "materialized view": _ON_RELATIONS,
}
ALLOWED = frozenset()
DENIED = frozenset([None])


class Cell(NamedTuple):
    role: str
    action: str
    resource: str


@dataclass
class BareFunction(Thing):
    """One that takes no argument."""

    @property
    def sql(self):
        return quoted(*self.path) + "()"


def spelt(resource):
    return str(parse_object(resource))


def widest(truth):
    """The sets of limits under which the statement ran, the smallest only. None stands for a denial."""
    fewest = min(map(len, truth.ways), default=None)
    return frozenset(way for way in truth.ways if len(way) == fewest) or DENIED


def directions(before, after):
    """Going from one set of limits to another is a gain if a limit goes, and a loss if one comes."""
    if before is None or after is None:
        return frozenset(["gains"] * (after is not None) + ["losses"] * (before is not None))
    return frozenset(["gains"] * bool(before - after) + ["losses"] * bool(after - before))


async def observe(site, world):
    """{Cell: its widest ways}."""
    logins = dict(await site.superuser.fetch("SELECT rolname, rolcanlogin FROM pg_roles WHERE rolname !~ '^pg_'"))
    asked = [(action, thing, spelt(thing.resource)) for thing in world.things for action in ACTIONS[thing.kind]]
    found, shared = {}, {}

    async def run(role, session, pairs):
        for action, thing, resource in pairs:
            found[Cell(role, action, resource)] = widest(await _truth(session, action, thing, site.server.user))
        if isinstance(session, oracle.Session):
            await session.connection.execute("ROLLBACK")

    async with AsyncExitStack() as stack:
        sessions = {}
        for role, login in logins.items():
            entering = oracle.enter(site, world, role, logs_in=login and role != site.server.user)
            entered = await stack.enter_async_context(entering)
            sessions[role] = await _Session.of(entered, shared) if hasattr(entered, "connection") else entered
            await run(role, sessions[role], [each for each in asked if each[0] != "transfer"])
            if not login:
                async with oracle.enter(site, world, role, logs_in=True) as session:
                    await run(role, session, [each for each in asked if each[0] == "connect"])

        # A transfer needs a fitting new owner. It comes last, as its members would inherit CREATE on every schema.
        schemas = ", ".join(schema.sql for schema in world.of_kind("schema"))
        members = ", ".join(map(quoted, logins))
        await site.run(f"CREATE ROLE heir; GRANT heir TO {members}; GRANT CREATE ON SCHEMA {schemas} TO heir")
        for role, session in sessions.items():
            await run(role, session, [each for each in asked if each[0] == "transfer"])
        await site.run("DROP OWNED BY heir; DROP ROLE heir")
    return found


async def _truth(session, action, thing, first_superuser):
    if (action, thing.kind) == ("drop", "database"):
        # No transaction can hold a DROP DATABASE. PostgreSQL makes the same check for it as for ALTER DATABASE.
        return await session.truth("alter", thing, None)
    if (action, thing.kind) == ("drop", "role") and thing.path[0].startswith((first_superuser, "pg_")):
        # PostgreSQL refuses everyone, with the code that the oracle takes for a role that still has objects.
        return oracle.Truth()
    return await session.truth(action, thing, None)


class _Session(oracle.Session):
    @classmethod
    async def of(cls, entered, shared):
        session = cls(entered.connection, entered.world, entered.role)
        read_only = await entered.connection.fetchval("SHOW transaction_read_only")
        session.after_set_role = shared.setdefault(read_only, {})
        return session

    async def widest_way(self, identity, action, thing, columns):
        """After a plain SET ROLE it matters only to a role's own drop who logged in, so that is run once for all."""
        if not identity.startswith(" SET LOCAL ROLE") or (action, thing.path) == ("drop", (self.role,)):
            return await self._widest_way(identity, action, thing, columns)
        if (key := (identity, action, thing.resource)) not in self.after_set_role:
            self.after_set_role[key] = await self._widest_way(identity, action, thing, columns)
        return self.after_set_role[key]

    async def _widest_way(self, identity, action, thing, columns):
        """The oracle's own props are asked about too, and its usual statements don't fit them."""
        if (action, thing.path) == ("manage_members", ("bystander",)):
            statement = f"GRANT bystander TO {ASKER}"
        elif action == "execute" and isinstance(thing, BareFunction):
            statement = f"SELECT {thing.sql}"
        else:
            return await super().widest_way(identity, action, thing, columns)
        return ALLOWED if await self.execute(f"{identity} {statement}") else None

    async def execute(self, sql):
        # The oracle refers to every column with an integer, and own rows need one of text.
        return await super().execute(sql.replace('"holder" int', '"holder" text'))
