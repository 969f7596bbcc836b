"""Notes on how each rule with `debug: true` fared in a decision. They hold names, and never an attribute's value."""

from collections.abc import Callable

from app.policy.check import Check
from app.policy.compiler.compiled import Rule
from app.policy.decision import Reason
from app.policy.engine.evaluator import AskPostgres, Evaluator, meets
from app.policy.engine.facts import World

TakeNote = Callable[[str], None]


class DebugEvaluator(Evaluator):
    """A class of its own, so that an ordinary decision pays nothing for it."""

    def __init__(
        self, world: World, check: Check, now: float, ask_postgres: AskPostgres | None, take_note: TakeNote
    ) -> None:
        super().__init__(world, check, now, ask_postgres)
        self._take_note = take_note

    def _about(self, check: Check) -> Evaluator:
        return DebugEvaluator(self.world, check, self.now, self.ask_postgres, self._take_note)

    def judge(self) -> Reason:
        reason = super().judge()
        # Both are set only once a decision has come as far as the rules.
        if hasattr(self, "permission") and hasattr(self, "roles"):
            for roles_field, rules in (("unless", self.permission.forbids), ("requires", self.permission.allows)):
                for rule in rules:
                    if rule.name in self.world.policy.debugged_rules:
                        self._take_note(self._note(rule, roles_field, reason))
        return reason

    def _note(self, rule: Rule, roles_field: str, reason: Reason) -> str:
        roles = "absent" if rule.roles is None else "met" if meets(self.roles, rule.roles) else "unmet"
        # The text of a condition's error may quote a value.
        holds = self.holds(rule)
        when = "absent" if rule.when is None else "error" if isinstance(holds, str) else str(holds).lower()
        decided = str(getattr(self, "rule", None) is rule).lower()
        met = meets(self.roles_restricted_by(rule), rule.holders)
        holders = f" holders={'met' if met else 'unmet'}" if rule.holders else ""
        return (
            f"rule={rule.name!r} subject={self.subject.name!r} permission={self.permission.name!r} "
            f"resource={self.chain[0].name!r} {roles_field}={roles}{holders} when={when} "
            f"decided={decided} reason={reason}"
        )
