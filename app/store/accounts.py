"""Passwords' hashes and credentials' digests. Nothing read here reaches an export or the change log."""

from datetime import datetime

from app.policy.changes import Change
from app.policy.names import format_instant
from app.store import statements
from app.store.connections import Connection
from app.store.store import Write
from app.store.tables import Account, CredentialRow, table_of

KEY, TOKEN = "key", "token"

_BY_LOGIN = """
SELECT accounts.* FROM grantline.accounts JOIN grantline.users ON users.id = user_id WHERE login = $1 ORDER BY id"""

# The lock on the account makes a sign-in and a change of its password wait for each other. Whichever comes second
# sees the first, so no token outlives the password that earned it.
_ADD_TOKEN = """
WITH expired AS (DELETE FROM grantline.credentials WHERE user_id = $2 AND kind = 'token' AND expires_at < now())
INSERT INTO grantline.credentials (id, user_id, kind, digest, created_at, expires_at)
SELECT $1, user_id, 'token', $3, now(), $4 FROM grantline.accounts WHERE user_id = $2 AND password_hash = $5 FOR SHARE
RETURNING true"""


async def find_by_login(connection: Connection, login: str) -> Account | None:
    row = await connection.fetchrow(_BY_LOGIN, login)
    return None if row is None else Account(**row)


async def first_admin(connection: Connection) -> str | None:
    user_id: str | None = await connection.fetchval("SELECT user_id FROM grantline.accounts WHERE first_admin")
    return user_id


async def add_first_admin(write: Write, user_id: str, password_hash: str) -> None:
    await statements.insert(write.connection, table_of(Account), [(user_id, password_hash, True)])


async def add_token(connection: Connection, account: Account, token_id: str, digest: str, expires_at: datetime) -> bool:
    """False if the password has changed since `account` was read.

    This raises no revision: nobody has the new token before it is stored, so no cache can be wrong about it.
    """
    arguments = (token_id, account.user_id, digest, expires_at, account.password_hash)
    return bool(await connection.fetchval(_ADD_TOKEN, *arguments))


async def add_key(write: Write, key: CredentialRow) -> None:
    row = (key.id, key.user_id, KEY, key.digest, key.name, key.created_at, key.expires_at)
    await statements.insert(write.connection, table_of(CredentialRow), [row])
    described = {"kind": KEY, "name": key.name, "expires_at": key.expires_at and format_instant(key.expires_at)}
    write.record(Change("credentials", (key.user_id, key.id), None, described))
