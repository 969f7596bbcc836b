"""What HTTP expects of every path: HEAD where there is GET, and all of its methods in a 405's `Allow`."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.routing import iter_route_contexts
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from app.routers.paths import own_path


async def head_as_get(api: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """The server leaves out the body, as its own scope still says HEAD."""
    as_get = {**scope, "method": "GET"}
    try:
        await api(as_get, receive, send)
    finally:
        scope["route"] = as_get.get("route")  # For the request's count.


def install(api: FastAPI) -> None:
    """The router would list only the methods of the first route that has the path."""
    answer: Any = api.exception_handlers[HTTPException]

    async def not_allowed(request: Request, _: Exception) -> Response:
        path = own_path(request.scope)
        routes = (route for route in iter_route_contexts(api.routes) if route.methods and route.path_regex.match(path))
        # A static file has no route.
        methods = {method for route in routes for method in route.methods or ()} or {"GET"}
        allowed = sorted(methods | {"HEAD"} if "GET" in methods else methods)
        response: Response = await answer(request, HTTPException(405, headers={"Allow": ", ".join(allowed)}))
        return response

    api.add_exception_handler(405, not_allowed)
