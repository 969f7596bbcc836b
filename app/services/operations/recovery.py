"""What an operator does straight on the store, with no credential: whoever can reach the store can do anything."""

import asyncio

from pydantic import SecretStr

from app.auth import passwords
from app.errors import CannotStart, NotFound
from app.policy.names import login_of
from app.services.accounts import password_resets
from app.services.operations import startup
from app.services.runtime import running
from app.settings import Settings
from app.store import databases
from app.store.accounts import accounts, attempts
from app.store.change_log import intents
from app.store.connections import BEGIN_READ_COMMITTED
from app.store.embedded import default_data_dir, stored_secret
from app.store.facts import entries


async def reset_password(settings: Settings, name: str | None) -> tuple[str, str]:
    """`name` is an id or a username; the default is the first admin. Returns the username and a one-time password."""
    password = passwords.new_password()
    password_hash = await passwords.hash_password(password)
    async with running(settings) as runtime:
        async with runtime.store.write() as write:
            connection = write.connection
            name = name or await accounts.first_admin(connection)
            if name is None:
                raise NotFound("This store has no admin yet; `grantline serve` makes one.")
            found = await entries.find(connection, "users", [(name,)])
            found = found or await entries.listing(connection, "users", limit=2, login=login_of(name))
            if len(found) != 1:
                raise NotFound(f"No one user has the id or the username {name!r}.")
            (((user_id,), entry),) = found.items()
            await password_resets.set_password(write, user_id, password_hash)
        async with runtime.store.connections.borrow(begin=BEGIN_READ_COMMITTED) as connection:
            # A counter doesn't say whose it is, and whoever lost a password has usually been guessing at it.
            await attempts.forget_all(connection)
    return entry.get("username", user_id), password


def rotate_key(given: Settings) -> int:
    """Encrypt the stored passwords under the key in the settings or, with none, under a new key file. Counts them."""
    key_file = (given.data_dir or default_data_dir()) / startup.KEY_FILE
    # A running service keeps the key that it started with, so the file is replaced only while none is running.
    replaces_file = given.database_url is None and given.secret_key is None
    with startup.with_store(given, join_running=not replaces_file) as settings:
        asyncio.run(startup.migrate_store(settings))
        if given.database_url is None and key_file.exists():
            old_keys = [*settings.old_secret_keys, SecretStr(stored_secret(key_file))]
            settings = settings.model_copy(update={"old_secret_keys": old_keys})
        if not replaces_file:
            return asyncio.run(_reseal(settings))
        # Both keys are on disk until the store has committed, so a second run can finish an interrupted one.
        draft = key_file.with_suffix(".new")
        settings = settings.model_copy(update={"secret_key": SecretStr(stored_secret(draft))})
        count = asyncio.run(_reseal(settings))
        try:
            draft.replace(key_file)
        except OSError as error:
            raise CannotStart(f"Cannot move the new key from {draft} to {key_file}: {error.strerror}") from None
        return count


async def _reseal(settings: Settings) -> int:
    async with running(settings) as runtime, runtime.store.write() as write:

        def reseal(sealed: str) -> str:
            return runtime.vault.seal(runtime.vault.unseal(sealed))

        await intents.reseal_passwords(write, reseal)
        return await databases.reseal_passwords(write, reseal)
