"""A PostgreSQL database of any size, with 200 roles and the mixed privileges that years of use leave behind.

Each of 20 departments has a schema, an owner, a group of readers, one of writers, an application and six people.
Tables are dealt to the departments in turn, so a small warehouse is the beginning of a large one.
"""

import random
from collections.abc import Iterator

from app.store.embedded import EmbeddedServer
from benchmarks.grantline import execute, tcp_url

DEPARTMENTS, _PEOPLE_EACH = 20, 6
PASSWORD = "only for the benchmarks"
_TABLES_A_COMMIT = 100


def table_name(number: int) -> str:
    return f"d{number % DEPARTMENTS}.t{number}"


def _roles() -> Iterator[str]:
    rng = random.Random(1)
    for d in range(DEPARTMENTS):
        yield f"CREATE ROLE d{d}_owner LOGIN PASSWORD '{PASSWORD}'"
        yield f"CREATE ROLE d{d}_readers; CREATE ROLE d{d}_writers IN ROLE d{d}_readers"
        yield f"CREATE ROLE d{d}_app LOGIN IN ROLE d{d}_writers"
    for d in range(DEPARTMENTS):
        for person in range(_PEOPLE_EACH):
            groups = {f"d{d}_{'writers' if person < 2 else 'readers'}", f"d{rng.randrange(DEPARTMENTS)}_readers"}
            yield f"CREATE ROLE d{d}_person{person} LOGIN IN ROLE {', '.join(sorted(groups))}"


def _schema(d: int) -> str:
    return f"""
        CREATE SCHEMA d{d} AUTHORIZATION d{d}_owner;
        GRANT USAGE ON SCHEMA d{d} TO d{d}_readers, d{(d + 1) % DEPARTMENTS}_readers;
        SET ROLE d{d}_owner;
        ALTER DEFAULT PRIVILEGES IN SCHEMA d{d} GRANT SELECT ON TABLES TO d{d}_readers;
        ALTER DEFAULT PRIVILEGES IN SCHEMA d{d} GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO d{d}_writers;
        ALTER DEFAULT PRIVILEGES IN SCHEMA d{d} GRANT USAGE ON SEQUENCES TO d{d}_writers;
        RESET ROLE"""


def _table(number: int) -> Iterator[str]:
    """The table and what belongs to it. Its place in its schema sets its shape, and chance its odd privileges."""
    rng = random.Random(number)
    place, d = divmod(number, DEPARTMENTS)
    table, neighbours = table_name(number), f"d{(d + 1) % DEPARTMENTS}_readers"
    key = "serial" if place % 3 == 0 else "int"
    parent = f"REFERENCES {table_name(number - DEPARTMENTS)}" if place % 5 == 1 else ""
    partitioned = "PARTITION BY RANGE (id)" if place % 50 == 48 else ""
    yield f"SET ROLE d{d}_owner"
    if place % 50 == 49:
        yield f"CREATE TABLE {table} PARTITION OF {table_name(number - DEPARTMENTS)} DEFAULT"
    else:
        unique = "PRIMARY KEY" if place % 5 == 0 else ""
        yield f"CREATE TABLE {table} (id {key} {unique}, parent int {parent}, holder name, amount int) {partitioned}"
    if place % 10 == 0:
        yield f"CREATE VIEW {table}_recent AS SELECT id, holder, amount FROM {table} WHERE id > 1000"
    if place % 25 in (3, 10):
        yield f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY"
        yield f"CREATE POLICY own ON {table} TO d{d}_readers USING (holder = current_user)"
        yield f"CREATE POLICY every ON {table} TO d{d}_app USING (true)"
    if place % 50 == 7:
        body = f"SELECT sum(amount) FROM {table} WHERE parent = $1"
        yield f"CREATE FUNCTION {table}_total(int) RETURNS bigint LANGUAGE sql SECURITY DEFINER AS '{body}'"
    for share, statement in (
        (0.10, f"GRANT SELECT ON {table} TO {neighbours}"),
        (0.05, f"REVOKE SELECT ON {table} FROM d{d}_readers; GRANT SELECT (id, holder) ON {table} TO d{d}_readers"),
        (0.05, f"GRANT SELECT, UPDATE ON {table} TO d{rng.randrange(DEPARTMENTS)}_person{rng.randrange(_PEOPLE_EACH)}"),
        (0.02, f"GRANT ALL ON {table} TO d{d}_person0 WITH GRANT OPTION"),
        (0.01, f"GRANT SELECT ON {table} TO PUBLIC"),
    ):
        if rng.random() < share:
            yield statement


def warehouse(server: EmbeddedServer, tables: int) -> str:
    """A superuser's URL. It gets its name once it is whole, so a later run on the same `--data` can use it."""
    name = f"warehouse_{tables}"
    if not execute(server.url(), "SELECT to_regrole('d0_owner')"):
        execute(server.url(), ";".join(_roles()))
    if not execute(server.url(), f"SELECT count(*) FROM pg_database WHERE datname = '{name}'"):
        execute(server.url(), "DROP DATABASE IF EXISTS unfinished", "CREATE DATABASE unfinished")
        commits = (
            ";".join(
                statement
                for number in range(start, min(start + _TABLES_A_COMMIT, tables))
                for statement in _table(number)
            )
            for start in range(0, tables, _TABLES_A_COMMIT)
        )
        execute(server.url("unfinished"), *map(_schema, range(DEPARTMENTS)), *commits, "RESET ROLE", "VACUUM ANALYZE")
        execute(server.url(), f"ALTER DATABASE unfinished RENAME TO {name}")
    return tcp_url(server, name)
