"""The routes of the governed databases. The services say who may call."""

from fastapi import APIRouter

from app.routers.databases import audit, objects, privilege_files, privileges, registry, roles
from app.routers.problems import documented

router = APIRouter(responses=documented(401, 403, 422, 503))
for _module in (registry, roles, objects, privileges, privilege_files, audit):
    router.include_router(_module.router)
