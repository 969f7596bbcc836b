"""Who holds what on a governed database, and the owner's ways to change that."""

from collections.abc import Sequence

from app.pg.manage import effective, objects, own_rows
from app.pg.manage.effective import Holder
from app.pg.manage.granting import levels, tiers
from app.pg.manage.objects import Target
from app.pg.manage.own_rows import OwnRows
from app.pg.manage.session import Session
from app.pg.manage.tier_privileges import Tier
from app.services import paging
from app.services.callers import Caller
from app.services.databases.management import change, look, unless_found
from app.services.databases.outcome import Outcome
from app.services.runtime import Runtime


async def list_privileges(
    runtime: Runtime, caller: Caller, name: str, target: Target, limit: int, cursor: str | None
) -> paging.Page:
    """Of `Holder`, PUBLIC first."""
    after = paging.key_in(cursor, 1)

    async def work(session: Session) -> list[Holder]:
        return await effective.holders(session, await objects.get(session, target))

    return paging.page_of(await look(runtime, caller, name, work), lambda holder: (holder.role or "",), limit, after)


async def set_level(
    runtime: Runtime,
    caller: Caller,
    name: str,
    target: Target,
    role: str | None,
    level: str,
    custom: Sequence[str] | None = None,
    cascade: bool = False,
    dry_run: bool = False,
    columns: Sequence[str] | None = None,
) -> Outcome:
    """A `role` of None is PUBLIC."""

    async def work(session: Session) -> None:
        await levels.set_level(session, target, role, level, custom, columns, cascade)

    return await change(runtime, caller, name, "set_level", dry_run, work)


async def set_tier(
    runtime: Runtime,
    caller: Caller,
    name: str,
    schema: str | None,
    role: str,
    tier: Tier,
    excepted: Sequence[str] = (),
    cascade: bool = False,
    dry_run: bool = False,
) -> Outcome:
    return await change(
        runtime, caller, name, "set_tier", dry_run, lambda s: tiers.set_tier(s, schema, role, tier, excepted, cascade)
    )


async def get_own_rows(runtime: Runtime, caller: Caller, name: str, target: Target) -> OwnRows:
    return await look(runtime, caller, name, lambda session: own_rows.describe(session, target))


async def impose_own_rows(
    runtime: Runtime,
    caller: Caller,
    name: str,
    target: Target,
    column: str,
    dry_run: bool = False,
    if_none_match: str | None = None,
) -> Outcome:
    async def imposed(session: Session) -> str | None:
        return (await own_rows.describe(session, target)).column

    work = unless_found(if_none_match, imposed, lambda s: own_rows.impose(s, target, column))
    return await change(runtime, caller, name, "impose_own_rows", dry_run, work)


async def lift_own_rows(runtime: Runtime, caller: Caller, name: str, target: Target, dry_run: bool = False) -> Outcome:
    return await change(runtime, caller, name, "lift_own_rows", dry_run, lambda s: own_rows.lift(s, target))
