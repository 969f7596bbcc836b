"""Does a subject hold a relation at a resource? True, false or undecided.

The grants are read outwards from the resource, one hop at a time, so each relation at each resource is read once and by
its shortest path. They are wired into a `Circuit`, which settles cycles and `but not`.
"""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy

from app.policy import budget, limits
from app.policy.check import Circumstances
from app.policy.compiler.compiled import AUTHENTICATED_BIT
from app.policy.compiler.expressions import FromEdge, Granted, Named, Operation, RelationExpression, ScopeRelation
from app.policy.engine import cascade
from app.policy.engine.facts import CacheMiss, FactKey, GrantTerms, RelationFacts, ResourceFacts, SubjectFacts, World
from app.policy.engine.summaries import SubjectSummary, held, summarize_resource
from app.policy.names import AUTHENTICATED, is_scoped, is_userset, is_wildcard, scope_of
from app.policy.relations import grants
from app.policy.relations.circuit import Circuit, Gate, Solution
from app.policy.relations.extra_grants import extra_facts

_TERM_COST, _GRANT_COST, _NAME_COST = 2000, 1000, 50
_SMALL = 32
"""Up to this much work is done between two charges, and before the first try at an early answer."""

_UNPLACED = "is not registered, and cannot be placed"
_TOO_FAR = f"lies more than {limits.RELATION_HOPS} hops away"


def names_for(subject: SubjectFacts, summary: SubjectSummary) -> list[str]:
    """The subjects whose grants count for this one. A userset has none: it holds its own relation, and what follows."""
    if is_scoped(subject.name):
        return [] if is_userset(subject.name) else [subject.name, f"{scope_of(subject.name)}:*"]
    names = [subject.name, *[holder.name for holder in summary.others]]
    return list(dict.fromkeys(names + subject.groups)) if subject.groups else names


