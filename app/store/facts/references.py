"""Finds the stored facts that name something."""

from collections.abc import Collection, Iterable, Sequence

from app.long_work import drained, slices
from app.policy.document.models import Entry
from app.policy.edits.changes import RELATION_GRANTS, Key, Ref
from app.sql_files import read_sql
from app.store.connections import Connection
from app.store.facts.entries import KINDS
from app.store.tables import OF_CUSTOM_ROLE


async def naming(
    connection: Connection, kind: str, column: str, names: Sequence[str], limit: int | None = None
) -> list[Ref]:
    """The facts of one kind whose `column` holds any of `names`."""
    table = KINDS[kind].table
    key = ", ".join(part.name for part in KINDS[kind].key_columns)
    query = f"SELECT {key} FROM {table.fullname} WHERE {table.columns[column].name} = ANY ($1::text[])"
    # An array for each column, which asyncpg decodes in a fraction of the time that as many rows would hold the loop.
    arrays = ", ".join(f"array_agg({part.name})" for part in KINDS[kind].key_columns)
    (columns,) = await connection.fetch(f"SELECT {arrays} FROM ({query} ORDER BY {key} LIMIT $2) AS keys", names, limit)
    return await _refs(kind, columns)


async def _refs(kind: str, columns: Iterable[list[str] | None]) -> list[Ref]:
    found = zip(*(column or () for column in columns), strict=True)
    return [(kind, each) async for some in slices(found) for each in some]


async def holdings(connection: Connection, column: str, names: Sequence[str]) -> list[Ref]:
    """The grants and memberships whose `subject` or `resource` is any of `names`."""
    kinds = ("grants", RELATION_GRANTS, "memberships")
    return [ref for kind in kinds for ref in await naming(connection, kind, column, names)]


async def granted_to_resources(connection: Connection, resources: Sequence[str]) -> list[Ref]:
    """The grants of relations whose subject is one of these resources, or one of their usersets."""
    (columns,) = await connection.fetch(read_sql(__package__, "granted_to_resources"), resources)
    return await _refs(RELATION_GRANTS, columns)


async def relations_granted_to(connection: Connection, subjects: Sequence[str], limit: int) -> dict[Key, Entry]:
    """In the order of `subjects`, so that a large group's do not crowd out those of a user ahead of it."""
    rows = await connection.fetch(read_sql(__package__, "first_relation_grants"), subjects, limit)
    return await KINDS[RELATION_GRANTS].entries(rows)


async def relation_holders(connection: Connection, subjects: Collection[str], now: float) -> set[str]:
    """Those of these users and groups that are granted a relation, or are in a group that is, at any depth."""
    rows = await connection.fetch(read_sql(__package__, "relation_holders"), subjects, now) if subjects else ()
    return {subject for (subject,) in rows}


async def grants_of(connection: Connection, custom_roles: Collection[str]) -> dict[Key, Entry]:
    query = f"SELECT * FROM grantline.grants WHERE {OF_CUSTOM_ROLE} AND role = ANY ($1::text[])"
    return await KINDS["grants"].entries(await connection.fetch(query, custom_roles))


async def subtree(connection: Connection, resource: str) -> list[str]:
    rows = await connection.fetch(read_sql(__package__, "subtree"), resource)
    return [row[0] async for some in slices(drained(rows)) for row in some]


async def linking_to(connection: Connection, resources: Sequence[str], limit: int) -> list[Ref]:
    return [
        ("resources", tuple(row)) for row in await connection.fetch(read_sql(__package__, "linking"), resources, limit)
    ]
