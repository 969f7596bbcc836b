"""Granting and revoking membership of a PostgreSQL role."""

from typing import NamedTuple

from app.errors import InvalidRequest
from app.pg.manage import roles
from app.pg.manage.roles import Member, ServerRole
from app.pg.manage.session import Finding, Session
from app.pg.names import quote, quote_stored

_NEEDS = "This needs admin access to the role, and `cascade` if the member has granted it to others."


class MembershipOptions(NamedTuple):
    """None leaves an option as it is or, for a new member, to PostgreSQL."""

    admin: bool = False
    inherit: bool | None = None
    set: bool | None = None


def _grants(group: ServerRole, member: str) -> list[Member]:
    return [grant for grant in group.members if grant.name == member]


async def is_member(session: Session, name: str, member: str) -> bool:
    """Directly, and not through another role."""
    group = await roles.find(session, name)
    return group is not None and any(grant.joins for grant in _grants(group, member))


def _unmet(grants: list[Member], options: MembershipOptions) -> dict[str, bool]:
    """A member has an option if any one of its grants has."""
    return {
        option: wanted
        for option, wanted in options._asdict().items()
        if wanted is not None and wanted != any(getattr(grant, option) for grant in grants)
    }


async def grant(session: Session, name: str, member: str, options: MembershipOptions, cascade: bool) -> None:
    if not session.has_membership_options and (options.inherit is not None or options.set is not None):
        raise InvalidRequest(f"`inherit` and `set` need PostgreSQL 16 or later, and this is {session.major}")
    group = await roles.get(session, name)
    await roles.get(session, member)
    grants = _grants(group, member)
    # The creator of a role has a grant that carries nothing but admin access, which doesn't yet make it a member.
    joins = not any(grant.inherit or grant.set for grant in grants) and options.set is not False
    unmet = _unmet(grants, options)
    if joins or not grants or True in unmet.values():
        chosen = {"inherit": options.inherit, "set": True if joins and grants else options.set}
        clauses = [f"{option.upper()} {str(value).upper()}" for option, value in chosen.items() if value is not None]
        clauses += ["ADMIN OPTION"] if unmet.get("admin") else []
        tail = f" WITH {', '.join(clauses)}" if clauses else ""
        await session.run(f"GRANT {quote(name)} TO {quote(member)}{tail}", needs=_NEEDS)
    for option in (option for option, wanted in unmet.items() if not wanted):
        carrying = [grant for grant in grants if getattr(grant, option)]
        await _revoke(session, group, carrying, f"{option.upper()} OPTION FOR ", cascade)

    grants = _grants(await roles.get(session, name), member)
    for option in _unmet(grants, options):
        _report(session, name, [grant for grant in grants if getattr(grant, option)], option.upper())


async def revoke(session: Session, name: str, member: str, cascade: bool) -> None:
    group = await roles.get(session, name)
    await roles.get(session, member)
    await _revoke(session, group, _grants(group, member), "", cascade)

    if left := _grants(await roles.get(session, name), member):
        _report(session, name, left, "MEMBER")
    elif await session.connection.fetchval("SELECT pg_has_role($1::name, $2::name, 'MEMBER')", member, name):
        detail = f"{member!r} is still a member through another role, or as a superuser."
        session.remaining.append(Finding("group", f"role {name}", ["MEMBER"], detail))


async def _revoke(session: Session, group: ServerRole, grants: list[Member], what: str, cascade: bool) -> None:
    """From 16 on, REVOKE touches only one grantor's grant, and only a role with that grantor's rights may name it."""
    for grant in grants:
        statement = f"REVOKE {what}{quote(group.name)} FROM {quote(grant.name)}"
        if session.has_membership_options and group.caller_is_admin:
            if not (await roles.get(session, grant.grantor)).caller_inherits:
                continue
            statement += f" GRANTED BY {quote_stored(grant.grantor)}"
        await session.run(statement + (" CASCADE" if cascade else ""), needs=_NEEDS)


def _report(session: Session, name: str, left: list[Member], option: str) -> None:
    for grant in left:
        detail = f"{grant.name!r} has this from {grant.grantor!r}, who alone can revoke it."
        session.not_applied.append(Finding("other_grantor", f"role {name}", [option], detail))
