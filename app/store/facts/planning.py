"""Reads what the planner needs to see of the stored facts."""

from app.long_work import slices
from app.policy.edits.changes import FACT_KINDS, STARTED_PRESETS, Needs, Stored
from app.policy.names import SYSTEM
from app.sql_files import read_sql
from app.store.connections import Connection
from app.store.facts import entries, references
from app.store.facts.entries import KINDS

_NAMES_AT_ONCE = 5000

_BY_LOGIN = "SELECT * FROM grantline.users WHERE login = ANY ($1::text[])"
_MEMBERS = """
SELECT * FROM grantline.group_members WHERE group_id = ANY ($1::text[])
UNION ALL
SELECT * FROM grantline.group_members WHERE member >= 'group:' AND member < 'group;'"""


async def started_presets(connection: Connection) -> set[str]:
    return {name for (name,) in await entries.listing(connection, STARTED_PRESETS)}


async def gather(connection: Connection, needs: Needs) -> Stored:
    stored = Stored()
    found = stored.entries
    for kind in FACT_KINDS:
        if kind != "resources":
            found[kind] = await entries.find(connection, kind, needs.keys[kind])
    resources = found["resources"]
    async for keys in slices(needs.keys["resources"], _NAMES_AT_ONCE):
        rows = await connection.fetch(read_sql(__package__, "lineage"), [name for (name,) in keys])
        resources |= await KINDS["resources"].entries(rows)
    async for logins in slices(needs.logins, _NAMES_AT_ONCE):
        found["users"] |= await KINDS["users"].entries(await connection.fetch(_BY_LOGIN, logins))
    existing = [name async for names in slices(needs.placed) for name in names if (name,) in resources]
    await add_surroundings(connection, needs, stored, existing)
    return stored


async def add_surroundings(connection: Connection, needs: Needs, stored: Stored, placed: list[str]) -> None:
    """What no key names. `placed` is those of `needs.placed` that are stored, or empty if none has a child."""
    if needs.members_of or needs.nesting:
        rows = await connection.fetch(_MEMBERS, needs.members_of)
        stored.entries["group_members"] |= await KINDS["group_members"].entries(rows)
    if placed:
        stored.heights = {row[0]: row[1] for row in await connection.fetch(read_sql(__package__, "heights"), placed)}
    await _add_custom_roles(connection, needs, stored)
    if needs.subject_scopes:
        named = [name async for keys in slices(needs.written["resources"]) for (name,) in keys]
        rows = await connection.fetch(read_sql(__package__, "ambiguous_resources"), needs.subject_scopes, named)
        stored.samples += [("resources", *KINDS["resources"].entry(row)) for row in rows]
    for kind in sorted(needs.samples):
        written = [
            [key[part] async for keys in slices(needs.written[kind]) for key in keys]
            for part in range(len(KINDS[kind].key_columns))
        ]
        rows = await connection.fetch(read_sql(__package__, f"sample_{kind}"), *written)
        stored.samples += [(kind, *KINDS[kind].entry(row)) for row in rows]


async def _add_custom_roles(connection: Connection, needs: Needs, stored: Stored) -> None:
    grants, resources = stored.entries["grants"], stored.entries["resources"]
    moved = [
        name
        async for some in slices(needs.parents.items())
        for name, parent in some
        if (name,) in resources and resources[name,].get("parent", SYSTEM) != parent
    ]
    async for rows in slices(await connection.fetch(read_sql(__package__, "carried_grants"), moved) if moved else ()):
        for row in rows:
            key, grants[key] = KINDS["grants"].entry(row)
            stored.carried.append((row["top"], key))
    if needs.grants_of:
        grants |= await references.grants_of(connection, needs.grants_of)
    if needs.lost_permissions:
        written = [name async for keys in slices(needs.written["custom_roles"]) for (name,) in keys]
        rows = await connection.fetch(read_sql(__package__, "sample_custom_roles"), needs.lost_permissions, written)
        stored.samples += [("custom_roles", *KINDS["custom_roles"].entry(row)) for row in rows]
