"""Passwords' hashes, and the ids of deleted users. No hash reaches an export or the change log."""

from collections.abc import Collection, Iterable, Sequence

from app.long_work import slices
from app.policy.edits.changes import Change
from app.store import statements
from app.store.connections import Connection
from app.store.store import Write
from app.store.tables import AccountRow, table_of

_WITH_LOGINS = "FROM grantline.accounts JOIN grantline.users ON users.id = user_id"
_LOGINS = f"SELECT id, login {_WITH_LOGINS} WHERE id = ANY ($1::text[]) OR login = ANY ($2::text[])"
_STILL_DELETED = "SELECT id FROM grantline.deleted_users EXCEPT SELECT id FROM grantline.users ORDER BY id"
_IDS_AT_ONCE = 5000


async def lock_user(connection: Connection, user_id: str) -> bool:
    """Whether the user is there and active.

    Sign-ins and saved settings don't take the revision's lock. This one makes them and a change to their user wait for
    each other, and whichever comes second sees the first. So no token outlives the password that earned it.
    """
    statement = "SELECT active FROM grantline.users WHERE id = $1 FOR NO KEY UPDATE"
    return bool(await connection.fetchval(statement, user_id))


async def find(connection: Connection, user_ids: Sequence[str]) -> dict[str, AccountRow]:
    rows = await statements.fetch_by_key(connection, table_of(AccountRow), [(user_id,) for user_id in user_ids])
    return {row["user_id"]: AccountRow(**row) for row in rows}


async def find_by_login(connection: Connection, login: str) -> AccountRow | None:
    row = await connection.fetchrow(f"SELECT accounts.* {_WITH_LOGINS} WHERE login = $1 ORDER BY id", login)
    return None if row is None else AccountRow(**row)


async def logins(connection: Connection, user_ids: Collection[str], or_logins: Collection[str]) -> dict[str, str]:
    """By user: the login of each account that has one of these ids or logins."""
    return {row[0]: row[1] for row in await connection.fetch(_LOGINS, user_ids, or_logins)}


async def first_admin(connection: Connection) -> str | None:
    user_id: str | None = await connection.fetchval("SELECT user_id FROM grantline.accounts WHERE first_admin")
    return user_id


async def add_first_admin(write: Write, user_id: str, password_hash: str) -> None:
    await statements.insert(write.connection, table_of(AccountRow), [(user_id, password_hash, True, False)])


async def set_password(write: Write, user_id: str, password_hash: str, *, one_time: bool) -> None:
    await lock_user(write.connection, user_id)
    before = (await find(write.connection, [user_id])).get(user_id)
    row = (user_id, password_hash, bool(before and before.first_admin), one_time)
    await statements.upsert(write.connection, table_of(AccountRow), [row])
    write.record(Change("passwords", (user_id,), before and {"one_time": before.one_time}, {"one_time": one_time}))


async def deleted_among(connection: Connection, user_ids: Iterable[str]) -> set[str]:
    """Those of these ids that a deleted user had."""
    statement, found = "SELECT id FROM grantline.deleted_users WHERE id = ANY ($1::text[])", set[str]()
    async for some in slices(user_ids, _IDS_AT_ONCE):
        found.update(row[0] for row in await connection.fetch(statement, some))
    return found


async def all_deleted(connection: Connection) -> list[str]:
    """In order, and without those that were brought back."""
    return [row[0] async for rows in slices(await connection.fetch(_STILL_DELETED)) for row in rows]


async def remove(write: Write, user_ids: Collection[str]) -> None:
    """All that is kept for these deleted users, but for their facts and credentials."""
    connection, theirs = write.connection, "WHERE user_id = ANY ($1::text[])"
    for user_id, one_time in await connection.fetch(
        f"DELETE FROM grantline.accounts {theirs} RETURNING user_id, one_time", user_ids
    ):
        write.record(Change("passwords", (user_id,), {"one_time": one_time}, None))
    for database, user_id, role in await connection.fetch(
        f"DELETE FROM grantline.collaborators {theirs} RETURNING database, user_id, role", user_ids
    ):
        write.record(Change("collaborators", (database, user_id), {"role": role}, None))
    await connection.execute(f"DELETE FROM grantline.personal_entries {theirs}", user_ids)
    await connection.execute(
        "INSERT INTO grantline.deleted_users SELECT unnest($1::text[]) ON CONFLICT DO NOTHING", user_ids
    )
