"""A refusal is the same whether or not the hidden thing exists, on every route and every page of the console.

Every hidden thing has the id `covert`. Each request is sent twice, with that id and with one that nothing has, put in
each of its fields in turn. No answer may name a hidden thing that the request did not.
"""

import itertools
import json
import re
from fnmatch import fnmatchcase
from typing import NamedTuple
from urllib.parse import quote

import pytest

from app.auth.passwords import hash_password
from app.console.site import PAGES
from tests.api.operations import operations
from tests.console.world import PASSWORD, Visitor
from tests.service import ADMIN_PASSWORD

pytestmark = pytest.mark.slow

HIDDEN = "covert"
SECRETS = ("secret_database", "secret_login", "secret-id")
"""Of the hidden database, which is down, and the id of the user whose username is hidden too."""

CALLERS = ("plain", "read_only", "sharer", "user_adder", "user_manager", "decider", "sync")
DOCUMENT = {
    "scopes": {"wiki": {"parent": ["system", "wiki"], "reads": ["read"], "writes": ["edit"]}},
    "roles": {
        "reader": {"permissions": ["wiki.read"]},
        "sharer": {"inherits": ["reader"], "permissions": ["wiki.edit"], "can_grant": ["reader"]},
    },
    "schemes": {"system": {"roles": {"wiki": {"user": "reader"}}}},
    "rules": {"linked": {"forbid": ["wiki.edit"], "unless_each": {"link": "uses", "action": "read"}}},
    "user_types": {"viewer": {"readonly": True}, "editor": {"role": "reader"}},
    "users": {caller: {"full_name": caller} for caller in CALLERS}
    | {
        "read_only": {"full_name": "read_only", "user_type": "viewer"},
        HIDDEN: {"full_name": "Bo Chen", "user_type": None, "active": True},
        "secret-id": {"username": f"{HIDDEN}.name"},
    },
    "groups": {HIDDEN: {"members": [f"user:{HIDDEN}"]}},
    "resources": {"wiki:open": {"links": {"uses": [f"wiki:{HIDDEN}"]}}, f"wiki:{HIDDEN}": {"parent": None}},
    "grants": [
        {"subject": "user:plain", "role": "reader", "resource": "wiki:open"},
        {"subject": "user:sharer", "role": "sharer", "resource": "wiki:open"},
        {"subject": f"group:{HIDDEN}", "role": "sharer", "resource": f"wiki:{HIDDEN}"},
        {"subject": f"user:{HIDDEN}", "role": "sharer", "resource": f"wiki:{HIDDEN}"},
        *({"subject": f"user:{caller}", "role": f"grantline.{caller}"} for caller in CALLERS[3:]),
    ],
    "memberships": [{"subject": f"user:{HIDDEN}", "resource": f"wiki:{HIDDEN}", "slots": ["user"]}],
}

KINDS = {
    "id": ["@"],
    "subject": ["user:@", "group:@"],
    "resource": ["wiki:@", "pg:@"],
}
MORE_REQUESTS = [
    ("PATCH", "/users/@", {"json": {"user_type": "editor"}}),
    ("PATCH", "/users/@", {"json": {"password": "a long new phrase"}}),
    ("PATCH", "/users/@", {"json": {}}),
    ("PATCH", "/users/@", {"json": {}, "headers": {"If-Match": '"old"'}}),
    ("PUT", "/users/@", {"json": {}, "headers": {"If-None-Match": "*"}}),
    ("PATCH", "/groups/@", {"json": {}}),
    ("PUT", "/groups/@", {"json": {"members": []}}),
    ("PUT", "/groups/@", {"json": {}, "headers": {"If-None-Match": "*"}}),
    ("DELETE", "/groups/@/members/user:@/", {}),
    ("DELETE", "/users/@/", {}),
    ("POST", "/grants", {"json": {"subject": "user:@", "role": "sharer", "resource": "wiki:open"}}),
    ("POST", "/grants", {"json": {"subject": "user:plain", "role": "reader", "resource": "wiki:@"}}),
    ("POST", "/grants", {"json": {"subject": "user:@x", "role": "reader", "resource": "wiki:open"}}),
    ("POST", "/apply", {"json": {"users": {"@": {"active": False}}}}),
    ("POST", "/apply", {"json": {"groups": {"@": {}}}, "params": {"dry_run": "true"}}),
    ("POST", "/apply", {"json": {"resources": {"wiki:@": {}}}}),
    ("POST", "/authorize/resources", {"json": {"subject": "me", "action": "connect", "scope": "pg"}}),
    ("POST", "/authorize/resources", {"json": {"subject": "me", "action": "select", "scope": "pg", "within": "pg:@"}}),
    (
        "POST",
        "/authorize/resources",
        {"json": {"subject": "me", "action": "read", "scope": "wiki", "within": "wiki:@"}},
    ),
    (
        "POST",
        "/authorize",
        {"json": {"subject": "pg_role:a", "action": "connect", "resource": "pg:@", "explain": True}},
    ),
    ("POST", "/authorize/subjects", {"json": {"action": "connect", "resource": "pg:@"}}),
    ("POST", "/auth/token", {"data": {"username": "@", "password": "not the password"}}),
    ("PATCH", "/me", {"json": {"username": "@.name"}}),
    ("GET", "/console/", {"params": {"action": "edit", "resource": "wiki:open"}}),
]
# These end the credential in use.
LEFT_OUT = ("/auth/logout", "/me/password", "/sign-out", "/sign-in", "/new-password", "/profile/password")

