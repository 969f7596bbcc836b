"""Brings a role's direct privileges to a wanted state, then reads back what it really holds."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from app.pg.manage import effective, objects, roles
from app.pg.manage.effective import UsableRoles
from app.pg.manage.objects import DirectPrivilege, Object
from app.pg.manage.session import Finding, FindingCause, PrivilegeIntent, Session
from app.pg.manage.tier_privileges import privileges_on
from app.pg.names import grantee_sql, quote_stored

_NEEDS = "The owner needs USAGE on the schema. Taking a privilege that was granted onward needs `cascade`."
_PATHS = {
    "public": "PUBLIC holds this.",
    "group": "It inherits this from {via!r}.",
    "set_role": "It holds this after SET ROLE to {via!r}.",
    "owner": "It has the rights of the owner, {via!r}.",
    "superuser": "It is a superuser.",
}
_MISSING_STEPS = {
    "no_connect": "It cannot use what it holds until it has CONNECT on the database.",
    "no_schema_usage": "It cannot use what it holds until it has USAGE on the schema.",
}


class WantedPrivileges(NamedTuple):
    """On this object, hold `wanted` and none of `unwanted`.

    A privilege that has `columns` is wanted on those alone, and unwanted anywhere else.
    """

    on: Object
    wanted: frozenset[str]
    unwanted: frozenset[str] = frozenset()
    columns: Mapping[str, Sequence[str]] = MappingProxyType({})

    def rules_out(self, privilege: str, column: str | None) -> bool:
        return privilege in self.unwanted and column not in self.columns.get(privilege, ())

    def lacking(self, held: set[tuple[str, str | None]]) -> Iterator[tuple[str, str | None]]:
        """Like `held`, each is a privilege and its column, or None for the whole object."""
        for privilege in sorted(self.wanted):
            if (privilege, None) not in held:
                places: Sequence[str | None] = self.columns.get(privilege, [None])
                yield from ((privilege, column) for column in places if (privilege, column) not in held)


def exactly(session: Session, on: Object, wanted: Sequence[str] | frozenset[str]) -> WantedPrivileges:
    return WantedPrivileges(on, frozenset(wanted), frozenset(privileges_on(on.kind, session.major)).difference(wanted))


def _spelt(privilege: str, column: str | None) -> str:
    return f"{privilege} ({quote_stored(column)})" if column else privilege


async def apply(session: Session, role: str | None, wishes: Sequence[WantedPrivileges], cascade: bool) -> None:
    """Objects of other owners are left alone, for `report` to name."""
    for wish in wishes:
        on = wish.on
        if not on.owned or on.owner == role:
            continue
        held = on.held_by(role)
        excess = [entry for entry in held if wish.rules_out(entry.privilege, entry.column)]
        await revoke(session, on, excess, cascade)
        # Revoking a privilege on a table also revokes it on each column.
        cleared = {entry.privilege for entry in excess if entry.column is None}
        # Another grantor's grant lasts only as long as that grantor's own, so the owner gives its own as well.
        kept = {(e.privilege, e.column) for e in held if e.grantor == on.owner and e.privilege not in cleared}
        if lacking := ", ".join(_spelt(*each) for each in wish.lacking(kept)):
            async with session.acting_as(on.act_as):
                await session.run(f"GRANT {lacking} ON {on.sql} TO {grantee_sql(role)}", needs=_NEEDS)


async def report(session: Session, role: str | None, wishes: Sequence[WantedPrivileges], schema: str | None) -> None:
    """Read back what `apply` has left. `schema` is one that the role must be able to enter."""
    now = await objects.read_back(session, [wish.on for wish in wishes])
    reach = (await effective.reaches(session, [role] if role else [], now, schema))[role]
    by_identity = {(wish.on.kind, wish.on.oid): wish for wish in wishes}
    for on in now:
        _report(session, reach, by_identity[on.kind, on.oid]._replace(on=on))
    if reach.missing_step and any(wish.wanted for wish in wishes):
        step = reach.missing_step
        session.not_applied.append(Finding(step, str(wishes[0].on), [], _MISSING_STEPS[step]))


def intend(session: Session, role: str | None, wishes: Sequence[WantedPrivileges]) -> None:
    """Have the decision engine check that what was given works, and that what was taken does not."""
    for on, wanted, unwanted, columns in wishes:
        if on.kind != "type":
            named = next((tuple(columns[privilege]) for privilege in wanted if privilege in columns), None)
            session.intents.append(PrivilegeIntent(role, on.kind, on.oid, wanted, unwanted - columns.keys(), named))


async def revoke(session: Session, on: Object, entries: Sequence[DirectPrivilege], cascade: bool) -> None:
    """Each as its own grantor: anyone else's REVOKE, even a superuser's, succeeds and does nothing."""
    groups = defaultdict(list)
    for entry in entries:
        groups[entry.grantor, entry.role].append(_spelt(entry.privilege, entry.column))
    for (grantor, role), listed in groups.items():
        statement = f"REVOKE {', '.join(sorted(listed))} ON {on.sql} FROM {grantee_sql(role)}{' CASCADE' * cascade}"
        if grantor == on.owner and on.owned:
            async with session.acting_as(on.act_as):
                await session.run(statement, needs=_NEEDS)
        elif (await roles.get(session, grantor)).caller_can_set:
            async with session.if_permitted(), session.acting_as(grantor):
                await session.run(statement, needs=_NEEDS)


def _report(session: Session, reach: UsableRoles, wish: WantedPrivileges) -> None:
    on = wish.on
    paths = effective.privileges_of(session, reach, on)
    not_applied: defaultdict[tuple[FindingCause, str], set[str]] = defaultdict(set)
    remaining: defaultdict[tuple[FindingCause, str], set[str]] = defaultdict(set)
    not_ours: tuple[FindingCause, str] = ("not_owner", f"Only its owner, {on.owner!r}, can change this.")

    for privilege, _ in wish.lacking({(each.privilege, each.column) for each in paths if each.path != "set_role"}):
        not_applied[not_ours].add(privilege)
    for entry in on.held_by(reach.role):
        if wish.rules_out(entry.privilege, entry.column) and entry.role != on.owner:
            theirs: tuple[FindingCause, str] = (
                "other_grantor",
                f"{entry.grantor!r} granted this, and alone can revoke it.",
            )
            not_applied[not_ours if entry.grantor == on.owner else theirs].add(entry.privilege)
    for each in paths:
        if wish.rules_out(each.privilege, each.column) and each.path != "direct":
            remaining[each.path, _PATHS[each.path].format(via=each.via or reach.role)].add(each.privilege)

    for findings, found in ((session.not_applied, not_applied), (session.remaining, remaining)):
        findings += (Finding(cause, str(on), sorted(listed), detail) for (cause, detail), listed in found.items())
