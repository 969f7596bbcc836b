"""An answer for a person to read, with the resources down which it leads."""

import re
from dataclasses import dataclass

from app.pg.names import PgObject, parse_object
from app.policy.check import Check
from app.policy.compiler.compiled import DECIDER
from app.policy.decision import Decision, Explanation
from app.policy.engine import cascade
from app.policy.engine.facts import Chain
from app.policy.names import POSTGRES_PREFIXES, scope_of
from app.services.access.visibility import Visibility, visibility_of
from app.services.callers import Caller
from app.services.decisions import checker
from app.services.runtime import Runtime


@dataclass
class ExplainedAnswer:
    decision: Decision
    explanation: Explanation
    path: list[str]
    """From the top down to the resource that was asked about."""
    revision: int


def _veiled(explanation: Explanation, path: list[str], seen: set[str]) -> Explanation:
    # Longest first, as a hidden name may be the beginning of one that is seen.
    names = re.compile("|".join(map(re.escape, sorted(path, key=len, reverse=True))))

    def veil(text: str) -> str:
        return names.sub(lambda name: name[0] if name[0] in seen else "a resource further up", text)

    steps = [step.model_copy(update={"text": veil(step.text)}) for step in explanation.steps]
    return Explanation(summary=veil(explanation.summary), steps=steps, fix=explanation.fix and veil(explanation.fix))


def _unseen(check: Check, revision: int) -> ExplainedAnswer:
    hidden = Explanation(summary=f"{check.resource} does not exist, or you may not see it.")
    return ExplainedAnswer(Decision(False, "no_grant"), hidden, [], revision)


async def _sees_linked(visibility: Visibility, caller: Caller, target: str) -> bool:
    if target.startswith(POSTGRES_PREFIXES):
        return caller.sees_database(parse_object(target).database)
    return scope_of(target) in visibility.policy.scopes and bool(await visibility.among([target]))


async def _without_unseen_links(
    visibility: Visibility, caller: Caller, check: Check, chain: Chain, explanation: Explanation
) -> Explanation:
    """A refusal names one resource, maybe several links away. It stays only if that is a direct one, and seen."""
    *before, last = explanation.steps
    rules = (rule for permission in visibility.policy.permissions.values() for rule in permission.forbids)
    each = next((rule.unless_each for rule in rules if rule.name == last.rule), None)
    links = [check.links or {}, *(resource.links for resource in chain)]
    targets = [target for own in links for target in own.get(each.link, ())] if each else []
    if not each or not targets:
        return explanation
    for target in targets:
        named = f"the linked {target} refuses {each.action} (" in last.text or last.text.endswith(f" linked {target}.")
        if named and await _sees_linked(visibility, caller, target):
            return explanation
    because = f"rule {last.rule} forbids it, as a resource that it reaches by the link {each.link} stands in the way"
    return Explanation(
        summary=f"{caller.facts.name} may not {check.action} on {check.resource}: the {because}.",
        steps=[*before, last.model_copy(update={"text": f"The {because}."})],
        fix=explanation.fix,
    )


async def ask(runtime: Runtime, caller: Caller, check: Check) -> ExplainedAnswer:
    """Someone who may ask only about themselves is told of no resource that they do not see or hold a role at."""
    answers = await checker.authorize(runtime, caller.proof, [check.model_copy(update={"explain": True})])
    (decision,) = answers.decisions
    explanation = decision.explanation or Explanation(summary=decision.reason)
    if check.resource.startswith(POSTGRES_PREFIXES):
        target = parse_object(check.resource)
        if not (caller.acts_as(DECIDER) or caller.sees_database(target.database)):
            return _unseen(check, answers.revision)
        above = [PgObject("database", target.database), PgObject("schema", target.database, target.schema)]
        return ExplainedAnswer(decision, explanation, list(dict.fromkeys(map(str, [*above, target]))), answers.revision)

    async with visibility_of(runtime, caller) as visibility:
        chain = await visibility.snapshot.read(lambda view: cascade.chain_of(view, check.resource, check.parent)) or []
        path = [resource.name for resource in reversed(chain)]
        seen = set(path) if caller.acts_as(DECIDER) else await visibility.among(path)
        if decision.reason == "forbidden" and not caller.acts_as(DECIDER):
            explanation = await _without_unseen_links(visibility, caller, check, chain, explanation)
    if not (caller.acts_as(DECIDER) or decision.allowed or check.resource in seen):
        return _unseen(check, answers.revision)
    seen |= {check.resource, *(step.resource for step in explanation.steps if step.resource and step.subject)}
    if not seen.issuperset(path):
        explanation = _veiled(explanation, path, seen)
    return ExplainedAnswer(
        decision, explanation, [name for name in path if name in seen] or [check.resource], answers.revision
    )
