"""What a governed database holds: the candidates of a lookup."""

import json
from collections.abc import Collection

import asyncpg

from app.errors import DatabaseUnavailable
from app.pg.decide.actions import ACTIONS
from app.pg.names import PgObject, TypeName
from app.pg.pools import Login, Pools
from app.sql_files import read_sql

_INVENTORY = read_sql(__package__, "inventory")


def kinds_with(action: str) -> set[str]:
    return {kind for kind, actions in ACTIONS.items() if action in actions}


def actions_on(target: PgObject) -> set[str]:
    """A relation's name does not say whether it is a sequence, so it gets the actions of both."""
    return {*ACTIONS[target.kind], *(ACTIONS["sequence"] if target.kind == "relation" else ())}


async def objects_in(pools: Pools, login: Login, within: PgObject, kinds: Collection[str]) -> list[PgObject]:
    """`within` and what it contains. PostgreSQL's own schemas are left out unless one of them is `within`."""
    if within.kind not in ("database", "schema"):
        return [within] if within.kind in kinds or (within.kind == "relation" and "sequence" in kinds) else []
    try:
        rows = json.loads(await pools.read(login, _INVENTORY, list(kinds), within.schema))
    except asyncpg.UntranslatableCharacterError:
        return []
    except asyncpg.PostgresError as error:
        raise DatabaseUnavailable(f"The catalog of database {login.database!r} cannot be read: {error}") from error
    found = [
        PgObject(kind, within.database, schema, name, tuple(TypeName(*argument) for argument in arguments or ()))
        for kind, schema, name, arguments in rows
    ]
    return [within, *found] if within.kind == "database" and "database" in kinds else found
