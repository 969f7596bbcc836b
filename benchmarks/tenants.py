"""20,000 tenants with five custom roles each, beside ten tenants."""

import itertools
import random
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from app.store.embedded import EmbeddedServer
from benchmarks.grantline import Grantline, execute, grantline, new_database
from benchmarks.rig import Rig, Row, compared, require_right, timed

_MANY, _FEW = 20_000, 10
_ASKED = 1000
"""As many users are asked about in both stores, so that only the number of tenants differs."""
_TRIES = 100
_ACTIONS = ["read", "comment", "edit", "share", "delete"]
_POLICY = {
    "scopes": {"org": {}, "doc": {"parent": "org", "reads": _ACTIONS[:1], "writes": _ACTIONS[1:]}},
    "roles": {"org_admin": {"scope": "org", "can_define": ["doc.*"]}, "guest": {"permissions": ["read"]}},
}


def _tenants(numbers: range) -> dict[str, Any]:
    """Each has a document, and a role for each action."""
    return {
        "resources": {f"org:{n}": {} for n in numbers} | {f"doc:{n}": {"parent": f"org:{n}"} for n in numbers},
        "custom_roles": {f"may_{a}@org:{n}": {"permissions": [f"doc.{a}"]} for n in numbers for a in _ACTIONS},
    }


def _populate(service: Grantline, count: int) -> list[dict[str, str]]:
    """The checks of the load, once their answers are seen to be right. Every role is granted."""
    service.apply(_POLICY)
    for start in range(0, count, 5000):
        numbers = range(start, min(start + 5000, count))
        users = {f"member{n}": {} for n in numbers}
        grants = [_grant(f"member{n}", action, n) for n in numbers for action in _ACTIONS]
        service.apply(_tenants(numbers) | {"users": users, "grants": grants})
    pick = random.Random(1)
    held = {f"u{number}": (pick.choice(_ACTIONS), pick.randrange(count)) for number in range(_ASKED)}
    grants = [_grant(user, *role) for user, role in held.items()]
    service.apply({"users": {user: {} for user in held}, "grants": grants})
    checks = [
        {"subject": f"user:{user}", "action": action, "resource": f"doc:{tenant}"}
        for user, (_, tenant) in held.items()
        for action in _ACTIONS
    ]
    require_right("Grantline", service.allowed(checks), [own == a for own, _ in held.values() for a in _ACTIONS])
    return checks


def _grant(user: str, action: str, tenant: int) -> dict[str, str]:
    return {"subject": f"user:{user}", "role": f"may_{action}@org:{tenant}", "resource": f"org:{tenant}"}


def _editor(service: Grantline, path: str, user: str) -> Callable[[], None]:
    """Edits a role that `user` holds at `org:0`, and asks for the decision that must follow."""
    turns = itertools.cycle([True, False])
    check = {"subject": f"user:{user}", "action": "edit", "resource": "doc:0"}

    def edit() -> None:
        allowed = next(turns)
        service.admin.put(path, json={"permissions": ["doc.edit" if allowed else "doc.read"]}).raise_for_status()
        if service.allowed([check]) != [allowed]:
            raise RuntimeError("a decision did not follow the edit of its role")

    return edit


def _look_up(service: Grantline) -> None:
    body = {"subject": "user:member0", "action": "edit", "scope": "doc"}
    if service.client.post("/authorize/resources", json=body).raise_for_status().json()["items"] != ["doc:0"]:
        raise RuntimeError("a lookup gave the wrong list")


def _calls(service: Grantline, url: str) -> dict[str, Callable[[], None]]:
    service.apply(
        {
            "custom_roles": {"edited@org:0": {"permissions": ["doc.read"]}},
            "users": {"custom": {}, "guest": {}},
            "grants": [
                {"subject": "user:custom", "role": "edited@org:0", "resource": "org:0"},
                {"subject": "user:guest", "role": "guest", "resource": "org:0"},
            ],
        }
    )
    execute(url, "VACUUM ANALYZE", "CHECKPOINT")
    return {
        "Editing a custom role, and a decision, ms": _editor(service, "/custom-roles/edited@org:0", "custom"),
        "Editing a role of the policy, and a decision, ms": _editor(service, "/roles/guest", "guest"),
        "Listing a user's documents, ms": partial(_look_up, service),
    }


def tenants(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    urls = new_database(server), new_database(server)
    with grantline(urls[0]) as crowded, grantline(urls[1]) as quiet:
        many_checks, few_checks = _populate(crowded, _MANY), _populate(quiet, _FEW)
        many, few = _calls(crowded, urls[0]), _calls(quiet, urls[1])
        ours, other = rig.medians(
            {
                "many": lambda: rig.load(crowded.client, "/authorize", many_checks).rate,
                "few": lambda: rig.load(quiet.client, "/authorize", few_checks).rate,
            }
        ).values()
        yield compared("Decisions a second, with 20,000 tenants", ours, other, "ten tenants")
        for measure in many:
            # Call by call in turn, as a commit's time drifts from one second to the next.
            pairs = [(timed(many[measure]), timed(few[measure])) for _ in range(_TRIES * rig.rounds)]
            ours, other = (1000 * statistics.median(times) for times in zip(*pairs, strict=True))
            yield compared(measure, ours, other, "ten tenants", 1)
