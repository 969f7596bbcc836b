"""Guard a FastAPI route in one line. The route runs only after an allow, or with a filter."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import Enum
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.dependencies.models import Dependant

from ._answers import Decision
from ._client import AsyncClient
from ._exceptions import GrantlineError, InvalidRequest
from ._filters import FilterFields, TableMapping
from ._ids import Id, id_text, id_texts
from ._questions import Circumstances
from ._templates import Template

__all__ = ["Guard"]

_log = logging.getLogger("grantline_client")


async def _no_circumstances() -> Circumstances:
    return {}


async def _no_groups() -> None:
    return None


def _with_groups(fields: Mapping[str, Any], groups: Iterable[Id] | None) -> Any:
    """The guard's groups, beside any that the route's circumstances give."""
    return {**fields, "groups": id_texts(groups) + id_texts(fields.get("groups") or ())} if groups else fields


def _denied() -> HTTPException:
    return HTTPException(403, "You may not do this.")


def _unavailable(action: str, error: GrantlineError) -> HTTPException:
    _log.error("Grantline could not decide %r (%s): %s", action, error.code, error)
    return HTTPException(503, "Permissions cannot be checked just now.", {"Retry-After": "1"})


def _readings(dependant: Dependant, name: str, given: object) -> Iterator[object]:
    for parameter in dependant.path_params:
        if (parameter.validation_alias or parameter.alias) == name:
            value, faults = parameter.validate(given)
            if faults:
                raise _denied()
            yield value.value if isinstance(value, Enum) else value
    for dependency in dependant.dependencies:
        yield from _readings(dependency, name, given)


def _route(request: Request) -> Dependant:
    # The route itself lacks the dependencies that `include_router` adds; FastAPI keeps those in this context.
    included = request.scope.get("fastapi", {}).get("effective_route_context")
    dependant: Dependant = getattr(included, "dependant", None) or request.scope["route"].dependant
    return dependant


def _path_value(request: Request, name: str) -> str:
    """The parameter as the route will read it. Were `/notes/007` judged as typed, it would dodge a rule on note 7."""
    if name not in request.path_params:
        raise LookupError(f"the guard names {{{name}}}, which is not in the route's path")
    given = request.path_params[name]
    readings = {str(value) for value in _readings(_route(request), name, given)} or {str(given)}
    if len(readings) > 1:
        raise _denied()
    return readings.pop()


class Guard:
    """`user` is the application's own dependency, which returns the signed-in user's id, or None.

    Without a user the answer is 401, unless `anonymous` is set: then the subject is `anonymous`.
    `groups` is a dependency that returns the ids of the user's groups, which every check and filter then carries.
    """

    def __init__(
        self,
        client: AsyncClient,
        *,
        user: Callable[..., Any],
        groups: Callable[..., Any] = _no_groups,
        anonymous: bool = False,
    ) -> None:
        if not isinstance(client, AsyncClient):
            raise TypeError("a guard needs an AsyncClient")
        self._client = client
        self._user = user
        self._groups = groups
        self._anonymous = anonymous

    def require(
        self, action: str, resource: str = "system", *, circumstances: Callable[..., Any] = _no_circumstances
    ) -> Any:
        """A `Depends` that gives the decision, or answers 403 for a denial and 503 if Grantline cannot answer.

        `resource` may name path parameters: `note:{note_id}`. `circumstances` is a dependency that returns the check's
        optional fields.
        """
        template = Template(resource)

        async def guard(
            request: Request,
            user_id: Annotated[object, Depends(self._user)],
            groups: Annotated[Any, Depends(self._groups)],
            fields: Annotated[Circumstances, Depends(circumstances)],
        ) -> Decision:
            subject = self._subject(user_id)
            name = template.fill({parameter: _path_value(request, parameter) for parameter in template.parameters})
            if name is None:
                raise _denied()
            return await self._decide(subject, action, name, _with_groups(fields, groups))

        return Depends(guard)

    def filter(
        self,
        action: str,
        scope: str,
        table: Mapping[str, Any] | TableMapping[Any, Any],
        *,
        circumstances: Callable[..., Any] = _no_circumstances,
    ) -> Any:
        """A `Depends` that gives what the client's `filter` does for the user, or answers 503 if there is no filter.

        It refuses nobody who is signed in, so take it as a parameter and put it in the query.
        """

        async def rows(
            request: Request,
            user_id: Annotated[object, Depends(self._user)],
            groups: Annotated[Any, Depends(self._groups)],
            fields: Annotated[FilterFields, Depends(circumstances)],
        ) -> Any:
            if any(each.call is rows and each.name is None for each in _route(request).dependencies):
                raise TypeError("a filter in `dependencies` guards nothing; take it as a parameter of the route")
            try:
                return await self._client.filter(
                    self._subject(user_id), action, scope, table, **_with_groups(fields, groups)
                )
            except GrantlineError as error:
                raise _unavailable(action, error) from error

        return Depends(rows)

    def _subject(self, user_id: object) -> str:
        if user_id is None or user_id == "":
            if self._anonymous:
                return "anonymous"
            raise HTTPException(401, "Sign in first.")
        # With the prefix always added, no id can be `me`, `anonymous` or a PostgreSQL role.
        return f"user:{id_text(user_id)}"

    async def _decide(self, subject: str, action: str, resource: str, fields: Circumstances) -> Decision:
        try:
            decision = await self._client.check(subject, action, resource, **fields)
        except InvalidRequest as error:
            # A visitor can cause this with an id that is too long, so it must not look like an outage.
            _log.warning("Grantline refused a check of %r: %s", action, error)
            raise _denied() from error
        except GrantlineError as error:
            raise _unavailable(action, error) from error
        if not decision:
            raise _denied()
        return decision
