"""The answer by experiment: run the ordinary statement, and then every narrower one, and see what PostgreSQL does."""

from collections import Counter
from contextlib import asynccontextmanager
from itertools import combinations
from typing import NamedTuple

import asyncpg

from tests.pg.site import PASSWORD
from tests.pg.worlds import LUCKY, quoted

ROW_ACTIONS = ("select", "insert", "update", "delete")

counters = Counter()


class Truth(NamedTuple):
    allowed: bool = False
    ways: tuple = ()  # each a set of limits under which a statement ran
    refusals: frozenset = frozenset()  # the reasons behind the errors that the role itself met


@asynccontextmanager
async def enter(site, world, role, logs_in):
    """A session of the role. Without `logs_in` a superuser takes its identity, which skips the login's checks."""
    try:
        url = site.server.url("site", role, PASSWORD) if logs_in else site.server.url("site")
        connection = await asyncpg.connect(url)
    except asyncpg.PostgresError as error:
        if error.sqlstate not in ("28000", "28P01", "42501", "53300"):
            raise
        yield Refused("no_connect" if "database" in str(error) else "no_login")
        return
    try:
        if not logs_in:
            await connection.execute(f"SET SESSION AUTHORIZATION {quoted(role)}")
        yield Session(connection, world, role)
    finally:
        await connection.execute("ROLLBACK")
        await connection.close()


class Refused(NamedTuple):
    reason: str

    async def truth(self, *_):
        return Truth(refusals=frozenset([self.reason]))


class Session:
    def __init__(self, connection, world, role):
        self.connection = connection
        self.world = world
        self.role = role
        self.identities = None
        self.refusals = set()
        self.asked = None

    async def truth(self, action, thing, columns):
        self.refusals, self.asked = set(), (action, thing.kind)
        own = await self.widest_way("", action, thing, columns)
        refusals = frozenset(self.refusals)
        if own is not None:
            return Truth(not own, (own,), refusals)
        if self.identities is None:
            await self.find_identities()
        ways = [await self.widest_way(identity, action, thing, columns) for identity in self.identities]
        refusals |= self.refusals & {"read_only"}
        return Truth(False, tuple(way | {"needs_set_role"} for way in ways if way is not None), refusals)

    async def find_identities(self):
        """Every role that the session can become, if need be by granting itself memberships."""
        await self.connection.execute("ROLLBACK")
        read_only = await self.connection.fetchval("SHOW transaction_read_only") == "on"
        others = [quoted(name) for name in self.world.roles + self.world.predefined if name != self.role]
        superusers = await self.connection.fetchval("SELECT array_agg(rolname) FROM pg_roles WHERE rolsuper")
        grants, granted, reached = "SET TRANSACTION READ WRITE;", set(), {}
        finish = "RESET ROLE;" + "SET TRANSACTION READ ONLY;" * read_only
        while True:
            for other in others:
                identity = f"{grants + finish if granted else ''} SET LOCAL ROLE {other};"
                if other not in reached and await self.execute(identity):
                    reached[other] = identity
            before = len(granted)
            grantors = [name for name in [quoted(self.role), *reached] if name not in map(quoted, superusers)]
            for grantor in grantors if self.world.major >= 16 else ():
                for group in others:
                    grant = (
                        f"SET LOCAL ROLE {grantor}; GRANT {group} TO {quoted(self.role)} WITH SET TRUE, INHERIT TRUE;"
                    )
                    if group not in granted and await self.execute(grants + grant):
                        grants += grant
                        granted.add(group)
            if len(granted) == before:
                break
        self.identities = [*reached.values(), *([grants + finish] if granted else [])]

    async def widest_way(self, identity, action, thing, columns):
        for limits, statement in statements(action, thing, columns):
            tag = await self.execute(f"{identity} SET LOCAL {LUCKY} = on; {statement}")
            if not tag:
                continue
            if action not in ROW_ACTIONS or thing.kind == "sequence":
                return frozenset(limits)
            every_row = 1 if action == "insert" else thing.rows
            if rows(tag) == 0:
                self.refusals.add("row_security")
            elif rows(tag) < every_row:
                return frozenset([*limits, "rows"])
            else:
                unlucky = await self.execute(f"{identity} SET LOCAL {LUCKY} = off; {statement}")
                return frozenset(limits if unlucky and rows(unlucky) == every_row else [*limits, "rows"])
        return None

    async def execute(self, sql):
        counters["statements"] += 1
        try:
            # USAGE on a schema is checked when a plan is made, so one that another role left behind would skip it.
            return await self.connection.execute(f"ROLLBACK; BEGIN; DISCARD PLANS; {sql}")
        except asyncpg.PostgresError as error:
            # Each of these comes after the privileges have been checked.
            role_has_objects = error.sqlstate == "2BP01" and "DROP ROLE" in sql
            partitions_need_commits = error.sqlstate == "25001" and "REINDEX" in sql
            if role_has_objects or partitions_need_commits:
                return "passed"
            self.refusals.add(reason_for(error, *self.asked))
            return None


