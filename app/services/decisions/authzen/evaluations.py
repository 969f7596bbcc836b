"""One evaluation, or a batch of them in which an item may fail alone."""

from pydantic import ValidationError

from app.errors import GrantlineError, InvalidRequest
from app.long_work import slices
from app.policy import budget
from app.policy.check import Check
from app.policy.compiler.compiled import Policy
from app.policy.decision import Decision
from app.policy.faults import reword
from app.services.callers import Caller
from app.services.decisions import checker
from app.services.decisions.authzen import naming
from app.services.decisions.authzen.messages import AllEvaluated, Evaluated, Evaluation, Evaluations, Options, Parts
from app.services.runtime import Runtime
from app.store.cache.turns import Turns

ItemOutcome = Evaluated | GrantlineError

_ITEMS_IN_A_TURN = 100
_STOPS_AT = {"deny_on_first_deny": False, "permit_on_first_permit": True}


async def evaluate(runtime: Runtime, caller: Caller, request: Evaluation | Evaluations) -> Evaluated:
    (outcome,) = await _outcomes(runtime, caller, request, [{}])
    if isinstance(outcome, GrantlineError):
        raise outcome
    return outcome


async def evaluate_all(runtime: Runtime, caller: Caller, request: Evaluations) -> AllEvaluated | Evaluated:
    if not request.evaluations:
        return await evaluate(runtime, caller, request)
    stop = _STOPS_AT.get((request.options or Options()).evaluations_semantic)
    answers = []
    for outcome in await _outcomes(runtime, caller, request, list(request.evaluations)):
        if isinstance(outcome, GrantlineError):
            status = 400 if isinstance(outcome, InvalidRequest) else outcome.status
            outcome = Evaluated(decision=False, context={"error": {"status": status, "message": outcome.message}})
        answers.append(outcome)
        if outcome.decision is stop:
            break
    return AllEvaluated(evaluations=answers)


def _check(policy: Policy, defaults: Evaluation | Evaluations, item: object, explain: bool) -> Check:
    try:
        own = Parts.model_validate(item)
    except ValidationError as error:
        raise InvalidRequest(str(reword(error.errors(include_input=False)[0]))) from None
    # A null is given too: an item whose subject came out as null must not get the default subject's rights.
    parts = {name: getattr(own if name in own.model_fields_set else defaults, name) for name in Parts.model_fields}
    for name in ("subject", "action", "resource"):
        if parts[name] is None:
            raise InvalidRequest(f"{name}: is required")
    fields = naming.resource_fields(policy, parts["resource"])
    fields |= naming.subject_fields(policy, parts["subject"], defaults.options)
    # Every part has been validated, and a default only once however many items share it.
    return Check.model_construct(
        **fields, **naming.action_fields(parts["action"]), context=parts["context"], explain=explain
    )


def _evaluated(decision: Decision) -> Evaluated:
    if decision.explanation is None:
        return Evaluated(decision=decision.allowed)
    explanation = decision.explanation.model_dump(exclude_none=True)
    return Evaluated(decision=decision.allowed, context={"reason": decision.reason, "explanation": explanation})


async def _outcomes(
    runtime: Runtime, caller: Caller, request: Evaluation | Evaluations, items: list[object]
) -> list[ItemOutcome]:
    explain = (request.options or Options()).explain
    outcomes: dict[int, ItemOutcome] = {}
    checks: list[tuple[int, Check]] = []

    def translate() -> None:
        checks.clear()
        for place, item in enumerate(items):
            budget.spend(0)
            try:
                checks.append((place, _check(caller.policy, request, item, explain)))
            except InvalidRequest as error:
                outcomes[place] = error
            except naming.Unknown as unknown:
                outcomes[place] = Evaluated(decision=False, context={"reason": str(unknown)} if explain else None)

    await Turns()(translate)
    outcomes |= await _decide(runtime, caller, checks)
    return [outcomes[place] for place in range(len(items))]


async def _decide(runtime: Runtime, caller: Caller, checks: list[tuple[int, Check]]) -> dict[int, ItemOutcome]:
    """`authorize` refuses a batch at its first bad check. Set each aside, then decide the rest at one revision."""
    outcomes: dict[int, ItemOutcome] = {}
    start, left = 0, budget.left()
    while True:
        trying = [check for _, check in checks[start:]]
        try:
            answers = await checker.authorize(runtime, caller.proof, trying, recorded=start == 0)
        except InvalidRequest as error:
            if len(trying) == 1:
                message = error.message
            elif error.faults:
                start, message = start + int(error.faults[0].path[1]), error.faults[0].message
            else:
                raise
            outcomes[checks.pop(start)[0]] = InvalidRequest(message)
            continue
        if start == 0:
            break
        start = 0
        budget.restore(left)
    async for some in slices(zip(checks, answers.decisions, strict=True), _ITEMS_IN_A_TURN):
        for (place, _), decision in some:
            outage = answers.outage if decision.reason == "unavailable" else None
            outcomes[place] = outage or _evaluated(decision)
    return outcomes
