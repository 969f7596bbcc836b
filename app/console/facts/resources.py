"""Making a resource, changing its parent, attributes and links, and deleting it."""

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.facts.inputs import ATTRIBUTES, LINKS
from app.console.forms import failing_to
from app.console.visit import Visit
from app.console.writes.inputs import Input
from app.console.writes.review import review
from app.errors import Conflict
from app.long_work import off_loop
from app.policy.compiler.compiled import AUDITOR, SYNC
from app.policy.document.models import Entry
from app.policy.names import SYSTEM, scope_of
from app.services import preconditions
from app.services.access import resource_facts
from app.services.writes import edits

router = APIRouter(prefix="/resources")

_NEW, _EDIT = "/resources/new", "/resources/edit"
_PARENT = Input("parent", "Parent")


def _require_writer(visit: Visit) -> None:
    visit.caller.require(SYNC)
    visit.caller.require_writable()


def _showing(visit: Visit, name: str, done: str) -> Response:
    """`grantline.sync` alone may change a resource whose page it cannot open."""
    return visit.redirect("/resources/resource" if visit.caller.acts_as(AUDITOR) else _EDIT, name=name, done=done)


def _fields(visit: Visit, stored: Entry) -> Entry:
    return {key: value for each in (_PARENT, ATTRIBUTES, LINKS) for key, value in each.read(visit.form, stored).items()}


@router.get("/new")
async def new_page(visit: Admitted) -> Response:
    """With a `parent`, only the scopes that may lie in it are offered."""
    _require_writer(visit)
    parent, scopes = visit.query["parent"], None
    if visit.caller.acts_as(AUDITOR):
        scopes = {
            name: f"{name} (inside {' or '.join(sorted(scope.parents))})"
            for name, scope in sorted(visit.caller.policy.scopes.items())
            if name != SYSTEM and (not parent or scope_of(parent) in scope.parents)
        }
    return visit.page("facts/resource_new.html", scopes=scopes, attributes=ATTRIBUTES, links=LINKS, entry={})


@router.post("/new")
@failing_to(_NEW, new_page)
async def make_resource(visit: Admitted) -> Response:
    _require_writer(visit)
    scope = visit.form.required("scope").strip()
    name = f"{scope}:{visit.form.required('id').strip().removeprefix(f'{scope}:')}"
    if await resource_facts.is_registered(visit.runtime, visit.caller, name):
        raise Conflict(f"{name} is registered already", code="name_taken")
    edit = edits.putting(resources={name: _fields(visit, {})})
    return await review(visit, f"Make {name}", edit, new_page, _showing(visit, name, "saved"))


@router.get("/edit")
async def edit_page(visit: Admitted) -> Response:
    _require_writer(visit)
    resource = await resource_facts.get(visit.runtime, visit.caller, visit.query.required("name"))
    return await off_loop(
        visit.page,
        "facts/resource_edit.html",
        resource=resource,
        entry=resource.entry,
        etag=preconditions.etag(resource.entry),
        attributes=ATTRIBUTES,
        links=LINKS,
    )


@router.post("/edit")
@failing_to(_EDIT, edit_page)
async def change_resource(visit: Admitted) -> Response:
    _require_writer(visit)
    resource = await resource_facts.get(visit.runtime, visit.caller, visit.query.required("name"))
    preconditions.require_match(visit.form["etag"], resource.entry)
    name, fields, note = resource.name, _fields(visit, resource.entry), None
    if "parent" in fields:
        note = f"It moves to {fields['parent'] or SYSTEM}, with all that is inside it. The roles held above it change."
    edit = edits.putting(resources={name: fields})
    return await review(visit, f"Change {name}", edit, edit_page, _showing(visit, name, "saved"), note)


@router.post("/delete")
@failing_to(_EDIT, edit_page)
async def delete_resource(visit: Admitted) -> Response:
    _require_writer(visit)
    resource = await resource_facts.get(visit.runtime, visit.caller, visit.query.required("name"))
    visit.page_path, edit = _EDIT, edits.removing("resources", (resource.name,))
    edit.insists, edit.detaches = "subtree" in visit.form, "detach" in visit.form
    if resource.children and not edit.insists:
        raise Conflict(
            "other resources lie inside it; move them first, or tick the box to delete them too", code="in_use"
        )
    note = "The grants, memberships and custom roles that name a deleted resource go with it. They are listed below."
    return await review(
        visit, f"Delete {resource.name}", edit, edit_page, visit.redirect("/resources", done="deleted"), note
    )
