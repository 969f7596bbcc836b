"""How much one process takes on at once. Past that a request is refused, not queued."""

from app.errors import Unavailable
from app.policy import limits
from app.services.tally import Tally
from app.settings import Settings

_SMALL_BODIES_BYTES = 64 * limits.REQUEST_BYTES
_PROBES = 256


class Lane:
    """The places and the bytes of one kind of request, which no other kind can use up."""

    __slots__ = ("_tally", "busy", "bytes_left", "name", "places")

    def __init__(self, name: str, tally: Tally, places: int, body_bytes: int = 0) -> None:
        self.name = name
        self.places = places
        self.busy = 0
        self.bytes_left = body_bytes
        self._tally = tally

    def refusal(self, lacking: str) -> Unavailable:
        self._tally.refusals[self.name, lacking] += 1
        return Unavailable("Grantline is overloaded; try again shortly", code="overloaded")

    def __enter__(self) -> None:
        if self.busy >= self.places:
            raise self.refusal("places")
        self.busy += 1

    def __exit__(self, *exception: object) -> None:
        self.busy -= 1


class Capacity:
    def __init__(self, settings: Settings, tally: Tally) -> None:
        places = settings.max_requests
        self.decisions = Lane("decisions", tally, places, _SMALL_BODIES_BYTES)
        self.documents = Lane("documents", tally, places, settings.max_documents_mb << 20)
        self.watches = Lane("watches", tally, places)
        self.other = Lane("other", tally, places, _SMALL_BODIES_BYTES)
        self.probes = Lane("probes", tally, _PROBES)
        # Apart from the probes that wait for the store, so that an outage never gets a live process killed.
        self.liveness = Lane("liveness", tally, _PROBES)
        self.lanes = (self.decisions, self.documents, self.watches, self.other, self.probes, self.liveness)
