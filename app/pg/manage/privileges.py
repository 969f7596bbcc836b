"""Brings a role's direct privileges to a wanted state, then reads back what it really holds."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from app.pg.manage import effective, objects, roles
from app.pg.manage.effective import UsableRoles
from app.pg.manage.objects import DirectPrivilege, Object
from app.pg.manage.session import Finding, FindingCause, Session
from app.pg.names import quote_stored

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
    """On this object, hold `wanted` and none of `unwanted`."""

    on: Object
    wanted: frozenset[str]
    unwanted: frozenset[str] = frozenset()


def exactly(session: Session, on: Object, wanted: Sequence[str]) -> WantedPrivileges:
    return WantedPrivileges(
        on, frozenset(wanted), frozenset(effective.every_privilege(session, on.kind)).difference(wanted)
    )


def grantee(role: str | None) -> str:
    return "PUBLIC" if role is None else quote_stored(role)


async def sequences_of(
    session: Session, tables: Sequence[Object], role: str | None, inserts: bool
) -> list[WantedPrivileges]:
    """USAGE on the sequences that inserts need. It is taken away only where no other table needs it."""
    shared = {row["oid"]: row["shared"] for row in await session.fetch("sequences", [t.oid for t in tables], role)}
    found = await objects.search(session, ["sequence"], oids=list(shared)) if shared else []
    usage = frozenset(["USAGE"])
    if inserts:
        return [WantedPrivileges(sequence, usage) for sequence in found]
    return [WantedPrivileges(sequence, frozenset(), usage) for sequence in found if not shared[sequence.oid]]


async def settle(
    session: Session, role: str | None, wishes: Sequence[WantedPrivileges], schema: str | None, cascade: bool
) -> None:
    """Objects of other owners are left alone and reported. `schema` is one that the role must be able to enter."""
    for on, wanted, unwanted in wishes:
        if not on.owned or on.owner == role:
            continue
        held = on.held_by(role)
        await revoke(session, on, [entry for entry in held if entry.privilege in unwanted], cascade)
        # Another grantor's grant lasts only as long as that grantor's own, so the owner gives its own as well.
        if lacking := wanted - {e.privilege for e in held if e.column is None and e.grantor == on.owner}:
            async with session.acting_as(on.act_as):
                await session.run(f"GRANT {', '.join(sorted(lacking))} ON {on.sql} TO {grantee(role)}", needs=_NEEDS)

    now = await objects.read_back(session, [wish.on for wish in wishes])
    reach = (await effective.reaches(session, [role] if role else [], now, schema))[role]
    by_identity = {(wish.on.kind, wish.on.oid): wish for wish in wishes}
    for on in now:
        _report(session, reach, by_identity[on.kind, on.oid]._replace(on=on))
    if reach.missing_step and any(wish.wanted for wish in wishes):
        step = reach.missing_step
        session.not_applied.append(Finding(step, str(wishes[0].on), [], _MISSING_STEPS[step]))


async def revoke(session: Session, on: Object, entries: Sequence[DirectPrivilege], cascade: bool) -> None:
    """Each as its own grantor: anyone else's REVOKE, even a superuser's, succeeds and does nothing."""
    groups = defaultdict(list)
    for entry in entries:
        groups[entry.grantor, entry.role].append(
            f"{entry.privilege} ({quote_stored(entry.column)})" if entry.column else entry.privilege
        )
    for (grantor, role), listed in groups.items():
        statement = f"REVOKE {', '.join(sorted(listed))} ON {on.sql} FROM {grantee(role)}{' CASCADE' * cascade}"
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

    if lacking := wish.wanted - {each.privilege for each in paths if each.path != "set_role" and not each.column}:
        not_applied[not_ours] = set(lacking)
    for entry in on.held_by(reach.role):
        if entry.privilege in wish.unwanted and entry.role != on.owner:
            theirs: tuple[FindingCause, str] = (
                "other_grantor",
                f"{entry.grantor!r} granted this, and alone can revoke it.",
            )
            not_applied[not_ours if entry.grantor == on.owner else theirs].add(entry.privilege)
    for each in paths:
        if each.privilege in wish.unwanted and each.path != "direct":
            remaining[each.path, _PATHS[each.path].format(via=each.via or reach.role)].add(each.privilege)

    for findings, found in ((session.not_applied, not_applied), (session.remaining, remaining)):
        findings += (Finding(cause, str(on), sorted(listed), detail) for (cause, detail), listed in found.items())
