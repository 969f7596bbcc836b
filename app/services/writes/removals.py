"""What goes along with a removed entry, and which stored facts stand in its way. No name is left dangling."""

from dataclasses import replace

from app.errors import InvalidRequest
from app.long_work import slices
from app.policy.document.models import ResourceEntry
from app.policy.edits.changes import Edit, Ref
from app.policy.names import GROUP, SYSTEM, USER
from app.store.connections import Connection
from app.store.facts import entries, references

_USES_LISTED = 20
_NAMED_BY = {"roles": ("grants", "role"), "user_types": ("users", "user_type"), "schemes": ("resources", "scheme")}


async def complete(connection: Connection, asked: Edit) -> tuple[Edit, list[Ref]]:
    """The edit with all that its removals take along, and the facts that still use what it removes."""
    edit = replace(asked, removals=list(asked.removals), incidental=list(asked.incidental))
    uses: list[Ref] = []
    for kind, (name, *_) in asked.removals:
        if kind == "users":
            edit.incidental += await _naming_subject(connection, USER + name)
        elif kind == "groups":
            uses += await _remove_group(connection, edit, name)
        elif kind == "resources":
            uses += await _remove_resource(connection, edit, name)
        elif kind == "schemes" and edit.insists:
            await _detach_scheme(connection, edit, name)
        elif kind in _NAMED_BY:
            uses += await references.naming(connection, *_NAMED_BY[kind], [name], _USES_LISTED)
            if (kind, name) == ("schemes", SYSTEM):
                # No resource names it, yet every slot ends at it.
                uses += [("memberships", key) for key in await entries.listing(connection, "memberships", limit=1)]
    return edit, uses


async def _naming_subject(connection: Connection, subject: str) -> list[Ref]:
    held = await references.holdings(connection, "subject", [subject])
    return held + await references.naming(connection, "group_members", "member", [subject])


async def _remove_group(connection: Connection, edit: Edit, group: str) -> list[Ref]:
    edit.removals += await references.naming(connection, "group_members", "group_id", [group])
    uses = await _naming_subject(connection, GROUP + group)
    if not edit.insists:
        return uses[:_USES_LISTED]
    edit.removals += uses
    return []


async def _remove_resource(connection: Connection, edit: Edit, resource: str) -> list[Ref]:
    if resource == SYSTEM:
        raise InvalidRequest("`system` is the root of every resource, and cannot be deleted")
    if not edit.insists and (
        uses := await references.naming(connection, "resources", "parent", [resource], _USES_LISTED)
    ):
        return uses
    going = await references.subtree(connection, resource)
    edit.removals += [("resources", (name,)) async for some in slices(going) for name in some if name != resource]
    edit.removals += await references.holdings(connection, "resource", going)
    return await references.linking_to(connection, going, _USES_LISTED) if going else []


async def _detach_scheme(connection: Connection, edit: Edit, scheme: str) -> None:
    attached = await references.naming(connection, "resources", "scheme", [scheme])
    document = edit.source.document
    detached = ResourceEntry(scheme=None)
    resources = {name: detached async for some in slices(attached) for _, (name,) in some} | document.resources
    edit.source = replace(edit.source, document=document.model_copy(update={"resources": resources}))
