"""A login's paths to a superuser, and to the server's files and programs."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from app.pg.audit.findings import AuditCode, Hole, Severity
from app.pg.audit.objects import AuditedFunction, AuditSnapshot
from app.pg.audit.reachability import can_log_in, display_grantee
from app.pg.audit.revoking import as_role, revoke, revoke_membership
from app.pg.audit.snapshot import FILE_FUNCTIONS
from app.pg.catalog.objects import PUBLIC
from app.pg.catalog.roles import PgRole, Roles
from app.pg.decide.simulation import holds
from app.pg.names import display, grantee_sql

_FIRST_SUPERUSER_OID = 10
_FILE_ROLES = {
    "pg_read_server_files": "read the server's files",
    "pg_write_server_files": "write the server's files",
    "pg_execute_server_program": "run programs on the server",
}
# adminpack 1.0 left these open to all, and they refuse anyone but a superuser by themselves.
_SELF_GUARDED = {"pg_read_file", "pg_file_write", "pg_file_rename", "pg_file_unlink"}

Hold = Literal["is", "inherits"]


class _PathStep(NamedTuple):
    member: str
    group: str
    hold: Hold
    words: str


class _FilePrivilege(NamedTuple):
    grantee: str
    severity: Severity
    power: str
    fix: Sequence[str]
    needs_connect: bool


class _Paths:
    """Every role that a login can become or inherit from, by a shortest path. None is followed past a superuser."""

    def __init__(self, roles: Roles, login: str) -> None:
        self._roles = roles
        self.reached: dict[tuple[str, Hold], str] = {(login, "is"): display(login)}
        """Each with its path in words."""
        self.last_steps: dict[tuple[str, str], tuple[Hold, str]] = {}
        """By member and group, every step that ends at a superuser or at a role with the server's files."""
        queue = list(self.reached)
        for name, hold in queue:
            for step in self._steps(roles.by_name[name], hold):
                path = f"{self.reached[name, hold]}, which {step.words} {display(step.group)}"
                if roles.by_name[step.group].superuser or step.group in _FILE_ROLES:
                    self.last_steps.setdefault((step.member, step.group), (step.hold, path))
                elif (state := (step.group, step.hold)) not in self.reached:
                    self.reached[state] = path
                    queue.append(state)

    def _steps(self, role: PgRole, hold: Hold) -> Iterator[_PathStep]:
        roles = self._roles
        for group, admin, inherit, can_set in role.memberships:
            if can_set and hold == "is":
                yield _PathStep(role.name, group, "is", "may SET ROLE to")
            elif admin and not roles.by_name[group].superuser:
                yield _PathStep(role.name, group, "is", "has the admin option on")
            elif inherit:
                yield _PathStep(role.name, group, "inherits", "inherits from")
        if role.create_role and hold == "is" and roles.has_membership_options:
            # ALTER ROLE counts an admin option that is held through any membership, inherited or not.
            for group in sorted(roles.administered(roles.actor(role.name), inherited_only=False)):
                if not (roles.by_name[group].superuser or roles.by_name[group].reserved):
                    yield _PathStep(role.name, group, "is", "may set the password of")

    def to(self, name: str) -> str | None:
        return self.reached.get((name, "is")) or self.reached.get((name, "inherits"))


def escalations(snapshot: AuditSnapshot) -> Iterator[Hole]:
    privileges = list(_file_privileges(snapshot))
    for privilege in privileges:
        if privilege.grantee == PUBLIC:
            is_open = not privilege.needs_connect or bool(
                snapshot.database.acl.get("CONNECT", set()) - _superusers(snapshot)
            )
            detail = f"Every role may {privilege.power}."
            yield Hole(
                "path_to_server_files", privilege.severity if is_open else "low", "PUBLIC", detail, privilege.fix
            )
    for role in snapshot.roles.by_name.values():
        if role.superuser:
            if role.login and role.oid != _FIRST_SUPERUSER_OID:
                detail = f"{role} logs in as a superuser, besides the one that the server was made with."
                yield Hole("superuser_login", "medium", str(role), detail, [f"ALTER ROLE {role.sql} NOSUPERUSER"])
        elif can_log_in(role):
            paths = _Paths(snapshot.roles, role.name)
            yield from _by_membership(snapshot, role, paths)
            yield from _by_attribute(snapshot, role, paths)
            connects = holds(snapshot.roles.actor(role.name), snapshot.database, "CONNECT")
            for privilege in privileges:
                if (connects or not privilege.needs_connect) and (path := paths.to(privilege.grantee)):
                    yield _hole("path_to_server_files", privilege.severity, role, privilege.power, path, privilege.fix)


