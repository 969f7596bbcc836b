"""One server to a data folder. The kernel drops these locks with their holders, so they are never stale."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app.errors import CannotStart

_SHUTDOWN_SECONDS = 60


class DataDirInUse(CannotStart):
    code = "data_dir_in_use"


@contextmanager
def exclusive_use(folder: Path) -> Iterator[int]:
    """Claim `folder`, and yield a descriptor that every process working in it must inherit.

    Two locks tell apart a live owner, which is refused at once, from the PostgreSQL of a killed one, which is
    already shutting down and is waited for.
    """
    with (
        open(folder / "owner.lock", "a+", encoding="ascii", errors="replace", opener=private) as owner,
        open(folder / "processes.lock", "ab", opener=private) as processes,
    ):
        if not _lock(owner.fileno()):
            owner.seek(0)
            holder = owner.read().strip()
            raise DataDirInUse(
                f"The data folder {folder.parent} is in use by another Grantline"
                f"{f' (process {holder})' if holder else ''}. Stop that one, or set GRANTLINE_DATA_DIR."
            )
        owner.truncate(0)
        print(os.getpid(), file=owner, flush=True)

        deadline = time.monotonic() + _SHUTDOWN_SECONDS
        while not _lock(processes.fileno()):
            if time.monotonic() > deadline:
                raise DataDirInUse(f"A PostgreSQL from an earlier run is still using the data folder {folder.parent}")
            time.sleep(0.02)
        yield processes.fileno()


def private(path: str, flags: int) -> int:
    """An `opener` for files that only their owner may read, or lock."""
    return os.open(path, flags, 0o600)


def _lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
