"""A statement tried on paper: the privileges that it meets, and every gap that would stop or narrow it."""

from collections.abc import Sequence
from enum import IntFlag, auto
from typing import NamedTuple

from app.pg.catalog.catalog import Catalog
from app.pg.catalog.objects import PUBLIC, ForeignKey, Relation, Securable
from app.pg.catalog.roles import Actor
from app.pg.catalog.trigger_variables import TriggerVariables
from app.pg.decide.run_settings import USUAL_SETTINGS, RunSettings
from app.pg.names import display, quote_stored
from app.policy.decision import Limit, Reason, Step

Fix = tuple[str, ...] | None  # None: no SQL mends it

NOT_FETCHED = "what lies so many steps away"  # for `cannot_tell`, where the snapshot ends: see `Catalog.cut_short`

# The predefined roles that hold a privilege on every relation, or on every schema, without appearing in its ACL.
_ON_EVERY_RELATION = {
    "SELECT": ("pg_read_all_data",),
    "INSERT": ("pg_write_all_data",),
    "UPDATE": ("pg_write_all_data",),
    "DELETE": ("pg_write_all_data",),
    "MAINTAIN": ("pg_maintain",),
}
_ON_EVERY_SCHEMA = {"USAGE": ("pg_read_all_data", "pg_write_all_data")}


class Gap(NamedTuple):
    """With the reason `partial` the statement still runs: on fewer rows if `limit` says so, else for all we know."""

    reason: Reason
    text: str
    fix: Fix
    limit: Limit | None = None
    missing: Securable | None = None  # what the simulation's own role lacks a privilege on
    refused: bool = False  # PostgreSQL raises insufficient_privilege


class Call(NamedTuple):
    """A function's body is run."""

    function: int
    caller: str | None  # None: the session's own role, at commit
    settings: RunSettings | None  # None: the session's own, at commit
    event: str | None = None  # for a trigger
    transition_tables: frozenset[str] = frozenset()
    variables: TriggerVariables = ()
    gives_rows: bool = False  # what it returns are the rows of a view


class KeyQuery(NamedTuple):
    """A foreign key is enforced."""

    table: int
    key: ForeignKey
    caller: str  # who runs the statement that began it all
    settings: RunSettings


class EffectPath(IntFlag):
    """How a side effect is come by. It holds for those that follow from it too."""

    PLAINLY = 0
    PERHAPS = auto()  # in a branch, so that what it lacks may never matter
    UNTRUSTED = auto()  # by another role's trigger or a rule, where a body that is not judged leaves the answer open
    IN_POLICY = auto()  # by a policy that narrows the statement anyway, and that the fix makes moot
    ROW_SECURITY_OFF = auto()


SideEffect = Call | KeyQuery


def is_deferred(effect: SideEffect) -> bool:
    return effect.settings is None if isinstance(effect, Call) else effect.key.deferred


def holds(actor: Actor, target: Securable, privilege: str) -> bool:
    return (
        not actor.sources.isdisjoint(target.acl.get(privilege, ()))
        or actor.role.superuser
        or not actor.sources.isdisjoint(predefined_holders(target, privilege))
    )


def owns(actor: Actor, target: Securable) -> bool:
    return target.owner in actor.sources or actor.role.superuser


def predefined_holders(target: Securable, privilege: str) -> Sequence[str]:
    """PostgreSQL's own roles that hold the privilege, though no access list says so."""
    if isinstance(target, Relation):
        return _ON_EVERY_RELATION.get(privilege, ())
    return _ON_EVERY_SCHEMA.get(privilege, ()) if target.kind == "schema" else ()


