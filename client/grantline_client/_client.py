"""The two clients. Each method is a call from `_questions` or `_facts`, joined here to one way of doing I/O."""

import asyncio
import inspect
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack, cast, overload

import httpx

from . import _facts, _questions
from ._answers import Decisions
from ._exchange import Call, Exchange, Outcome
from ._filters import Filter, FilterFields, TableMapping, filter_call
from ._ids import Id
from ._questions import Check, Lookup
from ._unanswered import AsyncNames, Names, Pending

P = ParamSpec("P")
T = TypeVar("T")
Method = TypeVar("Method", bound=Callable[..., Any])

_TIMEOUT = 5.0
_RETRIES = 2
# Grantline closes a connection that is idle for 5 s. A write sent just then would have an unknown outcome.
_LIMITS = httpx.Limits(max_connections=100, max_keepalive_connections=20, keepalive_expiry=2.0)


def _described(method: Method, build: Callable[..., Any]) -> Method:
    """So that `help` shows the call's name, text and parameters."""
    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    method.__name__ = method.__qualname__ = build.__name__
    method.__doc__ = build.__doc__
    vars(method)["__signature__"] = inspect.Signature([own, *inspect.signature(build).parameters.values()])
    return method


def _blocking(build: Callable[P, Call[T]]) -> Callable[Concatenate["Client", P], T]:
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._perform(build(*args, **kwargs))

    return _described(method, build)


def _awaitable(build: Callable[P, Call[T]]) -> Callable[Concatenate["AsyncClient", P], Pending[T]]:
    def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> Pending[T]:
        return Pending(self._perform(build(*args, **kwargs)))

    return _described(method, build)


def _iterator(build: Callable[P, Lookup]) -> Callable[Concatenate["Client", P], Iterator[str]]:
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> Iterator[str]:
        return Names(self._follow(build(*args, **kwargs)))

    return _described(method, build)


def _async_iterator(build: Callable[P, Lookup]) -> Callable[Concatenate["AsyncClient", P], AsyncIterator[str]]:
    def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> AsyncIterator[str]:
        return AsyncNames(self._follow(build(*args, **kwargs)))

    return _described(method, build)


class Client:
    """Calls one Grantline. Make one and share it between threads.

    `url` and `token` default to GRANTLINE_URL and GRANTLINE_TOKEN. `timeout` is the seconds that a request and its
    `retries` have between them. `transport` is for TLS settings, proxies and tests.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        timeout: float = _TIMEOUT,
        retries: int = _RETRIES,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._exchange = Exchange(url, token, timeout, retries)
        self._http = httpx.Client(transport=transport, limits=_LIMITS)

    check = _blocking(_questions.check)
    resources = _iterator(_questions.resources)
    subjects = _iterator(_questions.subjects)
    actions = _iterator(_questions.actions)
    custom_roles = _iterator(_questions.custom_roles)

    get_user = _blocking(_facts.get_user)
    put_user = _blocking(_facts.put_user)
    set_groups = _blocking(_facts.set_groups)
    delete_user = _blocking(_facts.delete_user)
    get_group = _blocking(_facts.get_group)
    put_group = _blocking(_facts.put_group)
    delete_group = _blocking(_facts.delete_group)
    add_member = _blocking(_facts.add_member)
    remove_member = _blocking(_facts.remove_member)
    get_resource = _blocking(_facts.get_resource)
    put_resource = _blocking(_facts.put_resource)
    delete_resource = _blocking(_facts.delete_resource)
    get_custom_role = _blocking(_facts.get_custom_role)
    put_custom_role = _blocking(_facts.put_custom_role)
    delete_custom_role = _blocking(_facts.delete_custom_role)
    grant = _blocking(_facts.grant)
    revoke = _blocking(_facts.revoke)
    change_role = _blocking(_facts.change_role)
    set_membership = _blocking(_facts.set_membership)
    remove_membership = _blocking(_facts.remove_membership)
    apply = _blocking(_facts.apply)
    remove = _blocking(_facts.remove)

    def batch(self, checks: Iterable[Check]) -> Decisions:
        """One decision for each check, in order. Each 1,000 are one request, decided at one revision."""
        return Decisions([decision for call in _questions.batches(checks) for decision in self._perform(call)])

    @overload
    def filter(
        self, subject: Id, action: str | None, scope: str, table: TableMapping[Any, T], **fields: Unpack[FilterFields]
    ) -> T: ...
    @overload
    def filter(
        self, subject: Id, action: str | None, scope: str, table: Mapping[str, Any], **fields: Unpack[FilterFields]
    ) -> Filter: ...
    def filter(self, subject: Id, action: str | None, scope: str, table: Any, **fields: Unpack[FilterFields]) -> Any:
        """The rows of your table on which the subject may do this: SQL, or a `ResourceTable`'s ORM condition."""
        return self._perform(filter_call(subject, action, scope, table, fields))

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._exchange.url!r})"

    def _follow(self, lookup: Lookup) -> Iterator[str]:
        cursor = None
        while True:
            names, cursor = self._perform(lookup.page(cursor))
            yield from names
            if cursor is None:
                return

    def _perform(self, call: Call[T]) -> T:
        flow, outcome = self._exchange.perform(call), None
        while True:
            try:
                step = flow.send(outcome)
            except StopIteration as end:
                return cast(T, end.value)
            if isinstance(step, httpx.Request):
                outcome = self._send(step)
            else:
                time.sleep(step)

    def _send(self, request: httpx.Request) -> Outcome:
        try:
            return self._http.send(request)
        except httpx.RequestError as error:
            return error


