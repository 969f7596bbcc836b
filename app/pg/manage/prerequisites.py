"""What a statement needs beyond the privilege on its table: sequences to draw on, and functions to call."""

from collections.abc import Sequence

from app.pg.manage import objects
from app.pg.manage.objects import TABLES
from app.pg.manage.privileges import WantedPrivileges
from app.pg.manage.session import Session

_USAGE = frozenset(["USAGE"])


async def sequences(session: Session, role: str | None, wishes: Sequence[WantedPrivileges]) -> list[WantedPrivileges]:
    """USAGE on those that inserts need. It is taken away only where no other table needs it.

    The wishes must have been applied. A table that is closed altogether takes its own sequences with it.
    """
    relations = [wish for wish in wishes if wish.on.kind in TABLES]
    inserting = [wish.on.oid for wish in relations if "INSERT" in wish.wanted]
    stopped = [wish.on.oid for wish in relations if _stops_inserts(wish, role)]
    closed = [wish.on.oid for wish in relations if not wish.wanted and not wish.columns and "SELECT" in wish.unwanted]

    taken = {oid: frozenset(["USAGE", "SELECT", "UPDATE"]) for (oid,) in await session.fetch("own_sequences", closed)}
    for oid, shared in await session.fetch("sequences", stopped, role) if stopped else ():
        taken[oid] = frozenset() if shared else taken.get(oid, _USAGE)
    given = {oid for oid, _ in await session.fetch("sequences", inserting, role)} if inserting else set()
    oids = [*given, *(oid for oid in taken if taken[oid])]
    return [
        WantedPrivileges(on, _USAGE) if on.oid in given else WantedPrivileges(on, frozenset(), taken[on.oid])
        for on in (await objects.search(session, ["sequence"], oids=oids) if oids else ())
    ]


def _stops_inserts(wish: WantedPrivileges, role: str | None) -> bool:
    """The sequences below a view are another table's, so they are its to take only if it took inserts."""
    if "INSERT" not in wish.unwanted or "INSERT" in wish.columns:
        return False
    return wish.on.kind == "table" or any(entry.privilege == "INSERT" for entry in wish.on.held_by(role))
