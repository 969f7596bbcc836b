"""The tree, and one resource: what it holds, who has access, its scheme, and sharing it."""

from fastapi import APIRouter, Response

from app.console.access import sharing as share_forms
from app.console.authentication import Admitted
from app.console.fields import PAGE
from app.console.forms import failing_to
from app.console.visit import Visit
from app.console.writes.review import review
from app.errors import NotFound
from app.policy.names import SYSTEM
from app.services.access import abilities, sharing, suggestions, tree
from app.services.accounts import personal
from app.services.reads import entry_reads
from app.services.writes import edits

router = APIRouter(prefix="/resources")

_RESOURCE = "/resources/resource"


def _back(visit: Visit, done: str | None = None) -> Response:
    return visit.redirect(_RESOURCE, name=visit.query["name"], done=done)


@router.get("")
async def tree_page(visit: Admitted) -> Response:
    query = visit.query
    found = await tree.branches(visit.runtime, visit.caller, PAGE, query["cursor"], search=query["search"].strip())
    return visit.page("access/resources.html", found=found)


async def _note_visit(visit: Visit, name: str) -> bool | None:
    """Whether it is a favourite. None if nothing can be saved about it, as the viewer may read nothing there."""
    try:
        await personal.save(visit.runtime, visit.caller, "recent", name)
    except NotFound:
        return None
    return bool((await personal.listing(visit.runtime, visit.caller, "favourites", 1, None, resource=name)).items)


@router.get("/resource")
async def resource_page(visit: Admitted) -> Response:
    runtime, caller, query = visit.runtime, visit.caller, visit.query
    place = await sharing.place(runtime, caller, query["name"])
    audits = bool(visit.can and visit.can.audit)
    access, may_take = None, []
    if place.lists_access:
        access = await sharing.who_has_access(runtime, caller, place.name, PAGE, query["access"])
        takings = [sharing.taking(each.subject, place.name, each.role, each.slot) for each in access.items]
        may_take = await abilities.may_make(runtime, caller, takings)
    attachable = []
    if caller.admin and place.name != SYSTEM:
        fitting = (
            name for name, scheme in caller.policy.schemes.items() if place.scope in (scheme.scopes or [place.scope])
        )
        attachable = sorted(set(fitting) - {SYSTEM})
    return visit.page(
        "access/resource.html",
        place=place,
        below=await tree.branches(runtime, caller, PAGE, query["cursor"], under=place.name),
        access=access,
        may_take=may_take,
        in_force=await entry_reads.schemes_in_force(runtime, caller, place.name) if audits else None,
        attachable=attachable,
        actions=None if audits else await suggestions.suggest_actions(runtime, caller, place.name),
        favourite=await _note_visit(visit, place.name),
    )


@router.post("/share")
@failing_to(_RESOURCE, resource_page)
async def share(visit: Admitted) -> Response:
    await share_forms.give(visit, visit.form.required("subject").strip(), visit.query["name"])
    return _back(visit, "shared")


@router.post("/take")
@failing_to(_RESOURCE, resource_page)
async def take_role(visit: Admitted) -> Response:
    await share_forms.take(visit)
    try:
        await sharing.place(visit.runtime, visit.caller, visit.query["name"])
    except NotFound:  # The viewer gave up their own way in.
        return visit.redirect("/resources", done="removed")
    return _back(visit, "removed")


@router.post("/favourite")
@failing_to(_RESOURCE, resource_page)
async def set_favourite(visit: Admitted) -> Response:
    act = personal.save if visit.form["favourite"] else personal.remove
    await act(visit.runtime, visit.caller, "favourites", visit.query["name"])
    return _back(visit)


@router.post("/scheme")
@failing_to(_RESOURCE, resource_page)
async def attach_scheme(visit: Admitted) -> Response:
    name = (await sharing.place(visit.runtime, visit.caller, visit.query["name"])).name
    edit = edits.putting(resources={name: {"scheme": visit.form["scheme"] or None}})
    visit.page_path = _RESOURCE
    return await review(visit, f"Change the scheme of {name}", edit, resource_page, _back(visit, "saved"))
