"""Groups for a page: counted, searched and read a page at a time, as one may have 100,000 members."""

from collections.abc import Callable
from dataclasses import dataclass

import sqlalchemy as sa

from app.errors import Forbidden
from app.policy.compiler.compiled import SYNC
from app.policy.document.models import Entry
from app.policy.edits.changes import RELATION_GRANTS
from app.policy.names import GROUP
from app.services.access import abilities, people
from app.services.access.counted_pages import CountedPage, counted_page, fact_snapshot
from app.services.callers import Caller, read_as, write_as
from app.services.preconditions import require_match
from app.services.reads.entry_reads import not_found
from app.services.runtime import Runtime
from app.services.writes import edits
from app.services.writes.delegation import GROUP_REFUSAL
from app.store import statements
from app.store.connections import Connection
from app.store.facts import entries

_GROUPS, _MEMBERS = (entries.KINDS[kind].table.columns for kind in ("groups", "group_members"))


@dataclass
class GroupContents:
    members: CountedPage
    """Each with its `display_name`."""
    inside: CountedPage
    """Its own places in other groups."""
    grants: CountedPage
    memberships: CountedPage
    relation_grants: CountedPage


async def listing(runtime: Runtime, caller: Caller, search: str, limit: int, cursor: str) -> CountedPage:
    """Each group with the `size` of its direct members. `search` is a part of the id or the description."""
    wanted = [people.contains(_GROUPS.id + " " + sa.func.coalesce(_GROUPS.description, ""), search)] if search else []
    async with fact_snapshot(runtime, caller) as snapshot:
        page = await counted_page(snapshot, "groups", limit, cursor, *wanted)
        sizes = await _sizes(snapshot.connection, [group["id"] for group in page.items])
    return page._replace(items=[group | {"size": sizes.get(group["id"], 0)} for group in page.items])


async def _sizes(connection: Connection, groups: list[str]) -> dict[str, int]:
    query = sa.select(_MEMBERS.group_id, sa.func.count()).where(_MEMBERS.group_id.in_(groups))
    rows = await statements.fetch(connection, query.group_by(_MEMBERS.group_id)) if groups else []
    return {row[0]: row[1] for row in rows}


async def get(runtime: Runtime, caller: Caller, group: str) -> Entry:
    """Without its members."""
    async with fact_snapshot(runtime, caller) as snapshot:
        entry = (await entries.find(snapshot.connection, "groups", [(group,)])).get((group,))
    if entry is None:
        raise not_found("groups", group)
    return entry


async def change(runtime: Runtime, caller: Caller, group: str, fields: Callable[[Entry], Entry], etag: str) -> None:
    """`etag` is that of what `get` gave, so a change of the members meanwhile is no conflict."""
    async with write_as(runtime, caller) as (write, caller):
        caller.require(SYNC)
        if (stored := await write.find("groups", (group,))) is None:
            raise not_found("groups", group)
        require_match(etag, stored)
        await edits.make(write, edits.putting(groups={group: fields(stored)}), caller)


async def contents(
    runtime: Runtime, caller: Caller, group: str, search: str, limit: int, cursors: dict[str, str]
) -> GroupContents:
    """`cursors` go by the fields of the answer."""
    name = GROUP + group
    wanted = [_MEMBERS.group_id == group, *([people.subject_has(_MEMBERS.member, search)] if search else [])]
    async with fact_snapshot(runtime, caller) as snapshot:
        members = await counted_page(snapshot, "group_members", limit, cursors.get("members"), *wanted)
        names = await people.display_names(snapshot.connection, [each["member"] for each in members.items])
        inside = await counted_page(snapshot, "group_members", limit, cursors.get("inside"), _MEMBERS.member == name)
        held = {
            kind: await counted_page(snapshot, kind, limit, cursors.get(kind), entries.among(kind, "subject", [name]))
            for kind in ("grants", "memberships", RELATION_GRANTS)
        }
    for each in members.items:
        each["display_name"] = names.get(each["member"])
    return GroupContents(members, inside, **held)


async def member_named(runtime: Runtime, caller: Caller, group: str, name: str, *, joins: bool) -> str:
    """The subject that is meant by a typed name. Only whoever may change the members learns what names there are."""
    changes = [abilities.member_change(group, joins=joins)]
    if not (abilities.reads_facts(caller) or all(await abilities.may_make(runtime, caller, changes))):
        raise Forbidden(GROUP_REFUSAL)
    async with read_as(runtime, caller) as (snapshot, _):
        return await people.subject_named(snapshot, name)