def rows(tag):
    return int(tag.split()[-1])


def reason_for(error, action, kind):
    message = error.message
    if error.sqlstate in ("42P01", "42883") and error.context:
        return "no_privilege"  # A function's search path passes over a schema that may not be used.
    if error.sqlstate in ("42601", "42703", "42P01", "42883", "3F000", "42704") or error.sqlstate.startswith("23"):
        raise AssertionError(f"The oracle's own statement is at fault: {message}") from error
    if error.sqlstate == "25006":
        return "read_only"
    if "recursion detected in policy" in message or "would be affected by row-level" in message:
        return "cannot_rewrite"
    if "row-level security" in message:
        return "row_security"
    if message.startswith("permission denied for schema") and (error.context or error.internal_query):
        return "no_privilege"  # It is a schema that a function or a foreign key uses.
    if message.startswith("permission denied for schema") and (kind != "schema" or action == "usage"):
        return "no_schema_usage"
    return "not_owner" if action == "share" or message.startswith("must be owner") else "no_privilege"


def statements(action, thing, columns):
    """(limits, SQL): the ordinary statement, and then narrower ones, widest first."""
    if thing.columns and action in (*ROW_ACTIONS, "references"):
        by_name = {column.name: column for column in thing.columns}
        named = [by_name[name] for name in columns] if columns else None
        return {"select": select, "insert": insert, "update": update, "delete": delete, "references": refer}[action](
            thing, named
        )
    return [((), other_statement(action, thing))]


def listed(columns):
    return ", ".join(quoted(column.name) for column in columns)


def where(columns):
    return f"WHERE ROW({listed(columns)})::text <> ''"


def select(thing, named):
    yield (), f"SELECT {listed(named) if named else '*'} FROM {thing.sql}"
    for column in named or thing.columns:
        yield ("columns",), f"SELECT {listed([column])} FROM {thing.sql}"
    if not named:
        yield ("columns",), f"SELECT FROM {thing.sql}"


def insert(thing, named):
    ordinary = named or [column for column in thing.columns if column.assignable and not column.has_default]
    found = []
    for size in range(len(thing.columns), -1, -1):
        for chosen in combinations(thing.columns, size):
            given = [column for column in chosen if column in ordinary]
            if (named and not given) or any(not c.assignable and c not in ordinary for c in chosen):
                continue
            limits = ["columns"] * (len(given) < len(ordinary)) + ["no_defaults"] * (len(given) < size)
            values = f"({listed(chosen)}) VALUES ({', '.join(c.value for c in chosen)})" if chosen else "DEFAULT VALUES"
            found.append((limits, f"INSERT INTO {thing.sql} {values}"))
    return sorted(found, key=lambda each: ("no_defaults" in each[0], len(each[0])))


