"""One permission that rests on rules, for one subject at one place, put to the engine on both sides."""

from app.policy.check import Check
from app.policy.conditions.reads import SUBJECT_ID, WHOLE_SUBJECT, VariableRead
from app.policy.diff import values
from app.policy.diff.places import SIDES, Place
from app.policy.diff.terms import NEVER, Clause, HeldRights, Terms
from app.policy.engine import cascade
from app.policy.engine.evaluator import ALLOWING, Evaluator
from app.policy.engine.facts import World
from app.policy.names import AUTHENTICATED


class RuleComparison:
    def __init__(
        self,
        worlds: tuple[World, World],
        subject: str,
        permission: str,
        place: Place,
        held_rights: tuple[HeldRights, HeldRights],
        terms: tuple[Terms, Terms],
        now: float,
    ) -> None:
        self._worlds = worlds
        self._subject = subject
        self._place = place
        self._footings = held_rights
        self._terms = terms
        self.rests_on_postgres = False
        self._evaluators = [self._evaluator(side, permission, now) for side in SIDES]
        self.allowed = [terms[side] != NEVER and self._evaluators[side].judge() in ALLOWING for side in SIDES]
        """With the stored attributes, and with every linked `pg:` resource taken to allow."""

    def _evaluator(self, side: int, permission: str, now: float) -> Evaluator:
        chain = self._place.chains[side]
        resource, parent = (chain[0].name, chain[0].parent) if chain else (self._place.name, None)
        check = Check.model_construct(subject=self._subject, action=permission, resource=resource, parent=parent)
        return Evaluator(self._worlds[side], check, now, self._take_as_allowed)

    def _take_as_allowed(self, *_: str) -> bool:
        self.rests_on_postgres = True
        return True

    def may_favour(self, side: int) -> bool:
        """Could some request be allowed on this side and denied on the other?

        What a linked resource allows is left out: where that differs, the linked resource has a finding of its own.
        """
        own, other = self._terms[side], self._terms[1 - side]
        if own == NEVER:
            return False
        return (
            not other.covers(own)
            or any(self._may_ease(clause, side, allows=True) for clause in (() if other.outright else own.allows))
            or any(
                self._may_ease(clause, side, allows=False) or self._links_ease(clause, side) for clause in other.forbids
            )
        )

    def _value(self, read: VariableRead, side: int) -> object:
        if read.variable == "member":
            return self._footings[side].member
        world = self._worlds[side]
        of_subject = values.of_subject(read, cascade.subject_of(world, self._subject))
        return of_subject or values.of_place(read, world.policy, self._place.chains[side])

    def _may_ease(self, clause: Clause, side: int, *, allows: bool) -> bool:
        changed = {read for read in clause.reads if self._value(read, side) != self._value(read, 1 - side)}
        if not changed:
            return False
        any_id = self._place.sort != "registered"
        open_reads = {read for read in clause.reads if not read.is_fixed or (any_id and read.names_the_place)}
        if self._subject == AUTHENTICATED:  # An unregistered user may have any id.
            open_reads |= {SUBJECT_ID, WHOLE_SUBJECT}.intersection(clause.reads)
        # If a request can give only the one value that changed, it either hides the change or leaves all as stored.
        if open_reads and not (len(changed) == 1 and open_reads == changed and self._is_overridden_whole(*changed)):
            return True
        own, other = (self._evaluators[at].holds(clause.rule) for at in (side, 1 - side))
        if allows:
            return own is True and other is not True
        return (own is False and other is not False) or (bool(clause.link) and own is True and isinstance(other, str))

    @staticmethod
    def _is_overridden_whole(read: VariableRead) -> bool:
        return bool(read.key) and not read.is_fixed

    def _links_ease(self, clause: Clause, side: int) -> bool:
        chains = self._place.chains[side], self._place.chains[1 - side]
        own, other = (chain[0].links.get(clause.link) if chain and clause.link else None for chain in chains)
        return own is not None and (other is None or not set(other) <= set(own))
