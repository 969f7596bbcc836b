"""Calls a route for a valid request without FastAPI's routing and dependency solving, which cost more than a write.

For each request FastAPI tries every route in turn, and inspects each dependency and parameter anew. Here that is done
once, from FastAPI's own description of the route. The parameters, dependencies and function are still the route's.
A request with a fault in its input goes on to FastAPI before anything has been called, and so does one for a route
that uses more of FastAPI than `PreparedRoute` knows.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from inspect import iscoroutinefunction
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from fastapi import FastAPI, Request, Response
from fastapi.datastructures import DefaultPlaceholder
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute, RouteContext, iter_route_contexts, serialize_response
from fastapi.security.base import SecurityBase
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from app.errors import GrantlineError, InvalidRequest
from app.long_work import free_after_request, off_loop, runner_for
from app.routers import crowded_bodies
from app.routers.gateway.bodies import replaying
from app.routers.paths import first_segment, own_path

_JSON = "application/json"
_JSON_TYPES = frozenset({_JSON, f"{_JSON}; charset=utf-8", f"{_JSON};charset=utf-8"})
_SERIALIZING = ("include", "exclude", "by_alias", "exclude_unset", "exclude_defaults", "exclude_none")

Arguments = dict[str, Any]


def _in_call_order(dependant: Dependant) -> Iterator[Dependant]:
    for inner in dependant.dependencies:
        yield from _in_call_order(inner)
    yield dependant


def _is_scalar(shape: Any) -> bool:
    origin, inner = get_origin(shape), get_args(shape)
    if origin in (Annotated, Union, UnionType):
        return all(map(_is_scalar, inner[:1] if origin is Annotated else inner))
    return origin is Literal or shape in (str, int, float, bool, datetime, NoneType)


def _is_plain(dependant: Dependant) -> bool:
    """A coroutine that takes only the request, single values, a body and the results of other dependencies."""
    unknown = (
        dependant.cookie_params,
        dependant.response_param_name,
        dependant.background_tasks_param_name,
        dependant.security_scopes_param_name,
        dependant.scope == "lifespan",
        dependant.concurrency,
        not dependant.use_cache,
    )
    fields = dependant.path_params + dependant.query_params + dependant.header_params
    return (
        (iscoroutinefunction(dependant.call) or isinstance(dependant.call, SecurityBase))
        and not any(unknown)
        and all(_is_scalar(field.field_info.annotation) for field in fields)
        and all(field.field_info.validation_alias in (None, field.alias) for field in fields)
        and not any(field.field_info.validate_default for field in fields)
    )


def can_prepare(route: RouteContext) -> bool:
    if not isinstance(route.original_route, APIRoute):
        return False
    dependants, body = list(_in_call_order(route.dependant)), route.body_field
    bodies = [field for dependant in dependants for field in dependant.body_params]
    takes_one_json = body and body.field_info.media_type == _JSON and bodies == route.dependant.body_params == [body]
    answers_json = route.response_field and isinstance(route.response_class, DefaultPlaceholder)
    return bool((takes_one_json or not body) and answers_json and not route.status_code) and all(
        map(_is_plain, dependants)
    )


def _valid(field: Any, value: object) -> Any:
    value, errors = field.validate(value)
    if errors:
        raise InvalidRequest(f"`{field.name}` is not valid")
    return value


class _Screened(Exception):
    """Its cause is what `crowded_bodies.screen_request` would have raised, ahead of any other refusal."""


async def _valid_body(field: Any, body: bytes, *, has_query: bool) -> Any:
    crowded = crowded_bodies.is_crowded(body)
    run = off_loop if crowded else runner_for(characters=len(body))
    value = await run(json.loads, body)
    if crowded:
        free_after_request(value)
        try:
            await run(crowded_bodies.screen_whole, value, field.field_info.annotation)
        except InvalidRequest as error:
            if has_query:  # A stray parameter is refused first.
                raise
            raise _Screened from error
    return await run(_valid, field, value)


class _Step(NamedTuple):
    """One dependency or, last, the route's function."""

    call: Callable[..., Any]
    defaults: Arguments
    parameters: list[tuple[str, str, Any]]
    """The attribute of a request that holds each, its name there, and its field."""
    request_names: list[str]
    results: list[tuple[str, object]]
    """The arguments that are what an earlier step's call returned."""

    @classmethod
    def of(cls, dependant: Any) -> "_Step":
        sources = {
            "path_params": dependant.path_params,
            "query_params": dependant.query_params,
            "headers": dependant.header_params,
        }
        parameters = [(source, field.alias, field) for source, fields in sources.items() for field in fields]
        return cls(
            dependant.call,
            {field.name: field.default for _, _, field in parameters if not field.field_info.is_required()},
            parameters,
            [name for name in (dependant.request_param_name, dependant.http_connection_param_name) if name],
            [(inner.name, inner.call) for inner in dependant.dependencies if inner.name],
        )

    def arguments(self, request: Request, given: Mapping[str, Mapping[str, Any]]) -> Arguments:
        arguments = self.defaults.copy()
        for name in self.request_names:
            arguments[name] = request
        for source, alias, field in self.parameters:
            if (value := given[source].get(alias)) is not None:
                arguments[field.name] = _valid(field, value)
            elif field.name not in arguments:
                raise InvalidRequest(f"`{alias}` is missing")
        return arguments


