"""Views that are worked out from the policy and the facts."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import PlainTextResponse

from app.long_work import off_loop
from app.policy.compiler.overviews import RoleGraph, RoleMatrix
from app.policy.engine.schemes import InForce
from app.policy.names import SYSTEM, Id, ResourceName
from app.routers.dependencies import Auditor, Service, SignedIn
from app.routers.large_answers import large_json
from app.routers.problems import documented
from app.services.reads import entry_reads, holdings

router = APIRouter(tags=["Overviews"], responses=documented(401, 403, 422, 503))

_OR_TEXT: dict[int | str, dict[str, Any]] = {200: {"content": {"text/plain": {"schema": {"type": "string"}}}}}


@router.get("/role-matrix", response_model=RoleMatrix, responses=_OR_TEXT)
async def role_matrix(
    caller: Auditor,
    runtime: Service,
    form: Annotated[Literal["json", "text"], Query(alias="format")] = "json",
    every_role: Annotated[bool, Query(alias="all", description="A row for every role, not only Lino's rows.")] = False,
) -> Any:
    """Which user type holds which role, as JSON or as a text table."""
    matrix = await entry_reads.role_matrix(runtime, caller, every_role=every_role)
    return PlainTextResponse(await off_loop(matrix.as_text)) if form == "text" else await large_json(matrix)


@router.get("/role-graph", response_model=RoleGraph, responses=_OR_TEXT)
async def role_graph(
    caller: Auditor, runtime: Service, form: Annotated[Literal["json", "mermaid"], Query(alias="format")] = "json"
) -> Any:
    """Which role inherits which, as JSON or as a Mermaid diagram."""
    graph = await entry_reads.role_graph(runtime, caller)
    return PlainTextResponse(await off_loop(graph.as_mermaid)) if form == "mermaid" else await large_json(graph)


@router.get("/schemes-in-force", responses=documented(404))
async def schemes_in_force(caller: Auditor, runtime: Service, resource: ResourceName = SYSTEM) -> InForce:
    """The schemes that reach a resource, the role that each slot gives there, and where each comes from."""
    return await entry_reads.schemes_in_force(runtime, caller, resource)


@router.get("/users/{id:segment}/access", response_model=holdings.Access, responses=documented(404))
async def user_access(
    user_id: Annotated[Id, Path(alias="id", examples=["admin"])], caller: SignedIn, runtime: Service
) -> Response:
    """All that a user holds, and why. For the user, auditors and user managers."""
    return await large_json(await holdings.access_of(runtime, caller, user_id))
