"""Privileges that nobody who holds them can use. Past the schema and the database, the decision engine is the judge."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.long_work import off_loop
from app.pg.audit.findings import Hole
from app.pg.audit.objects import AuditedFunction, AuditedRelation, name_of
from app.pg.audit.reachability import NOBODY, Identities, Reachability, display_grantee
from app.pg.audit.revoking import revoke
from app.pg.audit.snapshot import COMMANDS, WRITES
from app.pg.catalog.objects import PUBLIC
from app.pg.decide.actions import ACTIONS
from app.pg.decide.decisions import PgJudge, PgQuestion, request_for
from app.pg.decide.simulation import holds
from app.pg.login import Connection
from app.pg.names import PgObject, display, quote_stored
from app.pg.progress import ReportProgress
from app.policy.decision import Decision

_RELATIONS_A_BATCH = 100
_DETAIL = max(ACTIONS["relation"][command.lower()].detail for command in COMMANDS)
_STATEMENT = re.compile(r'\s*((?:"[^"]*"|[^";])+);')
_ONLY_SELECT = re.compile(r"GRANT SELECT(?: \(.*\))? ON (.*) TO ", re.DOTALL)


class _GrantToTry(NamedTuple):
    """A grant on a relation where more than the grant decides."""

    privilege: str
    grantee: str
    users: Sequence[str]  # roles that hold it and can name the relation, the likeliest to be meant first


class UnusablePrivileges:
    def __init__(self, reach: Reachability) -> None:
        self._reach = reach
        self._snapshot = snapshot = reach.snapshot
        self._view_readers: dict[int, Identities] = {}
        self._significant = {snapshot.database.owner, "pg_read_all_data", "pg_write_all_data"}
        for view in snapshot.relations.values():
            for below in view.reads:
                checkers = reach.holding(view, "SELECT") if view.invoker else reach.inheriting(view.owner)
                known = self._view_readers.get(below, NOBODY)
                self._view_readers[below] = known if checkers <= known else known | checkers
        self._grantees: dict[str, None] = {}
        self._users: dict[tuple[str, str, str], list[str]] = {}

    def out_of_reach(self) -> list[Hole]:
        """For want of USAGE or CONNECT."""
        snapshot = self._snapshot
        holes = []
        targets: list[AuditedRelation | AuditedFunction] = [*snapshot.relations.values(), *snapshot.functions]
        for target in targets:
            naming, grants = self._reach.naming(target), _grants(target)
            self._significant.update(grants, [target.owner])
            for policy in target.policies if isinstance(target, AuditedRelation) else ():
                self._significant.update(policy.roles)
            for grantee, privileges in grants.items():
                self._grantees[grantee] = None
                holders = self._holders(target.owner, grantee)
                if holders and holders.isdisjoint(naming) and not self._used_unnamed(target, grantee, holders):
                    holes.append(self._no_usage(target, grantee, privileges))
        return [*holes, *self._no_connect()]

    def _holders(self, owner: str, grantee: str) -> Identities:
        return self._reach.inheriting(grantee) if grantee else self._reach.everyone - self._reach.inheriting(owner)

    def _used_unnamed(self, target: AuditedRelation | AuditedFunction, grantee: str, holders: Identities) -> bool:
        is_default = isinstance(target, AuditedFunction) and grantee == PUBLIC
        return is_default or target.used_by_oid or not holders.isdisjoint(self._view_readers.get(target.oid, NOBODY))

    def _no_usage(self, target: AuditedRelation | AuditedFunction, grantee: str, privileges: list[str]) -> Hole:
        schema = self._snapshot.schemas[target.path[0]]
        detail = f"{display_grantee(grantee)} has {', '.join(privileges)} on {target}, but no USAGE on {schema}."
        if grantee == PUBLIC:
            fix = revoke(self._snapshot, target, privileges, [grantee])
        else:
            fix = [f"GRANT USAGE ON {schema.sql} TO {quote_stored(grantee)}"]
        return Hole("unusable_privilege", "low", name_of(target), detail, fix, (grantee == PUBLIC, "USAGE"))

    def _no_connect(self) -> Iterator[Hole]:
        """A group with no login among its members is waiting for one."""
        reach, database = self._reach, self._snapshot.database
        for grantee in filter(None, self._grantees):
            holders = reach.inheriting(grantee)
            logins = [actor for actor in (reach.actors[position] for position in holders) if actor.role.login]
            if logins and holders.isdisjoint(reach.live) and not any(holds(a, database, "CONNECT") for a in logins):
                detail = f"{display(grantee)} has privileges in {database}, but no login that holds them has CONNECT."
                fix = [f"GRANT CONNECT ON {database.sql} TO {quote_stored(grantee)}"]
                yield Hole("unusable_privilege", "low", display(grantee), detail, fix, "CONNECT")

    async def refused(self, connection: Connection, progress: ReportProgress) -> list[Hole]:
        """For want of a sequence, a function, a policy, or a privilege of a view's owner. Follows `out_of_reach`."""
        relations = await off_loop(
            lambda: [each for each in self._snapshot.relations.values() if _privileges_to_try(each)]
        )
        holes = []
        for start in range(0, len(relations), _RELATIONS_A_BATCH):
            progress("Trying privileges", start, len(relations))
            to_try, roles = await off_loop(self._grants_to_try, relations[start : start + _RELATIONS_A_BATCH])
            if to_try:
                # Less than `PgJudge.on` would fetch, which follows every foreign key and partition.
                wanted = request_for(roles, ())
                for relation in to_try:
                    wanted.add(PUBLIC, _object(relation), _DETAIL, None)
                judge = PgJudge(await wanted.fetch_on(connection))
                holes += await off_loop(self._judge, judge, to_try)
        return holes

    def _grants_to_try(
        self, relations: list[AuditedRelation]
    ) -> tuple[dict[AuditedRelation, list[_GrantToTry]], list[str]]:
        to_try: dict[AuditedRelation, list[_GrantToTry]] = {}
        roles: set[str] = set()
        for relation in relations:
            uncertain = _privileges_to_try(relation)
            for grantee, privileges in _grants(relation).items():
                users = self._users_of(relation, grantee)
                for privilege in privileges if users else ():
                    if privilege in uncertain:
                        to_try.setdefault(relation, []).append(_GrantToTry(privilege, grantee, users))
                        roles.update(users)
        return to_try, sorted(roles)

    def _users_of(self, relation: AuditedRelation, grantee: str) -> list[str]:
        """Of members that differ in nothing that a statement meets, one stands for all."""
        key = (relation.path[0], grantee, "" if grantee else relation.owner)
        if key not in self._users:
            reach = self._reach
            holders = self._holders(relation.owner, grantee) & reach.naming(relation)
            actors = sorted((reach.actors[n] for n in sorted(holders)), key=lambda actor: actor.role.name != grantee)
            distinct: dict[object, str] = {}
            for actor in actors:
                if actor.role.name != PUBLIC:
                    distinct.setdefault((actor.sources & self._significant, actor.role.bypass_rls), actor.role.name)
            self._users[key] = list(distinct.values())
        return self._users[key]

    def _judge(self, judge: PgJudge, to_try: dict[AuditedRelation, list[_GrantToTry]]) -> list[Hole]:
        holes: list[Hole] = []
        for relation, each in to_try.items():
            target = _object(relation)
            for privilege, grantee, users in each:
                columns = None
                if grantee not in relation.acl.get(privilege, ()):
                    columns = tuple(c for c, acl in relation.column_acls.items() if grantee in acl.get(privilege, ()))
                question = PgQuestion(users[0], privilege.lower(), target, columns)
                if all(_fails(judge.decide(question._replace(role=user))) for user in users):
                    holes += self._refusal(relation, privilege, grantee, judge.decide(question._replace(explain=True)))
        return holes

    def _refusal(self, relation: AuditedRelation, privilege: str, grantee: str, decision: Decision) -> Iterator[Hole]:
        """The engine's fix makes a statement work at any price. Only plain grants are taken from it."""
        if decision.explanation is None or decision.explanation.fix is None:
            return  # It works for nobody, as a write to a view that is not updatable: GRANT ALL makes many such.
        statements = _STATEMENT.findall(decision.explanation.fix)
        # An UPDATE or a DELETE needs SELECT only for its WHERE.
        fix = [s for s in statements if not ((m := _ONLY_SELECT.match(s)) and m[1] == relation.grant_sql)]
        may_open_a_hole = grantee == PUBLIC or relation.leads_to_row_security
        if may_open_a_hole or not fix or not all(statement.startswith("GRANT ") for statement in fix):
            # A policy or a view that reads it would fail without the privilege, where now it finds no rows.
            if self._used_unnamed(relation, grantee, self._holders(relation.owner, grantee)):
                return
            fix = revoke(self._snapshot, relation, [privilege], [grantee])
        cause = decision.explanation.summary.removeprefix("PostgreSQL role ")
        detail = f"{display_grantee(grantee)} has {privilege} on {relation}, but {cause}"
        yield Hole("unusable_privilege", "low", name_of(relation), detail, fix, (relation.kind, decision.reason))


def _grants(target: AuditedRelation | AuditedFunction) -> dict[str, list[str]]:
    """By grantee, without the owner's own, and those of a role that has used them by passing them on."""
    by_grantee: dict[str, dict[str, None]] = {}
    columns = target.column_acls.values() if isinstance(target, AuditedRelation) else ()
    for acl in (target.acl, *columns):
        for privilege in sorted(acl):
            for grantee in acl[privilege]:
                by_grantee.setdefault(grantee, {})[privilege] = None
    left_out = {target.owner, *(grant.grantor for grant in target.delegated)}
    return {grantee: list(by_grantee[grantee]) for grantee in sorted(by_grantee.keys() - left_out)}


def _privileges_to_try(relation: AuditedRelation) -> Sequence[str]:
    if relation.kind not in ("table", "view"):
        return ()
    if relation.kind == "view" or relation.row_security:
        return COMMANDS
    return WRITES if relation.has_code else ("INSERT",) if relation.has_defaults else ()


def _object(relation: AuditedRelation) -> PgObject:
    return PgObject("relation", "", relation.path[0], relation.path[1])


def _fails(decision: Decision) -> bool:
    return decision.reason in ("no_privilege", "no_schema_usage", "row_security") or "no_defaults" in decision.limits
