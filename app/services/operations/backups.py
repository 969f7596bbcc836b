"""Backup and restore, of an external store or of the embedded one."""

import asyncio
import tempfile
from pathlib import Path

from app.errors import Conflict, NotFound
from app.services.operations import startup
from app.settings import Settings
from app.store import dumps
from app.store.accounts import accounts
from app.store.connections import connect
from app.store.embedded import default_data_dir
from app.store.migrate import known_migrations, migrate


def back_up(given: Settings, file: Path) -> None:
    """It does not migrate, so a new release can back a store up as the old one left it."""
    data_dir = given.data_dir or default_data_dir()
    if given.database_url is None and not data_dir.exists():
        raise NotFound(f"There is no store in {data_dir}. Set GRANTLINE_DATA_DIR or GRANTLINE_DATABASE_URL.")
    with startup.with_store(given, join_running=True) as settings:
        dumps.back_up(settings.require_database_url(), file)


def restore(given: Settings, file: Path, *, replace: bool) -> None:
    """The backup may be an older release's: it is migrated afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "restore.sql")
        dumps.write_script(file, script)
        with startup.with_store(given, join_running=True) as settings:
            restore_script(settings.require_database_url(), script, replace=replace)


def restore_script(url: str, script: Path, *, replace: bool) -> None:
    asyncio.run(migrate(url))
    if not replace and asyncio.run(_is_in_use(url)):
        raise Conflict("This store is in use. Add --replace to discard all that it holds.")
    dumps.run_script(url, script, known_migrations())
    asyncio.run(migrate(url))


async def _is_in_use(url: str) -> bool:
    connection = await connect(url)
    try:
        return await accounts.first_admin(connection) is not None
    finally:
        await connection.close()
