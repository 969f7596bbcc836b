"""The page of a database, a schema or something in one: its owner, who holds what, and what lies inside."""

from collections.abc import Awaitable, Callable
from functools import partial, wraps
from typing import Any

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.databases.sql_step import confirm_sql
from app.console.forms import Handler, failing_to
from app.console.visit import Visit
from app.errors import Conflict, Forbidden, InvalidRequest, Unavailable
from app.pg.manage.objects import RELATIONS, Object, Target
from app.services.databases import collaborators, object_details, privileges, registry
from app.services.databases.object_details import ObjectDetails
from app.services.databases.outcome import Outcome

router = APIRouter()

OBJECT = "/databases/object"
_KINDS_IN_ORDER = ("schema", "table", "view", "sequence", "function")


def target_of(visit: Visit) -> Target:
    query = visit.query
    if query["function"]:
        return Target.of_function(query["schema"] or None, query["function"])
    return Target(query["schema"] or None, query["table"] or query["sequence"] or None, RELATIONS)


def place_of(visit: Visit) -> dict[str, str]:
    """The part of the query that names the object."""
    return {key: visit.query[key] for key in ("name", "schema", "table", "sequence", "function") if visit.query[key]}


def label_of(visit: Visit) -> str:
    return ".".join(target_of(visit).path) or visit.query["name"]


def for_collaborators(page: Handler) -> Handler:
    """Whoever sees the database, and cannot log in to it, is shown why and where to mend that."""

    @wraps(page)
    async def handle(visit: Visit) -> Response:
        database = await registry.get_database(visit.runtime, visit.caller, visit.query["name"])
        try:
            return await page(visit)
        except (Forbidden, Conflict, Unavailable) as error:
            visit.error = error
            return visit.page("databases/unavailable.html", database=database, code=error.code)

    return handle


async def details_of(visit: Visit) -> ObjectDetails:
    return await object_details.describe(visit.runtime, visit.caller, visit.query["name"], target_of(visit))


async def draw(visit: Visit, template: str, details: ObjectDetails, **context: Any) -> Response:
    """A page about the object, with what the macros of object_parts.html need."""
    runtime, caller, name, on = visit.runtime, visit.caller, visit.query["name"], details.on
    return visit.page(
        f"databases/{template}.html",
        database=await registry.get_database(runtime, caller, name),
        users=await collaborators.users_by_role(runtime, caller, name),
        details=details,
        on=on,
        label=f"{on.schema}.{on.listed_name}" if on.within else on.schema or name,
        place=place_of(visit),
        **context,
    )


async def confirm_on_object(
    visit: Visit, service: Callable[..., Awaitable[Outcome]], title: str, warning: str | None = None, **arguments: Any
) -> Response:
    change = partial(service, visit.runtime, visit.caller, visit.query["name"], target_of(visit), **arguments)
    return await confirm_sql(visit, change, title, visit.url(OBJECT, **place_of(visit)), warning=warning)


def _in_order(each: Object) -> tuple[int, str]:
    return _KINDS_IN_ORDER.index(each.kind), each.listed_name


@router.get(OBJECT)
@for_collaborators
async def object_page(visit: Admitted) -> Response:
    details, query = await details_of(visit), visit.query
    search, holder = query["search"].strip().casefold(), query["holder"].strip().casefold()
    inside = sorted((each for each in details.inside if search in each.listed_name.casefold()), key=_in_order)
    holders = [
        each
        for each in details.holders
        if holder in (each.role or "public").casefold() and (each.direct or not (each.role or "").startswith("pg_"))
    ]
    holders.sort(key=lambda each: (each.role is not None, each.role != details.on.owner, not each.direct, each.role))
    return await draw(
        visit,
        "object",
        details,
        inside=query.slice_of(inside, "start", 25),
        holders=query.slice_of(holders, "holders", 25),
    )


def _table_label(visit: Visit) -> str:
    if not visit.query["table"]:
        raise InvalidRequest("only a table has rows")
    return label_of(visit)


@router.post("/databases/own-rows")
@failing_to(OBJECT, object_page)
async def impose_own_rows(visit: Admitted) -> Response:
    title = f"Limit each role to its own rows of {_table_label(visit)}"
    return await confirm_on_object(visit, privileges.impose_own_rows, title, column=visit.form.required("column"))


@router.post("/databases/own-rows/lift")
@failing_to(OBJECT, object_page)
async def lift_own_rows(visit: Admitted) -> Response:
    warning = "Roles that see only their own rows now may then read and change everyone's."
    title = f"Lift own rows from {_table_label(visit)}"
    return await confirm_on_object(visit, privileges.lift_own_rows, title, warning)
