"""The engine's answers before and after a change, side by side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from time import monotonic
from typing import NamedTuple

from app.pg.catalog.catalog import Catalog
from app.pg.catalog.objects import PUBLIC, Acl, ArgumentType, Relation, Securable
from app.pg.catalog.roles import PgRole
from app.pg.decide.actions import ACTIONS
from app.pg.decide.decisions import PgJudge, PgQuestion
from app.pg.effects.dependents import Dependents
from app.pg.effects.states import PUBLIC_OID, CatalogDiff, ObjectKey
from app.pg.names import PgObject, TypeName
from app.policy.decision import Decision

# `view` is another name for `select`, and the other two are a collaborator's.
_UNASKED = ("view", "explore", "edit_metadata")


class OutOfBudget(Exception):
    """No more questions may be asked."""


class FoundObject(NamedTuple):
    resource: PgObject
    object: Securable | PgRole


class CatalogSide:
    """The database at one moment. Roles and objects go by OID, so that a new name alone changes no answer."""

    def __init__(self, judge: PgJudge, resources: list[PgObject], database: str) -> None:
        self.judge, self.catalog = judge, judge.catalog
        self.roles = {role.oid: role for role in self.catalog.roles.by_name.values()}
        self.found = dict(_found(self.catalog, resources, database))


class ChangedDecision(NamedTuple):
    role: int
    action: str
    key: ObjectKey
    before: Decision
    after: Decision

    @property
    def is_gain(self) -> bool:
        return opens_more(self.after, self.before)

    @property
    def is_loss(self) -> bool:
        return opens_more(self.before, self.after)


def acls_of(target: Securable) -> list[Acl]:
    columns = target.columns.values() if isinstance(target, Relation) else ()
    return [target.acl, *(column.acl for column in columns if column.acl)]


def is_open(decision: Decision) -> bool:
    return decision.allowed or decision.reason == "partial"


def opens_more(one: Decision, other: Decision) -> bool:
    """Of two partial answers, each can open something that the other does not."""
    if one.reason == other.reason == "partial":
        return not set(other.limits) <= set(one.limits)
    return (one.allowed, is_open(one)) > (other.allowed, is_open(other))


@dataclass
class Comparison:
    diff: CatalogDiff
    dependents: Dependents
    before: CatalogSide
    after: CatalogSide
    questions_left: int
    deadline: float

    def __post_init__(self) -> None:
        self._with_members = cache(lambda role: self.diff.with_members([role]))

    def role(self, oid: int) -> PgRole:
        return self.after.roles.get(oid) or self.before.roles[oid]

    def found(self, key: ObjectKey) -> FoundObject:
        return self.after.found.get(key) or self.before.found[key]

    def actions(self, key: ObjectKey) -> list[str]:
        target = self.found(key).object
        kind = "sequence" if isinstance(target, Relation) and target.kind == "sequence" else key.kind
        return [action for action in ACTIONS[kind] if action not in _UNASKED]

    def ask(
        self,
        side: CatalogSide,
        role: int,
        action: str,
        key: ObjectKey,
        columns: tuple[str, ...] | None = None,
        explain: bool = False,
    ) -> Decision:
        self.questions_left -= 1
        if self.questions_left < 0 or monotonic() > self.deadline:
            raise OutOfBudget
        if role not in side.roles:
            return Decision(False, "unknown_subject")
        if key not in side.found:
            return Decision(False, "unknown_resource")
        return side.judge.decide(PgQuestion(side.roles[role].name, action, side.found[key].resource, columns, explain))

    def changes(self) -> Iterator[ChangedDecision]:
        for key, roles in self._questions():
            actions = self.actions(key)
            for role in sorted(roles, key=lambda oid: self.role(oid).name):
                for action in actions:
                    before, after = self.ask(self.before, role, action, key), self.ask(self.after, role, action, key)
                    if opens_more(before, after) or opens_more(after, before):
                        yield ChangedDecision(role, action, key, before, after)

    def _questions(self) -> Iterator[tuple[ObjectKey, set[int]]]:
        """The affected roles come first, so that the budget runs out on the least likely."""
        diff = self.diff
        everyone = {oid for oid, role in (self.before.roles | self.after.roles).items() if not role.reserved}
        everyone -= {PUBLIC_OID}
        # What the work makes got another OID in the rehearsal, so the diff knows nothing of it.
        made = everyone - diff.roles
        affected = diff.affected_by(diff.grants) & everyone
        keys = list({**self.after.found, **self.before.found})
        everywhere = diff.affected_by(diff.of_kind("role", "database")) | made
        administrators = everyone & self._administrators()
        for key in keys:
            if key.kind in ("relation", "function"):
                yield key, made | (affected & self._holders(key))
            elif key.kind == "role":
                same = key in diff.either and key not in diff.grants
                yield key, made | (administrators & everywhere if same else administrators)
            elif key in diff.altered or key not in diff.either:
                yield key, everyone
            else:
                yield key, everyone & (everywhere | (diff.affected_by([key]) if key in diff.grants else set()))
        for key in keys:
            if key.kind in ("relation", "function") and (
                key in self.dependents.for_anyone or key not in self.dependents.objects
            ):
                yield key, (everyone - affected - made) & self._holders(key)

    def _administrators(self) -> set[int]:
        """Any other role is denied every action on a role."""
        roles = (role for side in (self.before, self.after) for role in side.roles.values())
        return self.diff.with_members(
            role.oid for role in roles if role.superuser or role.create_role or any(m.admin for m in role.memberships)
        )

    def _holders(self, key: ObjectKey) -> set[int]:
        """Any other role is denied every action, both before and after."""
        sources = set(self.diff.holding_everything)
        for side in (self.before, self.after):
            if key in side.found and isinstance(target := side.found[key].object, Securable):
                names = {name for acl in acls_of(target) for grantees in acl.values() for name in grantees}
                names |= {target.owner, side.catalog.schemas[target.path[0]].owner}
                roles = side.catalog.roles.by_name
                sources |= {roles[name].oid for name in names if name in roles}
                sources |= {PUBLIC_OID} if PUBLIC in names else set()
        return set().union(*map(self._with_members, sources))


def _found(catalog: Catalog, resources: list[PgObject], database: str) -> Iterator[tuple[ObjectKey, FoundObject]]:
    yield ObjectKey("database", 0), FoundObject(PgObject("database", database), catalog.database)
    for resource in resources:
        path = (resource.schema, resource.name)
        if resource.kind == "schema" and (schema := catalog.schemas.get(resource.schema)):
            yield ObjectKey("schema", schema.oid), FoundObject(resource, schema)
        elif resource.kind == "relation" and (relation := catalog.relations_by_path.get(path)):
            yield ObjectKey("relation", relation.oid), FoundObject(resource, relation)
        elif resource.kind == "function":
            for each in catalog.overloads.get(path, ()):
                if each.arguments is not None:
                    named = replace(resource, arguments=tuple(map(_type_name, each.arguments)))
                    yield ObjectKey("function", each.oid), FoundObject(named, each)
        elif resource.kind == "role" and (role := catalog.roles.by_name.get(resource.name)):
            yield ObjectKey("role", role.oid), FoundObject(resource, role)


def _type_name(argument: ArgumentType) -> TypeName:
    return TypeName(None if argument.schema == "pg_catalog" else argument.schema, argument.name, argument.array)
