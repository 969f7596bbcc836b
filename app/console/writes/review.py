"""An edit shows its access diff first, and is saved only at the revision at which that was worked out."""

from fastapi import Response

from app.console.forms import Handler
from app.console.visit import Visit
from app.errors import Conflict, InvalidRequest
from app.long_work import off_loop
from app.policy.compiler.compiled import AUDITOR
from app.policy.edits.changes import Edit
from app.services.access import abilities
from app.services.writes import edits, previews

_OWN_FIELDS = ("csrf", "step", "revision")


def reviewed_revision(visit: Visit) -> int:
    revision = visit.form["revision"]
    if not (revision.isdecimal() and len(revision) < 19):
        raise InvalidRequest("revision: must be the one that the review gave")
    return int(revision)


async def review(
    visit: Visit, heading: str, edit: Edit, form_page: Handler, done: Response, note: str | None = None
) -> Response:
    """The review page posts the same fields back, with the `step` that was chosen there."""
    runtime, caller, form = visit.runtime, visit.caller, visit.form
    if form["step"] == "edit":
        return await form_page(visit)
    if form["step"] == "save":
        try:
            await edits.commit(runtime, caller, edit, revision=reviewed_revision(visit))
        except Conflict as conflict:
            if conflict.code != "revision_moved":
                raise
            visit.error = conflict
        else:
            return done
    diff, may_save = None, True
    if caller.acts_as(AUDITOR):
        preview = await previews.preview(runtime, caller, edit)
        planned, diff = edits.Edited(preview.revision, preview.changes), preview.diff
        may_save = caller.admin or all(await abilities.may_make(runtime, caller, planned.changes))
    else:
        # The diff tells what people hold anywhere, so the others see only the edit, and only if they may make it.
        planned = await edits.dry_run(runtime, caller, edit)
    fields = [(name, value) for name, value in form.pairs if name not in _OWN_FIELDS]
    return await off_loop(
        visit.page,
        "writes/review.html",
        heading=heading,
        planned=planned,
        diff=diff,
        may_save=may_save,
        note=note,
        fields=fields,
    )
