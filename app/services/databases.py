"""Registers the databases that Grantline governs."""

from contextlib import suppress

from app.errors import DatabaseUnavailable, InvalidRequest
from app.pg.names import name_fault
from app.pg.pools import Login, try_login
from app.policy.changes import Change
from app.services.callers import Caller, write_as
from app.services.runtime import Runtime
from app.store import databases
from app.store.view import Database


async def register(runtime: Runtime, caller: Caller, name: str, login: Login) -> int:
    """Try the login, then store it. Whoever adds a database is its first collaborator. Returns the revision."""
    caller.require()
    if fault := name_fault(name):
        raise InvalidRequest(f"the database's name is not usable: {fault}")
    await try_login(login)
    sealed = runtime.vault.seal(login.password)
    async with write_as(runtime, caller) as (write, caller):
        caller.require()
        before = await write.read(lambda view: view.databases[name])
        unchanged = False
        with suppress(DatabaseUnavailable):  # A password under a lost key is simply replaced.
            unchanged = before is not None and runtime.login_to(before) == login
        if not unchanged:
            after = Database(login.host, login.port, login.database, login.user, login.sslmode, sealed)
            await databases.put(write, name, before, after)
        if before is None:
            await write.save([Change("collaborators", (name, caller.id), None, {"role": login.user})])
    return write.revision
