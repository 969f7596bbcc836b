"""Who is calling, and which built-in roles they hold. Grantline guards itself with its own engine."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from hmac import compare_digest
from typing import NamedTuple, TypeVar

from app.auth.bearers import REFUSED, Proof
from app.auth.provider_tokens import Identity
from app.errors import DatabaseUnavailable, Forbidden, Unauthenticated
from app.policy.compiler.compiled import AUDITOR, Policy
from app.policy.edits.changes import Needs
from app.policy.engine import cascade, summaries
from app.policy.engine.cascade import RoleSource
from app.policy.engine.facts import SubjectFacts, World
from app.policy.names import ANONYMOUS, AUTHENTICATED, SYSTEM, USER, id_of
from app.services import sso
from app.services.runtime import Runtime
from app.store.accounts.credentials import ONE_TIME_TOKEN
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import CREDENTIAL, RESOURCE, SUBJECT, CacheKey, View
from app.store.store import Write

T = TypeVar("T")


class Caller(NamedTuple):
    """True of one revision. Work that had to wait asks again, inside its transaction."""

    proof: Proof
    facts: SubjectFacts
    policy: Policy
    roles: int
    """Held at `system`."""

    @property
    def id(self) -> str:
        return id_of(self.facts.name)

    @property
    def admin(self) -> bool:
        return self.facts.admin

    @property
    def read_only(self) -> bool:
        return not self.admin and cascade.is_read_only(self.policy, self.facts)

    @property
    def through_sso(self) -> bool:
        return self.proof.identity is not None

    @property
    def groups(self) -> list[str]:
        """The ids of the groups that the provider's token names, and that count."""
        identity = self.proof.identity
        return sorted(map(id_of, set(identity.groups).intersection(self.facts.groups))) if identity else []

    def own_world(self, world: World) -> World:
        """For a question about the caller, who through SSO is not quite the stored user."""
        return sso.world_with(world, self.facts) if self.through_sso else world

    def bounded(self, world: World, sources: Iterable[RoleSource]) -> list[RoleSource]:
        """These sources of the caller's. One that only a token's group brings ends with the token."""
        if (identity := self.proof.identity) is None:
            return list(sources)
        stored = cascade.subject_of(world, self.facts.name)
        lasting = {holder.name for holder in cascade.holders_of(world, stored)} if stored else set()
        return [
            each if each.holder.name in lasting else each._replace(expires=min(each.expires, identity.expires))
            for each in sources
        ]

    def refuse_sso(self, what: str) -> None:
        """So that whoever controls the provider, or holds one of its tokens, gains nothing that outlasts it."""
        if self.through_sso:
            raise Forbidden(f"a caller who came through the identity provider may not {what}")

    def acts_as(self, role: str) -> bool:
        """Admins may do all that a built-in role may."""
        return self.facts.admin or bool(self.roles & self.policy.roles[role].bit)

    def sees_database(self, name: str) -> bool:
        """That it is registered, and with which host, real name and login role."""
        return self.acts_as(AUDITOR) or name in self.facts.logins

    def require(self, *roles: str) -> None:
        """Any of these built-in roles. With none, only an admin will do."""
        if not self.admin and not any(map(self.acts_as, roles)):
            raise Forbidden(f"this needs an admin{''.join(f' or the role {role}' for role in roles)}")

    def require_writable(self) -> None:
        if self.read_only:
            raise Forbidden("a read-only user may change nothing but their own profile", code="read_only")


def outage_for(caller: Caller | None, name: str, outage: DatabaseUnavailable) -> DatabaseUnavailable:
    """Its cause is in PostgreSQL's words, which may hold the real name, the host or the login role."""
    if caller is not None and caller.sees_database(name):
        return outage
    return DatabaseUnavailable(f"The database registered as {name!r} is unavailable; an auditor who asks is told why")


