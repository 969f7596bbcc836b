"""An edit shows its access diff first, and is saved only at the revision at which that was worked out."""

from fastapi import Response

from app.console.forms import Handler
from app.console.visit import Visit
from app.errors import Conflict, InvalidRequest
from app.long_work import off_loop
from app.policy.edits.changes import Edit
from app.services import preconditions
from app.services.reads import entry_reads
from app.services.writes import edits, previews

_OWN_FIELDS = ("csrf", "step", "revision")


async def require_as_opened(visit: Visit, kind: str, name: str) -> None:
    """That the entry is still what the form was filled from or, for a new one, that its name is free."""
    stored = (await entry_reads.current_policy(visit.runtime, visit.caller)).entries[kind].get(name)
    if "etag" in visit.form:
        preconditions.require_match(visit.form["etag"], stored)
    elif stored is not None:
        raise Conflict(f"the name {name!r} is taken", code="name_taken")


async def review(visit: Visit, heading: str, edit: Edit, form_page: Handler, done: Response) -> Response:
    """The review page posts the same fields back, with the `step` that was chosen there."""
    runtime, caller, form = visit.runtime, visit.caller, visit.form
    if form["step"] == "edit":
        return await form_page(visit)
    if form["step"] == "save":
        if not (form["revision"].isdecimal() and len(form["revision"]) < 19):
            raise InvalidRequest("revision: must be the one that the review gave")
        try:
            await edits.commit(runtime, caller, edit, revision=int(form["revision"]))
        except Conflict as conflict:
            if conflict.code != "revision_moved":
                raise
            visit.error = conflict
        else:
            return done
    preview = await previews.preview(runtime, caller, edit)
    fields = [(name, value) for name, value in form.pairs if name not in _OWN_FIELDS]
    return await off_loop(visit.page, "writes/review.html", heading=heading, preview=preview, fields=fields)
