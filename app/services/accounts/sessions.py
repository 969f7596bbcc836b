"""Signing in and out, changing one's own password, and registering."""

import secrets
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from app.auth import passwords
from app.auth.devices import network_of
from app.errors import Conflict, Forbidden, InvalidRequest, Unauthenticated
from app.policy.document.models import Entry
from app.policy.engine import cascade
from app.policy.names import USER, login_of
from app.services.accounts import password_resets, throttling
from app.services.callers import Caller, write_as
from app.services.runtime import Runtime
from app.services.writes import edits
from app.store.accounts import accounts, credentials
from app.store.cache.view import View
from app.store.connections import BEGIN_READ_COMMITTED
from app.store.facts import entries
from app.store.tables import AccountRow


class SignInResult(NamedTuple):
    token: str
    must_change_password: bool
    device_cookie: str


class PasswordChanged(NamedTuple):
    revision: int
    device_cookie: str
    """The old password's cookies are void."""


class NewAccount(NamedTuple):
    id: str
    revision: int


async def sign_in(
    runtime: Runtime, username: str, password: str, address: str, device_cookie: str = ""
) -> SignInResult:
    """Every refusal is the same, so that it doesn't tell whether a name exists."""
    login, network = login_of(username), network_of(address)
    # Those who have signed in before queue apart, so a stranger's burst from the same address leaves them room.
    async with runtime.password_limiter.turn(f"known {network}" if runtime.devices.is_ours(device_cookie) else network):
        async with runtime.store.connections.borrow() as connection:
            account = await accounts.find_by_login(connection, login) if _can_be_stored(login) else None
        # A known device has a count of its own, so a stranger behind the same proxy can't lock it out.
        if runtime.devices.is_known(device_cookie, account.password_hash if account else ""):
            own, shared = throttling.counter(runtime, "device", device_cookie), []
        else:
            own = throttling.counter(runtime, "login", login, network)
            shared = [throttling.counter_of_address(runtime, address)]
        await throttling.attempt(runtime, *shared, own)

        right = await passwords.verify_password(password, account.password_hash if account else None)
        if right and account and (token := await _new_token(runtime, account)):
            await throttling.succeeded(runtime, own, *shared)
            return SignInResult(token, account.one_time, runtime.devices.new_cookie(account.password_hash))
    raise Unauthenticated("the username or the password is wrong, or the user is not active", code="invalid_login")


def _can_be_stored(text: str) -> bool:
    return not any(char == "\0" or "\ud800" <= char <= "\udfff" for char in text)


async def _new_token(runtime: Runtime, account: AccountRow) -> str | None:
    def is_active(view: View) -> bool:
        user = view.subjects[USER + account.user_id]
        return user is not None and cascade.is_active(view.policy, user)

    store = runtime.store
    await store.cache.confirm()
    if not await store.cache.read(is_active):
        return None
    expires_at = datetime.now(UTC) + timedelta(seconds=runtime.settings.token_seconds)
    token, proof = runtime.bearers.new_token(account.user_id, expires_at)
    async with store.connections.borrow(begin=BEGIN_READ_COMMITTED) as connection:
        return token if await credentials.add_token(connection, account, proof.id, proof.digest, expires_at) else None


async def sign_out(runtime: Runtime, caller: Caller) -> int:
    async with write_as(runtime, caller, allow_one_time=True) as (write, caller):
        credential = await write.read(lambda view: view.credentials[caller.proof.id])
        if identity := caller.proof.identity:
            await credentials.sign_out_sso(write, caller.id, caller.proof.id, identity.expires)
        elif credential and credential.kind == credentials.KEY:
            raise InvalidRequest(f"an API key does not sign out; revoke it with DELETE /me/keys/{caller.proof.id}")
        else:
            await credentials.revoke_token(write, caller.proof.id)
    return write.revision


async def change_password(runtime: Runtime, caller: Caller, old: str, new: str) -> PasswordChanged:
    """Ends all of the user's tokens, the one in use too. Their keys stay."""
    caller.refuse_sso("set a password")
    passwords.require_acceptable(new, "new_password")
    if passwords.are_same(old, new):
        raise InvalidRequest("new_password: must differ from the old one")
    wrong = Forbidden("the old password is wrong", code="wrong_password")
    counter = throttling.counter(runtime, "change", caller.id)
    async with runtime.password_limiter.turn(caller.facts.name):
        await throttling.attempt(runtime, counter)
        async with runtime.store.connections.borrow() as connection:
            account = (await accounts.find(connection, [caller.id])).get(caller.id)
        if not await passwords.verify_password(old, account.password_hash if account else None) or account is None:
            raise wrong
        await throttling.succeeded(runtime, counter)
        password_hash = await passwords.hash_password(new)

    async with write_as(runtime, caller, allow_one_time=True) as (write, caller):
        current = (await accounts.find(write.connection, [caller.id])).get(caller.id)
        if current is None or current.password_hash != account.password_hash:
            raise wrong
        await accounts.set_password(write, caller.id, password_hash, one_time=False)
        await credentials.revoke_tokens(write, [caller.id])
    return PasswordChanged(write.revision, runtime.devices.new_cookie(password_hash))


async def register(runtime: Runtime, profile: Entry, password: str, address: str) -> NewAccount:
    """Add an inactive user. Their id is random, as a chosen one might be the `owner` of something already."""
    if not runtime.settings.self_registration:
        raise Forbidden("self-registration is off")
    passwords.require_acceptable(password)
    user_id, network = secrets.token_hex(12), network_of(address)
    edit = edits.putting(users={user_id: profile | {"active": False}})
    async with runtime.password_limiter.turn(network):
        await throttling.attempt(runtime, throttling.counter(runtime, "register", network))
        password_hash = await passwords.hash_password(password)

    async with runtime.store.write() as write:
        # Asked here, as the planner's own refusal would tell a stranger the other user's id.
        if await entries.listing(write.connection, "users", limit=1, login=login_of(profile["username"])):
            raise Conflict("this username is taken", code="username_taken")
        write.actor = USER + user_id
        await edits.make(write, edit, caller=None)
        await password_resets.set_password(write, user_id, password_hash, one_time=False)
    return NewAccount(user_id, write.revision)
