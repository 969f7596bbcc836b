"""The folder for what lasts one run: the socket, and a copy of the programs where one is needed.

It is not under the data folder, because a socket's path holds about 100 bytes and PostgreSQL's account must be able
to follow it. It ignores TMPDIR, because the path must be the same at every start.
"""

import fcntl
import hashlib
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app.errors import CannotStart


def runtime_dir_for(data_dir: Path) -> Path:
    digest = hashlib.sha256(os.fsencode(data_dir)).hexdigest()[:16]
    return Path("/tmp", f"grantline-{os.geteuid()}-{digest}")


@contextmanager
def fresh_runtime_dir(path: Path) -> Iterator[None]:
    """Make `path` anew, and remove it afterwards. The caller holds the data folder's locks."""
    if os.path.lexists(path):
        _require_ours(path)
        shutil.rmtree(path)
    path.mkdir(mode=0o700)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        # systemd's cleaner of old temporary files skips a locked folder.
        fcntl.flock(descriptor, fcntl.LOCK_SH)
        path.chmod(0o711)
        yield
    finally:
        shutil.rmtree(path, ignore_errors=True)
        os.close(descriptor)


def _require_ours(path: Path) -> None:
    found = path.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o022:
        raise CannotStart(
            f"{path} is needed for PostgreSQL's socket, but is not this user's private folder. Remove it."
        )
