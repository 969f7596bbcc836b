"""A write to Grantline is committed with the application's own, and then sent, in order, until it arrives."""

import asyncio
import logging
from typing import Any

from grantline_client import AsyncClient, InvalidRequest
from sqlmodel import col, select
from tables import Outbox, sessions

log = logging.getLogger("notes")


async def deliver(grantline: AsyncClient) -> bool:
    """Whether the outbox was emptied. After a failure or a crash, the entry is still there for the next call."""
    try:
        while True:
            async with sessions.begin() as session:
                # The lock makes other workers wait, so that an unshare never overtakes its share.
                oldest = select(Outbox).order_by(col(Outbox.id)).limit(1).with_for_update()
                if (entry := (await session.exec(oldest)).first()) is None:
                    return True
                await apply(grantline, entry.document)
                await session.delete(entry)
    except Exception:
        log.exception("The outbox will be tried again")
        return False


async def apply(grantline: AsyncClient, document: dict[str, Any]) -> None:
    try:
        # A share that timed out may still be on its way. Tied to a revision, it cannot land after the unshare.
        planned = await grantline.apply(document, dry_run=True, timeout=5)
        await grantline.apply(document, revision=planned.revision, timeout=5)
    except InvalidRequest as error:
        if "remove" in document:
            raise
        # Its user or project has been deleted since. It must not hold up the removals behind it.
        log.warning("A share was dropped: %s", error)


async def keep_delivering(grantline: AsyncClient) -> None:
    while True:
        await deliver(grantline)
        await asyncio.sleep(1)
