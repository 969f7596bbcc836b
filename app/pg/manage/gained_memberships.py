"""Finds the memberships that a change gives to the roles through which Grantline logs in.

pg_hba.conf's `+group` matches a member at any depth, whatever its INHERIT and SET, so each can change how it logs in.
"""

from collections.abc import Sequence

from app.pg.manage.session import Finding, Session

HeldMemberships = dict[tuple[str, int], str]
"""By the member's name and the group's OID, which a rename keeps: the group's name."""


async def held_by(session: Session, roles: Sequence[str]) -> HeldMemberships:
    return {(member, oid): name for member, oid, name in await session.fetch("memberships", roles)}


async def report(session: Session, roles: Sequence[str], before: HeldMemberships) -> None:
    for (member, oid), group in (await held_by(session, roles)).items():
        if (member, oid) not in before:
            detail = (
                f"The registering role {member!r} becomes a member of {group!r}. "
                "A line of pg_hba.conf for that group's members would then apply to Grantline, and could lock it out."
            )
            session.remaining.append(Finding("membership_gained", f"role {group}", ["MEMBER"], detail))
