"""Signing in, and API keys."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from app.auth import bearers, passwords
from app.errors import InvalidRequest, NotFound, Unauthenticated
from app.policy import cascade
from app.policy.names import USER, login_of
from app.services.callers import Caller, write_as
from app.services.runtime import Runtime
from app.store import accounts
from app.store.tables import CredentialRow
from app.store.view import View


class NewKey(NamedTuple):
    id: str
    key: str
    revision: int


async def sign_in(runtime: Runtime, username: str, password: str) -> str:
    """A token. Every refusal is the same, so that it doesn't tell whether a name exists."""
    store = runtime.store
    await store.cache.confirm()
    async with store.connections.borrow() as connection:
        account = await accounts.find_by_login(connection, login_of(username)) if username.isprintable() else None

    if await passwords.verify_password(password, account.password_hash if account else None) and account:
        name = USER + account.user_id

        def is_active(view: View) -> bool:
            user = view.subjects[name]
            return user is not None and cascade.is_active(view.policy, user)

        if await store.cache.read(is_active):
            expires_at = datetime.now(UTC) + timedelta(seconds=runtime.settings.token_seconds)
            token, proof = runtime.bearers.new_token(account.user_id, expires_at)
            async with store.connections.borrow() as connection:
                if await accounts.add_token(connection, account, proof.id, proof.digest, expires_at):
                    return token
    raise Unauthenticated("the username or the password is wrong, or the user is not active", code="invalid_login")


async def make_key(
    runtime: Runtime, caller: Caller, user_id: str, name: str | None, expires_at: datetime | None
) -> NewKey:
    now = datetime.now(UTC)
    key, proof = bearers.new_key()
    async with write_as(runtime, caller) as (write, caller):
        if user_id != caller.id:
            caller.require()
        caller.require_writable()
        if expires_at is not None and expires_at <= now:
            raise InvalidRequest("expires_at: must be in the future")
        if await write.read(lambda view: view.subjects[USER + user_id]) is None:
            raise NotFound(f"there is no user {user_id!r}")
        row = CredentialRow(
            id=proof.id,
            user_id=user_id,
            kind=accounts.KEY,
            digest=proof.digest,
            name=name,
            created_at=now,
            expires_at=expires_at,
        )
        await accounts.add_key(write, row)
    return NewKey(proof.id, key, write.revision)
