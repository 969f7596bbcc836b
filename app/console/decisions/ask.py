"""The landing page: a question, and its answer drawn as a path down the tree."""

import re
from dataclasses import dataclass, field

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from pydantic import ValidationError

from app.console import messages
from app.console.access.resources import tree_page
from app.console.authentication import Admitted
from app.console.start.steps import start_page
from app.errors import Forbidden, InvalidRequest
from app.policy.check import Check
from app.policy.decision import Step
from app.policy.names import ANONYMOUS, ME, POSTGRES_PREFIXES, SYSTEM, USER
from app.services.access import explanations, suggestions

router = APIRouter()

_HOLDINGS = ("grant", "membership", "user_type", "privilege", "ownership")
_OBSTACLES = ("withheld", "expired", "missing", "limit", "no_role", "rule")
_FOLLOWING_A_HOLDING = ("scheme", "inherits")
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
        return visit.page("decisions/ask.html", answer=None)
    subject = query.text("subject") or ME
    if subject == ME:
        subject = visit.caller.facts.name
    elif subject != ANONYMOUS and ":" not in subject:
        subject = USER + subject
    try:
        check = Check(subject=subject, action=action, resource=query.text("resource") or SYSTEM)
        answer = await explanations.ask(visit.runtime, visit.caller, check)
    except (InvalidRequest, Forbidden, ValidationError) as error:
        visit.error = messages.as_ours(error)
        return visit.page("decisions/ask.html", answer=None)
    in_postgres = check.resource.startswith(POSTGRES_PREFIXES)
    return visit.page(
        "decisions/ask.html", answer=answer, check=check, stops=_stops(subject, answer), in_postgres=in_postgres
    )


@router.get("/suggestions")
async def suggest(visit: Admitted) -> Response:
    runtime, caller = visit.runtime, visit.caller
    text, resource = visit.query["text"].strip(), visit.query.text("resource") or SYSTEM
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
            found = await suggestions.suggest_recipients(runtime, caller, text, resource)
            return JSONResponse([{"value": subject, "label": label} for subject, label in found.items()])
        case "user":
            names = await suggestions.suggest_users(runtime, caller, text)
        case "group":
            names = await suggestions.suggest_groups(runtime, caller, text)
        case _:
            raise InvalidRequest("kind: must be subject, action, resource, place, holder, recipient, user or group")
    return JSONResponse(names)
