"""Who holds what on one object of a governed database, and setting a level there after seeing its SQL."""

from functools import partial

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.databases.sql_step import confirm_sql
from app.console.fields import PAGE
from app.console.forms import failing_to
from app.console.visit import Visit
from app.pg.manage.objects import Target
from app.pg.manage.tier_privileges import LEVELS
from app.services.databases import privilege_matrix, privileges, roles

router = APIRouter()

_LEVEL = "/databases/level"
_ROLES_SUGGESTED = 500


def _target(visit: Visit) -> Target:
    return Target(visit.query["schema"] or None, visit.query["table"] or None)


@router.get(_LEVEL)
async def level_page(visit: Admitted) -> Response:
    runtime, caller, name, target = visit.runtime, visit.caller, visit.query["name"], _target(visit)
    holders = await privileges.list_privileges(runtime, caller, name, target, PAGE, visit.query["cursor"])
    found = await privilege_matrix.managed_objects(runtime, caller, name)
    known = await roles.list_roles(runtime, caller, name, _ROLES_SUGGESTED, None)
    kind = "table" if target.name else "schema" if target.schema else "database"
    return visit.page(
        "databases/level.html",
        name=name,
        target=target,
        kind=kind,
        holders=holders,
        owned=any(each.owned and (() if each.kind == "database" else each.path) == target.path for each in found),
        levels=LEVELS[kind],
        roles=[role.name for role in known.items if not role.name.startswith("pg_")],
    )


@router.post(_LEVEL)
@failing_to(_LEVEL, level_page)
async def set_level(visit: Admitted) -> Response:
    form = visit.form
    # No PostgreSQL role can be called `public`, though one can be called `PUBLIC`.
    role = None if form["role"] == "public" else form.required("role")
    runtime, caller, name, target = visit.runtime, visit.caller, visit.query["name"], _target(visit)
    change = partial(
        privileges.set_level, runtime, caller, name, target, role, form["level"], cascade="cascade" in form
    )
    title = f"Set the level {form['level']} for {form['role']} on {'.'.join(target.path) or name}"
    return await confirm_sql(
        visit, change, title, visit.url(_LEVEL, name=name, schema=target.schema, table=target.name)
    )
