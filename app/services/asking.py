"""A question as a person asks it: the names to suggest, and the answer with the resources down which it leads."""

import re
from contextlib import suppress
from dataclasses import dataclass

from app.errors import DatabaseUnavailable, InvalidRequest, NotFound
from app.pg import inventory
from app.pg.names import PgObject, display, parse_object
from app.policy import cascade
from app.policy.check import Check
from app.policy.compiled import AUDITOR, DECIDER, USER_MANAGER
from app.policy.decision import Decision, Explanation
from app.policy.lookup import ActionLookup
from app.policy.names import ANONYMOUS, GROUP, ME, PG_ROLE, POSTGRES_PREFIXES, SYSTEM, USER, scope_of
from app.services import browsing, decisions, tree, users
from app.services.callers import Caller
from app.services.governed import registry
from app.services.lookups import lists
from app.services.runtime import Runtime
from app.services.sight import visibility_of

SUGGESTED = 20
_MOST_ACTIONS = 1000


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


async def ask(runtime: Runtime, caller: Caller, check: Check) -> ExplainedAnswer:
    """Someone who may ask only about themselves is told of no resource that they do not see or hold a role at."""
    answers = await decisions.authorize(runtime, caller.proof, [check.model_copy(update={"explain": True})])
    (decision,) = answers.decisions
    explanation = decision.explanation or Explanation(summary=decision.reason)
    if check.resource.startswith(POSTGRES_PREFIXES):
        target = parse_object(check.resource)
        above = [PgObject("database", target.database), PgObject("schema", target.database, target.schema)]
        return ExplainedAnswer(decision, explanation, list(dict.fromkeys(map(str, [*above, target]))), answers.revision)

    async with visibility_of(runtime, caller) as visibility:
        chain = await visibility.snapshot.read(lambda view: cascade.chain_of(view, check.resource)) or []
        path = [resource.name for resource in reversed(chain)]
        seen = set(path) if caller.acts_as(DECIDER) else await visibility.among(path)
    if not (caller.acts_as(DECIDER) or decision.allowed or check.resource in seen):
        hidden = Explanation(summary=f"{check.resource} does not exist, or you may not see it.")
        return ExplainedAnswer(Decision(False, "no_grant"), hidden, [], answers.revision)
    seen |= {check.resource, *(step.resource for step in explanation.steps if step.resource and step.subject)}
    if not seen.issuperset(path):
        explanation = _veiled(explanation, path, seen)
    return ExplainedAnswer(
        decision, explanation, [name for name in path if name in seen] or [check.resource], answers.revision
    )


async def _in_database(runtime: Runtime, caller: Caller, name: str, kinds: set[str]) -> list[PgObject]:
    """What the lookups would list for an auditor too. Nothing where the name is not a reachable database's."""
    if caller.acts_as(AUDITOR):
        with suppress(InvalidRequest, NotFound, DatabaseUnavailable):
            top = PgObject("database", parse_object(name).database)
            login = runtime.login_to(await registry.stored(runtime, top.database))
            return await inventory.objects_in(runtime.pools, login, top, kinds)
    return []


def _matching(names: list[str], text: str) -> list[str]:
    return [name for name in dict.fromkeys(names) if text.casefold() in name.casefold()]


async def suggest_users(runtime: Runtime, caller: Caller, text: str) -> list[str]:
    if not (caller.acts_as(AUDITOR) or caller.acts_as(USER_MANAGER)):
        return []
    page = await users.listing(runtime, caller, users.UserFilter(search=text.removeprefix(USER)), SUGGESTED, None)
    return [USER + user.id for user in page.items]


async def suggest_groups(runtime: Runtime, caller: Caller, text: str) -> list[str]:
    if not caller.acts_as(AUDITOR):
        return []
    page = await browsing.list_entries(runtime, caller, "groups", SUGGESTED, None, text.removeprefix(GROUP))
    return [GROUP + group["id"] for group in page.items]


async def suggest_holders(runtime: Runtime, caller: Caller, text: str) -> list[str]:
    return await suggest_users(runtime, caller, text) + await suggest_groups(runtime, caller, text)


async def suggest_subjects(runtime: Runtime, caller: Caller, text: str, resource: str) -> list[str]:
    roles = [PG_ROLE + display(role.name) for role in await _in_database(runtime, caller, resource, {"role"})]
    others = [ANONYMOUS, *roles] if caller.acts_as(DECIDER) else []
    return await suggest_users(runtime, caller, text) + _matching([ME, *others], text)[:SUGGESTED]


async def suggest_resources(runtime: Runtime, caller: Caller, text: str, *, with_databases: bool) -> list[str]:
    # Every resource but `system` has a colon in its name.
    found = await tree.branches(runtime, caller, SUGGESTED, search=text or ":")
    names = [SYSTEM, *(branch.name for branch in found.items)]
    if with_databases:
        databases = await registry.list_databases(runtime, caller, SUGGESTED, None)
        names += [str(PgObject("database", database.name)) for database in databases.items]
        names += map(str, await _in_database(runtime, caller, text.partition(".")[0], {"schema", "relation"}))
    return _matching(names, text)[: 2 * SUGGESTED]


async def suggest_actions(runtime: Runtime, caller: Caller, resource: str) -> list[str]:
    """An auditor gets those that are declared, and anyone else those that they are allowed there."""
    if resource.startswith(POSTGRES_PREFIXES):
        with suppress(InvalidRequest):
            return sorted(inventory.actions_on(parse_object(resource)))
        return []
    policy = caller.policy
    scope = policy.scopes.get(scope_of(resource))
    if caller.acts_as(AUDITOR):
        declared = (permission.action for permission in policy.permissions.values() if permission.scope)
        return sorted(scope.actions if scope and scope.actions else set(declared))[:_MOST_ACTIONS]
    if scope is None:
        return []
    allowed = await lists.actions(runtime, caller, ActionLookup(subject=ME, resource=resource, limit=_MOST_ACTIONS))
    return [action for action, permission in scope.actions.items() if permission.name in allowed.items]
