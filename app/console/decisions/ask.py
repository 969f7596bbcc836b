"""The landing page: a question, and its answer drawn as a path down the tree."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from pydantic import ValidationError

from app.console import messages
from app.console.access.resources import tree_page
from app.console.authentication import Admitted
from app.console.decisions import chains
from app.console.decisions.linking import PolicyLinker, PostgresLinker
from app.console.fields import Fields
from app.console.start.steps import start_page
from app.console.visit import Visit
from app.errors import Forbidden, InvalidRequest
from app.long_work import off_loop
from app.pg.names import parse_object
from app.policy.check import Check
from app.policy.decision import Step
from app.policy.names import ANONYMOUS, ME, POSTGRES_PREFIXES, SYSTEM, USER, scope_of
from app.services.access import explanations, suggestions

router = APIRouter()

_HOLDINGS = ("grant", "membership", "user_type", "privilege", "ownership")
_OBSTACLES = ("withheld", "expired", "missing", "limit", "no_role", "rule")
_FOLLOWING_A_HOLDING = ("scheme", "inherits")
_SENDABLE = {
    "attributes": ("Resource attributes", '{"owner": "ann"}'),
    "subject_attributes": ("User attributes", '{"department": "sales"}'),
    "action_attributes": ("Action attributes", '{"amount": 50}'),
    "context": ("Context", '{"ip": "10.1.2.3"}'),
    "links": ("Links", '{"sources": ["doc:plan"]}'),
}
_POSTGRES_LEVEL = re.compile(r" (?:on|to) (database|schema) ")


@dataclass
class Stop:
    """The subject, or one resource of the path, with the steps that happen there."""

    name: str
    steps: list[Step] = field(default_factory=list)
    obstacles: list[Step] = field(default_factory=list)
    """Those of the steps that stand in the way."""
    reached: bool = False
    """A role that is held here or above has come this far."""


def _stops(subject: str, answer: explanations.ExplainedAnswer) -> list[Stop]:
    start, *path = stops = [Stop(name) for name in (subject, *answer.path)]
    if not path:
        return []
    by_name, stop = {each.name: each for each in path}, start
    in_postgres = path[0].name.startswith(POSTGRES_PREFIXES)
    for step in answer.explanation.steps:
        if in_postgres and (level := _POSTGRES_LEVEL.search(step.text)):
            stop = path[min(level[1] == "schema", len(path) - 1)]
        elif step.kind in ("group", "admin", "session", "set_role", "unknown_subject", "inactive"):
            stop = start
        elif step.kind not in _FOLLOWING_A_HOLDING:
            stop = by_name.get(step.resource or "", path[-1])
        if step not in stop.steps:
            stop.steps.append(step)
        if not answer.decision.allowed and step.kind in (*_OBSTACLES, answer.decision.reason):
            stop.obstacles.append(step)
    reached = False
    for stop in path:
        holds = any(step.kind in _HOLDINGS for step in stop.steps)
        stop.reached = reached = (reached or holds) and not stop.obstacles
    return stops


def _circumstances(query: Fields) -> dict[str, Any]:
    columns = [name.strip() for name in query["columns"].split(",") if name.strip()]
    given: dict[str, Any] = {"parent": query.text("parent"), "columns": columns or None}
    for name, (_, example) in _SENDABLE.items():
        try:
            given[name] = json.loads(query.text(name) or "null")
        except (ValueError, RecursionError):
            raise InvalidRequest(f"{name}: must be a JSON object, such as {example}") from None
    return given


def _is_by_relation(visit: Visit, check: Check, answer: explanations.ExplainedAnswer) -> bool:
    policy, scope, steps = visit.caller.policy, scope_of(check.resource), answer.explanation.steps
    permission = policy.permission(scope, check.action or "") if scope in policy.scopes else None
    if not (permission and permission.relation and steps):
        return False
    return answer.decision.reason in ("relation", "no_grant") or steps[0].kind == "undecided"


def _answer_page(visit: Visit, check: Check, answer: explanations.ExplainedAnswer) -> Response:
    database = parse_object(check.resource).database if check.resource.startswith(POSTGRES_PREFIXES) else None
    by_relation = _is_by_relation(visit, check, answer)
    return visit.page(
        "decisions/ask.html",
        sendable=_SENDABLE,
        answer=answer,
        database=database,
        linked=PostgresLinker(visit, database, answer) if database else PolicyLinker(visit, check, answer),
        by_relation=by_relation,
        strands=chains.strands(check, answer) if by_relation else [],
        stops=[] if by_relation else _stops(check.subject, answer),
    )


@router.get("/")
async def ask_page(visit: Admitted) -> Response:
    query = visit.query
    is_landing = all(name == "done" for name, _ in query.pairs)
    if visit.can and not visit.can.ask_about_others and is_landing:
        visit.path = visit.page_path = "/resources"
        return await tree_page(visit)
    if visit.caller.admin and not any(visit.caller.policy.entries.values()) and is_landing:
        visit.path = visit.page_path = "/start"
        return await start_page(visit)
    if not (action := query.text("action")):
        return visit.page("decisions/ask.html", sendable=_SENDABLE, answer=None)
    subject = query.text("subject") or ME
    if subject == ME:
        subject = visit.caller.facts.name
    elif subject != ANONYMOUS and ":" not in subject:
        subject = USER + subject
    try:
        resource = query.text("resource") or SYSTEM
        check = Check(subject=subject, action=action, resource=resource, **_circumstances(query))
        answer = await explanations.ask(visit.runtime, visit.caller, check)
    except (InvalidRequest, Forbidden, ValidationError) as error:
        visit.error = messages.as_ours(error)
        return visit.page("decisions/ask.html", sendable=_SENDABLE, answer=None)
    return await off_loop(_answer_page, visit, check, answer)


@router.get("/suggestions")
async def suggest(visit: Admitted) -> Response:
    runtime, caller = visit.runtime, visit.caller
    text, resource = visit.query["text"].strip(), visit.query.text("resource") or SYSTEM
    names: list[str] | dict[str, str]
    match kind := visit.query["kind"]:
        case "subject":
            names = await suggestions.suggest_subjects(runtime, caller, text, resource)
        case "action":
            names = await suggestions.suggest_actions(runtime, caller, resource)
        case "resource" | "place":
            names = await suggestions.suggest_resources(runtime, caller, text, with_databases=kind == "resource")
        case "holder":
            names = await suggestions.suggest_holders(runtime, caller, text)
        case "recipient":
            names = await suggestions.suggest_recipients(runtime, caller, text, resource)
        case "user":
            names = await suggestions.suggest_users(runtime, caller, text)
        case "group":
            names = await suggestions.suggest_groups(runtime, caller, text)
        case _:
            raise InvalidRequest("kind: must be subject, action, resource, place, holder, recipient, user or group")
    if isinstance(names, dict):
        return JSONResponse([{"value": name, "label": label} if label else name for name, label in names.items()])
    return JSONResponse(names)
