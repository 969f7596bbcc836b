"""Runs work that grows with a document, the policy or the store without holding the event loop.

Python code goes to a thread, which gives way at every switch interval. A single call into C never gives way, in a
thread or out of one, so such a call gets a slice at a time: `slices` here, and `json_slices` for JSON. Freeing a large
structure is one such call, and so is a garbage collection.
"""

import asyncio
import gc
import sys
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from itertools import islice
from time import perf_counter
from typing import ParamSpec, Protocol, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_SLICE = 500
_LONG_TEXT = 64 * 1024
_FREED_AT_ONCE = 200
_FREEING_SECONDS = 0.001

# A decision takes the interpreter back from a busy thread about ten times, and waits this long each time.
_SWITCH_SECONDS = 0.0005
# By default the collector runs every few requests, which make hardly any cycles. These keep its young passes rare
# and short, and leave the pass over the whole heap to `_Collector`.
_GC_THRESHOLDS = (20_000, 1, 2**30)
_PASSES_BETWEEN_FULL = 500
_QUIET_SECONDS = 10


class Runner(Protocol):
    async def __call__(self, work: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T: ...


async def on_loop(work: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
    return work(*arguments, **keywords)


async def off_loop(work: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
    """`work` must touch nothing that the loop changes meanwhile, such as the cache's view."""
    _COLLECTOR.postpone()
    return await asyncio.to_thread(work, *arguments, **keywords)


def runner_for(*, items: int = 0, characters: int = 0) -> Runner:
    """Small work would wait longer for a thread than it takes."""
    return off_loop if items > _SLICE or characters > _LONG_TEXT else on_loop


async def slices(items: Iterable[T], size: int = _SLICE) -> AsyncIterator[list[T]]:
    """For work that has to stay on the loop, which gets a turn between one slice and the next."""
    rest = iter(items)
    while part := list(islice(rest, size)):
        yield part
        if len(part) == size:
            await asyncio.sleep(0)


def drained(items: list[T]) -> Iterator[T]:
    """Empties the list in order, so that each item is freed as it is used and not all of them at the end."""
    items.reverse()
    while items:
        yield items.pop()


def free_gradually(*large: object) -> None:
    """Keep these until the loop's next turn, then free a little at each turn whatever nobody else still holds."""
    asyncio.get_running_loop().call_soon(_free_some, [list(large)])


def free_after_request(*large: object) -> None:
    """The same, once the current task has ended."""
    if task := asyncio.current_task():
        task.add_done_callback(lambda _: free_gradually(large))


def _free_some(stack: list[list[object]]) -> None:
    """Nothing is modified: an object's parts are held here while it goes, so that it takes none of them along."""
    turn_ends = perf_counter() + _FREEING_SECONDS
    while perf_counter() < turn_ends:
        if not stack:
            return
        parts = stack[-1]
        if not parts:
            stack.pop()
        elif len(parts) > _FREED_AT_ONCE:
            del parts[-_FREED_AT_ONCE:]
        elif sys.getrefcount(part := parts.pop()) <= 2:  # This name, and the argument.
            stack.append(gc.get_referents(part))
        part = None
    asyncio.get_running_loop().call_soon(_free_some, stack)


class _Collector:
    """Collects the whole heap when that is due and long work has paused, not in the midst of it with the heap full."""

    def __init__(self) -> None:
        self._busy = False

    def postpone(self) -> None:
        self._busy = True

    def watch(self) -> None:
        passes = gc.get_count()[2]
        if passes >= _PASSES_BETWEEN_FULL * (10 if self._busy else 1):
            gc.collect()
        self._busy = False
        asyncio.get_running_loop().call_later(_QUIET_SECONDS, self.watch)


_COLLECTOR = _Collector()


def tune_process() -> None:
    """For a process that only serves, on its loop, once the modules and routes that live for ever are loaded."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    # Reading a number takes the square of its length, and none of more than 20 digits is valid anywhere.
    sys.set_int_max_str_digits(sys.int_info.str_digits_check_threshold)
    gc.freeze()
    gc.set_threshold(*_GC_THRESHOLDS)
    _COLLECTOR.watch()
