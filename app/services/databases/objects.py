"""Schemas and what they hold: listing and creating them, and who owns them."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.pg.manage import creation, objects, ownership
from app.pg.manage.creation import ColumnDefinition
from app.pg.manage.objects import Object, ObjectKind, Target
from app.pg.manage.ownership import Ownership
from app.pg.manage.session import Session
from app.services import paging
from app.services.callers import Caller
from app.services.databases.management import change, look, unless_found
from app.services.databases.outcome import Outcome
from app.services.runtime import Runtime


@dataclass(frozen=True)
class ListedObject:
    """`caller_owns`: its owner is the caller's login role or one of that role's groups."""

    kind: ObjectKind
    name: str
    owner: str
    caller_owns: bool


async def list_objects(
    runtime: Runtime,
    caller: Caller,
    name: str,
    schema: str | None,
    kinds: Sequence[ObjectKind],
    limit: int,
    cursor: str | None,
) -> paging.Page:
    """Of `ListedObject`: those of the kinds, in a schema or in the whole database."""
    after = paging.key_in(cursor, 1)

    async def work(session: Session) -> list[Object]:
        await objects.get(session, Target(schema))
        return await objects.search(session, kinds, schema)

    found = await look(runtime, caller, name, work)
    listed = (ListedObject(each.kind, each.listed_name, each.owner, each.owned) for each in found)
    return paging.page_of(listed, lambda each: (each.name,), limit, after)


async def create_schema(
    runtime: Runtime,
    caller: Caller,
    name: str,
    schema: str,
    owner: str | None,
    dry_run: bool = False,
    if_none_match: str | None = None,
) -> Outcome:
    work = unless_found(
        if_none_match, lambda s: objects.find(s, Target(schema)), lambda s: creation.create_schema(s, schema, owner)
    )
    return await change(runtime, caller, name, "create_schema", dry_run, work)


async def create_table(
    runtime: Runtime,
    caller: Caller,
    name: str,
    schema: str,
    table: str,
    owner: str | None,
    columns: Sequence[ColumnDefinition],
    dry_run: bool = False,
    if_none_match: str | None = None,
) -> Outcome:
    work = unless_found(
        if_none_match,
        lambda s: objects.find(s, Target(schema, table)),
        lambda s: creation.create_table(s, schema, table, owner, columns),
    )
    return await change(runtime, caller, name, "create_table", dry_run, work)


async def get_owner(runtime: Runtime, caller: Caller, name: str, target: Target) -> Ownership:
    return await look(runtime, caller, name, lambda session: ownership.describe(session, target))


async def transfer(
    runtime: Runtime, caller: Caller, name: str, target: Target, owner: str, contents: bool, dry_run: bool = False
) -> Outcome:
    return await change(
        runtime, caller, name, "transfer", dry_run, lambda s: ownership.transfer(s, target, owner, contents)
    )