def update(thing, named):
    def statement(columns, condition):
        return f"UPDATE {thing.sql} SET {', '.join(f'{quoted(c.name)} = {c.value}' for c in columns)} {condition}"

    written = named or [column for column in thing.columns if column.assignable] or thing.columns
    read = named or thing.columns
    yield (), statement(written, where(read))
    for one in written:
        for other in read:
            yield ("columns",), statement([one], where([other]))
    yield ("no_where",), statement(written, "")
    for one in written:
        yield ("columns", "no_where"), statement([one], "")


def delete(thing, named):
    yield (), f"DELETE FROM {thing.sql} {where(named or thing.columns)}"
    for column in named or thing.columns:
        yield ("columns",), f"DELETE FROM {thing.sql} {where([column])}"
    yield ("no_where",), f"DELETE FROM {thing.sql}"


def refer(thing, named):
    for limits, columns in (((), named or thing.columns), (("columns",), thing.columns[:1])):
        definitions = ", ".join(f"{quoted(column.name)} int" for column in columns)
        key = f"FOREIGN KEY ({listed(columns)}) REFERENCES {thing.sql} ({listed(columns)})"
        yield limits, f"CREATE TABLE public.referrer ({definitions}, {key})"


def other_statement(action, thing):
    kind, name = thing.kind, thing.sql
    literal = "'" + name.replace("'", "''") + "'"
    if action == "share":
        # A GRANT by someone who may not give it only warns, so its effect is checked.
        on, privilege, argument = {
            "database": ("database", "CREATE", "'site'"),
            "schema": ("schema", "CREATE", f"{literal}::regnamespace::oid"),
            "function": ("function", "EXECUTE", literal),
        }.get(kind, ("table", "SELECT", literal))
        took_effect = f"has_{on}_privilege('bystander', {argument}, '{privilege} WITH GRANT OPTION')"
        return f"GRANT {privilege} ON {on} {name} TO bystander WITH GRANT OPTION; SELECT 1 / {took_effect}::int"
    return {
        ("role", "alter"): f"ALTER ROLE {name} CONNECTION LIMIT 50",
        ("role", "drop"): f"DROP ROLE {name}",
        ("role", "manage_members"): f"GRANT {name} TO bystander",
        ("database", "connect"): "SELECT",
        ("database", "create"): "CREATE SCHEMA fresh",
        ("database", "temporary"): "CREATE TEMPORARY TABLE fresh ()",
        ("database", "create_role"): "CREATE ROLE fresh",
        ("database", "alter"): "ALTER DATABASE site CONNECTION LIMIT 200",
        ("schema", "usage"): f"SELECT to_regclass({literal} || '.nothing')",
        ("schema", "create"): f"CREATE TABLE {name}.fresh ()",
        ("schema", "alter"): f"ALTER SCHEMA {name} RENAME TO fresh",
        ("sequence", "select"): f"SELECT * FROM {name}",
        ("sequence", "usage"): f"SELECT nextval({literal})",
        ("sequence", "update"): f"SELECT setval({literal}, 7)",
        ("sequence", "alter"): f"ALTER SEQUENCE {name} CACHE 1",
        ("function", "execute"): f"SELECT {quoted(*thing.path)}(1)",
        ("function", "alter"): f"ALTER FUNCTION {name} COST 7",
        ("view", "alter"): f"ALTER VIEW {name} RESET (security_barrier)",
    }.get((kind, action)) or {
        "alter": f"ALTER {kind} {name} RESET (fillfactor)",
        "truncate": f"TRUNCATE {name} CASCADE",
        "trigger": f"CREATE TRIGGER fresh AFTER INSERT ON {name} EXECUTE FUNCTION public.idle()",
        "maintain": f"REINDEX TABLE {name}",
        "drop": f"DROP {kind} {name} CASCADE",
        "transfer": f"ALTER {kind} {name} OWNER TO heir",
    }[action]
