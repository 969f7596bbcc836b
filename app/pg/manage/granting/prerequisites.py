"""What a statement needs beyond the privilege on its table: sequences to draw on, and functions to call."""

from collections.abc import Sequence

from app.long_work import off_loop
from app.pg.catalog.catalog import Catalog, CatalogRequest
from app.pg.catalog.objects import Detail, Function, Relation
from app.pg.decide.actions import ACTIONS
from app.pg.decide.simulation import Simulation
from app.pg.manage import objects
from app.pg.manage.granting.privileges import WantedPrivileges
from app.pg.manage.objects import TABLES
from app.pg.manage.session import Session
from app.pg.names import PgObject

_USAGE = frozenset(["USAGE"])
_EXECUTE = frozenset(["EXECUTE"])
STATEMENTS = frozenset(["SELECT", "INSERT", "UPDATE", "DELETE"])
_CLOSED_FUNCTIONS = (
    "SELECT ARRAY(SELECT oid FROM pg_proc WHERE oid >= 16384 AND NOT has_function_privilege($1, oid, 'EXECUTE'))"
)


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


async def functions(session: Session, role: str | None, wishes: Sequence[WantedPrivileges]) -> list[WantedPrivileges]:
    """EXECUTE on those that the statements call, by a policy, a default, a check or a view, as the engine finds them.

    Only on a function that gives its caller no new power, and never to PUBLIC, from which someone took it on purpose.
    """
    given = [wish for wish in wishes if wish.on.kind in TABLES and wish.wanted & STATEMENTS]
    if role is None or not given or not (closed := await session.connection.fetchval(_CLOSED_FUNCTIONS, role)):
        return []
    found = await objects.search(session, ["function"], oids=closed)
    ours = [each for each in found if each.owned and each.routine and each.routine.runs_as_caller]
    if not ours:
        return []
    request = CatalogRequest()
    for wish in given:
        request.add(role, PgObject("relation", "", wish.on.schema or "", wish.on.name), Detail.REFERRERS, None)
    called = await off_loop(_lacked_for_wishes, await request.fetch_on(session.connection), role, given)
    return [WantedPrivileges(function, _EXECUTE) for function in ours if function.oid in called]


def _lacked_for_wishes(catalog: Catalog, role: str, wishes: Sequence[WantedPrivileges]) -> set[int]:
    lacked: set[int] = set()
    for wish in wishes:
        if (relation := catalog.relations.get(wish.on.oid)) is None:
            continue
        for privilege in wish.wanted & STATEMENTS:
            named = set(wish.columns.get(privilege, ()))
            columns = tuple(number for number, column in relation.columns.items() if column.name in named)
            lacked |= functions_lacked(catalog, role, privilege, relation, columns or None)
    return lacked


def functions_lacked(
    catalog: Catalog, role: str, statement: str, relation: Relation, columns: tuple[int, ...] | None = None
) -> set[int]:
    """The OIDs of those that one of `STATEMENTS` calls, and that the role may not execute."""
    simulation = Simulation(catalog, catalog.roles.actor(role))
    ACTIONS["relation"][statement.lower()].attempt(simulation, relation, columns)
    return {gap.missing.oid for gap in simulation.gaps if isinstance(gap.missing, Function)}