class AsyncClient:
    """`Client` for asyncio. Make one and share it between the tasks of one event loop."""

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        timeout: float = _TIMEOUT,
        retries: int = _RETRIES,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self._exchange = Exchange(url, token, timeout, retries)
        self._http = httpx.AsyncClient(transport=transport, limits=_LIMITS)

    check = _awaitable(_questions.check)
    resources = _async_iterator(_questions.resources)
    subjects = _async_iterator(_questions.subjects)
    actions = _async_iterator(_questions.actions)
    custom_roles = _async_iterator(_questions.custom_roles)

    get_user = _awaitable(_facts.get_user)
    put_user = _awaitable(_facts.put_user)
    set_groups = _awaitable(_facts.set_groups)
    delete_user = _awaitable(_facts.delete_user)
    get_group = _awaitable(_facts.get_group)
    put_group = _awaitable(_facts.put_group)
    delete_group = _awaitable(_facts.delete_group)
    add_member = _awaitable(_facts.add_member)
    remove_member = _awaitable(_facts.remove_member)
    get_resource = _awaitable(_facts.get_resource)
    put_resource = _awaitable(_facts.put_resource)
    delete_resource = _awaitable(_facts.delete_resource)
    get_custom_role = _awaitable(_facts.get_custom_role)
    put_custom_role = _awaitable(_facts.put_custom_role)
    delete_custom_role = _awaitable(_facts.delete_custom_role)
    grant = _awaitable(_facts.grant)
    revoke = _awaitable(_facts.revoke)
    change_role = _awaitable(_facts.change_role)
    set_membership = _awaitable(_facts.set_membership)
    remove_membership = _awaitable(_facts.remove_membership)
    apply = _awaitable(_facts.apply)
    remove = _awaitable(_facts.remove)

    def batch(self, checks: Iterable[Check]) -> Pending[Decisions]:
        """One decision for each check, in order. Each 1,000 are one request, decided at one revision."""
        calls = _questions.batches(checks)

        async def decide() -> Decisions:
            return Decisions([decision for call in calls for decision in await self._perform(call)])

        return Pending(decide())

    @overload
    def filter(
        self, subject: Id, action: str | None, scope: str, table: TableMapping[Any, T], **fields: Unpack[FilterFields]
    ) -> Pending[T]: ...
    @overload
    def filter(
        self, subject: Id, action: str | None, scope: str, table: Mapping[str, Any], **fields: Unpack[FilterFields]
    ) -> Pending[Filter]: ...
    def filter(self, subject: Id, action: str | None, scope: str, table: Any, **fields: Unpack[FilterFields]) -> Any:
        """The rows of your table on which the subject may do this: SQL, or a `ResourceTable`'s ORM condition."""
        return Pending(self._perform(filter_call(subject, action, scope, table, fields)))

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def __repr__(self) -> str:
        return f"AsyncClient({self._exchange.url!r})"

    async def _follow(self, lookup: Lookup) -> AsyncIterator[str]:
        cursor = None
        while True:
            names, cursor = await self._perform(lookup.page(cursor))
            for name in names:
                yield name
            if cursor is None:
                return

    async def _perform(self, call: Call[T]) -> T:
        flow, outcome = self._exchange.perform(call), None
        while True:
            try:
                step = flow.send(outcome)
            except StopIteration as end:
                return cast(T, end.value)
            if isinstance(step, httpx.Request):
                outcome = await self._send(step)
            else:
                await asyncio.sleep(step)

    async def _send(self, request: httpx.Request) -> Outcome:
        try:
            # httpx times each wait on its own, so an answer that trickles in would never time out.
            async with asyncio.timeout(request.extensions["timeout"]["read"]):
                return await self._http.send(request)
        except TimeoutError:
            return httpx.TimeoutException("the deadline passed")
        except httpx.RequestError as error:
            return error
