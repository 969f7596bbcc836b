"""A governed database's roles and privileges as a file, read and applied as the caller's login role."""

from dataclasses import dataclass, field
from typing import Any

from app.long_work import off_loop
from app.pg.privilege_file import exporting, loading
from app.pg.privilege_file.applying import FileApplier
from app.services.callers import Caller
from app.services.databases.management import enter, look
from app.services.databases.outcome import Outcome
from app.services.runtime import Runtime


@dataclass(frozen=True)
class FileOutcome(Outcome):
    """`matches` says whether the database now is, or after a dry run's `sql` would be, as the file says.

    `ignored` is what the file says that this server or this login role has no way to do, and that is no drift.
    """

    matches: bool = True
    ignored: list[str] = field(default_factory=list)


async def export(runtime: Runtime, caller: Caller, name: str) -> dict[str, Any]:
    """It holds only what the login role could read in the catalog itself."""
    return await look(runtime, caller, name, exporting.export)


async def apply(
    runtime: Runtime, caller: Caller, name: str, data: bytes, file: str | None, encoding: str | None, dry_run: bool
) -> FileOutcome:
    management = await enter(runtime, caller, name, writing=True)
    loaded = await off_loop(loading.load, data, file, encoding)
    registering = await management.registering_roles()
    applier = FileApplier(loaded, may_alter_roles=caller.admin, registering_roles=registering, dry_run=dry_run)
    outcome = await management.write("apply_file", dry_run, applier)
    return FileOutcome(**vars(outcome), matches=applier.matches, ignored=applier.ignored)
