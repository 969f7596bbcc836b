"""Governed databases: collaborators, the graph of PostgreSQL roles, and what each can do with each table."""

from collections import defaultdict
from typing import Any

from fastapi import APIRouter, Response

from app.console import diagram
from app.console.authentication import Admitted
from app.console.fields import PAGE
from app.console.forms import failing_to
from app.console.visit import Visit
from app.errors import Conflict, Forbidden, Unavailable
from app.policy.names import USER
from app.services.databases import collaborators, privilege_matrix, registry, roles

router = APIRouter(prefix="/databases")

_DATABASE = "/databases/database"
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
    found = await roles.list_roles(visit.runtime, visit.caller, name, PAGE, visit.query["graph"])
    groups = defaultdict(set)
    for role in found.items:
        # PostgreSQL's own roles are drawn only where another role has joined them.
        for member in (member for member in role.members if not member.name.startswith("pg_")):
            groups[member.name].add(role.name)
    names = {role.name for role in found.items if not role.name.startswith("pg_")} | groups.keys()
    owned = [each for each in await privilege_matrix.managed_objects(visit.runtime, visit.caller, name) if each.owned]
    return {
        "roles": found,
        "drawing": diagram.lay_out({role: sorted(groups[role]) for role in sorted(names)}),
        "containers": [each for each in owned if each.kind in ("database", "schema")],
        "owned": {each.path for each in owned},
    }


@router.get("/database")
async def database_page(visit: Admitted) -> Response:
    runtime, caller, name = visit.runtime, visit.caller, visit.query["name"]
    database = await registry.get_database(runtime, caller, name)
    people = await collaborators.list_collaborators(runtime, caller, name, PAGE, visit.query["cursor"])
    # The collaborators are still shown, and can be mended, when PostgreSQL is down or refuses the viewer.
    parts: dict[str, Any] = {}
    for part, read in (("matrix", _matrix), ("managed", _as_collaborator)):
        try:
            parts |= {part: await read(visit, name), f"{part}_error": None}
        except (Forbidden, Conflict, Unavailable) as error:
            parts |= {part: None, f"{part}_error": error}
    return visit.page("databases/database.html", database=database, people=people, **parts)


@router.post("/collaborators")
@failing_to(_DATABASE, database_page)
async def put_collaborator(visit: Admitted) -> Response:
    name, user = visit.query["name"], visit.form.required("user").strip().removeprefix(USER)
    await collaborators.put_collaborator(visit.runtime, visit.caller, name, user, visit.form.required("role"))
    return visit.redirect(_DATABASE, name=name, done="saved")


@router.post("/collaborators/remove")
@failing_to(_DATABASE, database_page)
async def remove_collaborator(visit: Admitted) -> Response:
    name = visit.query["name"]
    await collaborators.remove_collaborator(visit.runtime, visit.caller, name, visit.form.required("user"))
    return visit.redirect(_DATABASE, name=name, done="removed")
