"""The engine, put where a row stands, so that a filter reads variables and links just as a check does."""

from typing import Any

from app.policy.check import Check
from app.policy.compiler.compiled import Permission
from app.policy.document.models import UnlessEach
from app.policy.engine.evaluator import Evaluator
from app.policy.engine.facts import Chain, SubjectFacts, World
from app.policy.engine.summaries import summarize_subject
from app.policy.filters.operands import Untranslatable


def _refuse_postgres(_subject: str, _action: str, target: str) -> bool:
    raise Untranslatable(f"a link leads to {target}, which only its database can judge")


class RowEvaluator(Evaluator):
    def __init__(self, world: World, check: Check, now: float, subject: SubjectFacts, permission: Permission) -> None:
        super().__init__(world, check, now, _refuse_postgres)
        self.subject, self.subject_summary, self.permission = subject, summarize_subject(world, subject), permission
        self._chain: Chain = []

    @property
    def chain(self) -> Chain:
        return self._chain

    def _move_to(self, chain: Chain) -> None:
        self.resource, self._chain = chain[0], chain
        self._passed, self._height = None, 0

    def variables_at(self, chain: Chain) -> dict[str, Any]:
        self._move_to(chain)
        return self._gather_variables()

    def links_allow(self, chain: Chain, each: UnlessEach) -> bool:
        self._move_to(chain)
        return self._link_refusal(each) is None
