"""Starts PostgreSQL's programs: under the watchdog, as their account, writing to the log."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from app.errors import CannotStart
from app.store.embedded.account import SystemAccount
from app.store.embedded.locks import private

_WATCHDOG = Path(__file__).with_name("watchdog.py")
_LOG_LINES_SHOWN = 12

# The caller's locale and PG* variables must not shape the cluster, and its secrets are none of PostgreSQL's business.
_ENVIRONMENT = {"LC_ALL": "C", "TZ": "UTC", "PATH": os.defpath}
_INHERITED = ("LD_LIBRARY_PATH",)


@dataclass(frozen=True)
class Launcher:
    binaries: Path
    account: SystemAccount
    log: Path
    lock: int

    @contextmanager
    def running(
        self, program: str, cluster: Path, arguments: Sequence[str], environment: Mapping[str, str] | None = None
    ) -> Iterator[subprocess.Popen[bytes]]:
        """Run `program` on `cluster` until the block ends. The process yielded ends when the program does."""
        inherited = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        watchdog = [sys.executable, "-I", "-S", _WATCHDOG, os.getpid(), self.account.uid, self.account.gid]
        with self._reachable(cluster) as (path, descriptor), open(self.log, "ab", opener=private) as log:
            process = subprocess.Popen(
                [*map(str, watchdog), str(self.binaries / program), "-D", path, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                env={**_ENVIRONMENT, **inherited, **(environment or {})},
                pass_fds=(self.lock, descriptor),
                # A terminal's Ctrl-C must reach only the parent, which still needs the store while it drains.
                start_new_session=True,
            )
            try:
                yield process
            finally:
                process.terminate()
                process.wait()

    def failure(self, what: str) -> CannotStart:
        lines = self.log.read_text(encoding="utf-8", errors="replace").splitlines()
        tail = "".join(f"\n  {line}" for line in lines[-_LOG_LINES_SHOWN:] if line)
        return CannotStart(f"{what}. The end of {self.log}:{tail}")

    @contextmanager
    def _reachable(self, folder: Path) -> Iterator[tuple[str, int]]:
        """A path by which the account can enter `folder`, and a descriptor that the path may depend on.

        Linux follows /proc/self/fd/N straight to the folder, so its parents can stay closed to the account.
        """
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            if self.account.can_reach(folder):
                yield str(folder), descriptor
            elif Path("/proc/self/fd").is_dir():
                yield f"/proc/self/fd/{descriptor}", descriptor
            else:
                raise CannotStart(
                    f"PostgreSQL runs as 'nobody', who cannot enter {folder}. "
                    "Run as an ordinary user, or set GRANTLINE_DATA_DIR to a folder that every user can enter."
                )
        finally:
            os.close(descriptor)
