"""Keeps the change log to `GRANTLINE_CHANGE_LOG_DAYS`."""

import asyncio
import logging
from datetime import timedelta

from app.errors import Unavailable
from app.services.runtime import Runtime
from app.store.change_log import pruning

log = logging.getLogger("grantline.retention")

_ROUND_SECONDS = 600
_PAUSE_SECONDS = 0.05


async def keep_pruning(runtime: Runtime) -> None:
    """Runs until it is cancelled, unless the log is kept for ever."""
    while days := runtime.settings.change_log_days:
        pruned = False
        try:
            pruned = await pruning.prune_some(runtime.store.connections, timedelta(days=days))
        except Unavailable:
            log.warning("The change log could not be pruned; the next try is in %d s", _ROUND_SECONDS)
        except Exception:
            log.exception("Pruning the change log failed")
        await asyncio.sleep(_PAUSE_SECONDS if pruned else _ROUND_SECONDS)
