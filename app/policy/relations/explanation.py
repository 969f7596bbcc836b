"""Why a relation holds or does not: the chain of grants, what excludes the subject, or what is undecided."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

from app.policy import budget, limits
from app.policy.compiler.expressions import FromEdge, Granted, RelationExpression, ScopeRelation, grantee_type, spelled
from app.policy.decision import Step
from app.policy.engine.evaluator import Evaluator
from app.policy.engine.facts import NEVER, CacheMiss, GrantTerms
from app.policy.engine.steps import StepTracer
from app.policy.names import format_seconds, is_scoped, scope_of
from app.policy.relations.circuit import Gate, Solution
from app.policy.relations.evaluation import RelationEvaluator

_SHOWN = 3
_RECORDING = 2000


def _on(terms: GrantTerms) -> str:
    until = "" if terms.expires == NEVER else f" until {format_seconds(terms.expires)}"
    return until + (f" on the condition {terms.when}" if terms.when else "")


def _grant(subject: str, name: str, resource: str, terms: GrantTerms, kind: str = "grant", end: str = "") -> Step:
    text = f"{subject} is granted {name} at {resource}{_on(terms)}{end}."
    return Step(kind=kind, text=text, subject=subject, role=name, resource=resource)


class RelationExplainer(RelationEvaluator):
    """Judges again, in a fixed order, and keeps the grant behind each wire."""

    def __init__(self, evaluator: Evaluator, steps: StepTracer) -> None:
        subject, summary = evaluator.subject, evaluator.subject_summary
        super().__init__(evaluator.world, subject, summary, evaluator.resource, evaluator.check, evaluator.now)
        self._steps = steps
        self._at = ("", "")
        """The resource and the relation whose grants are being read."""
        self._expressions: dict[Gate, tuple[RelationExpression, str]] = {}
        self._direct: dict[Gate, tuple[str, str, str, GrantTerms]] = {}
        self._hops: dict[tuple[Gate, Gate], tuple[str, str, str, GrantTerms, FromEdge | None]] = {}
        self._lapsed: list[tuple[Gate, tuple[str, str, str, GrantTerms]]] = []
        self._name = evaluator.permission.action
        self._root = f"{self.resource.name}#{self._name}"
        self._solution = self.holds(self._name)
        if self.missing:
            raise CacheMiss(*self.missing)
        self._inputs: defaultdict[Gate, list[Gate]] = defaultdict(list)
        for source, fed in self.feeds.items():
            for node in fed:
                self._inputs[node].append(source)

    def _found(self, root: str) -> Solution:
        return self.solve(root)

    def _each(self, granted: Mapping[str, GrantTerms]) -> Iterable[tuple[str, GrantTerms]]:
        budget.spend(len(granted) * _RECORDING)
        return sorted(granted.items())

    def _wire(self, node: Gate, expression: RelationExpression, resource: str, relation: ScopeRelation) -> None:
        self._expressions.setdefault(node, (expression, resource))
        self._at = (expression.edge if isinstance(expression, FromEdge) else relation.name, resource)
        super()._wire(node, expression, resource, relation)

    def _on_terms(self, node: Gate, terms: GrantTerms, subject: str) -> Gate | None:
        gate = super()._on_terms(node, terms, subject)
        if gate is None:
            self._lapsed.append((node, (subject, *self._at, terms)))
        return gate

    def _grant_to(self, node: Gate, terms: GrantTerms, subject: str) -> Gate | None:
        if (gate := super()._grant_to(node, terms, subject)) is not None:
            self._direct.setdefault(gate, (subject, *self._at, terms))
        return gate

    def _hop(self, node: Gate, source: str, terms: GrantTerms, subject: str, term: FromEdge | None = None) -> None:
        before = len(self.feeds.get(source, ()))
        super()._hop(node, source, terms, subject, term)
        for gate in self.feeds.get(source, [])[before:]:
            self._hops.setdefault((source, gate), (subject, *self._at, terms, term))

    def chain(self) -> str:
        """Adds the steps from the subject to the resource, and returns the end of the summary."""
        self._trace(self._root)
        return f"it holds the relation {self._name} at {self.resource.name}"

    def _trace(self, top: Gate) -> None:
        """Each node comes after what made it true. A chain may be far longer than Python's stack."""
        seen: set[Gate] = set()
        stack: list[tuple[str, Gate, Gate]] = [("enter", top, top)]
        while stack:
            move, node, fed = stack.pop()
            if move == "hop":
                self._say_hop(node, fed)
            elif move == "leave":
                self._say(node)
            elif node not in seen:
                seen.add(node)
                cause = self._solution.true[node]
                stack.append(("leave", node, node))
                for source in reversed(self._inputs[node] if node in self.needs else [] if cause is None else [cause]):
                    stack += [("hop", source, node), ("enter", source, node)]

    def _say_hop(self, source: Gate, node: Gate) -> None:
        if hop := self._hops.get((source, node)):
            subject, name, resource, terms, term = hop
            if term is None or term.kind == "relation":
                self._steps.add(_grant(subject, name, resource, terms))
            else:
                text = (
                    f"{resource} {'has the parent' if term.kind == 'parent' else f'has the link {name} to'} {subject}."
                )
                self._steps.add(Step(kind="edge", text=text, subject=subject, resource=resource))

    def _say(self, node: Gate) -> None:
        steps, is_first = self._steps, self._solution.true[node] is None
        if is_first and node in self._direct:
            holder = self._direct[node][0]
            if not is_scoped(holder):
                steps.trace_groups(holder)
            steps.add(_grant(*self._direct[node]))
        if self.unless.get(node) in self._expressions:
            excluded, resource = self._expressions[self.unless[node]]
            text = f"`{spelled(excluded)}` does not hold for {self.subject} at {resource}."
            steps.add(Step(kind="not_excluded", text=text, resource=resource))
        if isinstance(node, str):
            resource, _, name = node.rpartition("#")
            expression = self._expressions[node][0] if node in self._expressions else None
            if expression is None and node != self.userset:
                steps.trace_role(name, resource)
            elif not (is_first and isinstance(expression, Granted)):
                how = "" if expression is None or isinstance(expression, Granted) else f", as `{spelled(expression)}`"
                text = f"{self.subject} holds {name} at {resource}{how}."
                steps.add(Step(kind="relation", text=text, subject=self.subject, role=name, resource=resource))

    def _below(self, wanted: Callable[[Gate], bool], *, excluded_too: bool = False) -> Iterator[Gate]:
        """The nodes that the root depends on through `wanted` ones alone, nearest first."""
        nodes: list[Gate] = [self._root]
        seen = set(nodes)
        for node in nodes:
            budget.spend(_RECORDING)
            yield node
            excluded = [self.unless[node]] if excluded_too and node in self.unless else []
            more = [each for each in dict.fromkeys(self._inputs[node] + excluded) if each not in seen and wanted(each)]
            seen.update(more)
            nodes += more

    def denial(self) -> tuple[str, str]:
        """The end of the summary, and the fix."""
        true, given = self._solution.true, set(self.true)
        false = dict.fromkeys(self._below(lambda node: node not in self._solution.possible))
        for node in false:
            excluded = self.unless.get(node, "")
            if excluded in true and (node in given or any(source in true for source in self._inputs[node])):
                self._trace(excluded)
                expression, resource = self._expressions[excluded]
                what = f"`{spelled(expression)}` at {resource}"
                return f"{what} excludes it", f"Take away what gives {self.subject} {what}."
        because = f"it does not hold the relation {self._name} at {self.resource.name}"
        text = f"{self._name} at {self.resource.name} is `{spelled(self._expressions[self._root][0])}`, which is false."
        self._steps.add(Step(kind="relation", text=text, role=self._name, resource=self.resource.name))
        for grant in [grant for node, grant in self._lapsed if node in false][:_SHOWN]:
            expired = self.now >= grant[3].expires
            kind, end = ("expired", ", which is past") if expired else ("condition", ", which is false")
            self._steps.add(_grant(*grant[:3], grant[3]._replace(when=None) if expired else grant[3], kind, end))
        options = [option for node in false if isinstance(node, str) and (option := self._option(node))][:_SHOWN]
        if not options:
            return because, f"No relation on the way may be granted to {self.subject}; add the grants that lead there."
        return because, f"Give {self.subject} what it lacks, such as {', or '.join(options)}."

    def _option(self, node: str) -> str | None:
        resource, _, name = node.rpartition("#")
        if relation := self.world.policy.scopes[scope_of(resource)].relations.get(name):
            return f"{name} at {resource}" if grantee_type(self.subject) in relation.granted_to else None
        return None if is_scoped(self.subject) else f"the role {name} at {resource}"

    def doubt(self) -> tuple[str, str]:
        _, true, possible = self._solution
        causes = dict(sorted(self.undecided, key=lambda each: each[1], reverse=True))
        undecided = self._below(lambda node: node in possible and node not in true, excluded_too=True)
        node = next((node for node in undecided if node in causes), None)
        cause = "a cycle of grants passes through a `but not`" if node is None else causes[node]
        because = f"the relation {self._name} at {self.resource.name} is undecided, as {cause}"
        self._steps.add(Step(kind="undecided", text=f"T{because[1:]}.", role=self._name, resource=self.resource.name))
        if node is None:
            return because, "Remove a grant of that cycle."
        hops = limits.RELATION_HOPS
        return (
            because,
            f"Send what is missing in `context` or `links`, register what is not, or keep within {hops} hops.",
        )
