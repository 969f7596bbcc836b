"""Whole documents, in and out."""

import asyncio
import json
from email.message import Message
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field

from app.errors import Fault, InvalidDocument
from app.policy import loader, syntax
from app.policy.changes import Edit
from app.policy.compiled import AUDITOR, SYNC
from app.policy.diff.report import AccessDiff
from app.policy.loader import Source
from app.policy.names import PlainName
from app.policy.results import Results
from app.routers.access import Auditor, Service, holding
from app.routers.problems import documented
from app.routers.shapes import Written
from app.services import editing, exporting, live_tests, previews
from app.services.callers import Caller

router = APIRouter(tags=["Documents"], responses=documented(401, 403, 422, 503))

_YAML = "application/yaml"
_EXAMPLE: dict[str, Any] = {
    "scopes": {"note": {"reads": ["read"], "writes": ["edit"]}},
    "roles": {"note_reader": {"permissions": ["note.read"]}},
    "users": {"ann": {"full_name": "Ann Lee"}},
    "resources": {"note:welcome": {}},
    "grants": [{"subject": "user:ann", "role": "note_reader", "resource": "note:welcome"}],
}
_DOCUMENT = {"$ref": "#/components/schemas/Document"}
_TEST = {"subject": "user:ann", "action": "read", "resource": "note:welcome", "expect": "allow"}
_ENTRIES_LISTED = 1000


def _body(example: dict[str, Any]) -> dict[str, Any]:
    content = {
        _YAML: {"schema": {"type": "string"}, "example": syntax.write_yaml(example)},
        "application/json": {"schema": _DOCUMENT, "example": example},
    }
    return {"requestBody": {"required": True, "content": content}}


DOCUMENT_BODY = _body(_EXAMPLE)

FileName = Annotated[PlainName | None, Query(description="The name by which faults refer to the document.")]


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


class Tested(Results):
    revision: int


def _charset(request: Request) -> str | None:
    """A body is read as YAML or JSON whatever its Content-Type says, but for this."""
    header = Message()
    header["Content-Type"] = request.headers.get("Content-Type", "")
    return header.get_content_charset()


async def read_document(request: Request, file: str | None) -> Source:
    return await asyncio.to_thread(loader.load_one, await request.body(), file, _charset(request))


@router.post("/apply", openapi_extra=DOCUMENT_BODY, responses=documented(409, 413), response_model_exclude_none=True)
async def apply(
    request: Request,
    caller: Annotated[Caller, Depends(holding(SYNC, AUDITOR))],
    runtime: Service,
    dry_run: Annotated[bool, Query(description="Change nothing, but say what would change, and for whom.")] = False,
    prune: Annotated[bool, Query(description="Also remove the policy entries that the document doesn't name.")] = False,
    restore: Annotated[bool, Query(description="For an export: let a read-only anonymous keep its roles.")] = False,
    revision: Annotated[int | None, Query(ge=0, description="Refuse unless the store is at this revision.")] = None,
    file: FileName = None,
) -> Applied:
    """Apply a document as one transaction. What it doesn't mention stays, and its tests are ignored."""
    if not dry_run:
        caller.require(SYNC)
    edit = Edit(await read_document(request, file), prune=prune)
    act = editing.commit if not dry_run else previews.preview if caller.acts_as(AUDITOR) else editing.dry_run
    edited = await act(runtime, caller, edit, restore=restore, revision=revision)
    answer: dict[str, Any] = {"revision": edited.revision, "dry_run": dry_run, "changes": edited.counts()}
    if isinstance(edited, previews.Preview):
        entries = [change._asdict() | {"change": change.verb} for change in edited.changes[:_ENTRIES_LISTED]]
        answer |= {"entries": entries, "entries_cut_short": len(entries) < len(edited.changes), "diff": edited.diff}
    return Applied.model_validate(answer)


@router.post("/test", openapi_extra=_body(_EXAMPLE | {"tests": [_TEST]}), responses=documented(409, 413))
async def run_tests(request: Request, caller: Auditor, runtime: Service, file: FileName = None) -> Tested:
    """Run each document's tests against the store, with its own policy and facts laid over it. Nothing is written."""
    sources = await asyncio.to_thread(loader.load, await request.body(), file, _charset(request))
    if not sources:
        raise InvalidDocument([Fault((), "the document is empty", file)])
    results, revision = await live_tests.run(runtime, caller, sources)
    return Tested(**dict(results), revision=revision)


@router.get(
    "/export",
    response_class=Response,
    responses={200: {"content": {"application/json": {"schema": _DOCUMENT}, _YAML: {"schema": {"type": "string"}}}}},
)
async def export(
    request: Request,
    _: Auditor,
    runtime: Service,
    form: Annotated[Literal["json", "yaml"] | None, Query(alias="format", description="Default: by Accept.")] = None,
) -> Response:
    """The policy and the facts as one document, with no secret. The header `Grantline-Revision` gives the revision."""
    document, revision = await exporting.export(runtime)
    headers = {"Grantline-Revision": str(revision)}
    accept = request.headers.get("Accept", "")
    if form == "yaml" or (form is None and "yaml" in accept and "json" not in accept):
        return Response(await asyncio.to_thread(syntax.write_yaml, document), headers=headers, media_type=_YAML)
    return Response(json.dumps(document, ensure_ascii=False), headers=headers, media_type="application/json")