class RelationEvaluator(Circuit):
    """For one subject and one resource. It is used once."""

    def __init__(
        self,
        world: World,
        subject: SubjectFacts,
        summary: SubjectSummary,
        resource: ResourceFacts,
        circumstances: Circumstances,
        now: float,
    ) -> None:
        super().__init__()
        self.world, self.now, self.circumstances = world, now, circumstances
        self.subject, self.summary, self.names = subject.name, summary, names_for(subject, summary)
        self.userset = None if self.names else subject.name
        self.resource = resource
        self.extra = extra_facts(world.policy, circumstances.extra_grants) if circumstances.extra_grants else None
        self.missing: list[FactKey] = []
        self._here: list[str] = []
        self._next: list[str] = []
        self._brackets = self._terms = 0

    def holds(self, name: str) -> Solution:
        """Raises one `CacheMiss` for all the facts that it came to and lacks, unless the answer does not need them."""
        root = f"{self.resource.name}#{name}"
        read: set[str] = set()
        solved_at = _SMALL
        self._next.append(root)
        for _ in range(limits.RELATION_HOPS + 1):
            self._here, self._next = self._next, []
            for node in self._here:
                if node not in read:
                    read.add(node)
                    self._read(node)
                    if self.true and not self._brackets:  # Every node so far leads to the root by `or` alone.
                        return self._found(root)
            if not self._next:
                break
            if self._brackets and len(read) + len(self._next) > solved_at:
                solved_at = 2 * (len(read) + len(self._next))
                if (early := self.solve(root, set(self._next) - read)).value is not None:
                    return early
        else:
            self.undecided += [(node, f"{node} {_TOO_FAR}") for node in self._next if node not in read]
        budget.spend(self._terms * _TERM_COST)
        solution = self.solve(root) if self.true or self.undecided else Solution(False, {}, {})
        if solution.value is None and self.missing:
            raise CacheMiss(*self.missing)
        return solution

    def _found(self, root: str) -> Solution:
        budget.spend(self._terms * _TERM_COST)
        return Solution(True, {}, {})

    def _read(self, node: str) -> None:
        if node == self.userset:  # X#R holds R at X.
            self.true.append(node)
            return
        resource, _, name = node.rpartition("#")
        scope = self.world.policy.scopes.get(resource.partition(":")[0])
        relation = scope.relations.get(name) if scope else None
        try:
            if scope is None or not (scope.parents == cascade.ONLY_SYSTEM or self._is_placed(resource)):
                self.undecided.append((node, f"{resource} {_UNPLACED}"))
            elif relation:
                self._wire(node, relation.expression, resource, relation)
            else:
                self._role(node, resource, name)
        except CacheMiss as miss:
            self._lacks(node, miss)
            if relation and relation.granted_to:
                self._facts(node, node)  # So that it comes in the same round trip.

    def _wire(self, node: Gate, expression: RelationExpression, resource: str, relation: ScopeRelation) -> None:
        """Make `node` true wherever the expression is."""
        self._terms += 1
        if self._terms > _SMALL:
            budget.spend(self._terms * (_TERM_COST + len(self.names) * _NAME_COST))
            self._terms = 0
        if type(expression) is Granted:
            for fact in self._facts(node, f"{resource}#{relation.name}"):
                self._granted(node, resource, relation, fact)
        elif type(expression) is Named:
            self._here.append(source := f"{resource}#{expression.name}")
            self.feeds.setdefault(source, []).append(node)
        elif type(expression) is FromEdge:
            self._from_edge(node, resource, expression)
        elif type(expression) is Operation:
            operands = expression.operands
            if expression.operator == "or":
                for operand in operands:
                    self._wire(node, operand, resource, relation)
            elif expression.operator == "and":
                self.needs[every := self._bracket(node)] = len(operands)
                for operand in operands:
                    self._wire(self._bracket(every), operand, resource, relation)
            else:
                base = self._bracket(node)
                self.unless[base] = excluded = self._bracket(None)
                self._wire(base, operands[0], resource, relation)
                self._wire(excluded, operands[1], resource, relation)

    def _bracket(self, fed: Gate | None) -> int:
        self._brackets += 1
        if fed is not None:
            self.feeds[self._brackets] = [fed]
        return self._brackets

    def _granted(self, node: Gate, resource: str, relation: ScopeRelation, fact: RelationFacts) -> None:
        subjects = self._among_many(node, resource, relation, fact) if fact.crowded else fact.subjects
        for name in self.names:
            if name in subjects:
                self._grant_to(node, subjects[name], name)
        if fact.usersets and (self._brackets or not self.true):
            for userset, terms in self._each(fact.usersets):
                self._hop(node, userset, terms, userset)

    def _among_many(
        self, node: Gate, resource: str, relation: ScopeRelation, summary: RelationFacts
    ) -> Mapping[str, GrantTerms]:
        """The grants to this subject and its groups, and the wildcards."""
        budget.spend(len(self.names) * _GRANT_COST)
        found = dict(summary.subjects)
        for name in self.names:
            if scope_of(name) in relation.granted_to and not is_wildcard(name):
                for point in self._facts(node, grants.point_name(resource, relation.name, name)):
                    found.update(point.subjects)
        return found

    def _from_edge(self, node: Gate, resource: str, term: FromEdge) -> None:
        """One target suffices, and one whose scope lacks the name adds nothing."""
        scopes = self.world.policy.scopes
        if term.kind != "relation":
            for target, terms in self._each(dict.fromkeys(self._linked(node, resource, term), grants.ALWAYS)):
                scope = scopes.get(scope_of(target))
                if scope is None or term.is_role or term.name in scope.relations:
                    self._hop(node, f"{target}#{term.name}", terms, target, term)
            return
        for fact in self._facts(node, f"{resource}#{term.edge}"):
            for whole in self._facts(node, grants.listing_name(resource, term.edge)) if fact.crowded else (fact,):
                for target, terms in self._each(whole.subjects):
                    # A group is no resource, and nor is a user where there is no such scope.
                    scope = scopes.get(target.partition(":")[0])
                    if scope and scope.name != "group" and (term.is_role or term.name in scope.relations):
                        self._hop(node, f"{target}#{term.name}", terms, target, term)

    def _linked(self, node: Gate, resource: str, term: FromEdge) -> Sequence[str]:
        """The parent, or a link's targets."""
        try:
            here = self._place(resource)
        except CacheMiss as miss:
            self._lacks(node, miss)
            return ()
        if here and term.kind == "parent":
            return (here.parent,) if here.parent else ()
        given = self.circumstances.links if here is self.resource else None
        linked = given[term.edge] if given and term.edge in given else here.links.get(term.edge) if here else None
        if linked is None:
            self.undecided.append((node, f"{resource} does not give its {term.edge}"))
        return linked or ()

    def _grant_to(self, node: Gate, terms: GrantTerms, subject: str) -> Gate | None:
        if (gate := self._on_terms(node, terms, subject)) is not None:
            self.true.append(gate)
        return gate

    def _hop(self, node: Gate, source: str, terms: GrantTerms, subject: str, term: FromEdge | None = None) -> None:
        gate = node if terms is grants.ALWAYS else self._on_terms(node, terms, subject)
        if gate is not None:
            self._next.append(source)
            self.feeds.setdefault(source, []).append(gate)

    def _on_terms(self, node: Gate, terms: GrantTerms, subject: str) -> Gate | None:
        """What a grant feeds: the node, nothing, or a bracket that is at best undecided."""
        if self.now >= terms.expires:
            return None
        if terms.when is None:
            return node
        condition = self.world.policy.conditions.get(terms.when)
        holds = condition.evaluate(terms.values, self.circumstances.context) if condition else "it does not exist"
        if isinstance(holds, bool):
            return node if holds else None
        gate = self._bracket(node)
        self.unless[gate] = doubt = self._bracket(None)
        self.undecided.append((doubt, f"the condition {terms.when} of the grant to {subject} failed ({holds})"))
        return gate

    def _role(self, node: str, resource: str, name: str) -> None:
        """A role is held as it is for any other action."""
        world, role = self.world, self.world.policy.roles.get(name)
        budget.spend(limits.CHECK_COST)
        bit = role.bit if role else AUTHENTICATED_BIT if name == AUTHENTICATED else 0
        here = self._place(resource)
        if here is None or (place := summarize_resource(world, here)) is None:
            self.undecided.append((node, f"{resource} {_UNPLACED}"))
        elif held(world, self.summary, place, self.now)[1] & bit:
            self.true.append(node)
        elif self.summary.withheld and self.summary.withheld[1] & bit:
            # A withheld role gives nothing, but must not lift a `but not` either.
            whole = copy(self.summary)
            whole.withheld = None
            if held(world, whole, place, self.now)[1] & bit:
                self.undecided.append((node, f"the role {name} does not count through the identity provider"))

    def _place(self, resource: str) -> ResourceFacts | None:
        if resource == self.resource.name:
            return self.resource
        named = self.extra.named if self.extra else ()
        return self.world.resources[resource] or cascade.under_system(self.world.policy, resource, named)

    def _is_placed(self, resource: str) -> bool:
        return self._place(resource) is not None or (self.extra is not None and resource in self.extra.named)

    def _facts(self, node: Gate, name: str) -> Sequence[RelationFacts]:
        """The stored one, and those of `extra_grants`."""
        try:
            stored = self.world.relations[name]
        except CacheMiss as miss:
            self._lacks(node, miss)
            stored = None
        if self.extra and name in self.extra.relations:
            budget.spend(len(self.extra.relations[name]) * (_TERM_COST + len(self.names) * _NAME_COST))
            return [*filter(None, [stored]), *self.extra.relations[name]]
        return (stored,) if stored else ()

    def _lacks(self, node: Gate, miss: CacheMiss) -> None:
        self.missing += miss.cache_keys
        self.undecided.append((node, "it is not loaded"))

    def _each(self, granted: Mapping[str, GrantTerms]) -> Iterable[tuple[str, GrantTerms]]:
        if len(granted) > 2:
            budget.spend(len(granted) * _GRANT_COST)
        return granted.items()
