"""Sets all the groups of one user, as a directory gives them."""

from collections.abc import Sequence
from dataclasses import replace

from app.errors import Forbidden, NotFound
from app.policy.compiler.compiled import SYNC
from app.policy.engine import cascade
from app.policy.names import USER, id_of
from app.services.callers import Caller
from app.services.runtime import Runtime
from app.services.writes import edits
from app.services.writes.delegation import GROUP_REFUSAL
from app.store.cache.view import SUBJECT
from app.store.store import Write


async def set_groups(runtime: Runtime, caller: Caller, user_id: str, groups: Sequence[str]) -> int:
    """Each group joined or left is judged as on its own route. Gives the revision."""
    member, wanted = USER + user_id, dict.fromkeys(groups)
    likely = replace(edits.putting(), joins=[(group, member) for group in wanted])

    async def work(write: Write, caller: Caller) -> None:
        caller.require_writable()
        user = await write.read(lambda view: cascade.subject_of(view, member), lambda: [(SUBJECT, member)])
        stored = dict.fromkeys(map(id_of, user.groups if user else ()))
        edit = replace(likely, removals=[("group_members", (group, member)) for group in stored if group not in wanted])
        if caller.acts_as(SYNC):
            if user is None:
                raise NotFound(f"there is no user {user_id!r}")
            # Whoever may read the groups learns nothing by keeping one, and so may keep one that only an admin gives.
            edit.joins = [key for key in edit.joins if key[0] not in stored]
        elif not edit.joins and not edit.removals:
            raise Forbidden(GROUP_REFUSAL)  # Success would tell that the user is in no group.
        await edits.make(write, edit, caller)

    return await edits.share(runtime, caller, likely, work)
