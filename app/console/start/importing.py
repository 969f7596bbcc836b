"""An uploaded document, OpenFGA store or Mattermost export becomes text in the editor. Nothing is saved here."""

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.document_forms import DocumentForm
from app.console.start import editor
from app.console.start.faults import shown_faults
from app.console.visit import Visit
from app.errors import GrantlineError, InvalidRequest
from app.importers import uploads
from app.importers.report import Report
from app.importers.user_prefix import require_valid_prefix
from app.long_work import off_loop
from app.policy.compiler.compiled import AUDITOR
from app.policy.document.encoding import decode
from app.services.reads import exports

router = APIRouter(prefix="/policy/import")


@router.get("")
async def import_page(visit: Admitted) -> Response:
    visit.caller.require(AUDITOR)
    return visit.page("start/import.html", faults=shown_faults(visit.error) if visit.error else [])


async def _text_of(visit: Visit, report: Report) -> str:
    form = visit.form
    file, named, tuples = (
        [(each.name, each.content) for each in form.files(field)] if isinstance(form, DocumentForm) else []
        for field in ("file", "named", "tuples")
    )
    if len(file) != 1:
        raise InvalidRequest("Choose one file.")
    if (named or tuples) and form["kind"] != "openfga":
        raise InvalidRequest("Only an import from OpenFGA takes more than one file.")
    options = uploads.ImportOptions(form.text("encoding"), form["user_prefix"].strip(), "replace" in form)
    if form["kind"] not in ("openfga", "mattermost"):
        if options.user_prefix:
            raise InvalidRequest("A document names its own users, so leave --user-prefix empty.")
        name, content = file[0]
        return await off_loop(decode, content, name, options.encoding)
    require_valid_prefix(options.user_prefix)
    stored, _ = await exports.export(visit.runtime, visit.caller)
    if form["kind"] == "openfga":
        return await off_loop(uploads.from_openfga, file[0], named, tuples, stored, options, report)
    return await off_loop(uploads.from_mattermost, file[0], stored, options, report)


@router.post("")
async def upload(visit: Admitted) -> Response:
    _, etag = await editor.present_policy(visit)
    report = Report()
    try:
        text = await _text_of(visit, report)
    except GrantlineError as error:
        visit.error = error
        return await import_page(visit)
    return await editor.check(visit, editor.PolicyDraft(text, etag, notes=list(report.lines())))
