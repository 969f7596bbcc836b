"""Brings a database to a privilege file, inside the session's transaction. A plan is the same, rolled back."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice

from app.errors import Conflict, Forbidden
from app.long_work import free_gradually, off_loop
from app.pg.manage import roles
from app.pg.manage.session import Finding, PrivilegeIntent, Session
from app.pg.privilege_file.access_lists import PUBLIC
from app.pg.privilege_file.attempts import Attempts
from app.pg.privilege_file.loading import LoadedFile
from app.pg.privilege_file.owner_changes import change_owners
from app.pg.privilege_file.privilege_changes import change_defaults, change_privileges
from app.pg.privilege_file.resolving import ResolvedFile, resolve, tables_with_columns
from app.pg.privilege_file.role_changes import attribute_changes, change_roles
from app.pg.privilege_file.state import DatabaseState, fetch, read_state
from app.pg.progress import ReportProgress, no_progress

_PASSES = 4
_FINDINGS = 1000
_INTENTS = 5000
_UNTRIED = (
    "This session cannot write, so the SQL was listed and not tried. PostgreSQL may refuse some of it, more may "
    "follow from it, and gains and losses are not known."
)


@dataclass
class FileApplier:
    """Call it with a session. It then holds what the last call found."""

    file: LoadedFile
    progress: ReportProgress = no_progress
    may_alter_roles: bool = True
    """Without it, a file can make only plain groups, and change no role's LOGIN or attributes."""
    registering_roles: Collection[str] = ()
    """They keep LOGIN."""
    dry_run: bool = False
    """With it, a session that cannot write lists the statements without trying them."""
    matches: bool = False
    ignored: list[str] = field(default_factory=list)

    async def __call__(self, session: Session) -> None:
        self.progress("Reading the catalog", 0, None)
        session.only_lists = self.dry_run and await session.connection.fetchval("SHOW transaction_read_only") == "on"
        before = await read_state(session)
        tables = await off_loop(tables_with_columns, self.file, before)
        columns = {row[0]: row[1] for row in await fetch(session, "columns", tables)}
        resolved = await off_loop(resolve, self.file, before, columns)
        self._guard(session, resolved, before)

        last = await self._settle(session, resolved, before)
        if session.sql and not await roles.can_connect(session, session.role):
            raise _locked_out(session.role, "CONNECT")
        unmet = last.unmet[:_FINDINGS]
        if more := len(last.unmet) - len(unmet):
            unmet.append(Finding(last.unmet[-1].cause, str(before.database), [], f"{more:,} more are not listed."))
        if session.only_lists and session.sql:
            unmet.append(Finding("refused", str(before.database), [], _UNTRIED))
        # Nothing that this session could do would cover them, so they are no drift, and only a change reports them.
        uncovered = last.uncovered[:_FINDINGS]
        session.not_applied += unmet + (uncovered if session.sql else [])
        notes = [] if session.sql else [f"{finding.object}: {finding.detail}" for finding in uncovered]
        session.intents += await off_loop(list, islice(_intents(before, last.state), _INTENTS))
        self.matches, self.ignored = not unmet, [*sorted(resolved.ignored | last.ignored), *notes]
        free_gradually(before, resolved, last)

    def _guard(self, session: Session, resolved: ResolvedFile, state: DatabaseState) -> None:
        for name, wanted in resolved.roles.items():
            words = attribute_changes(wanted, state.roles.get(name))
            if words and not self.may_alter_roles:
                raise Forbidden(
                    f"the file makes {name!r} {' '.join(words)}, and only an admin may make a login role or change "
                    "a role's attributes"
                )
            if "NOLOGIN" in words and name in self.registering_roles:
                raise Conflict(
                    f"this would take LOGIN from {name!r}, through which every decision is asked",
                    code="registering_role",
                )
            if "NOLOGIN" in words and name == session.role:
                raise _locked_out(name, "LOGIN")

    async def _settle(self, session: Session, resolved: ResolvedFile, state: DatabaseState) -> Attempts:
        """One change can make another possible or needless, so it goes on until a pass changes nothing."""
        for _ in range(_PASSES):
            attempts, done = Attempts(session, state, self.progress), len(session.sql)
            self.progress("Comparing", 0, None)
            await session.connection.execute("SAVEPOINT pass")
            await change_roles(attempts, resolved, last=False)
            await change_owners(attempts, resolved)
            await change_privileges(attempts, resolved)
            await change_defaults(attempts, resolved)
            await change_roles(attempts, resolved, last=True)
            if session.only_lists:
                await session.connection.execute("RELEASE pass")
                break
            if len(session.sql) == done or await off_loop(state.is_same, attempts.state):
                await session.connection.execute("ROLLBACK TO pass; RELEASE pass")
                del session.sql[done:]
                break
            await session.connection.execute("RELEASE pass")
            state = attempts.state
        return attempts


def _locked_out(role: str, what: str) -> Conflict:
    return Conflict(f"this would take {what} from {role!r}, the role that is applying the file", code="locked_out")


def _intents(before: DatabaseState, after: DatabaseState) -> Iterator[PrivilegeIntent]:
    for key, on in after.objects.items():
        earlier = before.objects.get(key)
        if earlier is None or earlier is on or earlier.owner != on.owner or on.kind == "type":
            continue
        had, has = ({(bit.role, bit.privilege, bit.column) for bit in each.acl} for each in (earlier, on))
        changes: dict[str, tuple[set[str], set[str]]] = defaultdict(lambda: (set(), set()))
        for role, privilege, column in had ^ has:
            if not column:
                changes[role][(role, privilege, column) in had].add(privilege)
        kept = {(role, privilege) for role, privilege, _ in has}
        for role, (given, lost) in sorted(changes.items()):
            taken = frozenset(privilege for privilege in lost if (role, privilege) not in kept)
            yield PrivilegeIntent(None if role == PUBLIC else role, on.kind, key[1], frozenset(given), taken)
