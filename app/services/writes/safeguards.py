"""Writes that are refused whoever makes them."""

from collections.abc import Iterable

from app.errors import Conflict, Fault, InvalidRequest
from app.pg.names import parse_object
from app.policy.document.models import Document
from app.policy.edits.changes import Change
from app.policy.edits.custom_roles import permissions_added
from app.policy.edits.overlay import subject_changed_by
from app.policy.engine import cascade
from app.policy.engine.facts import World
from app.policy.names import ANONYMOUS, GROUP, POSTGRES_PREFIXES
from app.services.writes.given_roles import GivenRole, roles_of


def link_faults(document: Document) -> list[Fault]:
    """Links whose `pg:` name is malformed. The engine does not know SQL's rules for names."""
    faults = []
    for name, resource in document.resources.items():
        for link, targets in (resource.links or {}).items():
            for index, target in enumerate(targets):
                try:
                    if target.startswith(POSTGRES_PREFIXES):
                        parse_object(target)
                except InvalidRequest as error:
                    faults.append(Fault(("resources", name, "links", link, index), error.message))
    return faults


def debug_faults(changes: Iterable[Change]) -> list[Fault]:
    """For a service without GRANTLINE_DEBUG. Repeating a stored rule passes, so that an export still applies."""
    return [
        Fault(("rules", change.key[0], "debug"), "is refused unless the service runs with GRANTLINE_DEBUG")
        for change in changes
        if change.kind == "rules" and change.after and change.after.get("debug") and change.is_effective
    ]


def keep_first_admin(first_admin: str | None, changes: Iterable[Change]) -> None:
    for kind, key, _, after in changes:
        if (
            kind == "users"
            and key == (first_admin,)
            and not (after and after.get("admin") and after.get("active", True))
        ):
            raise Conflict("the first admin cannot be deleted, deactivated or demoted", code="first_admin")


def keep_anonymous_read_only(after: World, changes: Iterable[Change], now: float) -> None:
    """Such a grant would do nothing today, and open the door to everyone on the day that anonymous is let write."""
    anonymous = after.subjects[ANONYMOUS]
    if anonymous is None or not cascade.is_read_only(after.policy, anonymous):
        return
    holders = {holder.name: holder for holder in cascade.holders_of(after, anonymous)}
    granted: set[str] | None = None
    for change in changes:
        if change.after is None or (change.kind != "custom_roles" and subject_changed_by(change) not in holders):
            continue
        if change.kind == "custom_roles":
            widened = after.policy.custom_role(change.key[0], permissions_added(change) if change.before else ())
            if not widened.permissions & after.policy.write_permissions:
                continue
            if granted is None:
                granted = {given.role.name for given in roles_of(after, list(holders.values()), now)}
            gained = [GivenRole(widened, widened.home, None)] if widened.name in granted else []
        elif change.kind == "group_members":
            gained = list(roles_of(after, cascade.holders_of(after, holders[GROUP + change.key[0]]), now))
        elif change.kind in ("grants", "memberships"):
            held = roles_of(after, [holders[change.key[0]]], now)
            gained = [g for g in held if g.resource == change.key[1] and change.key[2:] in ((), (g.role.name,))]
        else:
            continue
        for given in gained:
            if permissions := after.policy.permissions_in(given.role.permissions & after.policy.write_permissions):
                raise Conflict(
                    f"anonymous is read-only, and this would give it the role {given.role.name}, which has the write "
                    f"permission {permissions[0].name}",
                    code="anonymous_read_only",
                )
