"""PgBouncer in transaction mode."""

import asyncio
import contextlib
import os
import shutil
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from app.store.embedded.account import SystemAccount
from tests.servers import free_port
from tests.service import Store
from tests.waiting import until

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ.get('PATH', '')}:/usr/sbin")

CONFIGURATION = """
[databases]
* = host=127.0.0.1 port={server.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_file = users
pool_mode = transaction
{more}
"""


@contextlib.asynccontextmanager
async def behind_pgbouncer(store, more="", users=()):
    """`users` are more names with their passwords."""
    if not PGBOUNCER:
        pytest.skip("PgBouncer is not installed (Debian's package is pgbouncer)")
    server, port, account = urlsplit(store.url), free_port(), SystemAccount.for_postgres()
    pooled = Store(store.url.replace(f":{server.port}/", f":{port}/"))

    known = [(server.username, server.password), *users]

    async def listening():
        assert process.returncode is None, "PgBouncer exited"
        with contextlib.suppress(OSError):
            async with pooled.connect():
                return True

    with tempfile.TemporaryDirectory(prefix="grantline-test-") as name:
        folder = Path(name)
        account.take(folder)
        (folder / "users").write_text("".join(f'"{user}" "{password}"\n' for user, password in known))
        (folder / "pgbouncer.ini").write_text(CONFIGURATION.format(server=server, port=port, more=more))
        process = await asyncio.create_subprocess_exec(
            PGBOUNCER, "--quiet", "pgbouncer.ini", cwd=folder, user=account.uid, group=account.gid
        )
        try:
            await until(listening)
            yield pooled
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()
