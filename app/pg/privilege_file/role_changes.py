"""Brings roles, their attributes and their memberships to a file."""

from collections.abc import Iterator
from dataclasses import replace

from app.errors import Conflict
from app.long_work import off_loop
from app.pg.manage.session import Finding
from app.pg.names import display, quote_stored
from app.pg.privilege_file.attempts import Attempts
from app.pg.privilege_file.models import FileRole
from app.pg.privilege_file.resolving import ResolvedFile
from app.pg.privilege_file.state import JoinedAs, MembershipGrant, RoleState, joined, read_roles

_ROUNDS = 3


def attribute_changes(wanted: FileRole, now: RoleState | None) -> list[str]:
    """The keywords for CREATE ROLE or ALTER ROLE."""
    has = {*now.attributes, *["login"] * now.login} if now else set()
    stated = has - {"login"} if wanted.attributes is None else set(wanted.attributes)
    stated |= {"login"} if ("login" in has if wanted.login is None else wanted.login) else set()
    lost = ("inherit" if word == "noinherit" else f"no{word}" for word in has - stated)
    return sorted(word.upper() for word in (*(stated - has), *lost))


async def change_roles(attempts: Attempts, resolved: ResolvedFile, *, last: bool) -> None:
    """What the session's own role loses, it loses `last`: it may need it for all the rest."""
    steps = (_change_memberships, _change_attributes) if last else (_change_attributes, _change_memberships)
    for step in steps:
        await step(attempts, resolved, last=last)


async def _change_attributes(attempts: Attempts, resolved: ResolvedFile, *, last: bool) -> None:
    changed = False
    for name, wanted in resolved.roles.items():
        now = attempts.state.roles.get(name)
        words = attribute_changes(wanted, now)
        if (words or now is None) and last == (name == attempts.session.role):
            statement = " ".join(["ALTER ROLE" if now else "CREATE ROLE", quote_stored(name), *words])
            if refusal := await attempts.run([statement]):
                attempts.unmet.append(Finding("refused", f"role {display(name)}", words, f"{refusal}."))
            changed |= not refusal
            if attempts.session.only_lists:
                _presume(attempts, now or RoleState(name, False, False, [], False, False, []), words)
    if changed and not attempts.session.only_lists:
        await _reread(attempts)


def _presume(attempts: Attempts, role: RoleState, words: list[str]) -> None:
    """The statements that follow take a role that was only listed to be there. Its INHERIT decides how it joins."""
    attributes = {*role.attributes, *map(str.lower, words)} - {"noinherit" if "INHERIT" in words else ""}
    attempts.state.roles[role.name] = replace(role, attributes=sorted(attributes & {*role.attributes, "noinherit"}))


async def _reread(attempts: Attempts) -> None:
    attempts.state = replace(attempts.state, roles=await read_roles(attempts.session))


async def _change_memberships(attempts: Attempts, resolved: ResolvedFile, *, last: bool) -> None:
    """A REVOKE with CASCADE takes along what the member granted to others, which the next round gives back."""
    wanted = await off_loop(
        lambda: {name: _wanted(attempts, resolved, role) for name, role in attempts.state.roles.items()}
    )
    refusals: dict[tuple[str, str], str] = {}
    for _ in range(_ROUNDS):
        done = len(attempts.session.sql)
        listed = set(attempts.session.sql if attempts.session.only_lists else ())
        for member, group, statement in await off_loop(_statements, attempts, wanted, last=last):
            if statement not in listed and (refusal := await attempts.run([statement])):
                refusals[member, group] = refusal
        if attempts.session.only_lists:
            return
        if len(attempts.session.sql) == done:
            break
        await _reread(attempts)
    for member, group, _ in await off_loop(_statements, attempts, wanted, last=last):
        if member not in resolved.roles or resolved.roles[member].member_of is None:
            raise Conflict(
                f"this would take {group!r} from {member!r}, whose memberships the file does not state",
                code="dependent_objects",
            )
        if last:
            refusal = refusals.get((member, group), "Only its grantor can change it")
            detail = f"The membership of {member!r} is not as the file says: {refusal}."
            if (finding := Finding("refused", f"role {display(group)}", ["MEMBER"], detail)) not in attempts.unmet[-1:]:
                attempts.unmet.append(finding)


def _wanted(attempts: Attempts, resolved: ResolvedFile, role: RoleState) -> dict[str, JoinedAs]:
    stated = resolved.roles[role.name].member_of if role.name in resolved.roles else None
    now, inherits = joined(role.memberships), "noinherit" not in role.attributes
    if stated is None:
        return now
    wanted = {}
    for each in stated:
        options = JoinedAs(each.admin, inherits if each.inherit is None else each.inherit, each.set)
        if each.role not in attempts.state.roles:
            continue
        if attempts.session.has_membership_options or options[1:] == (inherits, True):
            wanted[each.role] = options
            continue
        attempts.ignored.add(f"the membership of {role.name!r} in {each.role!r} has options that need PostgreSQL 16")
        if each.role in now:
            wanted[each.role] = now[each.role]
    return wanted


def _statements(
    attempts: Attempts, wanted: dict[str, dict[str, JoinedAs]], *, last: bool
) -> list[tuple[str, str, str]]:
    """Each with its member and its group. Revoking comes first, as the other order could close a cycle."""
    revokes: list[tuple[str, str, str]] = []
    grants = []
    superuser = attempts.state.is_superuser(attempts.session.role)
    for name, role in attempts.state.roles.items():
        groups, now = wanted.get(name), joined(role.memberships)
        if groups is None or groups == now:
            continue
        if last or superuser or not (role.inherited or role.settable):
            for row in role.memberships:
                revokes += ((name, row.group, each) for each in _revokes(attempts, role, row, groups.get(row.group)))
        for group, options in groups.items():
            has = now.get(group)
            if has is None or any(needs and not holds for needs, holds in zip(options, has, strict=True)):
                grants.append((name, group, _grant(attempts, role, group, options, has)))
    return revokes + grants


def _grant(attempts: Attempts, member: RoleState, group: str, options: JoinedAs, has: JoinedAs | None) -> str:
    clauses = ["ADMIN OPTION"] if options.admin and not (has and has.admin) else []
    usual = ("noinherit" not in member.attributes, True)
    if attempts.session.has_membership_options and (has or options[1:] != usual):
        clauses += [f"INHERIT {options.inherit}".upper(), f"SET {options.set}".upper()]
    tail = f" WITH {', '.join(clauses)}" if clauses else ""
    return f"GRANT {quote_stored(group)} TO {quote_stored(member.name)}{tail}"


def _revokes(attempts: Attempts, member: RoleState, row: MembershipGrant, wanted: JoinedAs | None) -> Iterator[str]:
    session, roles = attempts.session, attempts.state.roles
    carried = [option for option in JoinedAs._fields if getattr(row, option)]
    excess = [option for option in carried if not (wanted and getattr(wanted, option))]
    if wanted and not excess:
        return
    of_creator = carried == ["admin"] and member.name == session.role and roles[row.grantor].bootstrap
    if of_creator and not attempts.state.is_superuser(session.role):
        attempts.ignored.add(f"{member.name!r} keeps admin access to the roles that it made; a superuser can revoke it")
        return
    tail = f"{quote_stored(row.group)} FROM {quote_stored(member.name)}"
    if session.has_membership_options:
        tail += f" GRANTED BY {quote_stored(row.grantor)}" + (" CASCADE" if "admin" in excess else "")
    if wanted is None or excess == carried:
        yield f"REVOKE {tail}"
    else:
        yield from (f"REVOKE {option.upper()} OPTION FOR {tail}" for option in excess)
