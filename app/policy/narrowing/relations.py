"""The steps by which a relation can come to be held. A lookup follows them through the grants, in either direction.

They leave out what only takes away: conditions, expiry, what follows `but not`, and all but one operand of an `and`.
So they lead to every holder, and perhaps to others.
"""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from app.policy import budget
from app.policy.compiler.compiled import Policy
from app.policy.compiler.expressions import FromEdge, Granted, Named, Operation, RelationExpression, ScopeRelation

OWN = ""
"""The source of a grant to the subject itself, to one of its groups or to a wildcard."""

_MOST_CHOICES = 3
_STEP_COST = 3000


class Derivation(NamedTuple):
    """Whoever holds `source` at one resource may hold `target` at another. Both are written SCOPE#NAME."""

    source: str
    target: str
    via: Literal["same", "grant", "parent", "link"]
    edge: str = ""
    """The relation that is granted, or the link."""
    suffix: str = ""
    """What follows the first resource's name in the grant's subject: `#NAME` for a userset."""


def scope_in(kind: str) -> str:
    return kind.partition("#")[0]


def name_in(kind: str) -> str:
    return kind.partition("#")[2]


class RelationRoutes:
    """All the derivations that lead to some relations of a scope. `choice` picks the operand of each `and`."""

    def __init__(self, policy: Policy, scope: str, relations: Iterable[str], choice: int) -> None:
        self._policy, self._choice = policy, choice
        self.widest_and = 1
        self.goals = sorted(f"{scope}#{name}" for name in relations)
        self.kinds = set(self.goals)
        self.roles: list[str] = []
        """The kinds whose name is a role's."""
        derivations: dict[Derivation, None] = {}
        waiting = list(self.goals)
        for kind in waiting:
            relation = policy.scopes[scope_in(kind)].relations.get(name_in(kind))
            if relation is None:
                self.roles.append(kind)
            for derivation in self._of(relation, relation.expression) if relation else ():
                budget.spend(_STEP_COST)
                derivations[derivation] = None
                if derivation.source != OWN and derivation.source not in self.kinds:
                    self.kinds.add(derivation.source)
                    waiting.append(derivation.source)
        self.derivations = list(derivations)

    def _of(self, relation: ScopeRelation, expression: RelationExpression) -> Iterator[Derivation]:
        target = f"{relation.scope}#{relation.name}"
        match expression:
            case Granted():
                yield Derivation(OWN, target, "grant", relation.name)
                for kind in filter(name_in, relation.granted_to):
                    yield Derivation(kind, target, "grant", relation.name, f"#{name_in(kind)}")
            case Named(name):
                yield Derivation(f"{relation.scope}#{name}", target, "same")
            case FromEdge(name, edge, kind, is_role):
                scopes = self._policy.scopes
                here = scopes[relation.scope]
                ends = here.relations[edge].granted_to if kind == "relation" else here.parents
                for end in scopes if kind == "link" else sorted(scopes.keys() & ends):
                    if is_role or name in scopes[end].relations:
                        yield Derivation(f"{end}#{name}", target, "grant" if kind == "relation" else kind, edge)
            case Operation("or", operands):
                for operand in operands:
                    yield from self._of(relation, operand)
            case Operation("and", operands):
                self.widest_and = max(self.widest_and, len(operands))
                yield from self._of(relation, operands[self._choice % len(operands)])
            case Operation(_, operands):
                yield from self._of(relation, operands[0])

    def passed_through(self) -> set[str]:
        """The kinds whose resources must all be known to find the goals'. Those of the others can be read in order."""
        kinds = {step.source for step in self.derivations if step.via != "same"}
        kinds |= {step.target for step in self.derivations if step.via == "link"}  # Their index gives no order.
        sources: dict[str, list[str]] = {}
        for step in self.derivations:
            sources.setdefault(step.target, []).append(step.source)
        waiting = list(kinds)
        for kind in waiting:
            waiting += (new := set(sources.get(kind, ())) - kinds)
            kinds |= new
        return kinds | {OWN}


def routes_to(policy: Policy, scope: str, relations: Iterable[str]) -> list[RelationRoutes]:
    """Each alone leads to every holder. They differ in the operands of `and`, as nobody knows which has the fewest."""
    first = RelationRoutes(policy, scope, names := list(relations), 0)
    others = range(1, min(first.widest_and, _MOST_CHOICES))
    return [first, *(RelationRoutes(policy, scope, names, choice) for choice in others)]
