"""What a write reads and changes the store through."""

from collections.abc import Sequence

from app.policy.compiler.compiled import Policy
from app.policy.document.models import Entry
from app.policy.edits.changes import Change, Key, Needs, Stored
from app.store.cache.loading import Head
from app.store.cache.snapshot import Lender, Snapshot
from app.store.connections import Connection
from app.store.facts import entries, planning


class Write(Snapshot):
    """The latest revision, with every other write kept out. Ask all questions of it before changing anything."""

    def __init__(self, connection: Connection, head: Head, policy: Policy, lender: Lender) -> None:
        super().__init__(connection, head, policy, lender)
        self.actor: str | None = None
        self.changes: list[Change] = []
        self.revision = head.revision
        """Once it has ended: the new revision, or the old one if nothing changed."""
        self.compiled: Policy | None = None
        """Exactly what the stored policy compiles to after all of `changes`, if the writer knows."""

    async def find(self, kind: str, key: Key) -> Entry | None:
        return (await entries.find(self.connection, kind, [key])).get(key)

    async def gather(self, needs: Needs) -> Stored:
        return await planning.gather(self.connection, needs)

    def lacks_account(self, user: Key) -> bool:
        """True only if it is known without asking that this id has no password, and was never deleted."""
        return False

    async def save(self, changes: Sequence[Change]) -> None:
        await entries.save(self.connection, changes)
        self.changes += changes

    def record(self, change: Change) -> None:
        """Log a change that was made through `connection`. It must hold no secret."""
        self.changes.append(change)