def _superusers(snapshot: AuditSnapshot) -> set[str]:
    return {name for name, role in snapshot.roles.by_name.items() if role.superuser}


def _hole(code: AuditCode, severity: Severity, login: PgRole, power: str, path: str, fix: Sequence[str]) -> Hole:
    how = "" if path == str(login) else f": it{path.removeprefix(f'{login}, which')}"
    return Hole(code, severity, str(login), f"{login} can {power}{how}.", fix, tuple(fix))


def _by_membership(snapshot: AuditSnapshot, login: PgRole, paths: _Paths) -> Iterator[Hole]:
    """The fix cuts the last step, and so serves every login that comes the same way."""
    for (member, group), (hold, path) in paths.last_steps.items():
        fix = revoke_membership(snapshot, member, group)
        if group in _FILE_ROLES:
            yield _hole("path_to_server_files", "high", login, _FILE_ROLES[group], path, fix)
        else:
            power = "become a superuser" if hold == "is" else "rewrite a superuser's functions, and so act as one"
            yield _hole("path_to_superuser", "high", login, power, path, fix)


def _by_attribute(snapshot: AuditSnapshot, login: PgRole, paths: _Paths) -> Iterator[Hole]:
    roles = snapshot.roles
    if login.replication:
        power = "copy every file of the server with REPLICATION, if pg_hba.conf lets it in"
        fix = [f"ALTER ROLE {login.sql} NOREPLICATION"]
        yield Hole("path_to_server_files", "medium", str(login), f"{login} can {power}.", fix, "REPLICATION")
    if roles.has_membership_options:
        return
    for (name, hold), path in paths.reached.items():
        if hold == "is" and (role := roles.by_name[name]).create_role:
            why = f"the CREATEROLE of {role}, which before PostgreSQL 16 lets it join"
            fix = [f"ALTER ROLE {role.sql} NOCREATEROLE"]
            power = f"run programs on the server by {why} pg_execute_server_program"
            yield _hole("path_to_server_files", "high", login, power, path, fix)
            if bridge := _member_of_a_superuser(roles):
                power = f"become a superuser by {why} {bridge}, a member of one"
                yield _hole("path_to_superuser", "high", login, power, path, fix)


def _member_of_a_superuser(roles: Roles) -> PgRole | None:
    ordinary = (role for role in roles.by_name.values() if not role.superuser)
    return next((role for role in ordinary if any(roles.by_name[m.group].superuser for m in role.memberships)), None)


def _file_privileges(snapshot: AuditSnapshot) -> Iterator[_FilePrivilege]:
    for function in filter(_opens_files, snapshot.functions):
        verb = FILE_FUNCTIONS[function.path[1]]
        for grantee in sorted(function.acl.get("EXECUTE", set()) - {function.owner}):
            power = f"{verb} the server's files with {function}, granted to {display_grantee(grantee)}"
            fix = revoke(snapshot, function, ["EXECUTE"], [grantee])
            yield _FilePrivilege(grantee, "medium" if verb == "list" else "high", power, fix, needs_connect=True)
    for name, grantee, delegate in snapshot.program_settings:
        power = f"have the server run a program with ALTER SYSTEM SET {name}, granted to {display_grantee(grantee)}"
        fix = as_role(delegate, f"REVOKE ALTER SYSTEM ON PARAMETER {name} FROM {grantee_sql(grantee)} CASCADE")
        yield _FilePrivilege(grantee, "high", power, fix, needs_connect=False)


def _opens_files(function: AuditedFunction) -> bool:
    return (
        function.path[0] == "pg_catalog"
        and function.path[1] in FILE_FUNCTIONS
        and function.language in ("c", "internal")
        and function.source not in _SELF_GUARDED
    )
