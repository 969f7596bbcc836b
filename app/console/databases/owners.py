"""Choosing an owner: for a new schema or table, or by a transfer."""

from functools import partial
from typing import get_args

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.databases import objects
from app.console.databases.sql_step import confirm_sql
from app.console.fields import Fields
from app.console.forms import failing_to
from app.errors import InvalidRequest
from app.pg.manage.creation import ColumnDefinition, ColumnType
from app.services.databases.objects import create_schema, create_table, get_owner, transfer

router = APIRouter()

_OWNER, _CREATE = "/databases/owner", "/databases/create"
_TYPES: tuple[ColumnType, ...] = get_args(ColumnType)
_BLANK_COLUMNS, _MOST_COLUMNS = 4, 1600


@router.get(_OWNER)
@objects.for_collaborators
async def owner_page(visit: Admitted) -> Response:
    details = await objects.details_of(visit)
    ownership = await get_owner(visit.runtime, visit.caller, visit.query["name"], objects.target_of(visit))
    return await objects.draw(visit, "owner", details, contents=visit.query.slice_of(ownership.contents, "start"))


@router.post(_OWNER)
@failing_to(_OWNER, owner_page)
async def transfer_ownership(visit: Admitted) -> Response:
    owner, label = visit.form.required("owner"), objects.label_of(visit)
    warning = f"The present owner loses its rights as owner. Only {owner} and its members can then hand {label} back."
    return await objects.confirm_on_object(
        visit, transfer, f"Transfer {label} to {owner}", warning, owner=owner, contents="contents" in visit.form
    )


def _rows_in(form: Fields) -> int:
    return next((row for row in range(_MOST_COLUMNS) if f"column{row}" not in form), _MOST_COLUMNS)


def _columns(form: Fields) -> list[ColumnDefinition]:
    columns = [ColumnDefinition("id", "identity", primary_key=True)] if "id" in form else []
    for row in range(_rows_in(form)):
        if name := form.text(f"column{row}"):
            kind = next((each for each in _TYPES if each == form[f"type{row}"]), None)
            if kind is None:
                raise InvalidRequest(f"choose a type for the column {name!r}")
            columns.append(ColumnDefinition(name, kind, nullable=f"required{row}" not in form))
    if not columns:
        raise InvalidRequest("a table needs at least one column")
    return columns


@router.get(_CREATE)
@objects.for_collaborators
async def create_page(visit: Admitted) -> Response:
    details = await objects.details_of(visit)
    if details.on.within:
        raise InvalidRequest("only a database or a schema holds other objects")
    rows = max(_rows_in(visit.form) + _BLANK_COLUMNS * ("more" in visit.form), _BLANK_COLUMNS)
    return await objects.draw(visit, "create", details, rows=min(rows, _MOST_COLUMNS), types=_TYPES)


@router.post(_CREATE)
@failing_to(_CREATE, create_page)
async def create(visit: Admitted) -> Response:
    runtime, caller, form = visit.runtime, visit.caller, visit.form
    if "more" in form:
        return await create_page(visit)
    name, schema = visit.query["name"], visit.query["schema"]
    new, owner = form.required("new_name").strip(), form["owner"] or None
    if schema:
        change = partial(create_table, runtime, caller, name, schema, new, owner, _columns(form))
        title, then = f"Create the table {schema}.{new}", {"schema": schema, "table": new}
    else:
        change = partial(create_schema, runtime, caller, name, new, owner)
        title, then = f"Create the schema {new}", {"schema": new}
    back = visit.url(objects.OBJECT, name=name, schema=schema)
    return await confirm_sql(visit, change, title, back, then=visit.url(objects.OBJECT, name=name, **then))
