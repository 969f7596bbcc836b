"""What a process counts as it works. Plain numbers, because a metrics library's call costs as much as a decision."""

from bisect import bisect_left
from collections import defaultdict

LATENCY_BOUNDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0)


class Timings:
    """A histogram of seconds."""

    __slots__ = ("buckets", "seconds")

    def __init__(self) -> None:
        self.buckets = [0] * (len(LATENCY_BOUNDS) + 1)
        self.seconds = 0.0

    def add(self, seconds: float) -> None:
        self.buckets[bisect_left(LATENCY_BOUNDS, seconds)] += 1
        self.seconds += seconds


class Counters:
    """No key holds a caller's text, so none of these grows without bound."""

    def __init__(self) -> None:
        self.requests: defaultdict[tuple[str, str, int], Timings] = defaultdict(Timings)
        self.decisions: defaultdict[str, int] = defaultdict(int)
        self.refusals: defaultdict[tuple[str, str], int] = defaultdict(int)
        """By lane, and by what it lacked."""
        self.loop_lag = Timings()
