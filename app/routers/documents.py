"""Whole documents, in and out."""

import asyncio
import json
from email.message import Message
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import Field

from app.policy import loader, syntax
from app.policy.changes import Edit
from app.policy.compiled import AUDITOR, SYNC
from app.policy.loader import Source
from app.policy.names import PlainName
from app.routers.access import Auditor, Service, holding
from app.routers.problems import documented
from app.routers.shapes import Written
from app.services import editing, exporting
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
DOCUMENT_BODY = {
    "requestBody": {
        "required": True,
        "content": {
            _YAML: {"schema": {"type": "string"}, "example": syntax.write_yaml(_EXAMPLE)},
            "application/json": {"schema": _DOCUMENT, "example": _EXAMPLE},
        },
    }
}

FileName = Annotated[PlainName | None, Query(description="The name by which faults refer to the document.")]


class Applied(Written):
    dry_run: bool
    changes: dict[str, dict[Literal["added", "changed", "removed"], int]] = Field(
        description="For each kind of entry, how many changed. Empty if the store already matched."
    )


async def read_document(request: Request, file: str | None) -> Source:
    """The body as YAML or JSON, whatever its Content-Type says but for the charset."""
    header = Message()
    header["Content-Type"] = request.headers.get("Content-Type", "")
    return await asyncio.to_thread(loader.load_one, await request.body(), file, header.get_content_charset())


@router.post("/apply", openapi_extra=DOCUMENT_BODY, responses=documented(409, 413))
async def apply(
    request: Request,
    caller: Annotated[Caller, Depends(holding(SYNC, AUDITOR))],
    runtime: Service,
    dry_run: Annotated[bool, Query(description="Check and count the changes, but make none.")] = False,
    prune: Annotated[bool, Query(description="Also remove the policy entries that the document doesn't name.")] = False,
    restore: Annotated[bool, Query(description="For an export: let a read-only anonymous keep its roles.")] = False,
    file: FileName = None,
) -> Applied:
    """Apply a document as one transaction. What it doesn't mention stays, and its tests are ignored."""
    if not dry_run:
        caller.require(SYNC)
    edit = Edit(await read_document(request, file), prune=prune)
    edited = await (editing.rehearse if dry_run else editing.commit)(runtime, caller, edit, restore=restore)
    return Applied.model_validate({"revision": edited.revision, "dry_run": dry_run, "changes": edited.counts()})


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
