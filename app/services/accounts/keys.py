"""API keys: made, listed and revoked."""

from datetime import UTC, datetime
from typing import NamedTuple

from app.auth import bearers
from app.errors import Forbidden, InvalidRequest, NotFound
from app.policy.compiler.compiled import AUDITOR
from app.policy.edits.changes import Needs
from app.policy.engine.facts import NEVER
from app.policy.names import USER
from app.services import paging
from app.services.callers import Caller, read_as, share_as, write_as
from app.services.runtime import Runtime
from app.services.writes import mistyped_deletes
from app.store.accounts import credentials
from app.store.cache.snapshot import Snapshot
from app.store.store import Write
from app.store.tables import CredentialRow


class MadeKey(NamedTuple):
    id: str
    key: str
    expires_at: datetime | None
    revision: int


class StoredKey(NamedTuple):
    id: str
    name: str | None
    created_at: datetime
    expires_at: datetime | None


async def _require_user(snapshot: Snapshot, user_id: str) -> None:
    if await snapshot.read(lambda view: view.subjects[USER + user_id]) is None:
        raise NotFound(f"there is no user {user_id!r}")


async def make(
    runtime: Runtime, caller: Caller, user_id: str, name: str | None, expires_at: datetime | None
) -> MadeKey:
    caller.refuse_sso("make an API key")
    now = datetime.now(UTC)
    key, proof = bearers.new_key()
    async with write_as(runtime, caller) as (write, caller):
        if user_id != caller.id:
            caller.require()
        caller.require_writable()
        if expires_at is not None and expires_at <= now:
            raise InvalidRequest("expires_at: must be in the future")
        await _require_user(write, user_id)
        used = await write.read(lambda view: view.credentials[caller.proof.id])
        maker = used if used and used.kind == credentials.KEY else None
        if maker and maker.expires != NEVER:
            if expires_at is not None and expires_at.timestamp() > maker.expires:
                raise Forbidden("the key in use expires, so a key that it makes must expire no later")
            expires_at = expires_at or datetime.fromtimestamp(maker.expires, UTC)
        row = CredentialRow(
            id=proof.id,
            user_id=user_id,
            kind=credentials.KEY,
            digest=proof.digest,
            name=name,
            created_at=now,
            expires_at=expires_at,
            made_with=caller.proof.id if maker else None,
        )
        await credentials.add_key(write, row)
    return MadeKey(proof.id, key, expires_at, write.revision)


async def listing(runtime: Runtime, caller: Caller, user_id: str, limit: int, cursor: str | None) -> paging.Page:
    """A page of `StoredKey`, expired ones included."""
    async with read_as(runtime, caller) as (snapshot, caller):
        if user_id != caller.id:
            caller.require(AUDITOR)
        (after,) = paging.key_in(cursor, 1) or ("",)
        if user_id != caller.id:  # The caller may be unregistered.
            await _require_user(snapshot, user_id)
        rows = await credentials.keys_of(snapshot.connection, user_id, after, limit + 1)
    keys = [StoredKey(row.id, row.name, row.created_at, row.expires_at) for row in rows]
    return paging.page_from(keys, lambda key: (key.id,), limit)


async def revoke(runtime: Runtime, caller: Caller, user_id: str, key_id: str) -> int:
    """Open to a read-only user too, who must be able to stop a key that has leaked."""
    caller.refuse_sso("revoke an API key")

    async def work(write: Write, caller: Caller) -> None:
        if user_id != caller.id:
            caller.require()
        await _require_user(write, user_id)

        async def is_theirs(key: str) -> bool:
            found = await write.read(lambda view: view.credentials[key])
            return found is not None and (found.user_id, found.kind) == (user_id, credentials.KEY)

        await mistyped_deletes.refuse_near((key_id,), is_theirs)
        await credentials.revoke_key(write, user_id, key_id)

    revision, _ = await share_as(runtime, caller, Needs(), work)
    return revision
