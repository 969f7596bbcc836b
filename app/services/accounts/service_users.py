"""Services: users with no password, who call the API with a key or with the identity provider's token."""

from collections.abc import Collection
from typing import NamedTuple

from app.errors import Conflict, InvalidRequest, NotFound
from app.policy.compiler.compiled import AUDITOR, BUILT_IN_ROLES
from app.policy.document.models import Entry
from app.policy.names import SYSTEM, USER
from app.services import paging, preconditions
from app.services.callers import Caller, read_as, write_as
from app.services.runtime import Runtime
from app.services.writes import edits
from app.store.accounts import service_users
from app.store.connections import Connection
from app.store.facts import entries
from app.store.facts.entries import SqlCondition


class ServiceUser(NamedTuple):
    id: str
    entry: Entry
    roles: list[str]
    """The built-in ones that are granted to it at `system`."""
    live_keys: int

    @property
    def etag(self) -> str:
        return preconditions.etag([self.entry, self.roles])


async def _found(
    connection: Connection, *conditions: SqlCondition, after: tuple[str, ...] | None = None, limit: int = 1
) -> list[ServiceUser]:
    users = await entries.listing(connection, "users", service_users.IS_SERVICE, *conditions, after=after, limit=limit)
    held = await service_users.roles_and_keys(connection, [user_id for (user_id,) in users])
    return [ServiceUser(user_id, entry, *held[user_id]) for (user_id,), entry in users.items()]


async def _one(connection: Connection, user_id: str) -> ServiceUser:
    if not (found := await _found(connection, entries.among("users", "id", [user_id]))):
        raise NotFound(f"there is no service {user_id!r}")
    return found[0]


async def listing(
    runtime: Runtime, caller: Caller, search: str | None, limit: int, cursor: str | None
) -> tuple[paging.Page, int]:
    """A page of `ServiceUser`, and how many match in all."""
    conditions = entries.matching("users", search, None, None)
    async with read_as(runtime, caller) as (snapshot, caller):
        caller.require(AUDITOR)
        found = await _found(snapshot.connection, *conditions, after=paging.key_in(cursor, 1), limit=limit + 1)
        total = await entries.count(snapshot.connection, "users", service_users.IS_SERVICE, *conditions)
    return paging.page_from(found, lambda service: (service.id,), limit), total


async def get(runtime: Runtime, caller: Caller, user_id: str) -> ServiceUser:
    async with read_as(runtime, caller) as (snapshot, caller):
        caller.require(AUDITOR)
        return await _one(snapshot.connection, user_id)


async def put(
    runtime: Runtime, caller: Caller, user_id: str, fields: Entry, roles: Collection[str], etag: str | None
) -> None:
    """Its entry and its built-in roles, in one transaction. With no `etag`, it must be new."""

    def grants(names: Collection[str]) -> list[Entry]:
        return [{"subject": USER + user_id, "role": role, "resource": SYSTEM} for role in sorted(names)]

    async with write_as(runtime, caller) as (write, caller):
        caller.require()
        if not BUILT_IN_ROLES.keys() >= set(roles):
            raise InvalidRequest(f"roles: must be among {', '.join(BUILT_IN_ROLES)}")
        held: set[str] = set()
        if etag is not None:
            stored = await _one(write.connection, user_id)
            preconditions.require_match(etag, [stored.entry, stored.roles])
            held = set(stored.roles)
        elif await write.find("users", (user_id,)) is not None:
            raise Conflict(f"there is already a user or a service {user_id!r}", code="already_exists")
        if not roles and (etag is None or not stored.live_keys):
            raise InvalidRequest("roles: choose at least one")
        # A role that stays keeps its expiry, and one that had expired is given afresh.
        given = [grant | {"expires_at": None} for grant in grants(set(roles) - held)]
        edit = edits.putting(users={user_id: fields}, grants=given, remove={"grants": grants(held - set(roles))})
        await edits.make(write, edit, caller)
