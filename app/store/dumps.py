"""Backs up and restores the store's schema, with the PostgreSQL programs that are installed with Grantline."""

import asyncio
import os
import subprocess
import tempfile
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from app.errors import CannotStart
from app.libpq.connecting import LoginFailure
from app.libpq.durability import DURABLE
from app.libpq.relay import relay
from app.sql_files import read_sql
from app.store.connections import store_target
from app.store.embedded.binaries import bundled_binaries
from app.store.tables import SCHEMA

_PORTABLE = ("--no-owner", "--no-privileges", "--no-tablespaces", f"--schema={SCHEMA}")

# pg_restore sets this at the top of every script, and a server older than 17 refuses it.
_NEWER_SETTING = b"SET transaction_timeout = 0;\n"


def _run_on_store(url: str, failure: str, program: str, *arguments: str) -> None:
    """The bundled programs have no TLS and read a URL in their own way, so they are relayed."""

    async def relayed() -> None:
        async with relay(store_target(url)) as variables:
            await asyncio.to_thread(_run, failure, program, "--no-password", *arguments, variables=variables)

    try:
        # The caller's thread may already have an event loop.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, relayed()).result()
    except LoginFailure as cause:
        raise CannotStart(f"{failure}: cannot connect to the store: {cause}") from None


def _run(failure: str, program: str, *arguments: str, variables: Mapping[str, str] | None = None) -> None:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("GRANTLINE_", "PG"))}
    environment |= variables or {}
    command = [str(bundled_binaries() / program), *arguments]
    done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode:
        raise CannotStart(f"{failure}: {done.stderr.decode(errors='replace').strip()}")


def back_up(url: str, file: Path) -> None:
    """One snapshot, which blocks no write. `file` is replaced only by a whole backup that is on disk."""
    try:
        with tempfile.TemporaryDirectory(dir=file.parent, prefix=".grantline-") as folder:
            draft = Path(folder, "backup")
            draft.touch(0o600)
            _run_on_store(url, "No backup was made", "pg_dump", "--format=custom", *_PORTABLE, f"--file={draft}")
            draft.replace(file)
    except OSError as error:
        raise CannotStart(f"Cannot write {file}: {error.strerror}") from None


def write_script(backup: Path, script: Path) -> None:
    """The backup as plain SQL, for a database in which the schema exists and is empty."""
    with tempfile.NamedTemporaryFile() as whole, script.open("wb") as kept:
        _run(f"Cannot read {backup}", "pg_restore", *_PORTABLE, f"--file={whole.name}", str(backup.absolute()))
        kept.writelines(line for line in whole if line != _NEWER_SETTING)


def run_script(url: str, script: Path, known_migrations: Collection[str]) -> None:
    """Replace the store with what the script holds, in one transaction."""
    known = ", ".join(f"'{name}'" for name in known_migrations)
    # Terse, or an error would quote the row that caused it.
    options = ("--no-psqlrc", "--quiet", "--single-transaction", "--set=ON_ERROR_STOP=1", "--set=VERBOSITY=terse")
    empty = read_sql(__package__, "empty_schema").format(schema=SCHEMA)
    require_known = read_sql(__package__, "require_known_backup").format(schema=SCHEMA, known=known)
    steps = (f"--command={empty}", f"--file={script}", f"--command={require_known}")
    _run_on_store(url, "Nothing was restored", "psql", *options, *steps, f"--command={DURABLE}")
