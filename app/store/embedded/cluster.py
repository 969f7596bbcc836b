"""PostgreSQL's files: making them, and reading what they say about the server."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from app.errors import CannotStart
from app.store.embedded.launcher import Launcher
from app.store.embedded.locks import private

_PID_LINE = 0
_STATUS_LINE = 7


@dataclass(frozen=True)
class Cluster:
    path: Path

    def major(self) -> int | None:
        """The version that made the cluster, or None before it is made."""
        if not self.path.exists():
            return None
        try:
            return int((self.path / "PG_VERSION").read_bytes())
        except (FileNotFoundError, ValueError):
            raise CannotStart(f"{self.path} is damaged: its PG_VERSION file is missing or holds no version") from None

    def create(self, launcher: Launcher, *, user: str, password: str, scratch: Path, durable: bool) -> None:
        # The cluster gets its name only when it is whole, so a kill at any moment leaves at worst a draft.
        draft = self.path.with_suffix(".new")
        if draft.exists():
            shutil.rmtree(draft)
        draft.mkdir(mode=0o700)
        launcher.account.take(draft)

        password_file = scratch / "password"
        with open(password_file, "x", encoding="utf-8", opener=private) as file:
            file.write(password)
        launcher.account.take(password_file)

        arguments = [f"--username={user}", f"--pwfile={password_file}", "--auth=scram-sha-256"]
        arguments += ["--encoding=UTF8", "--locale=C", "--no-instructions"]
        if not durable:
            arguments.append("--no-sync")
        with launcher.running("initdb", draft, arguments) as initdb:
            if initdb.wait() != 0:
                raise launcher.failure("The embedded PostgreSQL could not be set up")
        password_file.unlink()
        draft.rename(self.path)

    def disown_last_server(self) -> dict[str, str]:
        """The environment in which PostgreSQL starts despite a postmaster.pid left by a crash.

        PostgreSQL refuses to start while any process has the recorded id, which after a reboot may be a stranger.
        PG_GRANDPARENT_PID excuses that id. Unlike deleting the file, it keeps PostgreSQL's check of shared memory,
        which protects a server that somebody started on this cluster by hand.
        """
        pid = self._recorded(_PID_LINE).removeprefix("-")
        if pid.isdecimal():
            return {"PG_GRANDPARENT_PID": pid}
        (self.path / "postmaster.pid").unlink(missing_ok=True)
        return {}

    def ready_pid(self) -> int | None:
        """The server's process id, once it accepts connections."""
        pid = self._recorded(_PID_LINE)
        return int(pid) if pid and self._recorded(_STATUS_LINE) == "ready" else None

    def _recorded(self, line: int) -> str:
        try:
            return (self.path / "postmaster.pid").read_bytes().split(b"\n")[line].decode(errors="replace").strip()
        except (FileNotFoundError, IndexError):
            return ""
