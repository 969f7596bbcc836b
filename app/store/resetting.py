"""The mark of a store that was made for tests, and the reset that only such a store allows.

The mark is a comment on the table `head`. So no document or route can set it, and it goes when a backup of a real
store is restored, which replaces the tables.
"""

from app.errors import Conflict
from app.policy.edits.changes import Change
from app.policy.names import SYSTEM
from app.store.accounts import accounts
from app.store.cache.loading import read_head
from app.store.connections import Connection
from app.store.facts import entries
from app.store.tables import SCHEMA

_MARK = "Made for tests: POST /test/reset empties this store."
_IS_MARKED = f"SELECT obj_description('{SCHEMA}.head'::regclass, 'pg_class') = '{_MARK}'"
# From the catalog, so that a table which a later migration adds is emptied too.
_TABLES = f"""
SELECT quote_ident(tablename) FROM pg_catalog.pg_tables
WHERE schemaname = '{SCHEMA}' AND tablename NOT IN ('alembic_version', 'head')"""
_DROPPED = {"accounts": "user_id <> ALL ($1::text[])", "credentials": "id <> $2"}
# A cache that cannot find its stamp in the log starts empty, as after a restore.
_NEW_HISTORY = f"""
UPDATE {SCHEMA}.head SET revision = 0, stamp = gen_random_uuid(), policy_stamp = gen_random_uuid();
INSERT INTO {SCHEMA}.revisions (revision, stamp, at) SELECT revision, stamp, now() FROM {SCHEMA}.head"""


async def mark_for_tests(connection: Connection) -> None:
    """`connection` is in a transaction. The first start of a service makes revision 1, with the first admin."""
    head = await read_head(connection, lock=True)
    if await connection.fetchval(_IS_MARKED):
        return
    if head.revision or await connection.fetchval(f"SELECT true FROM {SCHEMA}.users LIMIT 1"):
        raise Conflict("This store is in use. Only a new one, which has never been served, can be marked for tests.")
    await connection.execute(f"COMMENT ON TABLE {SCHEMA}.head IS '{_MARK}'")


async def reset(connection: Connection, admin_id: str, credential_id: str) -> None:
    """Leaves this admin and the first one, with their passwords, and one credential. `connection` has locked `head`."""
    if not await connection.fetchval(_IS_MARKED):
        raise Conflict(
            "this store was not made for tests, so it is never reset; "
            "mark a new one with `grantline admin mark-for-tests`",
            code="not_a_test_store",
        )
    admins = sorted({admin_id, await accounts.first_admin(connection) or admin_id})
    # One statement, so that the order of the foreign keys does not matter. TRUNCATE is slower, and fools snapshots.
    deletions = ", ".join(
        f"emptied_{number} AS (DELETE FROM {SCHEMA}.{table} WHERE {_DROPPED.get(table, 'true')})"
        for number, (table,) in enumerate(await connection.fetch(_TABLES))
    )
    await connection.execute(f"WITH {deletions} SELECT", admins, credential_id)
    users = [Change("users", (user_id,), None, {"admin": True}) for user_id in admins]
    await entries.save(connection, [Change("resources", (SYSTEM,), None, {}), *users])
    await connection.execute(_NEW_HISTORY)
