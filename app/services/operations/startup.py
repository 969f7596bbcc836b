"""What happens before the first request: a store to talk to, its tables, and the first admin."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pydantic import SecretStr

from app.auth import passwords
from app.errors import CannotStart
from app.policy.names import FIRST_ADMIN
from app.services.runtime import running
from app.services.writes import edits
from app.settings import Settings
from app.store.accounts import accounts
from app.store.embedded import DataDirInUse, EmbeddedServer, default_data_dir, stored_secret
from app.store.migrate import migrate

KEY_FILE = "secret_key"


@contextmanager
def with_store(settings: Settings, *, join_running: bool = False) -> Iterator[Settings]:
    """The settings, completed: with no database URL they get the embedded server's, which runs during the block.

    With `join_running`, an embedded server that another process has started is used, and left running.
    """
    if settings.database_url is not None:
        yield settings
        return
    data_dir = settings.data_dir or default_data_dir()
    server = EmbeddedServer(data_dir)
    with ExitStack() as stack:
        try:
            stack.enter_context(server)
        except DataDirInUse:
            if not join_running:
                raise
            server.join()
        secret_key = settings.secret_key or SecretStr(stored_secret(data_dir / KEY_FILE))
        yield settings.model_copy(update={"database_url": SecretStr(server.url()), "secret_key": secret_key})


async def migrate_store(settings: Settings) -> None:
    await migrate(settings.require_database_url())


async def prepare(settings: Settings) -> str | None:
    """Migrate, and make the first admin if there is none. Returns their password if it was made up here."""
    settings.require_secret_key()
    await migrate_store(settings)
    async with running(settings) as runtime:
        async with runtime.store.connections.borrow() as connection:
            if await accounts.first_admin(connection) is not None:
                return None
        chosen = settings.admin_password and settings.admin_password.get_secret_value()
        if chosen and not passwords.fits(chosen):
            raise CannotStart(f"GRANTLINE_ADMIN_PASSWORD is longer than {passwords.MAX_BYTES} bytes")
        password = chosen or passwords.new_password()
        password_hash = await passwords.hash_password(password)
        async with runtime.store.write() as write:
            if await accounts.first_admin(write.connection) is not None:
                return None  # Another process, started at the same time, was first.
            entry = {"full_name": "Administrator", "admin": True}
            await edits.make(write, edits.putting(users={FIRST_ADMIN: entry}), caller=None)
            await accounts.add_first_admin(write, FIRST_ADMIN, password_hash)
    return None if chosen else password
