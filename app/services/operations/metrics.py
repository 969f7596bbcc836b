"""Prometheus metrics, added up over the workers of one `serve`.

Each worker keeps its totals in a file of its own, in a folder that they share. A scrape adds up those files, and a
file only ever grows, so no counter falls, whichever worker answers and whichever has died.
"""

import asyncio
import json
import logging
import os
import secrets
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from app.services.counters import LATENCY_BOUNDS, Timings
from app.services.operations.scrapers import Scrapers
from app.services.runtime import Runtime

log = logging.getLogger("grantline.metrics")

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_SHARE_SECONDS = 1
_LAG_SAMPLE_SECONDS = 0.02
_LATENCY = "request_duration_seconds"
_LAG = "event_loop_lag_seconds"
_HISTOGRAMS = {
    _LATENCY: ("Time to answer.", ["method", "route"]),
    _LAG: ("How late a worker's event loop ran a timer.", []),
}
_COUNTERS = {
    "requests": ("Requests that have ended.", ["method", "route", "status"]),
    "decisions": ("Checks answered.", ["reason"]),
    "overload_refusals": ("Requests refused for want of room.", ["lane", "lacking"]),
    "cache_misses": ("Times that a request waited for facts from the store.", []),
    "cache_resets": ("Times that a cache started empty.", []),
    "log_reads": ("Reads of the change log, each shared by all waiting requests.", []),
}
_GAUGES = {
    "requests_in_flight": ("Requests being worked on.", ["lane"]),
    "revision": ("The latest revision that a worker has seen.", []),
    "store_up": ("1 if the store answered this scrape, else 0.", []),
    "workers": ("Live workers.", []),
}

Sample = tuple[str, tuple[str, ...], float]


class _Report(NamedTuple):
    pid: int
    samples: list[Sample]


def _parts(name: str, labels: tuple[str, ...], timings: Timings) -> Iterator[Sample]:
    for part, value in enumerate([*timings.buckets, timings.seconds]):
        yield name, (*labels, str(part)), value


def _samples(runtime: Runtime) -> Iterator[Sample]:
    counters, cache = runtime.counters, runtime.store.cache
    for (method, route, status), timings in counters.requests.items():
        yield "requests", (method, route, str(status)), sum(timings.buckets)
        yield from _parts(_LATENCY, (method, route), timings)
    yield from _parts(_LAG, (), counters.loop_lag)
    yield from (("decisions", (reason,), count) for reason, count in counters.decisions.items())
    yield from (("overload_refusals", labels, count) for labels, count in counters.refusals.items())
    yield from (("requests_in_flight", (lane.name,), lane.busy) for lane in runtime.capacity.lanes)
    yield "cache_misses", (), cache.misses
    yield "cache_resets", (), cache.resets
    yield "log_reads", (), cache.log_reads
    yield "revision", (), cache.revision
    yield "workers", (), 1


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True


class _Totals(Collector):
    def __init__(self, reports: list[_Report]) -> None:
        self._values: defaultdict[str, dict[tuple[str, ...], float]] = defaultdict(dict)
        for pid, samples in reports:
            alive = _is_alive(pid)
            for name, labels, value in samples:
                if alive or name not in _GAUGES:
                    values, key = self._values[name], tuple(labels)
                    values[key] = max(values.get(key, 0), value) if name == "revision" else values.get(key, 0) + value

    def collect(self) -> Iterator[Metric]:
        for kind, described in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for name, (meaning, label_names) in described.items():
                family = kind(f"grantline_{name}", meaning, labels=label_names)
                for labels, value in sorted(self._values[name].items()):
                    family.add_metric(labels, value)
                yield family
        bounds = [*map(str, LATENCY_BOUNDS), "+Inf"]
        for name, (meaning, label_names) in _HISTOGRAMS.items():
            histogram = HistogramMetricFamily(f"grantline_{name}", meaning, labels=label_names)
            parts = self._values[name]
            for labels in sorted({key[:-1] for key in parts}):
                *buckets, seconds = (parts[*labels, str(part)] for part in range(len(bounds) + 1))
                histogram.add_metric(labels, list(zip(bounds, accumulate(buckets), strict=True)), seconds)
            yield histogram


class Metrics:
    """`folder` is None for a process that serves alone."""

    def __init__(self, runtime: Runtime, folder: Path | None) -> None:
        self._runtime = runtime
        self.scrapers = Scrapers(runtime, folder)
        # A later worker may be given a dead one's process id, and must not take over its totals.
        self._file = folder and folder / f"{secrets.token_hex(8)}.json"

    def exposition(self) -> bytes:
        reports = [self._share(), _Report(os.getpid(), [("store_up", (), self.scrapers.store_up)])]
        if self._file:
            others = (file for file in self._file.parent.glob("*.json") if file != self._file)
            reports += (_Report(*json.loads(file.read_bytes())) for file in others)
        return generate_latest(_Totals(reports))

    async def keep_sharing(self) -> None:
        """Runs until it is cancelled."""
        try:
            while self._file:
                self._share()
                await asyncio.sleep(_SHARE_SECONDS)
        finally:
            self._share()

    async def keep_timing_the_loop(self) -> None:
        """Runs until it is cancelled."""
        while True:
            due = perf_counter() + _LAG_SAMPLE_SECONDS
            await asyncio.sleep(_LAG_SAMPLE_SECONDS)
            self._runtime.counters.loop_lag.add(max(0, perf_counter() - due))

    def _share(self) -> _Report:
        report = _Report(os.getpid(), list(_samples(self._runtime)))
        if self._file:
            draft = self._file.with_suffix(".new")
            try:
                draft.write_text(json.dumps(report), "ascii")
                draft.replace(self._file)
            except OSError as error:
                log.warning("Cannot share this worker's metrics: %s", error)
        return report
