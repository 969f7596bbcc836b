"""Costly requests that no schema suggests, because their cost comes from what is stored or from what they mean."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import urlencode

from benchmarks import world
from benchmarks.stalls.cases import Request
from benchmarks.stalls.routes import FORM, JSON
from benchmarks.stalls.values import encoded


class Named(NamedTuple):
    name: str
    caller: str
    request: Request
    stored: dict[str, Any] | None = None
    """Applied first."""


def _post(path: str, body: Any, media: str = JSON) -> Request:
    return Request("POST", path, body.encode() if isinstance(body, str) else encoded(body), {"Content-Type": media})


def _aliases() -> str:
    """A few kilobytes that stay just under the limit on a document once they are expanded."""
    first = "  u0: &user {attributes: {a: [" + "1," * 5000 + "]}}\n"
    return "users:\n" + first + "".join(f"  u{number}: *user\n" for number in range(1, 3000))


def named_cases() -> Iterator[Named]:
    """The last few leave a large store behind."""
    form = urlencode({"username": "a" + "\u0301" * 16_000 + "\u0316" * 16_000, "password": "a"})
    yield Named("32,000 combining marks in a username", "stranger", _post("/auth/token", form, FORM))
    checks = [{"subject": "me", "action": f"create_psot{number}", "explain": True} for number in range(1000)]
    yield Named("1,000 misspelt actions, explained", "plain", _post("/authorize/batch", {"checks": checks}))
    numbers = {"subject": "me", "requires": [1] * 520_000}
    yield Named("520,000 numbers in `requires`", "plain", _post("/authorize", numbers))
    matching = {
        "scopes": {"page": {"reads": ["see"]}},
        "rules": {
            "matching": {
                "allow": ["page.see"],
                "requires": ["authenticated"],
                "when": "resource.id.matches(resource.pattern)",
            }
        },
        "resources": {f"page:p{number}": {} for number in range(300)},
    }
    lookup = {"subject": "user:plain", "action": "see", "scope": "page", "attributes": {"pattern": "\\pL{30}"}}
    yield Named("a costly pattern on 300 resources", "decider", _post("/authorize/resources", lookup), matching)
    for path, caller in (("/test", "auditor"), ("/apply", "sync")):
        yield Named("3,000 aliases of a long entry", caller, _post(path, _aliases(), "application/yaml"))
    roles = {f"role{number}": {"permissions": ["create_post"]} for number in range(10_000)}
    edit = _post("/apply", {"roles": {"role0": {"permissions": ["read_channel"]}}})
    yield Named("an edit among 10,000 roles", "admin", edit, {"roles": roles})
    yield Named("100,000 facts", "admin", _post("/apply", world.facts(range(8400))))
    yield Named("100,000 facts", "auditor", Request("GET", "/export"))