# Where a difference is the very thing that the caller is there for.
MAY_DIFFER = {
    "* POST /authorize *": "`unknown_resource` and `not_collaborator` are documented reasons",
    "* POST /authorize/batch *": "likewise",
    "* PATCH /me *": "a username that is taken cannot be chosen",
    "* POST /console/profile/details *": "likewise",
}
_GROUPS = (
    "DELETE /holdings *",
    "* /groups/@*",
    "PUT /users/*/groups *",
    "POST /apply *groups*",
    "POST /console/users/join *",
    "POST /console/users/leave *",
)
# The requests by which a built-in role is meant to learn what exists. They still never name a database's login.
KNOWS = {
    "user_adder": ("PUT /users/@ *", "POST /apply *users*", "POST /console/users/new *"),
    "user_manager": (
        "* /users/@*",
        "* /console/users*",
        "POST /apply *users*",
        "*user:@*",
        "* /console/suggestions *",
        *_GROUPS,
    ),
    "decider": ("*/authorize*", "* /access/v1/*", "GET /console/ *", "* /users/@*", *_GROUPS),
    "sync": ("*",),
}


class Probe(NamedTuple):
    """A request with `@` where an id goes."""

    method: str
    path: str
    request: dict

    def __str__(self):
        return f"{self.method} {self.path} {json.dumps(self.request.get('data') or self.request)}"

    async def send(self, client, name, csrf):
        request = json.loads(json.dumps(self.request).replace("@example", "\\u0040example").replace("@", name))
        if self.method == "POST" and self.path.startswith("/console"):
            request["data"]["csrf"] = csrf
        return await client.request(self.method, self.path.replace("@", name), **request)


def _names_like(example):
    if example == "me" or example.startswith(("user:", "group:")):
        return KINDS["subject"]
    return KINDS["resource" if example == "system" or ":" in example else "id"]


def _variants(value):
    """The value with one of its strings, at any depth, replaced by each name that could stand there."""
    if isinstance(value, str):
        yield from _names_like(value)
    elif isinstance(value, dict):
        yield from (value | {key: variant} for key, inner in value.items() for variant in _variants(inner))
    elif isinstance(value, list) and value:
        yield from ([variant, *value[1:]] for variant in _variants(value[0]))


def api_probes(openapi):
    for operation in operations(openapi):
        if operation.template in LEFT_OUT:
            continue
        parameters = operation.described.get("parameters", ())
        examples = {p["name"]: p["schema"].get("examples", [""])[0] for p in parameters if p["in"] == "path"}
        given = {"path": examples} | operation.request
        filters = {"subject": "me", "resource": "system", "parent": "system", "within": "system"}
        optional = {p["name"]: filters[p["name"]] for p in parameters if p["in"] == "query" and p["name"] in filters}
        filtered = (given | {"params": given["params"] | one} for k in optional for one in _variants({k: optional[k]}))
        for variant in (*_variants(given), *filtered):
            path = operation.template.format(**{name: quote(v, safe="@:") for name, v in variant["path"].items()})
            yield Probe(operation.method, path, {key: value for key, value in variant.items() if key != "path"})


def console_probes():
    """Every page and form gets every field that any of them reads a name from."""
    usual = {"action": "read", "role": "reader", "step": "save", "flag": "active", "kind": "resource", "text": "wiki:"}
    fillings = [
        dict.fromkeys(("id", "name", "user", "username", "group", "subject", "search"), "@")
        | {"resource": "wiki:open"},
        dict.fromkeys(("name", "resource", "at"), "wiki:@") | {"subject": "user:plain", "id": "plain"},
        dict.fromkeys(("name", "resource"), "pg:@") | {"action": "connect", "kind": "subject"},
        {"resource": "wiki:@", "kind": "action"},
        {"id": "plain", "group": "@", "subject": "group:@", "resource": "system", "name": "system"},
    ]
    for route in (route for page in PAGES for route in page.router.routes if route.path not in LEFT_OUT):
        for method, filling in itertools.product(route.methods - {"HEAD"}, fillings):
            fields = usual | filling
            yield Probe(
                method, f"/console{route.path}", {"params": fields} | ({"data": fields} if method == "POST" else {})
            )


