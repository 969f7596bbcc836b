"""Renaming a role. Nobody gains or loses anything by it, so it needs no planning and no guard but an admin."""

from app.errors import Conflict, InvalidRequest
from app.long_work import free_after_request, off_loop, slices
from app.policy.compiler.compiled import BUILT_IN_ROLES
from app.policy.edits import role_renames
from app.policy.edits.changes import Change
from app.services.callers import Caller, write_as
from app.services.preconditions import require_match
from app.services.reads.entry_reads import not_found
from app.services.runtime import Runtime
from app.store.facts import entries


async def rename_role(runtime: Runtime, caller: Caller, old: str, new: str, if_match: str | None = None) -> int:
    async with write_as(runtime, caller) as (write, caller):
        caller.require()
        if old in BUILT_IN_ROLES:
            raise InvalidRequest(f"the role {old!r} is built in, and cannot be renamed")
        if (entry := write.policy.entries["roles"].get(old)) is None:
            raise not_found("roles", old)
        require_match(if_match, entry)
        if new == old:
            return write.revision
        if new in write.policy.roles:
            raise Conflict(f"there is already a role {new!r}", code="name_taken")
        if scope := next((name for name, each in write.policy.scopes.items() if new in each.relations), None):
            raise Conflict(f"the scope {scope} has a relation {new!r}", code="name_taken")
        changes = await off_loop(role_renames.renaming, write.policy, old, new)
        grants = await entries.listing(write.connection, "grants", role=old)
        free_after_request(grants, changes)
        async for some in slices(grants.items()):
            for key, grant in some:
                changes += [Change("grants", key, grant, None), Change("grants", (*key[:2], new), None, grant)]
        await write.save(changes)
    return write.revision
