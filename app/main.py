"""The app factory."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline
from pydantic.json_schema import models_json_schema

from app.console import site
from app.policy.document.models import Document
from app.routers import crowded_bodies, databases, docs_page, openapi_defaults, problems, query_strings, swagger
from app.routers.accounts import keys, personal, sign_in, users
from app.routers.accounts.oauth_errors import TOKEN_PATH
from app.routers.decisions import checks, filters, lookups
from app.routers.decisions.authzen import routes as authzen
from app.routers.gateway import methods
from app.routers.gateway.bodies import Bodies
from app.routers.gateway.cors import CorsGateway
from app.routers.gateway.gateway import Gateway
from app.routers.gateway.path_rules import DOCS_ASSETS
from app.routers.gateway.public_url import prefix_of
from app.routers.gateway.traced_gateway import TracedGateway, traced_if_asked
from app.routers.operations import health
from app.routers.prepared_routes import PreparedRoutes
from app.routers.reads import changes, export, overviews
from app.routers.testing import reset, run_tests
from app.routers.writes import apply, custom_roles, facts, grants, policy
from app.services.databases import recording
from app.services.operations import retention
from app.services.operations.metrics import Metrics
from app.services.runtime import running
from app.settings import Settings

_ROUTERS = (
    checks,
    lookups,
    filters,
    authzen,
    apply,
    run_tests,
    reset,
    export,
    policy,
    facts,
    custom_roles,
    grants,
    overviews,
    changes,
    sign_in,
    users,
    keys,
    personal,
    databases,
)

_DESCRIPTION = """
Answers "may this subject do this here?" from your application's policy and from the live privileges of PostgreSQL.

Press **Authorize** and sign in (the first user is `admin`), leaving the client's id and secret empty, or paste
an API key. Then try `POST /authorize`. The examples are for `grantline demo`, which prints its admin's password.
"""


def create_app(settings: Settings | None = None, metrics_folder: Path | None = None) -> Gateway | TracedGateway:
    """The service, on a store that `grantline serve` has prepared. Its workers share a `metrics_folder`."""
    chosen = settings or Settings.from_environment()
    bodies = Bodies(chosen.max_requests, chosen.body_seconds)

    @asynccontextmanager
    async def lifespan(_: object) -> AsyncIterator[dict[str, Any]]:
        async with running(chosen) as runtime:
            metrics = Metrics(runtime, metrics_folder)
            chores = (
                bodies.time_out_senders(),
                metrics.keep_sharing(),
                metrics.scrapers.keep_cached(),
                metrics.keep_timing_the_loop(),
                retention.keep_pruning(runtime),
                recording.keep_settling(runtime),
            )
            tasks = [asyncio.create_task(chore) for chore in chores]
            if provider := runtime.bearers.provider:
                tasks.append(asyncio.create_task(provider.keys.keep_fresh()))
            try:
                yield {"runtime": runtime, "metrics": metrics}
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)

    api = _routes(chosen.self_registration, prefix_of(chosen.public_url))
    gateway = api, lifespan, bodies, site.refusal_page, chosen.public_url
    return traced_if_asked(
        CorsGateway(*gateway, origins=chosen.cors_origins) if chosen.cors_origins else Gateway(*gateway)
    )


@cache
def _routes(self_registration: bool, prefix: str) -> FastAPI:
    """Slow to build, and free of state: a route gets its runtime from the request."""
    api = FastAPIOffline(
        title="Grantline",
        version=version("grantline"),
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        static_url=DOCS_ASSETS,
        generate_unique_id_function=lambda route: route.name,
    )
    problems.install(api)
    screens = [Depends(query_strings.refuse_strays), Depends(crowded_bodies.screen_request)]
    methods.install(api)
    for module in _ROUTERS:
        api.include_router(module.router, dependencies=screens)
    if self_registration:
        api.include_router(sign_in.registration, dependencies=screens)
    # Probes and browsers add parameters of their own.
    api.include_router(health.router)
    api.include_router(swagger.router)
    api.include_router(authzen.discovery)
    api.mount(site.ROOT, site.Console())
    api.add_middleware(PreparedRoutes, api)
    _complete_description(api, prefix)
    return api


def _complete_description(api: FastAPI, prefix: str) -> None:
    """Adds to the OpenAPI document what FastAPI cannot know."""
    generate = api.openapi

    def openapi() -> dict[str, Any]:
        if api.openapi_schema is not None:
            return api.openapi_schema
        described = generate()
        if prefix:  # Resolved against the server `/authz`, the relative `auth/token` would lose the prefix.
            described["components"]["securitySchemes"]["Password"]["flows"]["password"]["tokenUrl"] = (
                prefix + TOKEN_PATH
            )
        # Routes refer to these two by name alone.
        _, extra = models_json_schema(
            [(Document, "validation"), (problems.Problem, "serialization")], ref_template="#/components/schemas/{model}"
        )
        described["components"]["schemas"] = extra["$defs"] | described["components"]["schemas"]
        openapi_defaults.respell(described)
        docs_page.complete(described)
        return described

    api.openapi = openapi  # type: ignore[method-assign]