@pytest.fixture(scope="module")
async def world(stores):
    await stores.execute("CREATE ROLE secret_login LOGIN PASSWORD 'secret'")
    await stores.execute("CREATE DATABASE secret_database")
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(DOCUMENT)
        login = {"host": "127.0.0.1", "port": stores.postgres.port, "user": "secret_login", "password": "secret"}
        await admin.ok("PUT", f"/databases/{HIDDEN}", json=login | {"database": "secret_database"})
        await stores.execute("DROP DATABASE secret_database WITH (FORCE)")
        await stores.execute("DROP ROLE secret_login")
        for caller in CALLERS:
            await admin.ok("PATCH", f"/users/{caller}", json={"password": ADMIN_PASSWORD})
        async with store.connect() as connection:
            lasting = "UPDATE grantline.accounts SET one_time = false, password_hash = $1 WHERE user_id <> 'admin'"
            await connection.execute(lasting, await hash_password(PASSWORD))
        yield admin


def _comparable(response, name):
    text = re.sub(f"(?i){name}", "@", f"{response.status_code} {response.headers.get('Location', '')} {response.text}")
    return re.sub(r'"(revision|request_id|instance)":[^,}]*|name="(etag|revision)" value="[^"]*"', "", text)


def _difference(one, other):
    start = next(index for index, (a, b) in enumerate(itertools.zip_longest(one, other)) if a != b)
    return " | ".join(f"{text[:3]} {text[max(start - 60, 4) : start + 200]!r}" for text in (one, other))


@pytest.mark.parametrize("caller", CALLERS)
async def test_no_answer_tells_of_a_hidden_thing(world, caller):
    api, visitor = await world.as_user(caller), Visitor(world.service)
    assert (await visitor.sign_in(caller)).status_code == 303
    probes = [*api_probes(await world.ok("GET", "/openapi.json")), *console_probes()]
    probes += itertools.starmap(Probe, MORE_REQUESTS)
    unused = (f"{caller[-3:]}{number:03}" for number in itertools.count())
    missing, wrong = next(unused), []

    for probe in probes:
        client = visitor.http if probe.path.startswith("/console") else api
        knows = any(fnmatchcase(str(probe), pattern) for pattern in KNOWS.get(caller, ()))
        there = await probe.send(client, HIDDEN, visitor.csrf)
        absent = there if knows else await probe.send(client, missing, visitor.csrf)
        assert 500 not in (there.status_code, absent.status_code), probe

        secrets = SECRETS[:2] if caller in ("user_manager", "sync") else SECRETS
        wrong += (f"{probe} names {secret}" for secret in secrets if secret in there.text + absent.text)
        if not knows and HIDDEN in absent.text:
            wrong.append(f"{probe} names a hidden thing: {re.search(f'.{{0,80}}{HIDDEN}', absent.text)[0]}")
        wrote = probe.method != "GET" and min(there.status_code, absent.status_code) < 400
        # A caller may well store the name as text of their own, or share what they may with whoever has it.
        entitled = wrote and there.status_code < 400 and not probe.path.startswith("/authorize")
        excused = knows or entitled or any(fnmatchcase(f"{caller} {probe}", pattern) for pattern in MAY_DIFFER)
        answers = _comparable(there, HIDDEN), _comparable(absent, missing)
        if not excused and answers[0] != answers[1]:
            wrong.append(f"{probe}: {_difference(*answers)}")
        if wrote and not probe.path.startswith(("/authorize", "/access")):
            missing = next(unused)
            await _restore(world, api, caller)
    assert wrong == [], "\n".join(wrong)


async def _restore(admin, own, caller):
    profile = {"full_name": caller, "username": None, "short_name": None, "email": None}
    await admin.ok("PATCH", f"/users/{caller}", json=profile)
    await admin.apply(DOCUMENT)
    for subject in (f"user:{HIDDEN}", f"group:{HIDDEN}"):
        await admin.ok("DELETE", "/grants", params={"subject": subject, "role": "reader", "resource": "wiki:open"})
    await own.delete(f"/me/settings/{HIDDEN}")
    for key in (await own.ok("GET", "/me/keys"))["items"]:
        if key["name"] == HIDDEN:
            await own.ok("DELETE", f"/me/keys/{key['id']}")


async def test_whoever_may_see_a_thing_is_told_of_it(world):
    answer = await world.post("/authorize", json={"subject": "me", "action": "connect", "resource": f"pg:{HIDDEN}"})
    assert "secret_database" in answer.json()["detail"]
    # The sharer sees wiki:draft, as they may grant a role there, and so may learn that it is what refuses.
    draft, near = {"parent": "wiki:open"}, {"parent": "wiki:open", "links": {"uses": ["wiki:draft"]}}
    closed = {"forbid": ["wiki.read"], "when": "resource.id == 'draft'"}
    await world.apply({"resources": {"wiki:draft": draft, "wiki:near": near}, "rules": {"closed": closed}})
    visitor = Visitor(world.service)
    await visitor.sign_in("sharer")
    assert "wiki:draft" in await visitor.text("/", action="edit", resource="wiki:near")
