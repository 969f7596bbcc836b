"""Who owns an object and what it contains, and handing them to another PostgreSQL role."""

from dataclasses import dataclass

from app.errors import InvalidRequest
from app.pg.manage import effective, objects, roles
from app.pg.manage.objects import TABLES, Object, Target
from app.pg.manage.session import Finding, Session
from app.pg.names import quote

_NEEDS_MEMBERSHIP = "The present owner must be able to SET ROLE to the new one"
_NEEDS = {
    "database": f"{_NEEDS_MEMBERSHIP}, and needs CREATEDB.",
    "schema": f"{_NEEDS_MEMBERSHIP}, and needs CREATE on the database.",
}
_CONTENT_NEEDS = f"{_NEEDS_MEMBERSHIP}, who needs CREATE on the schema."


@dataclass(frozen=True)
class Content:
    """Something in a schema. Its `name` is spelt as in SQL."""

    kind: str
    name: str
    owner: str


@dataclass(frozen=True)
class Ownership:
    """`contents` is what a schema holds that the caller's login role or one of its groups owns."""

    owner: str
    caller_owns: bool
    contents: list[Content]


async def describe(session: Session, target: Target) -> Ownership:
    on = await objects.get(session, target)
    rows = await session.fetch("contents", on.oid) if on.kind == "schema" else []
    ours = [Content(row["kind"], row["identity"], row["owner"]) for row in rows if row["inherited"] or row["settable"]]
    return Ownership(on.owner, on.owned, ours)


async def transfer(session: Session, target: Target, owner: str, with_contents: bool) -> None:
    on = await objects.get(session, target)
    if with_contents and on.kind != "schema":
        raise InvalidRequest("`contents` applies only to a schema")
    await roles.get(session, owner)
    if on.owner != owner:
        on.require_owned()
    if with_contents:
        await _transfer_contents(session, on, owner)
    if on.owner != owner:
        inherited = (await roles.get(session, on.owner)).caller_inherits
        async with session.acting_as(None if inherited else on.owner):
            await session.run(f"ALTER {on.sql} OWNER TO {quote(owner)}", needs=_NEEDS.get(on.kind, _CONTENT_NEEDS))

    await report_if_shut_out(session, await objects.get(session, target))
    if with_contents:
        for row in await session.fetch("contents", on.oid):
            if row["owner"] != owner:
                detail = f"It stays with {row['owner']!r}."
                session.not_applied.append(Finding("not_owner", f"{row['kind']} {row['identity']}", [], detail))
    elif on.kind == "table":
        for partition in await partitions_of(session, on):
            if partition.owner != owner:
                detail = f"A partition has its own owner, and stays with {partition.owner!r}."
                session.not_applied.append(Finding("partition", str(partition), [], detail))


async def _transfer_contents(session: Session, schema: Object, owner: str) -> None:
    """They go first, while the caller can still enter the schema, so the new owner needs CREATE a moment early."""
    rows = await session.fetch("contents", schema.oid)
    moving = [row for row in rows if row["owner"] != owner and (row["inherited"] or row["settable"])]
    if moving and schema.owner != owner:
        async with session.acting_as(schema.act_as):
            await session.run(f"GRANT CREATE ON {schema.sql} TO {quote(owner)}")
    for row in moving:
        async with session.acting_as(None if row["inherited"] else row["owner"]):
            await session.run(f"ALTER {row['keyword']} {row['identity']} OWNER TO {quote(owner)}", needs=_CONTENT_NEEDS)


async def partitions_of(session: Session, table: Object) -> list[Object]:
    query = "SELECT ARRAY(SELECT relid::oid FROM pg_partition_tree($1::oid) WHERE level > 0)"
    return await objects.search(session, TABLES, oids=await session.connection.fetchval(query, table.oid))


async def report_if_shut_out(session: Session, on: Object) -> None:
    """PostgreSQL lets a role own what it cannot get to."""
    found = await effective.reaches(session, [on.owner], [], on.within)
    if step := found[on.owner].missing_step:
        lacking = "CONNECT on the database" if step == "no_connect" else "USAGE on the schema"
        detail = f"Its owner, {on.owner!r}, cannot use it without {lacking}."
        session.not_applied.append(Finding(step, str(on), [], detail))
