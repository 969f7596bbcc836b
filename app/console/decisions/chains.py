"""A relation's explanation as a drawing: strands of names, from the subject to the resource."""

from dataclasses import dataclass, field
from typing import Literal

from app.policy.check import Check
from app.policy.decision import Step
from app.policy.names import is_scoped, is_userset, is_wildcard
from app.services.access.explanations import ExplainedAnswer

_MOST_STEPS = 300
_LAPSED = {"expired": "expired", "condition": "its condition is false"}


@dataclass
class ChainNode:
    name: str
    arrow: str = ""
    """What leads here from the node before."""
    state: Literal["holds", "broken", "undecided"] = "holds"
    relations: list[str] = field(default_factory=list)
    """Those that are computed here."""

    @property
    def place(self) -> str:
        return self.name.rpartition("#")[0] if is_userset(self.name) else self.name


class _Strands:
    """An `and` needs several. The steps come in the order in which each makes the next true."""

    def __init__(self, subject: str) -> None:
        self.subject = subject
        self.found = [[ChainNode(subject)]]
        self._at_holder = True
        """The last node is the subject, or a group that it is in."""

    @property
    def last(self) -> ChainNode:
        return self.found[-1][-1]

    def _start(self, name: str) -> None:
        if len(self.found[-1]) == 1:
            self.found.pop()
        self.found.append([ChainNode(name)])

    def _to(self, name: str, arrow: str, *, is_holder: bool = False) -> None:
        self.found[-1].append(ChainNode(name, arrow))
        self._at_holder = is_holder

    def _reach(self, place: str) -> None:
        """Either an earlier strand has been there, or a role that is held above counts there."""
        if self.last.place != place:
            if any(node.place == place for strand in self.found for node in strand):
                self._start(place)
            else:
                self._to(place, "holds for" if self._at_holder else "contains")

    def _from(self, subject: str) -> None:
        if subject == self.subject or not is_scoped(subject) or is_wildcard(subject):
            if not (self._at_holder and self.last.name == subject):
                self._start(self.subject)
                if subject != self.subject:
                    self._to(subject, "is among")
        else:
            self._reach(ChainNode(subject).place)
            self.last.name = subject

    def add(self, step: Step) -> None:
        subject, resource = step.subject or "", step.resource or ""
        if step.kind == "group":
            if not self._at_holder:
                self._start(self.subject)
            self._to(subject, "is in", is_holder=True)
        elif step.kind in ("grant", "membership", "user_type"):
            self._from(subject)
            self._to(resource, f"{step.slot or step.role} at")
        elif step.kind == "edge":
            self._reach(subject)
            self._to(resource, "parent of" if " has the parent " in step.text else "linked from")
        elif step.kind == "relation" and step.subject and step.role:
            self._reach(resource)
            if self.last.arrow != f"{step.role} at":
                self.last.relations.append(step.role)
        elif step.kind in _LAPSED:
            self.found.append([ChainNode(subject), ChainNode(resource, f"{step.role}: {_LAPSED[step.kind]}", "broken")])


def strands(check: Check, answer: ExplainedAnswer) -> list[list[ChainNode]]:
    """For an answer that a relation gave. There are none if it is too long to draw, or names what is veiled."""
    steps, drawn = answer.explanation.steps, _Strands(check.subject)
    named = ((name, step.text) for step in steps for name in (step.subject, step.resource) if name)
    if len(steps) > _MOST_STEPS or any(name not in text for name, text in named):
        return []
    relation = steps[0].role
    if steps[0].kind == "undecided":
        drawn.found[0].append(ChainNode(check.resource, f"{relation} is undecided", "undecided"))
    elif steps[0].kind == "relation" and not steps[0].subject:
        drawn.found[0].append(ChainNode(check.resource, f"nothing gives {relation}", "broken"))
    is_traced = len(drawn.found[0]) == 1
    for step in steps:
        drawn.add(step)
    if is_traced and not answer.decision.allowed:
        drawn.found[-1].append(ChainNode(check.resource, f"which excludes {check.action} at", "broken"))
    return drawn.found
