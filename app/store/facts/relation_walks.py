"""Follows the grants of relations through their indexes, for a lookup's candidates."""

from collections.abc import Collection, Sequence
from typing import Literal

from app.policy.names import USER
from app.policy.narrowing.relations import Derivation
from app.sql_files import read_sql
from app.store.connections import Connection
from app.store.facts.name_streams import Candidates, among

MOST_REACHED = 50_000
"""Past this, reading all the candidates in order is cheaper than working out, for each page, which ones to skip."""

NamesWithRelations = Collection[tuple[str, str]]


def _columns(rows: Collection[Sequence[str]], width: int) -> list[list[str]]:
    return [[row[index] for row in rows] for index in range(width)]


async def walk(
    connection: Connection,
    to: Literal["resources", "subjects"],
    starts: NamesWithRelations,
    steps: Sequence[Derivation],
) -> dict[str, list[str]] | None:
    """By kind, the resources that the steps lead to from these resources and kinds. None if they are too many."""
    # The planner cannot tell how few rows a step reads.
    await connection.execute("SET LOCAL enable_seqscan = off; SET LOCAL jit = off")
    most = MOST_REACHED + len(starts)
    statement = read_sql(__package__, f"relation_walk_to_{to}")
    rows = await connection.fetch(statement, *_columns(starts, 2), *_columns(steps, len(Derivation._fields)), most)
    reached: dict[str, list[str]] = {}
    for name, kind in rows:
        reached.setdefault(kind, []).append(name)
    return reached if len(rows) < most else None


def granted(
    connection: Connection, sought: Literal["resource", "subject"], scope: str, pairs: NamesWithRelations
) -> Candidates:
    """Those of a scope, in the grants that have the other side and the relation of one of the pairs. No userset."""
    if not pairs:
        return among(())
    known = "subject" if sought == "resource" else "resource"
    statement = read_sql(__package__, "relation_grants_in_order").format(sought=sought, known=known)
    arguments = (*_columns(pairs, 2), sought == "subject" and f"{scope}:" != USER)

    async def following(after: str, count: int) -> list[str]:
        rows = await connection.fetch(statement, max(after, f"{scope}:"), f"{scope};", count, *arguments)
        return [row[0] for row in rows]

    return following


async def groups_and_wildcard(
    connection: Connection, pairs: NamesWithRelations, wildcard: str, groups: Sequence[str]
) -> list[str]:
    """Those that hold one of the pairs' relations at its resource, the `groups`, and the groups nested in them all."""
    rows = await connection.fetch(read_sql(__package__, "relation_groups"), *_columns(pairs, 2), wildcard, groups)
    return [row[0] for row in rows]


def all_of_kind(connection: Connection, of: str) -> Candidates:
    """Each `SCOPE:ID` that is registered or is named by a grant; for `SCOPE#RELATION`, with that relation."""
    scope, mark, relation = of.partition("#")
    statement = read_sql(__package__, "scope_usersets" if mark else "scope_subjects")
    more = (f"{scope}:", mark + relation) if mark else ()

    async def following(after: str, count: int) -> list[str]:
        return [row[0] for row in await connection.fetch(statement, max(after, f"{scope}:"), f"{scope};", count, *more)]

    return following
