"""Governed databases: the list of them, and what each PostgreSQL role can do with each table."""

from typing import Any

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.fields import PAGE
from app.console.visit import Visit
from app.errors import Conflict, Forbidden, Unavailable
from app.services.databases import privilege_matrix, registry

router = APIRouter(prefix="/databases")

_TABLES_SHOWN, _ROLES_SHOWN = 25, 6


@router.get("")
async def databases_page(visit: Admitted) -> Response:
    found = await registry.list_databases(visit.runtime, visit.caller, PAGE, visit.query["cursor"])
    return visit.page("databases/databases.html", found=found)


async def _matrix(visit: Visit, name: str) -> dict[str, Any]:
    query = visit.query
    subjects, tables = await privilege_matrix.axes(visit.runtime, visit.caller, name)
    table_search, role_search = query["table"].strip().casefold(), query["role"].strip().casefold()
    tables = [each for each in tables if table_search in f"{each.schema}.{each.name}".casefold()]
    asked = [subject for subject, role in subjects.items() if role_search in role.casefold()]
    rows, columns = query.slice_of(tables, "tables", _TABLES_SHOWN), query.slice_of(asked, "roles", _ROLES_SHOWN)
    cells = await privilege_matrix.cells(visit.runtime, visit.caller, columns.items, rows.items)
    return {"rows": rows, "columns": columns, "roles": subjects, "cells": cells}


async def _as_collaborator(visit: Visit, name: str) -> dict[str, Any]:
    owned = [each for each in await privilege_matrix.managed_objects(visit.runtime, visit.caller, name) if each.owned]
    return {
        "containers": [each for each in owned if each.kind in ("database", "schema")],
        "owned": {each.path for each in owned},
    }


@router.get("/database")
async def database_page(visit: Admitted) -> Response:
    runtime, caller, name = visit.runtime, visit.caller, visit.query["name"]
    database = await registry.get_database(runtime, caller, name)
    parts: dict[str, Any] = {}
    for part, read in (("matrix", _matrix), ("managed", _as_collaborator)):
        try:
            parts |= {part: await read(visit, name), f"{part}_error": None}
        except (Forbidden, Conflict, Unavailable) as error:
            parts |= {part: None, f"{part}_error": error}
    return visit.page("databases/database.html", database=database, **parts)
