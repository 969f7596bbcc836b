"""What one process holds: its settings, its connections and its keys."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from app.auth.bearers import Bearers
from app.auth.cursors import Cursors
from app.auth.devices import Devices
from app.auth.password_limiter import PasswordLimiter
from app.auth.vault import Vault
from app.pg.manage.transactions import Transactions
from app.pg.pools import Login, Pools
from app.services.capacity import Capacity
from app.services.counters import Counters
from app.settings import Settings
from app.store.cache.view import Database
from app.store.store import Store


class Runtime:
    def __init__(self, settings: Settings) -> None:
        secret_key = settings.require_secret_key()
        self.settings = settings
        self.store = Store(settings.require_database_url(), settings.cache_mb * 1024 * 1024)
        self.counters = Counters()
        self.capacity = Capacity(settings, self.counters)
        self.draining = False
        """True once the server has been told to stop, while it still answers."""
        self.stopping = asyncio.Event()
        """Set when the server begins to stop, which ends the requests that are only waiting."""
        self.pools = Pools()
        self.management = Transactions()
        self.bearers = Bearers(settings)
        self.cursors = Cursors(secret_key)
        self.devices = Devices(secret_key)
        self.password_limiter = PasswordLimiter()
        self.vault = Vault(secret_key, [key.get_secret_value() for key in settings.old_secret_keys])

    def login_to(self, database: Database) -> Login:
        return self.login_as(database, database.user, self.vault.unseal(database.sealed_password))

    def login_as(self, database: Database, role: str, password: str) -> Login:
        """Every role of a database shows the registration's client certificate."""
        return Login(
            database.host,
            database.port,
            database.database,
            role,
            password,
            database.sslmode,
            sslrootcert=database.sslrootcert,
            sslcert=database.sslcert,
            sslkey=database.sealed_sslkey and self.vault.unseal(database.sealed_sslkey),
            connect_timeout=database.connect_timeout,
            send_passwords=bool(database.send_passwords),
        )


@asynccontextmanager
async def running(settings: Settings) -> AsyncIterator[Runtime]:
    runtime = Runtime(settings)
    await runtime.store.open()
    try:
        yield runtime
    finally:
        await runtime.pools.close()
        await runtime.management.close()
        await runtime.store.close()
