"""Compiles the relations of every scope, and the conditions that their grants may name."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import chain

from app.errors import Path
from app.policy.compiler.compiled import Scope
from app.policy.compiler.expression_syntax import parse_expression
from app.policy.compiler.expressions import (
    FromEdge,
    Granted,
    Named,
    Operation,
    RelationExpression,
    ScopeRelation,
    terms_in,
)
from app.policy.conditions.grant_condition import GrantCondition, compile_grant_condition
from app.policy.conditions.parameters import parameter_type
from app.policy.document.models import Entry
from app.policy.faults import Faults
from app.policy.names import ANONYMOUS, AUTHENTICATED, DELETED, SYSTEM

_PEOPLE = ("user", "group")
_STAND_INS = (AUTHENTICATED, ANONYMOUS)
_UNSCOPED = (*_PEOPLE, *_STAND_INS)
_GRANTEE = re.compile(r"\s*([^\s:#]+)(:\*|#[^\s:#]+)?(?:\s+with\s+(\S+))?\s*")


def compile_conditions(entries: Mapping[str, Entry], faults: Faults) -> dict[str, GrantCondition]:
    conditions = {}
    for name, entry in entries.items():
        parameters, known = entry.get("parameters", {}), len(faults.found)
        for parameter, written in parameters.items():
            try:
                parameter_type(parameter, written)
            except ValueError as error:
                faults.add(("conditions", name, "parameters", parameter), str(error))
        try:
            if len(faults.found) == known:
                conditions[name] = compile_grant_condition(entry["when"], tuple(sorted(parameters.items())))
        except ValueError as error:
            faults.add(("conditions", name, "when"), f"bad condition: {error}")
    return conditions


def scopes_named(scopes: Mapping[str, Scope]) -> frozenset[str]:
    """Those that a `granted_to` names."""
    types = {kind for scope in scopes.values() for relation in scope.relations.values() for kind in relation.granted_to}
    return frozenset(re.split("[:#]", kind)[0] for kind in types.difference(_UNSCOPED))


class RelationCompiler:
    """Fills in the relations that the catalogue has declared."""

    def __init__(
        self, scopes: Mapping[str, Scope], roles: Collection[str], conditions: Collection[str], faults: Faults
    ) -> None:
        self._scopes, self._roles, self._conditions, self._faults = scopes, roles, conditions, faults
        self._anywhere = dict.fromkeys(name for scope in scopes.values() for name in scope.relations)
        self._computed: dict[ScopeRelation, Path] = {}

    def compile(self, entries: Mapping[str, Entry]) -> None:
        for scope, entry in entries.items():
            for name, written in entry.get("relations", {}).items():
                relation = self._scopes[scope].relations[name]
                path: Path = ("scopes", scope, "relations", name)
                if self._is_role(name):
                    self._faults.add(path, f"{name!r} is a role, and a relation may not share a role's name")
                is_long = isinstance(written, dict)
                parts = written if is_long else {"is" if isinstance(written, str) else "granted_to": written}
                self._grantees((*path, "granted_to") if is_long else path, relation, parts.get("granted_to", ()))
                if "is" in parts:
                    self._parse(where := (*path, "is") if is_long else path, relation, parts)
                    self._computed[relation] = where
                elif not parts.get("granted_to"):
                    self._faults.add(path, "nobody could hold it: list who may be granted it, or give an expression")
        for relation, where in self._computed.items():
            relation.expression = self._resolved(where, self._scopes[relation.scope], relation.expression)

    def _is_role(self, name: str) -> bool:
        return name in self._roles or name == AUTHENTICATED

    def _grantees(self, path: Path, relation: ScopeRelation, listed: Collection[str]) -> None:
        granted_to: dict[str, frozenset[str | None]] = {}
        for index, text in enumerate(listed):
            if not (match := _GRANTEE.fullmatch(text)):
                forms = "user, group, authenticated, anonymous, SCOPE, SCOPE:* or SCOPE#RELATION"
                self._faults.add((*path, index), f"must be {forms}, and then perhaps `with CONDITION`")
                continue
            scope, suffix, condition = match[1], match[2] or "", match[3]
            if suffix or scope not in _UNSCOPED:
                self._check_scoped((*path, index), scope, suffix)
            if condition and condition not in self._conditions:
                self._faults.unknown((*path, index), "condition", condition, self._conditions)
            granted_to[scope + suffix] = granted_to.get(scope + suffix, frozenset()) | {condition}
        relation.granted_to = granted_to

    def _check_scoped(self, path: Path, scope: str, suffix: str) -> None:
        if scope in _PEOPLE:
            instead = "`authenticated` for every user" if suffix == ":*" else f"`{scope}`, or rename the scope"
            self._faults.add(path, f"as a subject, {scope}:ID always means a {scope}; write {instead}")
        elif scope in (SYSTEM, DELETED.removesuffix(":"), AUTHENTICATED, ANONYMOUS):
            self._faults.add(path, f"a resource of the scope {scope!r} cannot be a subject")
        elif scope not in self._scopes:
            self._faults.unknown(path, "scope", scope, {*self._scopes, *_UNSCOPED})
        elif suffix.startswith("#") and suffix[1:] not in self._scopes[scope].relations:
            self._faults.unknown(path, "relation", suffix[1:], self._scopes[scope].relations, f"{scope}#")

    def _parse(self, path: Path, relation: ScopeRelation, parts: Entry) -> None:
        try:
            relation.expression = parse_expression(parts["is"])
        except ValueError as error:
            self._faults.add(path, f"bad expression: {error}")
            return
        uses_grants = any(isinstance(term, Granted) for term, _ in terms_in(relation.expression))
        if uses_grants and not parts.get("granted_to"):
            self._faults.add(path, "`granted` needs a `granted_to` that lists who may be granted this relation")
        elif parts.get("granted_to") and not uses_grants:
            self._faults.add(path, "its grants would count for nothing: write `granted or ...`, or drop `granted_to`")

    def _resolved(self, path: Path, scope: Scope, expression: RelationExpression) -> RelationExpression:
        match expression:
            case Operation(operator, operands):
                return Operation(operator, tuple(self._resolved(path, scope, operand) for operand in operands))
            case Named(name) if name not in scope.relations:
                if not self._is_role(name):
                    self._faults.unknown(path, "relation or role", name, chain(scope.relations, self._roles))
                return Named(name, is_role=True)
            case FromEdge():
                return self._edge(path, scope, replace(expression, is_role=self._is_role(expression.name)))
        return expression

    def _edge(self, path: Path, scope: Scope, term: FromEdge) -> FromEdge:
        targets: Collection[str]
        if edge := scope.relations.get(term.edge):
            term, targets = replace(term, kind="relation"), edge.granted_to.keys() - {"group"}
            if edge in self._computed or any(re.search("[:#]", to) or to in _STAND_INS for to in targets):
                self._faults.add(path, f"the edge {term.edge!r} must be a relation with no `is`, usersets or wildcards")
                return term
        elif term.edge == "parent":
            term, targets = replace(term, kind="parent"), scope.parents
        else:
            if not term.is_role and term.name not in self._anywhere:
                self._faults.unknown(path, "relation or role", term.name, chain(self._anywhere, self._roles))
            return term
        reached = [self._scopes[name] for name in sorted(targets) if name in self._scopes]
        if not reached:
            self._faults.add(path, f"the edge {term.edge!r} leads to no resource")
        elif not term.is_role and not any(term.name in target.relations for target in reached):
            candidates = [*(name for target in reached for name in target.relations), *self._roles]
            where = " or ".join(target.name for target in reached[:5])
            self._faults.unknown(path, f"relation of {where}, or role", term.name, candidates)
        return term
