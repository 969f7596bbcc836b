"""The route behind the client's pytest fixtures."""

from fastapi import APIRouter

from app.routers.dependencies import Admin, Service
from app.services.testing import clean_worlds

router = APIRouter()


# Out of the OpenAPI document, so that no generated client of a real service offers it.
@router.post("/test/reset", include_in_schema=False)
async def reset_store(caller: Admin, runtime: Service) -> dict[str, int]:
    """Empty a store that was marked for tests."""
    await clean_worlds.reset(runtime, caller)
    return {"revision": 0}
