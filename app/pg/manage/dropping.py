"""Drops a PostgreSQL role, and never any data with it."""

from collections import Counter
from dataclasses import dataclass

from app.errors import Conflict, InvalidRequest
from app.pg.manage import objects, privileges, roles
from app.pg.manage.objects import EVERY_KIND, Object
from app.pg.manage.roles import NEEDS_CREATEROLE, ServerRole
from app.pg.manage.session import Finding, Session
from app.pg.names import quote

_DESTROYED = """
SELECT sum(pg_stat_get_xact_tuples_deleted(catalog))
FROM unnest('{pg_class, pg_namespace, pg_proc, pg_type, pg_largeobject_metadata}'::regclass[]) AS catalog"""

_OPEN_SESSIONS = "SELECT count(*) FROM pg_stat_activity WHERE usename = $1 AND application_name <> 'grantline'"


@dataclass(frozen=True)
class Blocker:
    """`database` is where it must be dealt with; null for what belongs to the whole server."""

    database: str | None
    detail: str


@dataclass(frozen=True)
class Obstacles:
    """`owned` would pass to the heir. Any of `blockers` stops the drop."""

    owned: list[str]
    blockers: list[Blocker]


async def _survey(session: Session, name: str) -> tuple[Obstacles, list[Object]]:
    """Also the objects of this database on which the role has privileges."""
    rows = await session.fetch("dependencies", name)
    elsewhere = Counter(row["database"] for row in rows if row["how"] == "elsewhere")
    blockers = [
        Blocker(database, f"it owns or has privileges on {count} object(s) in database {database!r}")
        for database, count in elsewhere.items()
    ]
    # REASSIGN OWNED would hand these over as well, though nobody here was asked about them.
    blockers += [Blocker(None, f"it owns {row['object']}") for row in rows if row["how"] == "owned_outside"]
    blockers += [
        Blocker(None, f"it has privileges on {row['object']}, which the caller does not own")
        for row in rows
        if row["how"] == "granted_outside"
    ]
    oids = [row["oid"] for row in rows if row["how"] == "mentioned" and row["oid"]]
    shared = await objects.search(session, EVERY_KIND, oids=oids)
    here = await session.connection.fetchval("SELECT current_database()")
    grantors = {held.grantor for on in shared for held in on.held_by(name)}
    beyond = {grantor for grantor in grantors if not _is_ours(await roles.get(session, grantor))}
    for on in shared:
        for grantor in sorted({held.grantor for held in on.held_by(name)} & beyond):
            blockers.append(Blocker(here, f"it has privileges on {on} that only {grantor!r} can revoke"))
    return Obstacles([row["object"] for row in rows if row["how"] == "owned"], blockers), shared


def _is_ours(role: ServerRole) -> bool:
    return role.caller_inherits or role.caller_can_set


async def obstacles(session: Session, name: str) -> Obstacles:
    await roles.get(session, name)
    return (await _survey(session, name))[0]


async def drop(session: Session, role: ServerRole, heir_name: str | None) -> None:
    name = role.name
    heir = None if heir_name is None else await roles.get(session, heir_name)
    if heir_name == name:
        raise InvalidRequest("a role cannot be its own heir")
    if name == session.role:
        raise Conflict(f"{name!r} is the caller's own login role, which cannot drop itself", code="role_in_use")
    if not session.superuser and not (await roles.get(session, session.role)).create_role:
        # PostgreSQL refuses this at once, which is clearer than a refusal of one of the steps before it.
        await session.run(f"DROP ROLE {quote(name)}", needs=NEEDS_CREATEROLE)
    found, shared = await _survey(session, name)
    if found.blockers:
        listed = "; ".join(blocker.detail for blocker in found.blockers[:20])
        raise Conflict(f"{name!r} cannot be dropped yet: {listed}", code="role_in_use")
    if found.owned and heir is None:
        raise Conflict(f"{name!r} owns {', '.join(found.owned[:20])}; name an `heir`", code="heir_required")

    for on in shared:
        await privileges.revoke(session, on, on.held_by(name), cascade=True)
    if not role.caller_inherits:
        await _join(session, name)
    if found.owned and heir is not None:
        await _bequeath(session, name, heir)
    await _drop_settings(session, name)
    open_sessions = await session.connection.fetchval(_OPEN_SESSIONS, name)
    await session.run(f"DROP ROLE {quote(name)}", needs="What is listed must first be removed by its owner or grantor.")
    if open_sessions:
        detail = f"{open_sessions} open session(s) keep what PUBLIC holds until they end."
        session.remaining.append(Finding("open_session", f"role {name}", [], detail))


async def _join(session: Session, name: str) -> None:
    """Neither creating a role nor admin access gives the rights over its objects that REASSIGN OWNED asks for."""
    options = " WITH INHERIT TRUE, SET TRUE" if session.has_membership_options else ""
    await session.run(
        f"GRANT {quote(name)} TO {quote(session.role)}{options}",
        needs="Dropping a role needs admin access to it, and membership of its heir or admin access to that too.",
    )


async def _bequeath(session: Session, name: str, heir: ServerRole) -> None:
    borrowed = not _is_ours(heir)
    if borrowed:
        await _join(session, heir.name)
    await session.run(
        f"REASSIGN OWNED BY {quote(name)} TO {quote(heir.name)}",
        needs="Passing on a schema needs CREATE on the database, and passing on the database needs CREATEDB.",
    )
    if borrowed:
        await session.run(f"REVOKE {quote(heir.name)} FROM {quote(session.role)}")


async def _drop_settings(session: Session, name: str) -> None:
    """DROP OWNED clears the remaining privileges. It would also destroy a table that the role made a moment ago."""
    before = await session.connection.fetchval(_DESTROYED)
    await session.run(f"DROP OWNED BY {quote(name)}")
    if await session.connection.fetchval(_DESTROYED) != before:
        raise Conflict(f"{name!r} has just created something, so nothing was dropped; try again", code="role_in_use")
