"""Changes to governed databases, from just before PostgreSQL commits until their outcome is in the change log.

An intent is stored while the governed database's transaction is open, so it takes no write lock and raises no revision.
"""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta

from app.store.connections import BEGIN_READ_COMMITTED, Connection, Connections
from app.store.writes.write import Write

_MOST_READ = 100

_ADD = """
INSERT INTO grantline.intents (at, intent, role_key, sealed_password) VALUES (clock_timestamp(), $1, $2, $3)
RETURNING id, at"""
_OLDEST = """
SELECT * FROM grantline.intents WHERE id > $1 AND at <= clock_timestamp() - $2::interval ORDER BY id LIMIT $3"""
_DELETE = "DELETE FROM grantline.intents WHERE id = $1 RETURNING role_key IS NOT NULL"
_OVERTAKE = "UPDATE grantline.intents SET role_key = NULL, sealed_password = NULL WHERE role_key = $1 AND id < $2"
_SEALED = "SELECT id, sealed_password FROM grantline.intents WHERE sealed_password IS NOT NULL FOR UPDATE"


@dataclass(frozen=True)
class RoleFollowUp:
    """What the store must do once a change to a PostgreSQL role has committed."""

    role: str
    new_name: str | None
    """The same as `role` unless it was renamed. None if it was dropped."""
    sets_password: bool = False
    sealed_password: str | None = None
    """With `sets_password`, None means that the role has none."""
    configures: bool = False
    """Store the password in this registration even if none was stored."""


@dataclass(frozen=True)
class CommitIntent:
    actor: str
    name: str
    operation: str
    place: tuple[str, int, str]
    """The registration's host, port and database at the time."""
    role: str
    sql: list[str]
    follow_up: RoleFollowUp | None
    transaction: str = ""
    server_started: str = ""
    """A server that has restarted may have given the transaction's id out again."""
    id: int | None = None
    at: datetime | None = None
    """Both are None until it is stored. One without SQL never is."""

    @property
    def role_key(self) -> str | None:
        follow_up = self.follow_up
        return json.dumps([*self.place[:2], follow_up.new_name]) if follow_up and follow_up.sets_password else None

    def without_password(self) -> "CommitIntent":
        follow_up = self.follow_up and replace(self.follow_up, sets_password=False, sealed_password=None)
        return replace(self, follow_up=follow_up)


async def add(connections: Connections, intent: CommitIntent) -> CommitIntent:
    """Durable when it returns."""
    fields = asdict(replace(intent.without_password(), sql=[])) | {"sql": intent.sql}
    del fields["id"], fields["at"]
    sealed = intent.follow_up and intent.follow_up.sealed_password
    async with connections.borrow(begin=BEGIN_READ_COMMITTED) as connection:
        ((number, at),) = await connection.fetch(_ADD, json.dumps(fields), intent.role_key, sealed)
    return replace(intent, id=number, at=at)


async def discard(connections: Connections, intent: CommitIntent) -> None:
    async with connections.borrow(begin=BEGIN_READ_COMMITTED) as connection:
        await connection.execute(_DELETE, intent.id)


async def unsettled(connection: Connection, after: int = 0, age: timedelta = timedelta()) -> list[CommitIntent]:
    """The oldest hundred after the id `after`."""
    found = []
    for row in await connection.fetch(_OLDEST, after, age, _MOST_READ):
        fields = json.loads(row["intent"])
        password = {"sets_password": row["role_key"] is not None, "sealed_password": row["sealed_password"]}
        fields["follow_up"] = fields["follow_up"] and RoleFollowUp(**fields["follow_up"] | password)
        found.append(CommitIntent(**fields | {"place": tuple(fields["place"])}, id=row["id"], at=row["at"]))
    return found


async def take(write: Write, intent: CommitIntent) -> CommitIntent | None:
    """What is left to do of it. None if another write has taken it, so that each outcome is logged once.

    Two changes of one role's password get their ids in the order in which they commit, as the second waits for the
    first's catalog row. They may come here in either order, and the later one must win.
    """
    if intent.id is None:
        return intent
    sets_password = await write.connection.fetchval(_DELETE, intent.id)
    if sets_password is None:
        return None
    if not sets_password:
        return intent.without_password()
    await write.connection.execute(_OVERTAKE, intent.role_key, intent.id)
    return intent


async def reseal_passwords(write: Write, reseal: Callable[[str], str]) -> None:
    for number, sealed in await write.connection.fetch(_SEALED):
        statement = "UPDATE grantline.intents SET sealed_password = $2 WHERE id = $1"
        await write.connection.execute(statement, number, reseal(sealed))
