"""Errors as RFC 9457 problem details."""

import json
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any, get_args

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException

from app.errors import GrantlineError, InvalidRequest, Throttled
from app.policy.faults import reword

MEDIA_TYPE = "application/problem+json"
REQUEST_FAULTS_LISTED = 100

_MEANINGS = {
    401: "There is no valid token or API key.",
    403: "The caller may not do this.",
    404: "What the path names does not exist.",
    409: "It conflicts with what is stored.",
    410: "That part of the change log has been pruned.",
    412: "`If-Match` or `If-None-Match` does not hold; nothing was changed.",
    413: "The body is past its limit.",
    422: "The input is wrong; nothing was changed.",
    429: "Too many attempts; wait for `Retry-After` seconds.",
    503: "The store or a governed database cannot be reached, or Grantline is overloaded.",
}


class ProblemFault(BaseModel):
    path: str = Field(description="Where in the input, such as `roles.editor.inherits[0]`.")
    message: str
    file: str | None = None
    line: int | None = None


class Problem(BaseModel):
    """An error. Programs should read `code`, which is stable; `detail` is for people."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    code: str
    faults: list[ProblemFault] | None = None


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can fail in these ways."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def _response(status: int, headers: Mapping[str, str] | None = None, **fields: Any) -> Response:
    problem = Problem(title=HTTPStatus(status).phrase, status=status, **fields)
    return Response(json.dumps(problem.model_dump(exclude_none=True)), status, headers, MEDIA_TYPE)


def problem(error: GrantlineError) -> Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(error.status)
    if error.status == HTTPStatus.REQUEST_TIMEOUT:
        headers = {"Connection": "close"}
    if isinstance(error, Throttled):
        headers = {"Retry-After": str(error.seconds)}
    faults = [ProblemFault(path=f.where, message=f.message, file=f.file, line=f.line) for f in error.faults]
    detail = error.message.encode(errors="backslashreplace").decode()
    return _response(error.status, headers, detail=detail, code=error.code, faults=faults or None)


def _keys_of(shape: Any) -> set[str]:
    """The fields of a model and of the models inside it."""
    fields = getattr(shape, "model_fields", {})
    inner = [field.annotation for field in fields.values()] or get_args(shape)
    return set(fields).union(*map(_keys_of, inner))


def invalid_request(errors: Iterable[Mapping[str, Any]], body: Any) -> InvalidRequest:
    """Pydantic's errors as one of ours. `body` is the type that was expected, from which misspelt keys get a hint."""
    keys = _keys_of(body)
    faults = [reword(error, keys) for error, _ in zip(errors, range(REQUEST_FAULTS_LISTED), strict=False)]
    return InvalidRequest("\n".join(map(str, faults)), faults=faults)


async def _ours(_: Request, error: Any) -> Response:
    return problem(error)


async def _invalid(request: Request, error: Any) -> Response:
    body = getattr(request.scope.get("route"), "body_field", None)
    if isinstance(error.body, bytes):  # FastAPI leaves a body unparsed unless it is declared as JSON.
        return problem(InvalidRequest("send the body as JSON, with the header `Content-Type: application/json`"))
    if isinstance(error.body, FormData) and not error.body:
        return problem(InvalidRequest("send the fields as a form (application/x-www-form-urlencoded)"))
    # A location starts with "body", "query" or "path", which says little once a field is named.
    errors = ({**e, "loc": e["loc"][1:] or e["loc"]} for e in error.errors())
    return problem(invalid_request(errors, body and body.field_info.annotation))


async def _http(_: Request, error: Any) -> Response:
    if isinstance(error.__cause__, GrantlineError):
        return problem(error.__cause__)  # FastAPI wraps whatever is raised while it reads a body.
    if error.status_code == HTTPStatus.BAD_REQUEST:
        return problem(
            InvalidRequest("the body could not be read; send JSON in UTF-8, or the form that the route names")
        )
    code = HTTPStatus(error.status_code).name.lower()
    return _response(error.status_code, error.headers, detail=str(error.detail), code=code)


async def _unexpected(_: Request, __: Exception) -> Response:
    return problem(GrantlineError("Grantline failed; its log has the cause"))


def install(api: FastAPI) -> None:
    api.add_exception_handler(GrantlineError, _ours)
    api.add_exception_handler(RequestValidationError, _invalid)
    api.add_exception_handler(HTTPException, _http)
    api.add_exception_handler(Exception, _unexpected)
