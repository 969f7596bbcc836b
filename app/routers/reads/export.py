"""The whole store as one document."""

from fastapi import APIRouter, Request, Response

from app import json_slices
from app.long_work import off_loop
from app.policy.document.yaml_writer import write_yaml
from app.routers.dependencies import Auditor, Service
from app.routers.document_bodies import SCHEMA, YAML, ExportFormat, wants_yaml
from app.routers.problems import documented
from app.services.reads import exports

router = APIRouter(tags=["Documents"], responses=documented(401, 403, 422, 503))


@router.get(
    "/export",
    response_class=Response,
    responses={200: {"content": {"application/json": {"schema": SCHEMA}, YAML: {"schema": {"type": "string"}}}}},
)
async def export(
    request: Request,
    caller: Auditor,
    runtime: Service,
    form: ExportFormat = None,
) -> Response:
    """The policy and the facts as one document, with no secret. The header `Grantline-Revision` gives the revision."""
    document, revision = await exports.export(runtime, caller)
    headers = {"Grantline-Revision": str(revision)}
    if wants_yaml(request, form):
        return Response(await off_loop(write_yaml, document), headers=headers, media_type=YAML)
    return Response(await off_loop(json_slices.dumps, document), headers=headers, media_type="application/json")