class Simulation:
    """Goes on past a gap, so that one fix can mend them all. Steps are kept only when `explain` is set."""

    __slots__ = (
        "actor",
        "blocked",
        "catalog",
        "explain",
        "gaps",
        "met_row_security",
        "settings",
        "side_effects",
        "steps",
        "unchecked",
        "visited",
        "writes",
    )

    def __init__(
        self, catalog: Catalog, actor: Actor, explain: bool = False, settings: RunSettings = USUAL_SETTINGS
    ) -> None:
        self.catalog = catalog
        self.actor = actor
        self.explain = explain
        self.settings = settings
        self.gaps: list[Gap] = []
        self.steps: list[Step] = []
        self.blocked = False
        self.met_row_security = False
        self.writes = False  # a function writes, which a read-only transaction refuses
        self.visited: set[object] = set()
        self.side_effects: list[tuple[SideEffect, EffectPath]] = []  # still to be judged
        self.unchecked: tuple[str, ...] = ()  # the functions whose bodies were not judged

    def afresh(self, *, explain: bool = False) -> "Simulation":
        return Simulation(self.catalog, self.actor, explain, self.settings)

    def as_role(self, name: str) -> Actor:
        """An owner, who also has whatever the simulation's role granted itself, if it inherits from that role."""
        if name == self.actor.role.name:
            return self.actor
        other = self.catalog.roles.actor(name)
        if self.actor.gained and self.actor.role.name in other.sources:
            return other._replace(sources=other.sources | self.actor.gained)
        return other

    @property
    def limits(self) -> tuple[Limit, ...]:
        return ("rows",) if any(gap.limit for gap in self.gaps) else ()

    def lack(
        self, reason: Reason, text: str, fix: Fix = None, limit: Limit | None = None, missing: Securable | None = None
    ) -> None:
        self.gaps.append(Gap(reason, text, fix, limit, missing))
        self.blocked = self.blocked or reason != "partial"

    def cannot_tell(self, what: str) -> None:
        self.lack("partial", f"the catalog cannot tell {what}")

    def note(self, kind: str, text: str, role: str | None = None) -> None:
        if self.explain:
            self.steps.append(Step(kind=kind, text=text, role=role))

    def need(self, actor: Actor, target: Securable, *any_of: str, reason: Reason = "no_privilege") -> None:
        for privilege in any_of:
            if holds(actor, target, privilege):
                if self.explain:
                    self._note_privilege(actor, target, privilege)
                return
        self._lack_privilege(reason, actor, target, any_of[0], ())

    def need_columns(
        self, actor: Actor, relation: Relation, privilege: str, numbers: Sequence[int], *, only_those: bool
    ) -> None:
        """The privilege on each of these columns, or on any one if none is given. `only_those` narrows the fix."""
        if holds(actor, relation, privilege):
            if self.explain:
                self._note_privilege(actor, relation, privilege)
            return
        missing = numbers
        if relation.has_column_privileges:
            through = {
                number: actor.sources.intersection(relation.columns[number].acl.get(privilege, ()))
                for number in numbers or relation.columns
                if number in relation.columns
            }
            missing = [number for number in numbers if not through.get(number)]
            if not missing and any(through.values()):
                if self.explain:
                    self._note_columns(actor, relation, privilege, through)
                return
        if self.explain and (only_those or len(missing) < len(numbers)) and set(missing) <= relation.columns.keys():
            names = [relation.columns[number].name for number in missing]
            self._lack_privilege("no_privilege", actor, relation, privilege, names)
        else:
            self._lack_privilege("no_privilege", actor, relation, privilege, ())

    def need_ownership(self, target: Securable, instead: Securable | None = None) -> None:
        """Of the target, or of the other object if one is given."""
        role = self.actor.role
        for candidate in (target, instead):
            if candidate is not None and owns(self.actor, candidate):
                if self.explain:
                    self._note_ownership(candidate)
                return
        table = target.follows_owner_of if isinstance(target, Relation) else None
        fix = f"ALTER {f'TABLE {table}' if table else target.sql} OWNER TO {role.sql}"
        self.lack("not_owner", f"{target} is owned by {display(target.owner)}", None if target.built_in else (fix,))

    def need_attribute(self, held: bool, attribute: str) -> None:
        role = self.actor.role
        if role.superuser:
            self.note("superuser", f"{role} is a superuser", role.name)
        elif held:
            self.note("attribute", f"{role} has {attribute}", role.name)
        else:
            self.lack("no_privilege", f"{role} lacks {attribute}, which is never inherited", role.altered(attribute))

    def _lack_privilege(
        self, reason: Reason, actor: Actor, target: Securable, privilege: str, columns: Sequence[str]
    ) -> None:
        missing = target if actor is self.actor else None
        self.blocked = True
        if not self.explain:
            self.gaps.append(Gap(reason, "", None, None, missing, True))
            return
        listed = f" ({', '.join(map(quote_stored, columns))})" if columns else ""
        where = f"{_columns(columns)} of {target}" if columns else target
        fix = (f"GRANT {privilege}{listed} ON {target.grant_sql} TO {actor.role.sql}",)
        self.gaps.append(Gap(reason, f"{self._who(actor)} lacks {privilege} on {where}", fix, None, missing, True))

    def _note_privilege(self, actor: Actor, target: Securable, privilege: str) -> None:
        sources = actor.sources.intersection([*target.acl.get(privilege, ()), *predefined_holders(target, privilege)])
        source = self._nearest(actor, sources) if sources else actor.role.name
        if not sources:
            how = "as a superuser"
        elif source == target.owner:
            how = "as its owner" if source == actor.role.name else f"{self._through(actor, source)}, which owns it"
        else:
            how = self._through(actor, source)
        text = f"{self._who(actor)} has {privilege} on {target} {how}"
        self.steps.append(Step(kind="privilege", text=text, role=source or "PUBLIC", permission=privilege))

    def _note_columns(
        self, actor: Actor, relation: Relation, privilege: str, through: dict[int, frozenset[str]]
    ) -> None:
        by_source: dict[str, list[str]] = {}
        for number, sources in through.items():
            if sources:
                by_source.setdefault(self._nearest(actor, sources), []).append(relation.columns[number].name)
        for source, names in by_source.items():
            text = (
                f"{self._who(actor)} has {privilege} on {_columns(names)} of {relation} {self._through(actor, source)}"
            )
            self.steps.append(Step(kind="privilege", text=text, role=source or "PUBLIC", permission=privilege))

    def _note_ownership(self, target: Securable) -> None:
        role = self.actor.role
        if target.owner == role.name:
            self.note("ownership", f"{role} owns {target}", role.name)
        elif target.owner in self.actor.sources:
            self.note("ownership", f"{role} owns {target} {self._through(self.actor, target.owner)}", target.owner)
        else:
            self.note("superuser", f"{role} is a superuser", role.name)

    def _who(self, actor: Actor) -> str:
        return str(actor.role) if actor is self.actor else f"the view's owner {actor.role}"

    def _nearest(self, actor: Actor, sources: frozenset[str]) -> str:
        groups = sorted(sources - {PUBLIC})
        return min(groups, key=lambda group: len(self.catalog.roles.chain(actor.role.name, group)), default=PUBLIC)

    def _through(self, actor: Actor, source: str) -> str:
        if source == PUBLIC:
            return "through PUBLIC"
        chain = self.catalog.roles.chain(actor.role.name, source)
        return "through " + ", a member of ".join(map(display, chain)) if chain else "by a grant of its own"


def _columns(names: Sequence[str]) -> str:
    return ("column " if len(names) == 1 else "columns ") + ", ".join(map(display, names))
