"""Reads request bodies, within bounds on their size, their number and the time that they take.

A request holds no place in its lane while its body arrives, so slow senders keep nobody out.
"""

import asyncio
from time import monotonic
from typing import Any

from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive

from app.errors import GrantlineError, InvalidRequest, TimedOut, TooLarge
from app.policy import limits
from app.services.capacity import Lane

SMALL_BYTES = 64 * 1024
"""Bodies up to this size are bounded by their number alone."""

# A sender earns more time as it goes, so one that drips is timed out like one that has stopped.
_SLOWEST_BYTES_A_SECOND = 64 * 1024
_MOST_BRACKETS = 100_000


def too_large(limit: int) -> TooLarge:
    return TooLarge(f"the body is larger than the limit of {limit >> 20} MiB")


def _refuse_brackets(body: bytes) -> None:
    """Any body but a document is decoded in one call, in which a list costs far more than its two bytes."""
    if body.count(b"[") + body.count(b"{") > _MOST_BRACKETS:
        raise InvalidRequest(f"the body's JSON has more than {_MOST_BRACKETS:,} opening brackets and braces")


def hold(lane: Lane, size: int, held: int = 0) -> int:
    """Raise a body's share of the lane's bytes from `held` to `size`, and return that share."""
    if size <= SMALL_BYTES or size <= held:
        return held
    if size - held > lane.bytes_left:
        raise lane.refusal("bytes")
    lane.bytes_left -= size - held
    return size


def give_back(lane: Lane, size: int) -> None:
    """Once a body that `Bodies.read` returned is no longer needed."""
    if size > SMALL_BYTES:
        lane.bytes_left += size


def replaying(body: bytes, receive: Receive) -> Receive:
    """For the application, once the body has been read."""
    unread = [body]

    async def replay() -> Message:
        return {"type": "http.request", "body": unread.pop()} if unread else await receive()

    return replay


class Bodies:
    """One sweep times out all senders, as a timer for each request would cost a good part of a decision."""

    def __init__(self, most: int, patience_seconds: float) -> None:
        self._most = most
        self._patience = patience_seconds
        self._deadlines: dict[asyncio.Task[Any], float] = {}
        """Of the requests that are reading, oldest first."""
        self._stopped: dict[asyncio.Task[Any], bool] = {}
        """True for one that was too slow, false for one that had to make room."""

    async def read(self, receive: Receive, lane: Lane, limit: int, declared: int) -> bytes:
        """Unless it is small, the body's length is taken from `lane.bytes_left`, until `give_back`."""
        held = hold(lane, declared) if declared > SMALL_BYTES else 0
        deadlines = self._deadlines
        if len(deadlines) > self._most:
            self._stop(next(iter(deadlines)), late=False)
        task: Any = asyncio.current_task()
        deadlines[task] = monotonic() + self._patience
        chunks, size = [], 0
        try:
            while True:
                message = await receive()
                if message["type"] != "http.request":
                    raise ClientDisconnect
                chunk = message.get("body", b"")
                chunks.append(chunk)
                size += len(chunk)
                if size > SMALL_BYTES:
                    if size > limit:
                        raise too_large(limit)
                    held = hold(lane, size, held)
                if not message.get("more_body"):
                    body = b"".join(chunks)
                    if size > _MOST_BRACKETS and limit == limits.REQUEST_BYTES:
                        _refuse_brackets(body)
                    return body
                earned = deadlines[task] + len(chunk) / _SLOWEST_BYTES_A_SECOND
                deadlines[task] = min(earned, monotonic() + self._patience)
        except BaseException:
            lane.bytes_left += held
            if task in self._stopped:
                raise self._why_stopped(task, lane) from None
            raise
        finally:
            deadlines.pop(task, None)

    async def time_out_senders(self) -> None:
        """Runs until it is cancelled."""
        while True:
            await asyncio.sleep(min(1, self._patience / 4))
            now = monotonic()
            for task in [task for task, deadline in self._deadlines.items() if deadline < now]:
                self._stop(task, late=True)

    def _stop(self, task: asyncio.Task[Any], *, late: bool) -> None:
        del self._deadlines[task]
        self._stopped[task] = late
        task.cancel()

    def _why_stopped(self, task: asyncio.Task[Any], lane: Lane) -> GrantlineError:
        task.uncancel()
        return TimedOut("the body arrived too slowly") if self._stopped.pop(task) else lane.refusal("uploads")
