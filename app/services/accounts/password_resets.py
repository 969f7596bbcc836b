"""Setting another user's password. Whoever does so can become that user, so it is as guarded as giving their roles."""

import math
import time
from collections.abc import Iterator

from app.errors import Forbidden
from app.policy.compiler.compiled import USER_ADDER, USER_MANAGER
from app.policy.engine import cascade, summaries
from app.policy.engine.facts import NEVER, SubjectFacts, World
from app.policy.names import AUTHENTICATED, SYSTEM, USER
from app.services.callers import Caller
from app.services.runtime import Runtime
from app.services.writes import account_rules
from app.services.writes.delegation import DelegationGuard
from app.services.writes.given_roles import GivenRole, roles_of
from app.services.writes.grant_rights import GrantRights
from app.store.accounts import accounts, credentials
from app.store.cache.snapshot import Snapshot
from app.store.facts import entries, references
from app.store.store import Write


async def require_may_set_password(runtime: Runtime, snapshot: Snapshot, caller: Caller, user_id: str) -> None:
    await snapshot.read(lambda view: _require_each_role(view, caller, user_id, time.time()))
    await _require_may_give_first(runtime, snapshot, caller, user_id)
    asked = [USER + user_id] if snapshot.policy.has_relations and not caller.admin else []
    if await references.relation_holders(snapshot.connection, asked, time.time()):
        raise Forbidden("only an admin sets the password of a user who holds a relation")


def _require_each_role(world: World, caller: Caller, user_id: str, now: float) -> None:
    caller.refuse_sso("set a password")
    if caller.admin:
        return
    if user_id == caller.id:
        raise Forbidden("change your own password with POST /me/password, which asks for the old one")
    caller.require_writable()
    rights, user = GrantRights(caller, world, now), world.subjects[USER + user_id]
    if user is None:
        if not DelegationGuard(caller, world, world, now).adds_users():
            caller.require(USER_ADDER)
        return
    caller.require(USER_MANAGER)
    if user.admin or user.logins:
        raise Forbidden("only an admin resets the password of an admin, or of a collaborator on a database")
    for given in _own_roles(world, user, now):
        if not _everyone_holds(world, given):
            try:
                rights.require_can_grant(given)
            except Forbidden as refusal:
                raise Forbidden(f"a reset needs the right to give each role of its user: {refusal.message}") from None


async def _require_may_give_first(runtime: Runtime, snapshot: Snapshot, caller: Caller, user_id: str) -> None:
    """Where ids are given out elsewhere, one with no password is somebody's already, and a password would claim it."""
    ids_from_elsewhere = snapshot.policy.unregistered_users or runtime.settings.oidc_issuer
    if ids_from_elsewhere and not caller.admin and not await accounts.find(snapshot.connection, [user_id]):
        raise Forbidden("only an admin gives a user a first password, as users' ids come from elsewhere")


def _own_roles(world: World, user: SubjectFacts, now: float) -> Iterator[GivenRole]:
    holders = [holder for holder in cascade.holders_of(world, user) if holder.name != AUTHENTICATED]
    yield from roles_of(world, holders, now)
    user_type = cascade.user_type_of(world.policy, user)
    if user_type and user_type.role:
        yield GivenRole(user_type.role, SYSTEM, NEVER)


def _everyone_holds(world: World, given: GivenRole) -> bool:
    """The whole role, there, and for as long."""
    everyone, chain = world.subjects[AUTHENTICATED], cascade.chain_of(world, given.resource)
    if everyone is None or chain is None:
        return False
    permissions, roles = summaries.holdings(world, [everyone], chain, math.nextafter(given.until or NEVER, 0))
    return not given.role.bit & ~roles and not given.role.permissions & ~permissions


async def set_password(write: Write, user_id: str, password_hash: str, *, one_time: bool = True) -> None:
    """Keys are revoked with the tokens: anyone who had the account before may have made one."""
    entry = (await entries.find(write.connection, "users", [(user_id,)]))[user_id,]
    await account_rules.require_fit_to_sign_in(write.connection, {user_id: entry}, gaining=user_id)
    await accounts.set_password(write, user_id, password_hash, one_time=one_time)
    await credentials.revoke_all(write, [user_id])
