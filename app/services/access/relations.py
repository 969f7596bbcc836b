"""The relations of the policy with their grants, for auditors, and the grant that a form means."""

from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa

from app.errors import InvalidRequest
from app.policy.compiler.compiled import AUDITOR
from app.policy.compiler.expressions import Granted, ScopeRelation, grantee_type, spelled
from app.policy.edits.changes import RELATION_GRANTS
from app.policy.names import ANONYMOUS, AUTHENTICATED, SYSTEM, scope_of
from app.services.access import people
from app.services.access.counted_pages import CountedPage, counted_page, fact_snapshot
from app.services.callers import Caller
from app.services.runtime import Runtime
from app.store import statements
from app.store.facts import entries

_GRANTS = entries.KINDS[RELATION_GRANTS].table.columns
_NO_GRANTS = CountedPage([], None, 0)


class GrantOption(NamedTuple):
    """One entry of a relation's `granted_to`."""

    grantee: str
    when: str | None


@dataclass
class ShownRelation:
    scope: str
    name: str
    expression: str | None
    """None where it is only granted."""
    options: list[GrantOption]
    grants: CountedPage

    @classmethod
    def of(cls, relation: ScopeRelation, grants: CountedPage = _NO_GRANTS) -> "ShownRelation":
        options = [
            GrantOption(grantee, when)
            for grantee, conditions in relation.granted_to.items()
            for when in sorted(conditions, key=lambda name: name or "")
        ]
        expression = None if isinstance(relation.expression, Granted) else spelled(relation.expression)
        return cls(relation.scope, relation.name, expression, options, grants)


class GrantFilter(NamedTuple):
    """Whatever is not empty must match."""

    scope: str = ""
    relation: str = ""
    resource: str = ""
    search: str = ""
    """A part of the resource, of the subject, or of a user's name."""

    def conditions(self) -> list[entries.SqlCondition]:
        found = [
            column == value
            for column, value in ((_GRANTS.role, self.relation), (_GRANTS.resource, self.resource))
            if value
        ]
        if self.scope == SYSTEM:
            found.append(_GRANTS.resource == SYSTEM)
        elif self.scope:
            found += [_GRANTS.resource > f"{self.scope}:", _GRANTS.resource < f"{self.scope};"]
        if self.search:
            found.append(
                people.contains(_GRANTS.resource, self.search) | people.subject_has(_GRANTS.subject, self.search)
            )
        return found


async def grants(runtime: Runtime, caller: Caller, wanted: GrantFilter, limit: int, cursor: str) -> CountedPage:
    async with fact_snapshot(runtime, caller) as snapshot:
        return await counted_page(snapshot, RELATION_GRANTS, limit, cursor, *wanted.conditions())


async def at_resource(runtime: Runtime, caller: Caller, resource: str, limit: int) -> list[ShownRelation]:
    """Each relation of the resource's scope, with its first grants there."""
    caller.require(AUDITOR)
    async with fact_snapshot(runtime, caller) as snapshot:
        scope = snapshot.policy.scopes.get(scope_of(resource))
        if not scope or not scope.relations:
            return []
        query = sa.select(_GRANTS.role).distinct().where(_GRANTS.resource == resource)
        pages = {
            name: await counted_page(
                snapshot, RELATION_GRANTS, limit, None, *GrantFilter(relation=name, resource=resource).conditions()
            )
            for (name,) in await statements.fetch(snapshot.connection, query)
        }
    return [ShownRelation.of(relation, pages.get(name, _NO_GRANTS)) for name, relation in scope.relations.items()]


async def grantee_named(runtime: Runtime, caller: Caller, grantee: str, name: str) -> str:
    """The subject of that kind with this id or whole name. A user may also be named as in sharing."""
    if grantee in (AUTHENTICATED, ANONYMOUS, f"{scope_of(grantee)}:*"):
        if name:
            raise InvalidRequest(f"which one: leave it empty, as {grantee} stands for all of them")
        return grantee
    scope, mark, relation = grantee.partition("#")
    if not name:
        raise InvalidRequest(f"which one: give the id of the {scope}")
    if grantee == "user":
        async with fact_snapshot(runtime, caller) as snapshot:
            subject = await people.subject_named(snapshot, name)
    else:
        subject = f"{scope}:{name.removeprefix(f'{scope}:').removesuffix(mark + relation)}{mark}{relation}"
    if grantee_type(subject) != grantee:
        raise InvalidRequest(f"which one: {name!r} does not name one {scope}")
    return subject
