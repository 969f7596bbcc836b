"""Schemes: which role each slot gives, and what is withheld from it."""

from typing import Any

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.fields import PAGE
from app.console.forms import failing_to
from app.console.writes.review import require_as_opened, review
from app.errors import InvalidRequest
from app.long_work import off_loop
from app.policy.document.models import several
from app.policy.edits import scheme_copies
from app.services import preconditions
from app.services.reads import entry_reads
from app.services.writes import edits

router = APIRouter(prefix="/roles/schemes")

_SCHEME = "/roles/schemes/scheme"
_COLUMNS = ("slot_scope", "slot", "role", "withholds")


@router.get("")
async def schemes_page(visit: Admitted) -> Response:
    found = await entry_reads.list_entries(visit.runtime, visit.caller, "schemes", PAGE, visit.query["cursor"])
    return visit.page("writes/schemes.html", found=found)


@router.get("/scheme")
async def scheme_page(visit: Admitted) -> Response:
    """With no name, the form for a new one. It has a row for each slot that any scheme knows, and one for another."""
    visit.caller.require()
    policy, name = await entry_reads.current_policy(visit.runtime, visit.caller), visit.query["name"]
    entry = (await entry_reads.get_entry(visit.runtime, visit.caller, "schemes", name)).entry if name else {}
    known = sorted({key for scheme in policy.schemes.values() for key in (*scheme.roles, *scheme.withholds)})
    roles, withholds = entry.get("roles", {}), entry.get("withholds", {})
    rows: list[tuple[str, ...]] = [
        (scope, slot, roles.get(scope, {}).get(slot, ""), " ".join(withholds.get(scope, {}).get(slot, ())))
        for scope, slot in known
    ]
    typed = visit.posted_to(_SCHEME)
    return await off_loop(
        visit.page,
        "writes/scheme.html",
        policy=policy,
        name=name,
        entry=entry,
        etag=preconditions.etag(policy.entries["schemes"].get(name)),
        scopes=several(entry.get("scope", [])),
        rows=list(zip(*map(typed.all, _COLUMNS), strict=False)) if typed else [*rows, ("", "", "", "")],
    )


@router.post("/scheme")
@failing_to(_SCHEME, scheme_page)
async def edit_scheme(visit: Admitted) -> Response:
    form = visit.form
    name = visit.query["name"] or form.required("name").strip()
    await require_as_opened(visit, "schemes", name)
    stored, scopes = visit.caller.policy.entries["schemes"].get(name, {}).get("scope"), form.all("scope")
    entry: dict[str, Any] = {field: form.text(field) for field in ("display_name", "description")}
    entry |= {"scope": stored if set(scopes) == set(several(stored or [])) else scopes or None}
    for scope, slot, role, withheld in zip(*map(form.all, _COLUMNS), strict=False):
        for field, value in (("roles", role), ("withholds", withheld.replace(",", " ").split())):
            if value and not (scope and slot):
                raise InvalidRequest("a new slot needs a scope and a name")
            if value:
                entry.setdefault(field, {}).setdefault(scope, {})[slot] = value
    done = visit.redirect("/roles/schemes", done="saved")
    return await review(visit, f"Save the scheme {name}", edits.putting(schemes={name: entry}), scheme_page, done)


@router.post("/delete")
@failing_to(_SCHEME, scheme_page)
async def delete_scheme(visit: Admitted) -> Response:
    name, policy = visit.query.required("name"), await entry_reads.current_policy(visit.runtime, visit.caller)
    edit = edits.removing("schemes", (name,))
    edit.removals += [("roles", (role,)) for role in await off_loop(scheme_copies.roles_going_with, policy, name)]
    done = visit.redirect("/roles/schemes", done="deleted")
    return await review(visit, f"Delete the scheme {name}", edit, scheme_page, done)
