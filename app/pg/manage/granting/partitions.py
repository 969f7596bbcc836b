"""Partitions and inheritance children. Each has privileges of its own, which count only when a statement names it.

So what is taken from a table is taken from them too, and what is given is not: it works through the table, under the
table's row security.
"""

from collections.abc import Sequence

from app.pg.manage import objects
from app.pg.manage.granting.privileges import WantedPrivileges
from app.pg.manage.session import Finding, Session
from app.pg.names import display


class Partitions:
    """Those below the tables of some wishes that have no wish of their own."""

    def __init__(self, role: str | None, below: Sequence[tuple[WantedPrivileges, objects.Object]]) -> None:
        self._role = role
        self._below = below

    @classmethod
    async def below(cls, session: Session, role: str | None, wishes: Sequence[WantedPrivileges]) -> "Partitions":
        tables = {wish.on.oid: wish for wish in wishes if wish.on.kind == "table"}
        parents = [oid for oid, wish in tables.items() if wish.on.owner != role]
        rows = [row for row in await session.fetch("descendants", parents) if row["child"] not in tables]
        found = await objects.search(session, ["table"], oids=[row["child"] for row in rows]) if rows else []
        children = {child.oid: child for child in found}
        return cls(role, [(tables[parent], children[child]) for parent, child in rows if child in children])

    def narrowed(self) -> list[WantedPrivileges]:
        """A level that takes nothing from the table leaves what the role was given on one partition."""
        wishes: dict[int, WantedPrivileges] = {}
        for parent, child in self._below:
            lost = {e.privilege for e in parent.on.held_by(self._role) if parent.rules_out(e.privilege, e.column)}
            if taken := frozenset(lost) if parent.wanted else parent.unwanted:
                earlier = wishes.get(child.oid, WantedPrivileges(child, frozenset(), columns=parent.columns))
                wishes[child.oid] = earlier._replace(unwanted=earlier.unwanted | taken)
        return list(wishes.values())

    async def report_open(self, session: Session) -> None:
        if not self._below:
            return
        now = {child.oid: child for child in await objects.read_back(session, [child for _, child in self._below])}
        for parent, child in {child.oid: (parent, child) for parent, child in self._below}.values():
            held = now[child.oid].held_by(self._role) if child.oid in now else []
            if left := {entry.privilege for entry in held if parent.rules_out(entry.privilege, entry.column)}:
                detail = f"It holds this on a part of {parent.on}, which has privileges of its own."
                session.remaining.append(Finding("partition", str(child), sorted(left), detail))


async def report_unguarded(session: Session, wishes: Sequence[WantedPrivileges]) -> None:
    """Names each partition that was given directly, and so gets round the row security of a table above it."""
    given = {wish.on.oid: wish for wish in wishes if wish.on.kind == "table" and wish.wanted and wish.on.owned}
    for oid, schema, name in await session.fetch("unguarded_partitions", list(given)):
        detail = f"A statement that names it skips the row security of table {display(schema, name)}."
        session.remaining.append(Finding("row_security", str(given[oid].on), sorted(given[oid].wanted), detail))
