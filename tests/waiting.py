"""Waiting for something, and timing it."""

import asyncio
import time


async def until(condition):
    """`condition` is a function, plain or asynchronous."""
    async with asyncio.timeout(30):
        while True:
            met = condition()
            if await met if asyncio.iscoroutine(met) else met:
                return
            await asyncio.sleep(0.02)


async def timed(request):
    began = time.monotonic()
    return await request, time.monotonic() - began
