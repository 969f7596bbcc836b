"""Giving one grant, through the API or the console."""

import time

from app.policy.document.models import GrantEntry
from app.policy.edits.changes import Edit
from app.policy.edits.overlay import expiry_of
from app.policy.edits.relation_grants import kind_of
from app.services.callers import Caller
from app.services.runtime import Runtime
from app.services.writes import edits
from app.store.store import Write


async def granting(write: Write, grant: GrantEntry) -> Edit:
    """With no `expires_at`, a running grant keeps its expiry, and one that has expired is given again, for good.

    A document does not come this way, so applying one again revives nothing.
    """
    key = (grant.subject, grant.resource, grant.role)
    if "expires_at" not in grant.model_fields_set:
        stored = await write.find(kind_of(write.policy, "grants", key), key) or {}
        if expiry_of(stored) <= time.time():
            grant = grant.model_copy(update={"expires_at": None})
    return edits.putting(grants=[grant])


async def add_grant(runtime: Runtime, caller: Caller, grant: GrantEntry) -> int:
    async def work(write: Write, caller: Caller) -> None:
        await edits.make(write, await granting(write, grant), caller)

    return await edits.share(runtime, caller, edits.putting_if_valid(grants=[grant]), work)
