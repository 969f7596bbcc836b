"""The policy as text: checked, tested, reviewed, and saved at the revision that was shown."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.document_forms import DOCUMENT_FIELD
from app.console.start.faults import shown_faults
from app.console.visit import Visit
from app.console.writes.review import reviewed_revision
from app.errors import Conflict, GrantlineError
from app.long_work import off_loop
from app.policy.document import loader
from app.policy.document.models import POLICY_SECTIONS, VERSION, PolicyEntries
from app.policy.document.yaml_writer import write_yaml
from app.policy.edits.changes import Change, Edit, shown_kind
from app.policy.testing.results import Results
from app.services import preconditions
from app.services.reads import entry_reads
from app.services.testing import live_tests
from app.services.writes import edits, mistyped_deletes, previews

router = APIRouter(prefix="/policy")

_CHANGES_LISTED = 100
_VERBS_IN_ORDER = ("removed", "changed", "added")


@dataclass
class PolicyDraft:
    text: str
    opened: str
    """The ETag of the policy when the text was begun."""
    is_whole: bool = False
    """The policy's entries that the text lacks are deleted."""
    notes: Sequence[str] = ()
    """Of the import that made it."""


async def present_policy(visit: Visit) -> tuple[PolicyEntries, str]:
    """Its entries and its ETag."""
    entries = (await entry_reads.current_policy(visit.runtime, visit.caller)).entries
    return entries, await off_loop(preconditions.etag, entries)


async def _editor(visit: Visit, draft: PolicyDraft, tests: Results | None = None, *, sound: bool = False) -> Response:
    visit.page_path = "/policy"
    faults = shown_faults(visit.error) if visit.error else []
    return await off_loop(visit.page, "start/editor.html", draft=draft, faults=faults, tests=tests, sound=sound)


async def _edit_of(visit: Visit, draft: PolicyDraft, *, dry_run: bool) -> Edit:
    source = await off_loop(lambda: loader.load_one(draft.text.encode(errors="surrogatepass")))
    await mistyped_deletes.refuse_near_removals(visit.runtime, visit.caller, source, dry_run=dry_run)
    return Edit(source, prune=draft.is_whole)


async def _tests_of(visit: Visit, edit: Edit) -> Results | None:
    if not edit.source.document.tests:
        return None
    return (await live_tests.run(visit.runtime, visit.caller, [edit.source], prune=edit.prune))[0]


async def check(visit: Visit, draft: PolicyDraft) -> Response:
    try:
        edit = await _edit_of(visit, draft, dry_run=True)
        await edits.dry_run(visit.runtime, visit.caller, edit)
        tests = await _tests_of(visit, edit)
    except GrantlineError as error:
        visit.error = error
        return await _editor(visit, draft)
    return await _editor(visit, draft, tests, sound=True)


def _makes_an_admin(change: Change) -> bool:
    return change.kind == "users" and bool((change.after or {}).get("admin")) and not (change.before or {}).get("admin")


async def _review(visit: Visit, draft: PolicyDraft) -> Response:
    edit = await _edit_of(visit, draft, dry_run=True)
    preview = await previews.preview(visit.runtime, visit.caller, edit)
    tests = await _tests_of(visit, edit)
    _, etag = await present_policy(visit)

    def page() -> Response:
        # What is deleted or changed comes first, so that a long list of additions cannot hide it.
        changes = sorted(preview.changes, key=lambda change: _VERBS_IN_ORDER.index(change.verb))[:_CHANGES_LISTED]
        return visit.page(
            "start/review.html",
            draft=draft,
            preview=preview,
            counts=preview.counts(),
            changes=[change._replace(kind=shown_kind(change.kind)) for change in changes],
            new_admins=[change.key[0] for change in preview.changes if _makes_an_admin(change)],
            tests=tests,
            etag=etag,
        )

    return await off_loop(page)


async def _save(visit: Visit, draft: PolicyDraft) -> Response:
    visit.caller.require()
    revision = reviewed_revision(visit)
    edit = await _edit_of(visit, draft, dry_run=False)
    # A change of the policy after this read moves the revision, and so stops the commit.
    entries, etag = await present_policy(visit)
    try:
        if etag not in (draft.opened, visit.form["overwrite"]):
            raise Conflict("the policy has changed", code="revision_moved")
        await edits.commit(visit.runtime, visit.caller, edit, revision=revision)
    except Conflict as conflict:
        if conflict.code != "revision_moved":
            raise
        visit.error = conflict
        return await _review(visit, draft)
    return visit.redirect("/policy" if any(entries.values()) else "/start", done="saved")


@router.get("")
async def editor_page(visit: Admitted) -> Response:
    entries, etag = await present_policy(visit)
    sections = {section: entries[section] for section in POLICY_SECTIONS if entries[section]}
    text = await off_loop(write_yaml, {"version": VERSION} | sections) if sections else ""
    return await _editor(visit, PolicyDraft(text, etag, is_whole=True))


@router.post("")
async def submit(visit: Admitted) -> Response:
    form = visit.form
    draft = PolicyDraft(form[DOCUMENT_FIELD], form["opened"], "whole" in form)
    try:
        match form["step"]:
            case "download":
                # A browser sends each line break as CRLF.
                content = await off_loop(lambda: draft.text.replace("\r\n", "\n").encode())
                saved_as = {"Content-Disposition": 'attachment; filename="policy.yaml"'}
                return Response(content, headers=saved_as, media_type="application/yaml")
            case "review":
                return await _review(visit, draft)
            case "save":
                return await _save(visit, draft)
            case "check":
                return await check(visit, draft)
    except GrantlineError as error:
        visit.error = error
    return await _editor(visit, draft)
