"""The embedded server, from start to stop.

DATA_DIR/postgres/
    cluster/        PostgreSQL's own files
    password        the superuser's
    server.log      this run's log; server.log.1 is the run before
    *.lock
"""

import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from types import MappingProxyType
from typing import Self
from urllib.parse import quote

from app.errors import CannotStart
from app.store.embedded.account import SystemAccount
from app.store.embedded.binaries import NEWEST_MAJOR, bundled_binaries, copy_for_everyone, require_programs
from app.store.embedded.cluster import Cluster
from app.store.embedded.data_dir import stored_secret
from app.store.embedded.launcher import Launcher
from app.store.embedded.locks import exclusive_use
from app.store.embedded.runtime_dir import fresh_runtime_dir, runtime_dir_for

# Without TCP the port only names the socket, in a folder that no other server uses.
_SOCKET_ONLY_PORT = 5432
_START_SECONDS = 300
_NOT_DURABLE = {"fsync": "off", "synchronous_commit": "off", "full_page_writes": "off"}


class EmbeddedServer:
    """A PostgreSQL kept in `data_dir`, on a private Unix socket and, if `port` is given, on 127.0.0.1 too.

    `binaries` is the bin folder of any installation; the default is the bundled one that fits the cluster.
    `durable=False` gives up surviving a power cut for speed. `settings` are PostgreSQL's own.
    """

    user = "postgres"

    def __init__(
        self,
        data_dir: Path,
        *,
        binaries: Path | None = None,
        port: int | None = None,
        durable: bool = True,
        settings: Mapping[str, str] = MappingProxyType({}),
    ) -> None:
        self.data_dir = Path(os.path.realpath(data_dir))
        self._folder = self.data_dir / "postgres"
        self._cluster = Cluster(self._folder / "cluster")
        self._runtime_dir = runtime_dir_for(self.data_dir)
        self._binaries = binaries
        self._durable = durable
        self._resources = ExitStack()

        self.host = str(self._runtime_dir / "socket")
        self.port = _SOCKET_ONLY_PORT if port is None else port
        self.password = ""
        self.pid: int | None = None
        self._settings = {
            # A statement that fails may hold a role's password.
            "log_min_error_statement": "panic",
            "log_checkpoints": "off",
            **({} if durable else _NOT_DURABLE),
            **settings,
            "listen_addresses": "" if port is None else "127.0.0.1",
            "port": str(self.port),
            "unix_socket_directories": self.host,
        }

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def url(self, database: str = "postgres", user: str | None = None, password: str | None = None) -> str:
        """A DSN for the socket. The superuser's password is filled in for the superuser alone."""
        user = user or self.user
        if password is None and user == self.user:
            password = self.password
        login = ":".join(quote(part, safe="") for part in (user, password) if part is not None)
        return f"postgresql://{login}@/{quote(database, safe='')}?host={self.host}&port={self.port}"

    def start(self) -> None:
        """Return once the server accepts connections. A start that fails leaves nothing running."""
        try:
            with ExitStack() as resources:
                launcher = self._prepare(resources)
                self.pid = self._serve(launcher, resources)
                self._resources = resources.pop_all()
        except OSError as error:
            raise CannotStart(f"Cannot start the embedded PostgreSQL in {self.data_dir}: {error}") from error

    def join(self) -> None:
        """In place of `start`: make `url` name the server that another process runs in this data folder."""
        self.password = stored_secret(self._folder / "password")

    def stop(self) -> None:
        """Return once the server has shut down, ending any open connection. Safe to repeat."""
        self._resources.close()
        self.pid = None

    def _prepare(self, resources: ExitStack) -> Launcher:
        account = SystemAccount.for_postgres()
        self._make_folder()
        lock = resources.enter_context(exclusive_use(self._folder))
        resources.enter_context(fresh_runtime_dir(self._runtime_dir))
        Path(self.host).mkdir(mode=0o700)
        account.take(Path(self.host))

        log = self._folder / "server.log"
        with suppress(FileNotFoundError):
            log.replace(self._folder / "server.log.1")

        major = self._cluster.major()
        launcher = Launcher(self._runnable_binaries(account, major or NEWEST_MAJOR), account, log, lock)

        password_file = self._folder / "password"
        if major is not None and not password_file.exists():
            raise CannotStart(f"{password_file} is missing, and with it the embedded PostgreSQL's password")
        self.password = stored_secret(password_file)
        if major is None:
            self._cluster.create(
                launcher, user=self.user, password=self.password, scratch=self._runtime_dir, durable=self._durable
            )
        return launcher

    def _make_folder(self) -> None:
        self.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        with suppress(FileExistsError):
            self._folder.mkdir(mode=0o700)
            self._folder.chmod(0o711)
        owner = self._folder.stat().st_uid
        if owner != os.geteuid():
            raise CannotStart(
                f"{self._folder} belongs to another user (id {owner}). Run as that user, or set GRANTLINE_DATA_DIR."
            )

    def _runnable_binaries(self, account: SystemAccount, major: int) -> Path:
        binaries = self._binaries.resolve() if self._binaries else bundled_binaries(major)
        require_programs(binaries)
        if account.can_reach(binaries / "postgres"):
            return binaries
        return copy_for_everyone(binaries, self._runtime_dir / "programs")

    def _serve(self, launcher: Launcher, resources: ExitStack) -> int:
        arguments = [f"--{name}={value}" for name, value in self._settings.items()]
        environment = self._cluster.disown_last_server()
        process = resources.enter_context(launcher.running("postgres", self._cluster.path, arguments, environment))

        socket = Path(self.host, f".s.PGSQL.{self.port}")
        deadline = time.monotonic() + _START_SECONDS
        while process.poll() is None:
            # A postmaster.pid left by a crash says "ready" too, but it is replaced before the socket appears.
            if socket.exists() and (pid := self._cluster.ready_pid()):
                return pid
            if time.monotonic() > deadline:
                raise launcher.failure(f"The embedded PostgreSQL was not ready after {_START_SECONDS} seconds")
            time.sleep(0.01)
        raise launcher.failure("The embedded PostgreSQL did not start")
