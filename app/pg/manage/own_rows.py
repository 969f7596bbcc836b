"""A row security policy that shows each PostgreSQL role the rows that bear its name."""

from dataclasses import dataclass

import asyncpg

from app.errors import InvalidRequest, NotFound
from app.pg.manage import objects, ownership
from app.pg.manage.objects import Object, Target
from app.pg.manage.session import Finding, FindingCause, Session
from app.pg.names import quote

_POLICY = "grantline_own_rows"
_SWITCHED_ON = "Row security was enabled for this policy"


@dataclass(frozen=True)
class OwnRows:
    """`column` is null where the table has no such policy."""

    column: str | None
    row_security: bool


async def _state(session: Session, table: Object) -> asyncpg.Record:
    return (await session.fetch("row_security", table.oid, _POLICY))[0]


async def describe(session: Session, target: Target) -> OwnRows:
    state = await _state(session, await objects.get(session, target))
    return OwnRows(state["column"], state["enabled"])


async def impose(session: Session, target: Target, column: str) -> None:
    table = await objects.get(session, target)
    table.require_owned()
    # A column's own type or collation might ignore case, and `Ann` is another role than `ann`.
    test = f'({quote(column)}::text = CURRENT_USER::text COLLATE "default")'
    holds_text = {row["name"]: row["holds_text"] for row in await session.fetch("columns", table.oid)}
    if column not in holds_text:
        raise NotFound(f"{table} has no column {column!r}", code="unknown_object")
    if not holds_text[column]:
        raise InvalidRequest(f"the column {column!r} is not of a text type, so it cannot hold a role's name")
    state = await _state(session, table)
    if state["column"] != column or not state["enabled"]:
        policy = f"POLICY {_POLICY} ON {table.sql.removeprefix('TABLE ')}"
        async with session.acting_as(table.act_as):
            await session.run(f"{'ALTER' if state['present'] else 'CREATE'} {policy} USING {test} WITH CHECK {test}")
            if not state["enabled"]:
                await session.run(f"ALTER {table.sql} ENABLE ROW LEVEL SECURITY")
                await session.run(f"COMMENT ON {policy} IS '{_SWITCHED_ON}'")
    await _report_ways_round(session, table)


async def lift(session: Session, target: Target) -> None:
    """Row security goes off only if it came on with this policy and no other has been added."""
    table = await objects.get(session, target)
    table.require_owned()
    state = await _state(session, table)
    if state["present"]:
        async with session.acting_as(table.act_as):
            await session.run(f"DROP POLICY {_POLICY} ON {table.sql.removeprefix('TABLE ')}")
            if state["comment"] == _SWITCHED_ON and not state["has_others"]:
                await session.run(f"ALTER {table.sql} DISABLE ROW LEVEL SECURITY")
    if (await _state(session, table))["enabled"]:
        detail = "Row security stays on, so roles see only the rows that other policies allow."
        session.not_applied.append(Finding("row_security", str(table), [], detail))


async def _report_ways_round(session: Session, table: Object) -> None:
    def report(cause: FindingCause, on: Object, detail: str, *privileges: str) -> None:
        session.remaining.append(Finding(cause, str(on), list(privileges), detail))

    state = await _state(session, table)
    if not state["forced"]:
        report("owner", table, f"The owner, {table.owner!r}, and its members see every row.")
    for policy in state["permissive"]:
        report("row_security", table, f"The policy {policy!r} allows further rows.")
    for role in state["bypassing"]:
        report("row_security", table, f"{role!r} has BYPASSRLS.")
    for held in table.privileges:
        if held.privilege == "TRUNCATE" and held.role != table.owner:
            report("direct", table, f"{held.role or 'PUBLIC'!r} can empty the whole table.", "TRUNCATE")
    for partition in await ownership.partitions_of(session, table):
        if direct := sorted({held.privilege for held in partition.privileges if held.role != partition.owner}):
            report("partition", partition, "The policy does not apply to a partition that is named directly.", *direct)
