"""The users of a governed database, and the login role that each works as."""

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.forms import failing_to
from app.errors import Conflict, PreconditionFailed, Unavailable
from app.services.access import collaborator_names
from app.services.databases import collaborators, registry

router = APIRouter()

_PAGE = "/databases/collaborators"


@router.get(_PAGE)
async def collaborators_page(visit: Admitted) -> Response:
    runtime, caller, name = visit.runtime, visit.caller, visit.query["name"]
    database = await registry.get_database(runtime, caller, name)
    users = await collaborators.users_by_role(runtime, caller, name)
    everyone = dict(sorted((user, role) for role, ids in users.items() for user in ids))
    search = visit.query["search"].strip()
    named = await collaborator_names.found_by_name(runtime, caller, list(everyone), search) if search else set()
    found = [
        pair
        for pair in everyone.items()
        if pair[0] in named or any(search.casefold() in part.casefold() for part in pair)
    ]
    logins, outage = [], None
    if caller.admin:
        # Collaborators are still shown, and can be removed, when PostgreSQL is down.
        try:
            logins = await collaborators.login_roles(runtime, caller, name)
        except (Conflict, Unavailable) as error:
            outage = error
    chosen = visit.query["user"]
    return visit.page(
        "databases/collaborators.html",
        database=database,
        found=visit.query.slice_of(found, "start"),
        configured=await collaborators.configured_roles(runtime, name),
        logins=logins,
        outage=outage,
        changing=(chosen, everyone[chosen]) if chosen in everyone else None,
    )


@router.post(_PAGE)
@failing_to(_PAGE, collaborators_page)
async def put_collaborator(visit: Admitted) -> Response:
    name = visit.query["name"]
    user = await collaborator_names.user_named(visit.runtime, visit.caller, visit.form.required("user").strip())
    role, only_new = visit.form.required("role"), None if visit.query["user"] else "*"
    try:
        await collaborators.put_collaborator(visit.runtime, visit.caller, name, user, role, if_none_match=only_new)
    except PreconditionFailed:
        raise Conflict(f"{user!r} is a collaborator already; use Change the role, in their row") from None
    return visit.redirect(_PAGE, name=name, done="saved")


@router.post(f"{_PAGE}/remove")
@failing_to(_PAGE, collaborators_page)
async def remove_collaborator(visit: Admitted) -> Response:
    name = visit.query["name"]
    await collaborators.remove_collaborator(visit.runtime, visit.caller, name, visit.form.required("user"))
    return visit.redirect(_PAGE, name=name, done="removed")
