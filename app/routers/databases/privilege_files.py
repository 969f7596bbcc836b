"""A governed database's roles and privileges as one file."""

from typing import Any

from fastapi import APIRouter, Request, Response

from app import json_slices
from app.long_work import off_loop
from app.pg.privilege_file.writing import write_file
from app.routers.databases.parameters import DATABASE, DatabaseName, DryRun
from app.routers.dependencies import Service, SignedIn
from app.routers.document_bodies import YAML, ExportFormat, FileName, charset_of, wants_yaml
from app.routers.large_answers import large_json
from app.routers.problems import documented
from app.services.databases import privilege_files
from app.services.databases.privilege_files import FileOutcome

router = APIRouter(tags=["PostgreSQL privileges"], responses=documented(404, 409))

_EXAMPLE = {"privileges": {"clerk": [{"object": "public", "tier": "viewer"}]}}
_CONTENT: dict[str, Any] = {
    YAML: {"schema": {"type": "string"}, "example": write_file(_EXAMPLE)},
    "application/json": {
        "schema": {"type": "object", "description": "A privilege file. `grantline pg schema` prints its JSON Schema."},
        "example": _EXAMPLE,
    },
}


@router.get(DATABASE + "/export", response_class=Response, responses={200: {"content": _CONTENT}})
async def export_privilege_file(
    request: Request,
    name: DatabaseName,
    caller: SignedIn,
    runtime: Service,
    form: ExportFormat = None,
) -> Response:
    """The database's roles, owners and privileges as one file, with no password."""
    file = await privilege_files.export(runtime, caller, name)
    if wants_yaml(request, form):
        return Response(await off_loop(write_file, file), media_type=YAML)
    return Response(await off_loop(json_slices.dumps, file), media_type="application/json")


@router.post(
    DATABASE + "/apply",
    response_model=FileOutcome,
    openapi_extra={"requestBody": {"required": True, "content": _CONTENT}},
    responses=documented(413),
)
async def apply_privilege_file(
    request: Request,
    name: DatabaseName,
    caller: SignedIn,
    runtime: Service,
    dry_run: DryRun = False,
    file: FileName = None,
) -> Response:
    """Give the roles that a privilege file names exactly its privileges, in one transaction."""
    body, encoding = await request.body(), charset_of(request)
    return await large_json(vars(await privilege_files.apply(runtime, caller, name, body, file, encoding, dry_run)))
