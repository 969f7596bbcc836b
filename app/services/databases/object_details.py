"""All about one object of a governed database, read in one transaction as the caller's own login role."""

from dataclasses import dataclass

from app.pg.manage import effective, objects, own_rows, roles
from app.pg.manage.effective import Holder
from app.pg.manage.objects import RELATIONS, TABLES, Object, Target
from app.pg.manage.own_rows import OwnRows
from app.pg.manage.roles import ServerRole
from app.pg.manage.session import Session
from app.pg.manage.tier_privileges import privileges_on
from app.services.callers import Caller
from app.services.databases.management import look
from app.services.runtime import Runtime


@dataclass(frozen=True)
class ObjectDetails:
    on: Object
    holders: list[Holder]
    roles: list[ServerRole]
    """Without PostgreSQL's predefined ones."""
    privileges: tuple[str, ...]
    """Every one that the server has for this kind of object."""
    inside: list[Object]
    """A database's schemas, or what a schema holds."""
    columns: dict[str, bool]
    """Whether each holds text."""
    own_rows: OwnRows | None

    @property
    def creators(self) -> set[str | None]:
        """The roles that may create in it as themselves."""
        return {
            holder.role
            for holder in self.holders
            if any(each.privilege == "CREATE" and each.path != "set_role" for each in holder.effective)
        }

    @property
    def owning_roles(self) -> list[str]:
        """The owner, and the roles that have its rights or can become it."""
        owner = self.on.owner
        members = (holder.role for holder in self.holders if any(each.via == owner for each in holder.effective))
        return [owner, *sorted(filter(None, members))]


async def describe(runtime: Runtime, caller: Caller, name: str, target: Target) -> ObjectDetails:
    async def work(session: Session) -> ObjectDetails:
        on = await objects.get(session, target)
        inside = []
        if on.kind == "database":
            inside = await objects.search(session, ["schema"])
        elif on.kind == "schema":
            inside = await objects.search(session, (*RELATIONS, "function"), on.name)
        columns = await session.fetch("columns", on.oid) if on.kind in TABLES else []
        return ObjectDetails(
            on,
            await effective.holders(session, on),
            [role for role in await roles.reflect(session) if not role.name.startswith("pg_")],
            privileges_on(on.kind, session.major),
            inside,
            {row["name"]: row["holds_text"] for row in columns},
            await own_rows.describe(session, target) if on.kind == "table" else None,
        )

    return await look(runtime, caller, name, work)
