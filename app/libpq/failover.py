"""Tries hosts in turn, the last good one first, so that a silent one holds up none of the others for long."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Sequence
from functools import lru_cache
from typing import Any, TypeVar

from app.libpq.targets import TargetHost

T = TypeVar("T")

# Shared among all hosts but the last, which must still have time within the 2 s of a read of the change log.
_HEAD_START_SECONDS = 1


@lru_cache(maxsize=256)
def _ranks(_: frozenset[TargetHost]) -> dict[TargetHost, float]:
    """What this process has learnt of a list of hosts. The lowest goes first."""
    return {}


async def first_to_answer(
    hosts: Sequence[TargetHost], attempt: Callable[[TargetHost], Coroutine[Any, Any, T]], discard: Callable[[T], None]
) -> T:
    """An attempt that outlasts its head start goes on beside the next. If all fail, their errors come as a group."""
    ranks = _ranks(frozenset(hosts))
    waiting = sorted(hosts, key=lambda host: ranks.get(host, 0))
    running: dict[asyncio.Task[T], TargetHost] = {}
    errors: list[Exception] = []

    def clear_up(task: asyncio.Task[T]) -> None:
        if not task.cancelled() and task.exception() is None:
            discard(task.result())

    try:
        while waiting or running:
            if waiting:
                latest = waiting.pop(0)
                running[asyncio.create_task(attempt(latest))] = latest
            head_start = _HEAD_START_SECONDS / (len(hosts) - 1) if waiting else None
            done, _ = await asyncio.wait(running, timeout=head_start, return_when=asyncio.FIRST_COMPLETED)
            if not done:
                # Noted now, as the caller's deadline may come before any host answers.
                ranks[latest] = time.monotonic()
            for task in [task for task in running if task in done]:
                host = running.pop(task)
                try:
                    result = task.result()
                except Exception as error:
                    errors.append(error)
                else:
                    ranks[host] = -time.monotonic()
                    return result
        raise ExceptionGroup("no host would do", errors)
    finally:
        for task in running:
            task.cancel()
            task.add_done_callback(clear_up)
