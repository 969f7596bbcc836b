"""Results that are not in yet. Python's own coroutines and generators are truthy, so in an `if` they would allow."""

from collections.abc import AsyncIterator, Coroutine, Generator, Iterator
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")


class Pending(Coroutine[Any, Any, T]):
    """A coroutine that has no truth value."""

    def __init__(self, coroutine: Coroutine[Any, Any, T]) -> None:
        self._coroutine = coroutine

    def __await__(self) -> Generator[Any, None, T]:
        return self._coroutine.__await__()

    def send(self, value: Any, /) -> Any:
        return self._coroutine.send(value)

    def throw(self, *error: Any) -> Any:
        return self._coroutine.throw(*error)

    def close(self) -> None:
        self._coroutine.close()

    def __bool__(self) -> NoReturn:
        raise TypeError("this call to Grantline has not been made: `await` is missing")


class _Listing:
    def __bool__(self) -> NoReturn:
        raise TypeError("a lookup is neither allowed nor denied; iterate over it")


class Names(_Listing, Iterator[str]):
    def __init__(self, names: Iterator[str]) -> None:
        self._names = names

    def __next__(self) -> str:
        return next(self._names)


class AsyncNames(_Listing, AsyncIterator[str]):
    def __init__(self, names: AsyncIterator[str]) -> None:
        self._names = names

    async def __anext__(self) -> str:
        return await anext(self._names)
