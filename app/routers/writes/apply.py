"""Applying a whole document."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from app.long_work import off_loop
from app.policy.compiler.compiled import AUDITOR
from app.policy.diff.report import AccessDiff
from app.policy.document import loader
from app.policy.edits.changes import Edit, shown_kind
from app.routers.dependencies import Service, SignedIn
from app.routers.document_bodies import EXAMPLE, FileName, charset_of, described
from app.routers.problems import documented
from app.routers.schemas import DetachGrants, Revive, Written
from app.services.writes import document_rights, edits, mistyped_deletes, previews

router = APIRouter(tags=["Documents"], responses=documented(401, 403, 422, 503))

_ENTRIES_LISTED = 1000
_RESTORE = "For an export: let a read-only anonymous keep its roles, and the policy and its entries be of any size."


class ChangedEntry(BaseModel):
    kind: str
    key: list[str]
    change: Literal["added", "changed", "removed"]
    before: Any = None
    after: Any = None


class Applied(Written):
    dry_run: bool
    changes: dict[str, dict[Literal["added", "changed", "removed"], int]] = Field(
        description="For each kind of entry, how many changed. Empty if the store already matched."
    )
    entries: list[ChangedEntry] | None = Field(None, description="In an auditor's dry run: the first 1,000 changes.")
    entries_cut_short: bool | None = None
    diff: AccessDiff | None = Field(None, description="In an auditor's dry run: who would gain or lose what, where.")


@router.post(
    "/apply", openapi_extra=described(EXAMPLE), responses=documented(409, 413), response_model_exclude_none=True
)
async def apply(
    request: Request,
    caller: SignedIn,
    runtime: Service,
    dry_run: Annotated[bool, Query(description="Change nothing, but say what would change, and for whom.")] = False,
    prune: Annotated[bool, Query(description="Also remove the policy entries that the document doesn't name.")] = False,
    restore: Annotated[bool, Query(description=_RESTORE)] = False,
    revision: Annotated[int | None, Query(ge=0, description="Refuse unless the store is at this revision.")] = None,
    revive: Revive = False,
    detach: DetachGrants = False,
    file: FileName = None,
) -> Applied:
    """Apply a document as one transaction. What it doesn't mention stays, and its tests are ignored.

    Needs `grantline.sync`, but for a short one of only `grants`, `memberships` and `remove`: that needs the rights
    that its changes would need one at a time.
    """
    body, limited = await request.body(), not document_rights.sends_any(caller, dry_run=dry_run)
    if limited:
        document_rights.require_modest(len(body), with_options=prune or restore)
    any_size = restore and caller.admin
    source = await off_loop(loader.load_one, body, file, charset_of(request), any_size=any_size)
    edit = Edit(source, prune=prune, revives=revive, detaches=detach, any_size=any_size)
    if limited:
        document_rights.require_open(caller, edit.source.document)
    await mistyped_deletes.refuse_near_removals(runtime, caller, edit.source, dry_run=dry_run)
    act = edits.commit if not dry_run else previews.preview if caller.acts_as(AUDITOR) else edits.dry_run
    edited = await act(runtime, caller, edit, restore=restore, revision=revision)
    return await off_loop(_applied, edited, dry_run=dry_run)


def _applied(edited: edits.Edited, *, dry_run: bool) -> Applied:
    answer: dict[str, Any] = {"revision": edited.revision, "dry_run": dry_run, "changes": edited.counts()}
    if isinstance(edited, previews.Preview):
        entries = [
            change._asdict() | {"kind": shown_kind(change.kind), "change": change.verb}
            for change in edited.changes[:_ENTRIES_LISTED]
        ]
        answer |= {"entries": entries, "entries_cut_short": len(entries) < len(edited.changes), "diff": edited.diff}
    return Applied.model_validate(answer)