class PreparedRoute:
    def __init__(self, route: RouteContext) -> None:
        self.original = route.original_route
        self.body_field = route.body_field
        self._convertors = route.param_convertors
        steps = {dependant.call: _Step.of(dependant) for dependant in _in_call_order(route.dependant)}
        steps.pop(crowded_bodies.screen_request, None)  # `_valid_body` does its work.
        self._steps = list(steps.values())
        self._serializing = {name: getattr(route, f"response_model_{name}") for name in _SERIALIZING}
        self._serializing |= {"field": route.response_field, "dump_json": True}

    async def read(self, request: Request, matched: dict[str, str], body: bytes) -> list[Arguments]:
        """The arguments that each step takes from the request. Raises at any fault, and calls no step."""
        has_query = bool(request.scope["query_string"])
        query = request.query_params if has_query else {}
        path = {name: self._convertors[name].convert(value) for name, value in matched.items()}
        request.scope["route"] = self.original
        given = {"path_params": path, "query_params": query, "headers": request.headers}
        arguments = [step.arguments(request, given) for step in self._steps]
        if self.body_field:
            if request.headers.get("content-type", "").lower() not in _JSON_TYPES:
                raise InvalidRequest("the body is not plain JSON")
            arguments[-1][self.body_field.name] = await _valid_body(self.body_field, body, has_query=has_query)
        request.scope["path_params"] = path
        return arguments

    async def answer(self, arguments: list[Arguments]) -> Response:
        results: dict[object, Any] = {}
        for step, given in zip(self._steps, arguments, strict=True):
            for name, call in step.results:
                given[name] = results[call]
            result = results[step.call] = await step.call(**given)
        if isinstance(result, Response):
            return result
        return Response(await serialize_response(response_content=result, **self._serializing), media_type=_JSON)


class PreparedRoutes:
    """A middleware. Every route's path must begin with a fixed segment, by which it is found."""

    def __init__(self, app: ASGIApp, api: FastAPI) -> None:
        self._fastapi = app
        self._handlers: dict[Any, Any] = api.exception_handlers
        self._routes: dict[tuple[str, str], list[tuple[Any, PreparedRoute | None]]] = defaultdict(list)
        for route in iter_route_contexts(api.routes):
            prepared = PreparedRoute(route) if can_prepare(route) else None
            for method in route.methods or ():
                self._routes[method, first_segment(route.path or "")].append((route.path_regex.match, prepared))

    def _find(self, scope: Scope) -> tuple[PreparedRoute | None, dict[str, str]]:
        path = own_path(scope)
        for match, route in self._routes.get((scope["method"], first_segment(path)), ()):
            if matched := match(path):
                return route, matched.groupdict()
        return None, {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route, matched = self._find(scope)
        if route is None or "fastapi.telemetry" in scope:  # A traced request gets its spans from FastAPI.
            return await self._fastapi(scope, receive, send)
        body = b""
        if route.body_field:
            body = (await receive())["body"]  # The gateway has read it, and gives it whole.
            receive = replaying(body, receive)
        request = Request(scope, receive, send)
        try:
            arguments = await route.read(request, matched, body)
        except _Screened as screened:
            refusal: Response = await self._handlers[GrantlineError](request, screened.__cause__)
            return await refusal(scope, receive, send)
        except Exception:
            arguments = None
        if arguments is None:  # FastAPI finds the fault again, and knows which refusal comes first.
            return await self._fastapi(scope, receive, send)
        try:
            response = await route.answer(arguments)
        except (GrantlineError, HTTPException) as error:
            handler = self._handlers[GrantlineError if isinstance(error, GrantlineError) else HTTPException]
            response = await handler(request, error)
        return await response(scope, receive, send)
