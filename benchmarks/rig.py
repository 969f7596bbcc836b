"""The cores, the load generator, and rounds."""

import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import httpx

SERVER_CORE, OTHER_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))

T = TypeVar("T")
Figures = TypeVar("Figures", bound=tuple[float, ...])


class Load(NamedTuple):
    requests: int
    rate: float
    p50_ms: float
    p99_ms: float


class Row(NamedTuple):
    """One line of the report."""

    measure: str
    ours: str
    against: str = ""
    ratio: str = ""


def compared(measure: str, ours: float, other: float, whose: str, decimals: int = 0) -> Row:
    return Row(measure, f"{ours:,.{decimals}f}", f"{other:,.{decimals}f} ({whose})", f"{ours / other:.2f}x")


@dataclass
class Rig:
    cerbos: Path
    seconds: int
    rounds: int

    def alternate(self, contenders: Mapping[str, Callable[[], T]]) -> dict[str, list[T]]:
        """Each round runs every contender once, so that a slow spell of the machine falls on all of them."""
        results: dict[str, list[T]] = {name: [] for name in contenders}
        for _ in range(self.rounds):
            for name, run in contenders.items():
                results[name].append(run())
                print(f"  {name}: {results[name][-1]}", file=sys.stderr)
        return results

    def median_loads(self, contenders: Mapping[str, Callable[[], Figures]]) -> dict[str, Figures]:
        """The median of each field of a named tuple."""
        return {
            name: type(runs[0])(*map(statistics.median_low, zip(*runs, strict=True)))
            for name, runs in self.alternate(contenders).items()
        }

    def medians(self, contenders: Mapping[str, Callable[[], float]]) -> dict[str, float]:
        return {name: statistics.median(runs) for name, runs in self.alternate(contenders).items()}

    def load(self, client: httpx.Client, path: str, bodies: Iterable[Any], connections: int = 64) -> Load:
        """Post `bodies` over and over."""
        with tempfile.NamedTemporaryFile("w") as file:
            file.writelines(json.dumps(body) + "\n" for body in bodies)
            file.flush()
            return self.wrk(client, path, "load.lua", [file.name], connections)

    def wrk(self, client: httpx.Client, path: str, script: str, arguments: Iterable[str], connections: int) -> Load:
        """Any answer but a 200 fails the run."""
        command = ["wrk", "-t1", f"-c{connections}", f"-d{self.seconds}s", "--timeout", "10s"]
        command += ["-s", script, "-H", "Content-Type: application/json"]
        if bearer := client.headers.get("Authorization"):
            command += ["-H", f"Authorization: {bearer}"]
        command += [str(client.base_url.join(path)), "--", *arguments]
        output = subprocess.check_output(command, text=True, cwd=Path(__file__).parent)
        result = json.loads(output.splitlines()[-1])
        if result["errors"]:
            raise RuntimeError(f"{result['errors']} requests to {path} failed")
        return Load(result["requests"], result["requests"] / result["seconds"], result["p50_ms"], result["p99_ms"])


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def require_right(name: str, answers: list[bool], expected: list[bool]) -> None:
    if answers != expected:
        raise RuntimeError(f"{name} gave wrong answers, so it is not timed")
    if len(set(expected)) < 2:
        raise RuntimeError("the questions do not mix allows with denials")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextmanager
def serving(
    command: list[str], port: int, probe: str, environment: Mapping[str, str], core: int = SERVER_CORE
) -> Iterator[tuple[httpx.Client, int]]:
    """A server on one core, once it answers: a client for it, and its process id."""
    pinned = ["taskset", "--cpu-list", str(core), *command]
    process = subprocess.Popen(
        pinned, env={**os.environ, **environment}, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=600, trust_env=False) as client:
            deadline = time.monotonic() + 60
            while not _answers(client, probe):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"This did not start; run it by hand to see why: {command}")
                time.sleep(0.02)
            yield client, process.pid
    finally:
        process.terminate()
        process.wait()


def _answers(client: httpx.Client, path: str) -> bool:
    with suppress(httpx.TransportError):
        return client.get(path).is_success
    return False
