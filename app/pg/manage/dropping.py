"""Drops a PostgreSQL role, and never any data with it."""

from collections import Counter
from dataclasses import dataclass

import asyncpg

from app.errors import Conflict, InvalidRequest
from app.pg.manage import roles
from app.pg.manage.roles import NEEDS_CREATEROLE, ServerRole
from app.pg.manage.session import Finding, Session
from app.pg.names import grantee_sql, quote

_DESTROYED = """
SELECT sum(pg_stat_get_xact_tuples_deleted(catalog))
FROM unnest('{pg_class, pg_namespace, pg_proc, pg_type, pg_largeobject_metadata}'::regclass[]) AS catalog"""

_PARAMETERS = "SELECT oid, paracl::text FROM pg_parameter_acl"


@dataclass(frozen=True)
class Blocker:
    """`database` is where it must be dealt with; null for what belongs to the whole server."""

    database: str | None
    detail: str


@dataclass(frozen=True)
class Obstacles:
    """`owned` would pass to the heir. Any of `blockers` stops the drop. `findings` is what else it would do."""

    owned: list[str]
    blockers: list[Blocker]
    findings: list[Finding]


async def _survey(session: Session, name: str) -> tuple[Obstacles, list[asyncpg.Record]]:
    """Also the privileges that the role holds or has granted."""
    rows = await session.fetch("dependencies", name)
    elsewhere = Counter(row["database"] for row in rows if row["how"] == "elsewhere")
    blockers = [
        Blocker(database, f"it owns or has privileges on {count} object(s) in database {database!r}")
        for database, count in elsewhere.items()
    ]
    # REASSIGN OWNED would hand these over as well, though nobody here was asked about them.
    blockers += [Blocker(None, f"it owns {row['object']}") for row in rows if row["how"] == "owned_outside"]
    parameters = await session.connection.fetch(_PARAMETERS) if session.major >= 15 else []
    grants = await session.fetch(
        "role_privileges", name, [p["oid"] for p in parameters], [p["paracl"] for p in parameters]
    )
    here = await session.connection.fetchval("SELECT current_database()")
    blockers += [
        Blocker(None if grant["shared"] else here, detail) for grant in grants if (detail := _why_it_stays(name, grant))
    ]
    return Obstacles([row["object"] for row in rows if row["how"] == "owned"], blockers, []), grants


def _why_it_stays(name: str, grant: asyncpg.Record) -> str | None:
    """Only its grantor revokes a privilege. The caller joins the role itself, and DROP OWNED acts for an owner."""
    grantor = grant["grantor"]
    if grantor == name or (grant["by_owner"] and grant["inherited"]):
        return None
    detail = f"it has privileges on {grant['object']} that only {grantor!r} can revoke"
    if not grant["settable"]:
        return detail
    return None if grant["grantor_can_name"] else f"{detail}, once that has USAGE on the schema"


def _is_ours(role: ServerRole) -> bool:
    return role.caller_inherits or role.caller_can_set


async def obstacles(session: Session, name: str) -> Obstacles:
    """What the catalog shows. Whether one heir can take everything, only a rehearsal does."""
    return (await _survey(session, name))[0]


async def may_drop(session: Session, role: ServerRole) -> bool:
    caller = await roles.get(session, session.role)
    administers = role.caller_is_admin or not session.has_membership_options
    return role.name != caller.name and (
        session.superuser or (caller.create_role and administers and not role.superuser)
    )


async def get_heir(session: Session, name: str, heir: str | None) -> ServerRole | None:
    if heir == name:
        raise InvalidRequest("a role cannot be its own heir")
    return None if heir is None else await roles.get(session, heir)


async def drop(session: Session, role: ServerRole, heir_name: str | None) -> None:
    name = role.name
    heir = await get_heir(session, name, heir_name)
    if name == session.role:
        raise Conflict(f"{name!r} is the caller's own login role, which cannot drop itself", code="role_in_use")
    if not session.superuser and not (await roles.get(session, session.role)).create_role:
        # PostgreSQL refuses this at once, which is clearer than a refusal of one of the steps before it.
        await session.run(f"DROP ROLE {quote(name)}", needs=NEEDS_CREATEROLE)
    found, grants = await _survey(session, name)
    if found.blockers:
        listed = "; ".join(blocker.detail for blocker in found.blockers[:20])
        raise Conflict(f"{name!r} cannot be dropped yet: {listed}", code="role_in_use")
    if found.owned and heir is None:
        raise Conflict(f"{name!r} owns {', '.join(found.owned[:20])}; name an `heir`", code="heir_required")

    if not role.caller_inherits:
        await _join(session, name)
    for grant in grants:
        await _revoke(session, name, grant)
    if found.owned and heir is not None:
        await _bequeath(session, name, heir)
    await _drop_settings(session, name)
    open_sessions = await roles.open_sessions(session, name)
    await session.run(f"DROP ROLE {quote(name)}", needs="What is listed must first be removed by its owner or grantor.")
    if open_sessions:
        detail = f"{open_sessions} open session(s) keep what PUBLIC holds until they end."
        session.remaining.append(Finding("open_session", f"role {name}", [], detail))


async def _revoke(session: Session, name: str, grant: asyncpg.Record) -> None:
    """As the grantor. What this leaves is for DROP OWNED, which needs no USAGE on a schema."""
    grantee = grantee_sql(grant["grantee"])
    needs_no_change = session.superuser and grant["by_owner"]
    if needs_no_change or grant["settable"] or grant["grantor"] == name:
        async with session.if_permitted(), session.acting_as(None if needs_no_change else grant["grantor"]):
            await session.run(f"REVOKE {', '.join(grant['privileges'])} ON {grant['target']} FROM {grantee} CASCADE")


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
        needs="Passing on a schema needs CREATE on the database, and passing on the database needs CREATEDB. "
        "The heir of a function needs CREATE on its schema, and that of a foreign server USAGE on its wrapper.",
    )
    if borrowed:
        await session.run(f"REVOKE {quote(heir.name)} FROM {quote(session.role)}")


async def _drop_settings(session: Session, name: str) -> None:
    """DROP OWNED clears the remaining privileges. It would also destroy a table that the role made a moment ago."""
    before = await session.connection.fetchval(_DESTROYED)
    await session.run(f"DROP OWNED BY {quote(name)}")
    if await session.connection.fetchval(_DESTROYED) != before:
        raise Conflict(f"{name!r} has just created something, so nothing was dropped; try again", code="role_in_use")
