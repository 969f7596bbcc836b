"""The SQL that takes a privilege or a membership away, whoever granted it."""

from collections.abc import Collection, Sequence

from app.pg.audit.objects import Audited, AuditedPlace, AuditSnapshot
from app.pg.decide.simulation import holds
from app.pg.names import grantee_sql, quote_stored


def revoke(snapshot: AuditSnapshot, target: Audited, privileges: Sequence[str], grantees: Collection[str]) -> list[str]:
    """On its columns too. PostgreSQL ignores the REVOKE of anyone but the grantor, even a superuser's."""
    delegated = [grant for grant in target.delegated if grant.privilege in privileges]
    cascade = " CASCADE" if any(grant.grantor in grantees for grant in delegated) else ""
    statements = []
    for grantor, grantee, privilege, column in delegated:
        if grantee in grantees and grantor not in grantees:
            what = f"{privilege} ({quote_stored(column)})" if column else privilege
            statement = f"REVOKE {what} ON {target.grant_sql} FROM {grantee_sql(grantee)}{cascade}"
            statements += _with_usage(snapshot, target, grantor, as_role(grantor, statement))
    listed = ", ".join(map(grantee_sql, sorted(grantees)))
    return [*statements, f"REVOKE {', '.join(privileges)} ON {target.grant_sql} FROM {listed}{cascade}"]


def as_role(role: str | None, statement: str) -> list[str]:
    return [f"SET ROLE {quote_stored(role)}", statement, "RESET ROLE"] if role else [statement]


def _with_usage(snapshot: AuditSnapshot, target: Audited, grantor: str, statements: list[str]) -> list[str]:
    """A grantor that has since lost the schema cannot name the object without a loan of it."""
    if isinstance(target, AuditedPlace) or grantor not in snapshot.roles.by_name:
        return statements
    schema, role = snapshot.schemas[target.path[0]], quote_stored(grantor)
    if holds(snapshot.roles.actor(grantor), schema, "USAGE"):
        return statements
    return [f"GRANT USAGE ON {schema.sql} TO {role}", *statements, f"REVOKE USAGE ON {schema.sql} FROM {role}"]


def revoke_membership(snapshot: AuditSnapshot, member: str, group: str) -> list[str]:
    if (member, group) not in snapshot.membership_grantors:  # pg_database_owner, which goes with the database
        return [f"ALTER {snapshot.database.sql} OWNER TO CURRENT_USER"]
    statement = f"REVOKE {quote_stored(group)} FROM {quote_stored(member)}"
    if not snapshot.roles.has_membership_options:
        return [statement]
    grantors = snapshot.membership_grantors[member, group]
    return [f"{statement} GRANTED BY {quote_stored(grantor)} CASCADE" for grantor in grantors]
