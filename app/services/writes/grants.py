"""Giving one grant, through the API or the console."""

import time

from app.policy.document.models import GrantEntry
from app.policy.edits.changes import Edit
from app.policy.edits.overlay import expiry_of
from app.services.callers import Caller, write_as
from app.services.runtime import Runtime
from app.services.writes import edits
from app.store.facts import entries
from app.store.store import Write


async def granting(write: Write, grant: GrantEntry) -> Edit:
    """With no `expires_at`, a running grant keeps its expiry, and one that has expired is given again, for good.

    A document does not come this way, so applying one again revives nothing.
    """
    key = (grant.subject, grant.resource, grant.role)
    if "expires_at" not in grant.model_fields_set:
        stored = (await entries.find(write.connection, "grants", [key])).get(key, {})
        if expiry_of(stored) <= time.time():
            grant = grant.model_copy(update={"expires_at": None})
    return edits.putting(grants=[grant])


async def add_grant(runtime: Runtime, caller: Caller, grant: GrantEntry) -> int:
    async with write_as(runtime, caller) as (write, caller):
        await edits.make(write, await granting(write, grant), caller)
    return write.revision
