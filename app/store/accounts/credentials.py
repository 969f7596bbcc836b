"""Login tokens and API keys. Each revocation is logged, which is what makes every cache drop it."""

from collections.abc import Collection
from datetime import UTC, datetime

from app.policy.document.models import Entry
from app.policy.edits.changes import Change
from app.policy.names import format_instant
from app.store import statements
from app.store.accounts import accounts
from app.store.connections import Connection
from app.store.store import Write
from app.store.tables import AccountRow, CredentialRow, table_of

KEY, TOKEN, ONE_TIME_TOKEN = "key", "token", "one_time_token"

_ADD_TOKEN = """
INSERT INTO grantline.credentials (id, user_id, kind, digest, created_at, expires_at)
SELECT $1, user_id, $3, $4, now(), $5 FROM grantline.accounts WHERE user_id = $2 AND password_hash = $6
RETURNING true"""
_SWEEP = """
DELETE FROM grantline.credentials WHERE id IN (
    SELECT id FROM grantline.credentials WHERE user_id = $1 AND kind <> 'key' AND expires_at < now()
    FOR UPDATE SKIP LOCKED
)"""
_SIGN_OUT = """
WITH swept AS (DELETE FROM grantline.signed_out_tokens WHERE expires_at < now() - interval '1 day')
INSERT INTO grantline.signed_out_tokens (id, expires_at) VALUES ($1, $2)"""
_KEYS = "SELECT * FROM grantline.credentials WHERE user_id = $1 AND kind = 'key' AND id > $2 ORDER BY id LIMIT $3"
_KEY_AND_OFFSPRING = """id IN (
    WITH RECURSIVE own AS (SELECT id, made_with FROM grantline.credentials WHERE user_id = $1 AND kind = 'key'),
    family AS (SELECT id FROM own WHERE id = $2 UNION SELECT own.id FROM own JOIN family ON made_with = family.id)
    SELECT id FROM family
)"""
_TYPELESS = "user_id IN (SELECT id FROM grantline.users WHERE user_type IS NULL AND NOT admin)"


def _described(row: CredentialRow) -> Entry:
    return {"kind": row.kind, "name": row.name, "expires_at": row.expires_at and format_instant(row.expires_at)}


async def add_token(
    connection: Connection, account: AccountRow, token_id: str, digest: str, expires_at: datetime
) -> bool:
    """False if the password or the user has gone since `account` was read. `connection` is in a transaction.

    This raises no revision: nobody has the new token before it is stored, so no cache can be wrong about it.
    """
    if not await accounts.lock_user(connection, account.user_id):
        return False
    await connection.execute(_SWEEP, account.user_id)
    kind = ONE_TIME_TOKEN if account.one_time else TOKEN
    arguments = (token_id, account.user_id, kind, digest, expires_at, account.password_hash)
    return bool(await connection.fetchval(_ADD_TOKEN, *arguments))


async def is_current(connection: Connection, credential_id: str, now: datetime) -> bool:
    """Neither revoked nor expired."""
    statement = "SELECT expires_at IS NULL OR expires_at > $2 FROM grantline.credentials WHERE id = $1"
    return bool(await connection.fetchval(statement, credential_id, now))


async def sign_out_sso(write: Write, user_id: str, token_id: str, expires: float) -> None:
    """Such a token has no row to delete, so it gets one that refuses it. That outlasts it, as clocks may differ."""
    expires_at = datetime.fromtimestamp(expires, UTC)
    await write.connection.execute(_SIGN_OUT, token_id, expires_at)
    ended = {"kind": "sso", "name": None, "expires_at": format_instant(expires_at)}
    write.record(Change("credentials", (user_id, token_id), ended, None))


async def is_signed_out(connection: Connection, token_id: str) -> bool:
    return bool(await connection.fetchval("SELECT true FROM grantline.signed_out_tokens WHERE id = $1", token_id))


async def add_key(write: Write, key: CredentialRow) -> None:
    table = table_of(CredentialRow)
    await statements.insert(write.connection, table, [[getattr(key, column.name) for column in table.columns]])
    write.record(Change("credentials", (key.user_id, key.id), None, _described(key)))


async def keys_of(connection: Connection, user_id: str, after: str, limit: int) -> list[CredentialRow]:
    return [CredentialRow(**row) for row in await connection.fetch(_KEYS, user_id, after, limit)]


async def _revoke(write: Write, condition: str, *arguments: object) -> None:
    statement = f"DELETE FROM grantline.credentials WHERE {condition} RETURNING *"
    for row in await write.connection.fetch(statement, *arguments):
        write.record(Change("credentials", (row["user_id"], row["id"]), _described(CredentialRow(**row)), None))


async def revoke_key(write: Write, user_id: str, key_id: str) -> None:
    """With the keys that it made for the same user, so that a stolen key can't leave a copy of itself."""
    await _revoke(write, _KEY_AND_OFFSPRING, user_id, key_id)


async def revoke_token(write: Write, token_id: str) -> None:
    await _revoke(write, "id = $1", token_id)


async def revoke_tokens(write: Write, user_ids: Collection[str]) -> None:
    await _revoke(write, "kind <> 'key' AND user_id = ANY ($1::text[])", user_ids)


async def revoke_tokens_of_typeless_users(write: Write) -> None:
    await _revoke(write, f"kind <> 'key' AND {_TYPELESS}")


async def revoke_all(write: Write, user_ids: Collection[str]) -> None:
    await _revoke(write, "user_id = ANY ($1::text[])", user_ids)
