"""What a session of a PostgreSQL role starts with: whether it gets in, as whom, and under which settings."""

from typing import NamedTuple

from app.pg.catalog.catalog import READ_ONLY, Catalog, is_on
from app.pg.catalog.objects import PUBLIC
from app.pg.catalog.roles import Actor, PgRole
from app.pg.decide.run_settings import RunSettings
from app.pg.decide.simulation import Gap, Simulation
from app.pg.names import display


class RoleSession(NamedTuple):
    role: PgRole
    actor: Actor  # another role, if ALTER ROLE ... SET role says so
    entry: Simulation  # logging in and connecting
    read_only: Gap | None
    row_security_off: Gap | None  # a statement that meets a policy then fails
    settings: RunSettings


def open_session(catalog: Catalog, role: PgRole, *, logs_in: bool, explain: bool) -> RoleSession:
    """Without `logs_in` the role is reached by SET ROLE, which checks no login and applies none of its settings."""
    actor = catalog.roles.actor(role.name)
    entry = Simulation(catalog, actor, explain)
    if logs_in:
        _log_in(entry, role)
        start = catalog.setting(role.name, "role") or ""
        # PostgreSQL only warns of a starting role that is missing or out of reach.
        if start in catalog.roles.by_name and (role.superuser or catalog.roles.can_set(role.name, start)):
            actor = catalog.roles.actor(start)
            entry.note("session", f"a session of {role} starts as {display(start)}", start)
    else:
        entry.note("session", f"{role} has no LOGIN, so it is judged as if reached by SET ROLE", role.name)

    holder = role if logs_in else None
    read_only = _setting_gap(catalog, holder, READ_ONLY, wanted=False)
    if catalog.standby:
        read_only = Gap("read_only", "the server is a standby", None)
    row_security_off = _setting_gap(catalog, holder, "row_security", wanted=True)
    settings = RunSettings.of_session(catalog, role.name if logs_in else PUBLIC)
    return RoleSession(role, actor, entry, read_only, row_security_off, settings)


def _log_in(simulation: Simulation, role: PgRole) -> None:
    database = simulation.catalog.database
    if not role.login:
        simulation.lack("no_login", f"{role} has no LOGIN", role.altered("LOGIN"))
    if role.expired:
        simulation.lack("no_login", f"the password of {role} has expired", role.altered("VALID UNTIL 'infinity'"))
    if role.connection_limit == 0 and not role.superuser:
        simulation.lack("no_login", f"{role} has a connection limit of 0", role.altered("CONNECTION LIMIT -1"))
    if not database.allows_connections:
        simulation.lack(
            "no_connect", f"{database} allows no connections", (f"ALTER {database.sql} ALLOW_CONNECTIONS true",)
        )
    if database.connection_limit == 0 and not role.superuser:
        simulation.lack(
            "no_connect", f"{database} has a connection limit of 0", (f"ALTER {database.sql} CONNECTION LIMIT -1",)
        )
    simulation.need(simulation.actor, database, "CONNECT", reason="no_connect")


def _setting_gap(catalog: Catalog, role: PgRole | None, name: str, *, wanted: bool) -> Gap | None:
    value = catalog.setting(role.name if role else PUBLIC, name)
    if value is None or is_on(value) == wanted:
        return None
    clause = f"SET {name} = {'on' if wanted else 'off'}"
    fix = role.altered(f"IN {catalog.database.sql} {clause}") if role else (f"ALTER {catalog.database.sql} {clause}",)
    text = f"the session starts with {name} {'off' if wanted else 'on'}"
    return Gap("row_security" if wanted else "read_only", text, fix)
