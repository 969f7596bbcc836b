"""The engine in process, beside two libraries. Each has the whole world in memory, parsed beforehand."""

import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import casbin
import cedarpy

from app.policy.check import Check
from app.policy.decide import decide
from app.policy.document.loader import load_one
from app.policy.standalone import build_world
from app.store.embedded import EmbeddedServer
from benchmarks import world
from benchmarks.rig import Rig, Row, require_right, timed

_USERS = 1000
_QUESTIONS = world.questions(2000)

Engine = Callable[[], list[bool]]

_CASBIN_MODEL = """
[request_definition]
r = user, team, channel, action
[policy_definition]
p = role, action
[role_definition]
g = _, _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.action == p.action && (g(r.user, p.role, r.channel) || g(r.user, p.role, r.team))
"""


def _team(number: int) -> str:
    return f"t{number // world.TEAM_SIZE}"


def _held(number: int) -> Iterator[tuple[str, str]]:
    """A user's roles, each with the team or channel where it is held."""
    for channel in world.user(number).channels:
        for role in world.roles_at(number, channel):
            yield role, f"c{channel}" if "channel" in role else _team(number)


def _grantline() -> Engine:
    ours = build_world(load_one(json.dumps(world.POLICY | world.facts(range(_USERS))).encode()))
    checks, now = [Check.model_validate(question.check()) for question in _QUESTIONS], time.time()
    return lambda: [decide(ours, check, now).allowed for check in checks]


def _cedar() -> Engine:
    """A role at a place is a group, and a channel names its groups."""
    roles = {role: actions for role, actions in world.role_actions().items() if actions}
    text = "".join(
        f'permit(principal, action in Action::"{r}", resource) when {{ principal in resource.{r} }};' for r in roles
    )

    def entity(kind: str, name: str, parents: list[dict[str, str]], **attributes: Any) -> dict[str, Any]:
        return {"uid": {"type": kind, "id": name}, "parents": parents, "attrs": attributes}

    def group(role: str, place: str) -> dict[str, str]:
        return {"type": "Group", "id": f"{role}@{place}"}

    entities = [
        entity("Action", action, [{"type": "Action", "id": role} for role in roles if action in roles[role]])
        for action in world.ACTIONS
    ]
    for n in range(_USERS):
        groups = {role: {"__entity": group(role, f"c{n}" if "channel" in role else _team(n))} for role in roles}
        entities += [
            entity("User", f"u{n}", [group(*held) for held in set(_held(n))]),
            entity("Channel", f"c{n}", [], **groups),
        ]
    policies, parsed = cedarpy.PolicySet.from_str(text), cedarpy.Entities.from_json_str(json.dumps(entities))
    requests = [
        {
            "principal": {"type": "User", "id": f"u{q.user}"},
            "action": {"type": "Action", "id": q.action},
            "resource": {"type": "Channel", "id": f"c{q.channel}"},
        }
        for q in _QUESTIONS
    ]
    return lambda: [cedarpy.is_authorized(request, policies, parsed).allowed for request in requests]


def _casbin() -> Engine:
    enforcer = casbin.Enforcer(casbin.Enforcer.new_model(text=_CASBIN_MODEL))
    enforcer.add_policies([[role, action] for role, actions in world.role_actions().items() for action in actions])
    enforcer.add_grouping_policies([[f"u{n}", *held] for n in range(_USERS) for held in set(_held(n))])
    requests = [(f"u{q.user}", _team(q.channel), f"c{q.channel}", q.action) for q in _QUESTIONS]
    return lambda: [enforcer.enforce(*request) for request in requests]


def _seconds_a_pass(engine: Engine) -> float:
    """Over a second or more, as a quick engine's one pass would be spent refilling the processor's caches."""
    passes: list[float] = []
    while sum(passes) < 1:
        passes.append(timed(engine))
    return sum(passes) / len(passes)


def engines(rig: Rig, _: EmbeddedServer) -> Iterator[Row]:
    contenders = {"Grantline": _grantline(), "cedarpy": _cedar(), "pycasbin": _casbin()}
    for name, engine in contenders.items():
        require_right(name, engine(), [question.allowed for question in _QUESTIONS])
    seconds = rig.medians({name: partial(_seconds_a_pass, engine) for name, engine in contenders.items()})
    ours = seconds["Grantline"] / len(_QUESTIONS) * 1e6
    for name in ("cedarpy", "pycasbin"):
        theirs = seconds[name] / len(_QUESTIONS) * 1e6
        yield Row("The engine in process, µs", f"{ours:.1f}", f"{theirs:,.1f} ({name})", f"{theirs / ours:.1f}x")
