"""Who can get at an object: every identity that a session can have, in sets that many objects share."""

from collections.abc import Iterable

from app.pg.audit.objects import Audited, AuditedRelation, AuditSnapshot
from app.pg.catalog.objects import PUBLIC, Securable
from app.pg.catalog.roles import Actor, PgRole
from app.pg.decide import row_security
from app.pg.decide.simulation import holds, predefined_holders
from app.pg.names import display

Identities = frozenset[int]  # positions in `Reachability.actors`

NOBODY: Identities = frozenset()

_ANY_ROLE = PgRole(0, PUBLIC, False, True, False, False, True, False, False, -1, False, ())
_NAMES_SHOWN = 3


def display_grantee(role: str) -> str:
    return display(role) if role else "PUBLIC"


def can_log_in(role: PgRole) -> bool:
    """An expired password is no bar: pg_hba.conf may not ask for one."""
    return role.login and role.connection_limit != 0


class Reachability:
    """Superusers are left out, as no privilege or policy binds them. PUBLIC stands for the next login to be made."""

    def __init__(self, snapshot: AuditSnapshot) -> None:
        self.snapshot = snapshot
        roles = snapshot.roles
        own = [Actor(_ANY_ROLE, frozenset([PUBLIC])), *map(roles.actor, roles.by_name)]
        every = {(actor.role.name, actor.sources): actor for actor in own}
        live = set()
        for actor in own:
            if not actor.role.superuser and can_log_in(actor.role) and holds(actor, snapshot.database, "CONNECT"):
                switches = roles.detours(actor.role.name) if actor.role is not _ANY_ROLE else []
                # Whoever creates roles gets the admin option on each, which would leave no group without a login.
                others = (switch.actor for switch in switches if not (switch.self_granted and actor.role.create_role))
                for other in (actor, *others):
                    every.setdefault(key := (other.role.name, other.sources), other)
                    live.add(key)
        # A predefined role is nobody until it has a member.
        kept = [key for key, a in every.items() if not a.role.superuser and (key in live or not a.role.reserved)]
        self.actors = [every[key] for key in kept]
        self.everyone = frozenset(range(len(kept)))
        self.live = frozenset(position for position, key in enumerate(kept) if key in live)
        """Those that some login can take in this database today."""
        self._by_source: dict[str, set[int]] = {}
        for position, actor in enumerate(self.actors):
            for source in actor.sources:
                self._by_source.setdefault(source, set()).add(position)
        self._inheriting: dict[frozenset[str], Identities] = {}
        self._filtered: dict[object, Identities] = {}

    def inheriting(self, *roles: str) -> Identities:
        return self._of(frozenset(roles))

    def _of(self, roles: frozenset[str]) -> Identities:
        if (found := self._inheriting.get(roles)) is None:
            found = self._inheriting[roles] = NOBODY.union(*(self._by_source.get(role, ()) for role in roles))
        return found

    def holding(self, target: Securable, privilege: str) -> Identities:
        return self._of(self.sources(target, privilege))

    @staticmethod
    def sources(target: Securable, privilege: str) -> frozenset[str]:
        """The roles that have the privilege themselves, on any column, by a grant or as a predefined role."""
        granted = target.grantees(privilege) if isinstance(target, AuditedRelation) else target.acl.get(privilege, ())
        return frozenset(granted).union(predefined_holders(target, privilege))

    def naming(self, target: Audited) -> Identities:
        return self.holding(self.snapshot.schemas[target.path[0]], "USAGE")

    def filtered(self, table: AuditedRelation, command: str) -> Identities:
        """Those from whom row security keeps some rows of the table."""
        if table.row_security is None:
            return NOBODY
        key = (table.owner, table.row_security, command)
        if (found := self._filtered.get(key)) is None:
            found = self._filtered[key] = frozenset(
                position for position, actor in enumerate(self.actors) if is_filtered(actor, table, command)
            )
        return found

    def names(self, identities: Iterable[int]) -> str:
        """The first few for a sentence, logins before groups."""
        roles = [self.actors[position].role for position in sorted(identities)]
        if roles[0] is _ANY_ROLE:
            return "any role"
        names = list(dict.fromkeys(role.name for role in sorted(roles, key=lambda role: not role.login)))
        more = len(names) - _NAMES_SHOWN
        *first, last = [*map(display, names[:_NAMES_SHOWN]), *([f"{more:,} more"] if more > 0 else [])]
        return f"{', '.join(first)} and {last}" if first else last


def is_filtered(actor: Actor, table: AuditedRelation, command: str) -> bool:
    if table.row_security is None or row_security.exemption(actor, table):
        return False
    return any(each.rows != "all" for each in row_security.filters(actor, table, command, reads=False))
