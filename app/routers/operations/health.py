"""For load balancers, orchestrators and monitoring."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse
from pydantic import BaseModel

from app.errors import Unavailable
from app.routers.dependencies import Auditor, Service
from app.routers.problems import documented
from app.services.operations.metrics import MEDIA_TYPE

router = APIRouter(tags=["Health"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz")
async def healthz() -> Health:
    """The process is alive."""
    return Health()


@router.get("/readyz", responses=documented(503))
async def readyz(runtime: Service) -> Health:
    """The store answers, so decisions can be made, and the process has not been told to stop."""
    if runtime.draining:
        raise Unavailable("this process is stopping", code="draining")
    await runtime.store.cache.confirm()
    return Health()


@router.get("/metrics", response_class=PlainTextResponse, responses=documented(401, 403, 503))
async def metrics(_: Auditor, request: Request) -> Response:
    """Prometheus metrics, added up over all workers."""
    return Response(request.state.metrics.exposition(), media_type=MEDIA_TYPE)


@router.get("/console", include_in_schema=False)
@router.get("/", include_in_schema=False)
async def front_page() -> RedirectResponse:
    return RedirectResponse("console/")
