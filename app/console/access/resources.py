"""The tree, and one resource: what it holds, who has access, its scheme, and sharing it."""

from itertools import compress

from fastapi import APIRouter, Response

from app.console.access import sharing as share_forms
from app.console.authentication import Admitted
from app.console.fields import PAGE
from app.console.forms import failing_to
from app.console.visit import Visit
from app.console.writes.review import review
from app.errors import NotFound
from app.policy.compiler.compiled import AUDITOR, AUTHENTICATED_BIT
from app.policy.names import SYSTEM
from app.services.access import abilities, access_list, relations, resource_facts, sharing, tree
from app.services.accounts import personal
from app.services.reads import entry_reads
from app.services.writes import edits

router = APIRouter(prefix="/resources")

_RESOURCE = "/resources/resource"
_GRANTS_SHOWN = 10


def _back(visit: Visit, done: str | None = None) -> Response:
    return visit.redirect(_RESOURCE, name=visit.query["name"], who=visit.query["who"], done=done)


def _back_address(visit: Visit) -> str:
    return visit.url(_RESOURCE, name=visit.query["name"], who=visit.query["who"])


def _showing(visit: Visit, subject: str) -> share_forms.Done:
    """Where the role is not the whole story, the list is narrowed to the row that tells it."""

    def done(notice: str) -> Response:
        who = subject if notice.startswith("can_do") else visit.query["who"]
        return visit.redirect(_RESOURCE, name=visit.query["name"], who=who, done=notice)

    return done


async def _unless_shut_out(visit: Visit, response: Response, done: str) -> Response:
    """The viewer may have given up their own way in."""
    try:
        await sharing.place(visit.runtime, visit.caller, visit.query["name"])
    except NotFound:
        return visit.redirect("/resources", done=done)
    return response


@router.get("")
async def tree_page(visit: Admitted) -> Response:
    runtime, caller, search, scope = visit.runtime, visit.caller, visit.query["search"].strip(), visit.query["scope"]
    found = await tree.branches(runtime, caller, PAGE, visit.query["cursor"], search=search, scope=scope)
    total = await resource_facts.count(runtime, caller, search, scope) if caller.acts_as(AUDITOR) else None
    shows_root = visit.caller.acts_as(AUDITOR) or bool(visit.caller.roles & ~AUTHENTICATED_BIT)
    return visit.page("access/resources.html", found=found, total=total, shows_root=shows_root)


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
    access, takeable = None, set()
    if place.lists_access:
        wanted = access_list.AccessQuery(query["who"].strip(), query["access"], query["others"], bool(query["each"]))
        access = await access_list.who_has_access(runtime, caller, place.name, wanted, PAGE)
        given = [
            (held.holder, held.role, held.slot)
            for row in (*access.general, *access.people.items, *access.others.items)
            for held in row.roles
            if (held.holder, held.resource) == (row.subject, place.name) and not held.user_type
        ]
        takings = [sharing.taking(holder, place.name, role, slot) for holder, role, slot in given]
        takeable = set(compress(given, await abilities.may_make(runtime, caller, takings)))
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
        takeable=takeable,
        in_force=await entry_reads.schemes_in_force(runtime, caller, place.name) if audits else None,
        attachable=attachable,
        holds_others=any(place.scope in scope.parents for scope in caller.policy.scopes.values()),
        stored=await resource_facts.get(runtime, caller, place.name) if abilities.reads_facts(caller) else None,
        relations=await relations.at_resource(runtime, caller, place.name, _GRANTS_SHOWN) if audits else [],
        favourite=await _note_visit(visit, place.name),
    )


@router.post("/share")
@failing_to(_RESOURCE, resource_page)
async def share(visit: Admitted) -> Response:
    name = visit.query["name"]
    subject = await sharing.recipient(visit.runtime, visit.caller, visit.form.required("subject").strip(), name)
    response = await share_forms.give(visit, subject, name, _back_address(visit), _showing(visit, subject))
    return await _unless_shut_out(visit, response, "role_changed")


@router.post("/change")
@failing_to(_RESOURCE, resource_page)
async def change_role(visit: Admitted) -> Response:
    done = _showing(visit, visit.form["subject"])
    response = await share_forms.change_role(visit, visit.query["name"], _back_address(visit), done)
    return await _unless_shut_out(visit, response, "role_changed")


@router.get("/take")
@failing_to(_RESOURCE, resource_page)
async def ask_to_take_role(visit: Admitted) -> Response:
    return await share_forms.ask_to_take(visit, _back_address(visit))


@router.post("/take")
@failing_to(_RESOURCE, resource_page)
async def take_role(visit: Admitted) -> Response:
    await share_forms.take(visit)
    return await _unless_shut_out(visit, _back(visit, "removed"), "removed")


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
