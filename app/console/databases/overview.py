"""Governed databases: the list of them, and what each PostgreSQL role can do with each table."""

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.databases import objects
from app.console.fields import PAGE
from app.console.visit import Visit
from app.errors import Conflict, Forbidden, Unavailable
from app.policy.decision import Decision
from app.services.databases import privilege_matrix, registry

router = APIRouter()

_TABLES_SHOWN, _ROLES_SHOWN = 25, 30


@router.get("/databases")
async def databases_page(visit: Admitted) -> Response:
    found = await registry.list_databases(visit.runtime, visit.caller, PAGE, visit.query["cursor"])
    return visit.page("databases/databases.html", found=found)


def _words(action: str, decision: Decision) -> str:
    limits = f" ({', '.join(decision.limits).replace('_', ' ')})" if decision.limits else ""
    return action if decision.allowed else f"{action}: partial{limits}"


def _telling(cell: dict[str, Decision]) -> str:
    """The action whose reasons are most worth reading."""
    return min(cell, key=lambda action: cell[action].allowed, default="select")


async def _owners(visit: Visit, name: str, schemas: set[str]) -> dict[tuple[str, ...], str]:
    """Of the tables whose access the viewer may set."""
    if not (visit.can and visit.can.write):
        return {}
    try:
        return await privilege_matrix.owners(visit.runtime, visit.caller, name, schemas)
    except (Forbidden, Conflict, Unavailable):
        return {}


@router.get("/databases/database")
@objects.for_collaborators
async def database_page(visit: Admitted) -> Response:
    runtime, caller, query, name = visit.runtime, visit.caller, visit.query, visit.query["name"]
    subjects, tables = await privilege_matrix.axes(runtime, caller, name)
    schemas = sorted({each.schema for each in tables})
    table_search, role_search = query["table"].strip().casefold(), query["role"].strip().casefold()
    wanted = [
        each
        for each in tables
        if query["schema"] in ("", each.schema) and table_search in f"{each.schema}.{each.name}".casefold()
    ]
    asked = [subject for subject, role in subjects.items() if role_search in role.casefold()]
    rows, columns = query.slice_of(wanted, "tables", _TABLES_SHOWN), query.slice_of(asked, "roles", _ROLES_SHOWN)
    return visit.page(
        "databases/database.html",
        database=await registry.get_database(runtime, caller, name),
        schemas=schemas,
        rows=rows,
        columns=columns,
        roles=subjects,
        cells=await privilege_matrix.cells(runtime, caller, columns.items, rows.items),
        words=_words,
        telling=_telling,
        owners=await _owners(visit, name, {each.schema for each in rows.items}),
    )
