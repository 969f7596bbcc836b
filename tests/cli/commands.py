"""The `grantline` command as a real process."""

import asyncio
import contextlib
import re
from typing import NamedTuple

import psutil

from tests.service import GRANTLINE, Service, environment_with

DEADLINE_SECONDS = 120


class Finished(NamedTuple):
    status: int
    out: str
    err: str


async def _spawn(arguments, settings, **streams):
    environment = environment_with(settings)
    return await asyncio.create_subprocess_exec(*GRANTLINE, *map(str, arguments), env=environment, **streams)


async def run(*arguments, stdin=b"", **settings):
    pipe = asyncio.subprocess.PIPE
    process = await _spawn(arguments, settings, stdin=pipe, stdout=pipe, stderr=pipe)
    try:
        out, err = await asyncio.wait_for(process.communicate(stdin), DEADLINE_SECONDS)
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    assert b"Traceback" not in err, err.decode()
    return Finished(process.returncode, out.decode(), err.decode())


@contextlib.asynccontextmanager
async def started(*arguments, **settings):
    """`serve` or `demo` on a free port, once it answers. `output` is what it had printed by then."""
    last_line = {"serve": r"^Grantline is at .*\n", "demo": r"^curl .*\n"}[arguments[0]]
    process = await _spawn([*arguments, "--port", 0], settings, stdout=asyncio.subprocess.PIPE)
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(_end, process)
        output = ""
        while not re.search(last_line, output, re.MULTILINE):
            line = await asyncio.wait_for(process.stdout.readline(), DEADLINE_SECONDS)
            assert line, f"it exited after printing: {output}"
            output += line.decode()
        service = Service(re.search(r"(http://\S+)/docs", output)[1], stack)
        service.process, service.output = process, output
        await service.wait_until_ready()
        yield service


async def _end(process):
    if process.returncode is None:
        process.terminate()
    await asyncio.wait_for(process.communicate(), DEADLINE_SECONDS)


def _is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


async def stop(service, signal_number):
    """Signal the command alone, and wait until nothing that it started is left. Returns its status and their names."""
    family = psutil.Process(service.process.pid).children(recursive=True)
    names = []
    for member in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            names.append(member.name())
    service.process.send_signal(signal_number)
    async with asyncio.timeout(DEADLINE_SECONDS):
        status = await service.process.wait()
        while any(map(_is_alive, family)):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return status, names
