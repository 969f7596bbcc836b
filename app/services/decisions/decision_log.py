"""The opt-in log of decisions. It names who asked what, and never holds attributes, context or a credential."""

import logging
from collections.abc import Sequence

from app.policy.check import Check
from app.policy.decision import Decision

log = logging.getLogger("grantline.decisions")


def write(caller: str, checks: Sequence[Check], decisions: Sequence[Decision], revision: int) -> None:
    for check, decision in zip(checks, decisions, strict=True):
        asked = {"requires": check.requires} if check.action is None else {"action": check.action}
        fields = {"caller": caller, "subject": check.subject, **asked, "resource": check.resource}
        answer = {"allowed": decision.allowed, "reason": decision.reason, "revision": revision}
        log.info("decision", extra={"fields": fields | answer})