def keys_for_caller(proof: Proof) -> list[CacheKey]:
    """The facts that `identify_caller` reads, and anonymous, which each write checks and so should find cached."""
    keys = [(CREDENTIAL, proof.id), (SUBJECT, AUTHENTICATED), (RESOURCE, SYSTEM), (SUBJECT, ANONYMOUS)]
    if identity := proof.identity:
        keys += ((SUBJECT, name) for name in (identity.user, *identity.groups))
    return keys


def _identify_through_sso(view: View, proof: Proof, identity: Identity, now: float) -> Caller:
    if now >= identity.expires or view.credentials[proof.id] is not None:
        raise Unauthenticated(REFUSED)
    user, root = sso.facts_of(view, identity), view.resources[SYSTEM]
    root_summary = root and summaries.summarize_resource(view, root)
    roles = summaries.held(view, summaries.summarize_subject(view, user), root_summary, now)[1] if root_summary else 0
    return Caller(proof, user, view.policy, roles if user.sso else roles & ~sso.built_in_roles(view.policy))


def identify_caller(view: View, proof: Proof, now: float, allow_one_time: bool = False) -> Caller:
    if proof.identity is not None:
        return _identify_through_sso(view, proof, proof.identity, now)
    credential = view.credentials[proof.id]
    if credential is None or not compare_digest(credential.digest, proof.digest) or now >= credential.expires:
        raise Unauthenticated(REFUSED)
    user = view.subjects[USER + credential.user_id]
    if user is None or not (user_summary := summaries.summarize_subject(view, user)).active:
        raise Unauthenticated(REFUSED)
    if credential.kind == ONE_TIME_TOKEN and not allow_one_time:
        raise Forbidden("your password is one-time; choose a new one with POST /me/password", code="one_time_password")
    root = view.resources[SYSTEM]
    root_summary = root and summaries.summarize_resource(view, root)
    return Caller(
        proof, user, view.policy, summaries.held(view, user_summary, root_summary, now)[1] if root_summary else 0
    )


async def authenticate(runtime: Runtime, proof: Proof, *, allow_one_time: bool = False) -> Caller:
    cache = runtime.store.cache
    await cache.confirm()
    return await cache.read(
        lambda view: identify_caller(view, proof, time.time(), allow_one_time), lambda: keys_for_caller(proof)
    )


async def caller_at(snapshot: Snapshot, earlier: Caller, *, allow_one_time: bool = False) -> Caller:
    """The caller as they are in this snapshot. They may have lost their rights while they waited for it."""
    proof = earlier.proof
    return await snapshot.read(
        lambda view: identify_caller(view, proof, time.time(), allow_one_time), lambda: keys_for_caller(proof)
    )


@asynccontextmanager
async def read_as(runtime: Runtime, earlier: Caller) -> AsyncIterator[tuple[Snapshot, Caller]]:
    """Begin a short read, with the caller as they are after the wait for a connection."""
    async with runtime.store.snapshot() as snapshot:
        yield snapshot, await caller_at(snapshot, earlier)


@asynccontextmanager
async def write_as(
    runtime: Runtime, earlier: Caller, *, allow_one_time: bool = False
) -> AsyncIterator[tuple[Write, Caller]]:
    """Begin a write, with the caller as they are now that no other write can change it."""
    async with runtime.store.write() as write:
        caller = await caller_at(write, earlier, allow_one_time=allow_one_time)
        write.actor = caller.facts.name
        yield write, caller


async def share_as(
    runtime: Runtime, earlier: Caller, needs: Needs | None, work: Callable[[Write, Caller], Awaitable[T]]
) -> tuple[int, T]:
    """The same for a write that shares its commit: see `Store.share`. Returns the revision, and what `work` does.

    With no `needs` the write is not known to be small, and has a transaction to itself.
    """

    async def judged(write: Write) -> tuple[Write, T]:
        caller = await caller_at(write, earlier)
        write.actor = caller.facts.name
        return write, await work(write, caller)

    if needs is None:
        async with runtime.store.write() as write:
            _, result = await judged(write)
    else:
        write, result = await runtime.store.share(judged, needs)
    return write.revision, result
