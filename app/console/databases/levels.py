"""Setting a role's access: a level on one object, or a tier on a whole schema or database."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, get_args

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.databases import objects
from app.console.databases.sql_step import confirm_sql
from app.console.forms import failing_to
from app.errors import InvalidRequest
from app.pg.manage.objects import TABLES, DirectPrivilege
from app.pg.manage.tier_privileges import LEVELS, Tier, acl_kind
from app.pg.names import display
from app.policy.names import PG_ROLE
from app.services.databases import privilege_matrix, privileges

router = APIRouter()

_LEVEL, _TIER = "/databases/level", "/databases/tier"
_MOST_TICKS = 1000
_WORDS = {
    "database": {"connect": "Connect to database", "create": "Create schemas in database"},
    "schema": {"use": "Use schema", "create": "Create tables within schema"},
    "table": {"view": "View table", "edit": "Edit table rows", "custom": "Custom"},
    "sequence": {"view": "View sequence", "use": "Take numbers from sequence", "edit": "Reset sequence"},
    "function": {"execute": "Run function"},
}


class HeldLevel(NamedTuple):
    """The form's fields for what a role holds now. The level is empty if no choice says just that."""

    level: str = ""
    privileges: Sequence[str] = ()
    columns: Sequence[str] = ()


def _held_level(kind: str, direct: Sequence[DirectPrivilege]) -> HeldLevel:
    pairs = {(each.privilege, each.column) for each in direct}
    held, columns = {privilege for privilege, _ in pairs}, {column for _, column in pairs if column}
    for level, given in LEVELS[kind].items():
        if held == set(given) and not columns:
            return HeldLevel(level, given)
    if kind == "table" and (not columns or pairs == {(each, column) for each in held for column in columns}):
        return HeldLevel("custom", sorted(held), sorted(columns))
    return HeldLevel()


def _role(text: str) -> str | None:
    """No PostgreSQL role can be called `public`, though one can be called `PUBLIC`."""
    return None if text == "public" else text


@router.get(_LEVEL)
@objects.for_collaborators
async def level_page(visit: Admitted) -> Response:
    details, role = await objects.details_of(visit), visit.query["role"]
    kind = acl_kind(details.on.kind)
    choices = {
        level: f"{words} ({', '.join(LEVELS[kind][level])})" if level in LEVELS[kind] else words
        for level, words in _WORDS[kind].items()
    }
    return await objects.draw(
        visit,
        "level",
        details,
        role=role,
        holder=next((each for each in details.holders if each.role == _role(role)), None),
        now=_held_level(kind, details.on.held_by(_role(role))) if role else HeldLevel(),
        choices=choices | {"none": "No access"},
        subject=PG_ROLE + display(role),
        resource="pg:" + display(visit.query["name"], *details.on.path),
    )


@router.post(_LEVEL)
@failing_to(_LEVEL, level_page)
async def set_level(visit: Admitted) -> Response:
    form = visit.form
    role, level = _role(form.required("role")), form.required("level")
    custom = form.all("privileges") if level == "custom" else None
    if custom == []:
        raise InvalidRequest("tick at least one privilege, or choose No access")
    return await objects.confirm_on_object(
        visit,
        privileges.set_level,
        f"Set the access of {role or 'everyone (PUBLIC)'} to {objects.label_of(visit)}",
        role=role,
        level=level,
        custom=custom,
        columns=(custom and form.all("columns")) or None,
        cascade="cascade" in form,
    )


def _container(visit: Admitted) -> str | None:
    target = objects.target_of(visit)
    if target.name:
        raise InvalidRequest("a tier is set on a schema or on the database")
    return target.schema


@router.get(_TIER)
@objects.for_collaborators
async def tier_page(visit: Admitted) -> Response:
    schema, details = _container(visit), await objects.details_of(visit)
    found = details.inside
    if schema is None:
        found = await privilege_matrix.managed_objects(visit.runtime, visit.caller, visit.query["name"])
    schemas = [display(each.name) for each in found if each.kind == "schema"]
    tables = [display(*each.path) for each in found if each.kind in TABLES]
    lists = {"Except these schemas": schemas, "Except these tables and views": tables}
    ticks = {legend: names for legend, names in lists.items() if 0 < len(names) <= _MOST_TICKS}
    return await objects.draw(visit, "tier", details, ticks=ticks)


@router.post(_TIER)
@failing_to(_TIER, tier_page)
async def set_tier(visit: Admitted) -> Response:
    form, schema = visit.form, _container(visit)
    role, tier = form.required("role"), next((each for each in get_args(Tier) if each == form["tier"]), None)
    if tier is None:
        raise InvalidRequest("choose one of the tiers")
    excepted = [*form.all("except"), *filter(None, map(str.strip, form["more"].splitlines()))]
    runtime, caller, name = visit.runtime, visit.caller, visit.query["name"]
    change = partial(privileges.set_tier, runtime, caller, name, schema, role, tier, excepted, "cascade" in form)
    title = f"Set the tier {tier} for {role} on {objects.label_of(visit)}"
    return await confirm_sql(visit, change, title, visit.url(objects.OBJECT, **objects.place_of(visit)))
