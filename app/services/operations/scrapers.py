"""Who may read the metrics, also while the store is down."""

import asyncio
import json
import time
from contextlib import suppress
from pathlib import Path

from app.auth.bearers import Proof
from app.errors import Forbidden, StoreUnavailable, Unauthenticated, Unavailable
from app.policy.compiler.compiled import AUDITOR
from app.services.callers import Caller, authenticate, identify_caller, keys_for_caller
from app.services.runtime import Runtime

_REFRESH_SECONDS = 1


class Scrapers:
    """In an outage a scraper is judged by the cache as it last stood, so every worker keeps each scraper's facts there.

    Workers learn of one another's scrapers from files in `folder`, which hold digests and no credential.
    """

    def __init__(self, runtime: Runtime, folder: Path | None) -> None:
        self._runtime = runtime
        self._folder = folder
        self._known: set[Proof] = set()
        self.store_up = True
        """As the latest scrape found it."""

    async def authenticate(self, proof: Proof) -> Caller:
        try:
            caller = await authenticate(self._runtime, proof)
        except StoreUnavailable:
            caller = await self._runtime.store.cache.read(
                lambda view: identify_caller(view, proof, time.time()), lambda: keys_for_caller(proof)
            )
            self.store_up = False
            return caller
        self.store_up = True
        if caller.acts_as(AUDITOR) and not caller.through_sso and proof not in self._known:
            self._known.add(proof)
            if file := self._file(proof):
                with suppress(OSError):  # Sharing the metrics fails too, and is logged.
                    file.write_text(json.dumps(proof), "ascii")
        return caller

    async def keep_cached(self) -> None:
        """Runs until it is cancelled."""
        while True:
            await asyncio.sleep(_REFRESH_SECONDS)
            for file in self._folder.glob("*.scraper") if self._folder else ():
                with suppress(OSError, ValueError):  # Another worker is writing or removing it.
                    self._known.add(Proof(*json.loads(file.read_bytes())))
            with suppress(Unavailable):
                await asyncio.gather(*map(self._refresh, self._known))

    async def _refresh(self, proof: Proof) -> None:
        try:
            (await authenticate(self._runtime, proof)).require(AUDITOR)
        except (Unauthenticated, Forbidden):
            self._known.discard(proof)
            if file := self._file(proof):
                with suppress(OSError):
                    file.unlink()

    def _file(self, proof: Proof) -> Path | None:
        return self._folder and self._folder / f"{proof.id}.scraper"
