"""Reads `--database`, and reaches that database: straight with NAME=URL, and through the service with NAME alone."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, TypeVar
from urllib.parse import quote

import httpx
import typer

from app.cli.progress import progress_bar
from app.cli.remote import Remote
from app.errors import InvalidRequest
from app.pg.progress import ReportProgress

# The driver is slow to load, and most commands never need it.
if TYPE_CHECKING:
    from app.pg.login import Login
    from app.pg.manage.session import Session
    from app.pg.manage.transactions import Mode

T = TypeVar("T")

DatabaseOption = Annotated[
    str,
    typer.Option(
        "--database",
        metavar="NAME[=URL]",
        help="With a PostgreSQL URL, work straight on that database. With NAME alone, go through the service.",
    ),
]

_WORK_SECONDS = 30 * 60


@dataclass(frozen=True)
class DirectDatabase:
    """Needs no service and no store, so nothing reaches the change log."""

    name: str
    login: "Login"

    def run(self, mode: "Mode", work: "Callable[[Session, ReportProgress], Awaitable[T]]") -> T:
        """In one transaction, as the URL's role. `work` runs again if it loses a race."""
        import asyncio

        from app.pg.login import try_login
        from app.pg.manage.transactions import Transactions

        async def transact(progress: ReportProgress) -> T:
            # Its refusal says what is wrong with a URL, where a transaction's speaks of the service's stored logins.
            await try_login(self.login)
            transactions = Transactions(_WORK_SECONDS)
            try:
                return await transactions.run(self.login, mode, lambda session: work(session, progress))
            finally:
                await transactions.close()

        with progress_bar(f"Reading {self.name}") as progress:
            return asyncio.run(transact(progress))


@dataclass(frozen=True)
class ServedDatabase:
    """Governed by a running service, which acts as the caller's login role."""

    name: str
    remote: Remote

    def call(self, method: str, route: str, **request: Any) -> httpx.Response:
        """`route` is what follows /databases/{name}."""
        with progress_bar(f"Waiting for the service to read {self.name}"):
            return self.remote.call(method, f"/databases/{quote(self.name, safe='')}{route}", **request)


def chosen_database(database: str, url: str | None, token: str | None) -> DirectDatabase | ServedDatabase:
    from app.cli.database_urls import database_name, logins

    if "=" not in database and "://" not in database:
        return ServedDatabase(database_name(database), Remote(url, token))
    [(name, login)] = logins([database]).items()
    if url is not None or token is not None:
        raise InvalidRequest("--database NAME=URL needs no service. With --url or --token, give NAME alone.")
    return DirectDatabase(name, login)
