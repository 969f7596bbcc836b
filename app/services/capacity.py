"""How much one process takes on at once. Past that a request is refused, not queued."""

from app.errors import Unavailable
from app.policy import limits
from app.services.counters import Counters
from app.settings import Settings

_SMALL_BODIES_BYTES = 64 * limits.REQUEST_BYTES
_PROBES = 256


class Lane:
    """The places and the bytes of one kind of request, which no other kind can use up."""

    __slots__ = ("_counters", "busy", "bytes_left", "name", "places")

    def __init__(self, name: str, counters: Counters, places: int, body_bytes: int = 0) -> None:
        self.name = name
        self.places = places
        self.busy = 0
        self.bytes_left = body_bytes
        self._counters = counters

    def refusal(self, lacking: str) -> Unavailable:
        self._counters.refusals[self.name, lacking] += 1
        return Unavailable("Grantline is overloaded; try again shortly", code="overloaded")

    def __enter__(self) -> None:
        if self.busy >= self.places:
            raise self.refusal("places")
        self.busy += 1

    def __exit__(self, *exception: object) -> None:
        self.busy -= 1


class Capacity:
    def __init__(self, settings: Settings, counters: Counters) -> None:
        places = settings.max_requests
        self.decisions = Lane("decisions", counters, places, _SMALL_BODIES_BYTES)
        self.documents = Lane("documents", counters, places, settings.max_documents_mb << 20)
        self.watches = Lane("watches", counters, places)
        self.other = Lane("other", counters, places, _SMALL_BODIES_BYTES)
        self.probes = Lane("probes", counters, _PROBES)
        # Apart from the probes that wait for the store, so that an outage never gets a live process killed.
        self.liveness = Lane("liveness", counters, _PROBES)
        self.lanes = (self.decisions, self.documents, self.watches, self.other, self.probes, self.liveness)
