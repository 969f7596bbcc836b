"""For load balancers and orchestrators."""

from typing import Literal

from fastapi import APIRouter
from fastapi.responses import RedirectResponse
from pydantic import BaseModel

from app.routers.access import Service
from app.routers.problems import documented

router = APIRouter(tags=["Health"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz")
async def healthz() -> Health:
    """The process is alive."""
    return Health()


@router.get("/readyz", responses=documented(503))
async def readyz(runtime: Service) -> Health:
    """The store answers, so decisions can be made."""
    await runtime.store.cache.confirm()
    return Health()


@router.get("/", include_in_schema=False)
async def front_page() -> RedirectResponse:
    return RedirectResponse("docs")
