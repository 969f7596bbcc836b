"""Stores for an application's own tests, each of which begins with a clean world."""

from app.services.callers import Caller, write_as
from app.services.runtime import Runtime, running
from app.settings import Settings
from app.store import resetting
from app.store.connections import BEGIN_READ_COMMITTED


async def mark_store(settings: Settings) -> None:
    async with running(settings) as runtime, runtime.store.connections.borrow(begin=BEGIN_READ_COMMITTED) as connection:
        await resetting.mark_for_tests(connection)


async def reset(runtime: Runtime, caller: Caller) -> None:
    async with write_as(runtime, caller) as (write, caller):
        caller.require()
        await resetting.reset(write.connection, caller.id, caller.proof.id)
    await runtime.store.cache.confirm()
    await runtime.pools.close()  # An idle connection would keep a test from dropping its governed database.
