"""The OpenID AuthZEN 1.0 certification scenario, at all its levels, and the cases that it leaves open."""

import json

import pytest
from pydantic import ValidationError

from app.settings import Settings

BASE = "https://pdp.example.com/tenant1"
DISCOVERY = "/.well-known/authzen-configuration"
WORLD = """
scopes:
  record: {reads: [read], writes: [write, delete], defaults: {status: active}}
  folder: {reads: [open]}
  page: {parent: folder, reads: [view]}
roles:
  reader: {permissions: [read]}
  writer: {permissions: [write]}
  browser: {permissions: [open, view]}
rules:
  frozen: {forbid: [write], when: 'resource.status == "archived" && !(has(subject.role) && subject.role == "admin")'}
  curator: {allow: [write], requires: [authenticated], when: 'resource.status == "archived" && subject.role == "admin"'}
  soft_deletes: {allow: [delete], requires: [writer], when: action.soft}
  filed:
    {allow: [open], requires: [authenticated], when: 'has(resource.parent) && resource.parent in ["42", 42, "urn:a:1"]'}
  by_day: {allow: [open], requires: [authenticated], when: context.daytime}
settings: {subject_aliases: {identity: user}}
users: {alice: {}, bob: {attributes: {role: admin}}, pep: {}}
groups:
  staff: {members: ["group:desk", "user:alice"]}
  desk: {members: ["user:bob"]}
resources:
  "record:record-1": {attributes: {status: active}}
  "record:record-2": {attributes: {status: archived}}
  "folder:a:b": {}
grants:
  - {subject: "group:staff", role: reader}
  - {subject: anonymous, role: reader}
  - {subject: "user:alice", role: writer}
  - {subject: "user:alice", role: browser, resource: "folder:a:b"}
  - {subject: "user:pep", role: grantline.decider}
"""


def entity(kind, name, **properties):
    return {"type": kind, "id": name} | ({"properties": properties} if properties else {})


def ask(subject, action, resource, **more):
    action = {"name": action} if isinstance(action, str) else action
    parts = {"subject": subject, "action": action, "resource": resource}
    return {name: part for name, part in parts.items() if part is not None} | more


ADMIN, ALICE, BOB = (entity("user", name) for name in ("admin", "alice", "bob"))
ONE, TWO = entity("record", "record-1"), entity("record", "record-2")
ARCHIVED, CURATOR = entity("record", "record-2", status="archived"), entity("user", "bob", role="admin")
FOLDER = entity("folder", "a:b")
USERS, RECORDS = {"type": "user"}, {"type": "record"}
READ = ask(ALICE, "read", ONE)
CONTEXT = {"context": {"ip": "192.0.2.1"}}


@pytest.fixture(scope="module")
async def owner(stores):
    async with stores.new() as store, store.serving(public_url=f"{BASE}/") as service:
        admin = await service.sign_in()
        await admin.apply(WORLD)
        yield admin


@pytest.fixture(scope="module")
async def pep(owner):
    return await owner.as_user("pep")


async def post(client, route, body):
    return await client.ok("POST", f"/access/v1/{route}", json=body)


async def decisions(client, body):
    answer = await post(client, "evaluations", body)
    assert answer.keys() == {"evaluations"}
    return [item["decision"] for item in answer["evaluations"]]


async def refusal(client, route, status=400, **request):
    request["headers"] = {"Content-Type": "application/json", "X-Request-ID": "r 1"} | request.get("headers", {})
    response = await client.post(f"/access/v1/{route}", **request)
    assert (response.status_code, response.headers["X-Request-ID"]) == (status, "r 1"), (request, response.text)
    assert response.headers["Content-Type"] == "application/json"
    assert isinstance(response.json(), str)
    return response


DECISIONS = [
    (READ, True),
    (ask(ALICE, "write", ONE), True),
    (ask(BOB, "read", ONE), True),
    (ask(BOB, "write", ONE), False),
    (ask(ALICE, "read", TWO), True),
    (ask(ALICE, "write", ARCHIVED), False),
    (ask(ALICE, "write", entity("record", "record-1", status="archived")), False),
    (ask(CURATOR, "write", ARCHIVED), True),
    (ask(entity("user", "alice", role="admin"), "write", ARCHIVED), True),
    (ask(ALICE, {"name": "delete", "properties": {"soft": True}}, ONE), True),
    (ask(ALICE, {"name": "delete", "properties": {"soft": False}}, ONE), False),
    (READ | CONTEXT, True),
    (ask(entity("user", "alice", dept="x"), {"name": "read", "properties": {"a": 1}}, ONE | {"new": 1}, new={}), True),
    (ask(entity("identity", "alice"), "read", ONE), True),
    (ask(BOB, "open", FOLDER, context={"daytime": True}), True),
    (ask(ALICE, "view", entity("page", "new", parent="folder:a:b")), True),
    (ask(ALICE, "view", entity("page", "new")), False),
    (ask(BOB, "open", entity("folder", "new", parent="42")), True),
    (ask(BOB, "open", entity("folder", "new", parent=42)), True),
    (ask(BOB, "open", entity("folder", "new", parent="urn:a:1")), True),
    (ask(BOB, "open", entity("folder", "new", parent="https://example.com/" + "a" * 600)), False),
    (ask(ALICE, "view", entity("page", "new", parent="foldr:a:b")), False),
    (ask(BOB, "open", entity("folder", "new", parent={"id": 42})), False),
    (ask(ALICE, "record.read", entity("system", "system")), True),
    (ask(ALICE, "record.read", entity("system", "other")), False),
]


async def test_decisions_alone_and_in_a_batch(pep):
    for request, expected in DECISIONS:
        for route, more in (("evaluation", {}), ("evaluations", {}), ("evaluations", {"evaluations": []})):
            assert await post(pep, route, request | more) == {"decision": expected}, request
    requests, expected = zip(*DECISIONS, strict=True)
    assert await decisions(pep, {"evaluations": requests}) == list(expected)
    explained = await post(pep, "evaluation", ask(BOB, "write", ONE, options={"explain": True}))
    assert explained["context"]["reason"] == "no_grant"


async def test_no_name_is_taken_for_another(owner):
    assert await decisions(owner, {"evaluations": [ask(ALICE, "open", FOLDER)]}) == [True]
    subjects = [("user", "me"), ("me", ""), ("user", "anonymous"), ("anonymous", "anonymous"), ("group", "staff")]
    subjects += [("user", ""), ("user", "alice\0"), ("user", "a" * 600), ("spaceship", "alice"), ("user", "\ud800")]
    requests = [ask(entity(*subject), "read", ONE) for subject in subjects]
    requests += [ask(ALICE, "open", entity("folder:a", "b")), ask(ADMIN, "", ONE), ask(ADMIN, "x", entity("pg", '"'))]
    body = {"content": json.dumps({"evaluations": requests}), "headers": {"Content-Type": "application/json"}}
    answer = await owner.ok("POST", "/access/v1/evaluations", **body)
    assert answer == {"evaluations": [{"decision": False}] * len(requests)}


async def test_a_batch_takes_defaults_whole_and_stops_as_told(pep):
    defaults = ask(ALICE, "write", entity("record", "record-1", status="archived"))
    assert await decisions(pep, defaults | {"evaluations": [{}, {"resource": ONE}]}) == [False, True]
    daytime = ask(BOB, "open", FOLDER, context={"daytime": True})
    assert await decisions(pep, daytime | {"evaluations": [{}, CONTEXT]}) == [True, False]

    async def run(semantic, *items):
        return await decisions(
            pep, READ | {"evaluations": items, "options": {"evaluations_semantic": semantic, "x": 1}}
        )

    yes, no, bad = {}, ask(BOB, "write", None), {"resource": RECORDS}
    assert await run("execute_all", yes, no, bad, yes) == [True, False, False, True]
    assert await run("deny_on_first_deny", yes, no, yes) == [True, False]
    assert await run("deny_on_first_deny", yes, bad, yes) == [True, False]
    assert await run("permit_on_first_permit", no, bad, yes, no) == [False, False, True]


async def test_an_item_fails_alone(pep):
    judged_above = ask(None, "open", entity("page", "new", parent="folder:a:b", draft=True))
    good = {"resource": ONE}
    items = [judged_above, good, {}, 7, judged_above, good, good | {"subject": None}, judged_above]
    answer = await post(pep, "evaluations", ask(ALICE, "read", None, evaluations=items))
    for item, got in zip(items, answer["evaluations"], strict=True):
        if item is good:
            assert got == {"decision": True}
        else:
            assert (got["decision"], got["context"]["error"]["status"]) == (False, 400)


async def test_a_bad_request_gets_400_and_a_message(pep):
    bodies = [{name: part for name, part in READ.items() if name != left_out} for left_out in READ]
    bodies += [READ | {part: wrong} for part in ("subject", "resource") for wrong in ({"id": "a"}, {"type": "a"}, "a")]
    bodies += [READ | {"action": {}}, READ | {"action": {"name": 123}}, READ | {"context": []}, []]
    bodies += [
        READ | {"options": {"evaluations_semantic": "some"}},
        READ | {"resource": entity("a", "b", parent="folder:")},
    ]
    twice = json.dumps(READ)[:-1] + ', "action": {"name": "write"}}'
    not_finite = json.dumps(READ | {"context": {"a": float("nan")}})
    for route in ("evaluation", "evaluations"):
        for content in (*map(json.dumps, bodies), "", "{", b"\xff", "[" * 100_000, twice, not_finite):
            await refusal(pep, route, content=content)
        await refusal(pep, route, content=json.dumps(READ), headers={"Content-Type": "text/plain"})
    assert "action.name" in (await refusal(pep, "evaluation", json=READ | {"action": {"name": 1}})).json()
    await refusal(pep, "evaluations", json=READ | {"evaluations": [{}] * 1001})
    for route, body in (
        ("subject", ask(USERS, None, ONE)),
        ("subject", ask(USERS, "read", RECORDS)),
        ("resource", ask(USERS, "read", RECORDS)),
        ("resource", ask(None, "read", RECORDS)),
        ("action", ask(ALICE, None, None)),
        ("action", ask(USERS, None, ONE)),
        ("action", READ | {"page": {"limit": -1}}),
        ("action", READ | {"page": {"token": "nonsensé"}}),
    ):
        await refusal(pep, f"search/{route}", json=body)


async def test_the_gateway_refuses_in_the_same_form_and_the_request_id_comes_back(owner, pep):
    stranger, alice = owner.service.client(), await owner.as_user("alice")
    assert (await refusal(stranger, "evaluation", 401, json=READ)).headers["WWW-Authenticate"] == "Bearer"
    await refusal(pep, "evaluation", 413, content=" " * (2**20 + 1))
    await refusal(pep, "nowhere", 404, json=READ)
    assert await post(alice, "evaluation", READ) == {"decision": True}
    await refusal(alice, "evaluations", 403, json=READ | {"evaluations": [{}, {"subject": BOB}]})
    await refusal(alice, "search/subject", 403, json=READ)
    await refusal(alice, "search/resource", 403, json=ask(BOB, "read", RECORDS))
    response = await pep.post("/access/v1/evaluation", json=READ, headers={"X-Request-ID": "é%0d".encode()})
    assert (b"x-request-id", "é%0d".encode()) in response.headers.raw


async def test_searches(pep):
    def named(*names):
        return [{"name": name} for name in names]

    for route, body, expected in (
        ("subject", ask(USERS, "read", ONE), [ADMIN, ALICE, BOB]),
        ("subject", ask(entity("user", "alice", role="admin"), "write", TWO), [ADMIN, BOB]),
        ("subject", ask(USERS, "write", ARCHIVED), [ADMIN, BOB]),
        ("subject", ask({"type": "identity"}, "write", TWO), [entity("identity", "admin"), entity("identity", "bob")]),
        ("subject", ask({"type": "spaceship"}, "read", ONE), []),
        ("resource", ask(ALICE, "read", RECORDS), [ONE, TWO]),
        ("resource", READ, [ONE, TWO]),
        ("resource", ask(CURATOR, "write", RECORDS), [TWO]),
        ("resource", ask(ALICE, "open", {"type": "folder"}), [FOLDER]),
        ("resource", ask(ALICE, "open", {"type": "folder:a"}), []),
        ("resource", ask(ALICE, "read", {"type": "spaceship"}), []),
        ("resource", ask(entity("user", "me"), "read", RECORDS), []),
        ("action", ask(ALICE, None, ONE), named("read", "write")),
        ("action", ask(CURATOR, None, ARCHIVED), named("read", "write")),
        ("action", ask(ALICE, None, FOLDER), named("open", "page.view")),
        ("action", ask(entity("user", "nobody"), None, ONE), []),
        ("action", ask(ALICE, None, entity("spaceship", "x")), []),
    ):
        for more in ({}, CONTEXT):
            assert await post(pep, f"search/{route}", body | more) == {"results": expected}, body


async def test_paging(pep, monkeypatch):
    body = ask(USERS, "read", ONE)

    async def pages(first, later):
        answers = [await post(pep, "search/subject", body | first)]
        while token := answers[-1]["page"]["next_token"]:
            answers.append(await post(pep, "search/subject", body | {"page": later | {"token": token}}))
        assert all(next(iter(a)) == "page" and a["page"]["count"] == len(a["results"]) for a in answers)
        return [answer["results"] for answer in answers]

    for later in ({}, {"limit": 1}):
        assert await pages({"page": {"limit": 1}}, later) == [[ADMIN], [ALICE], [BOB]]
    assert await pages({"page": {"limit": 10**9, "token": ""}}, {}) == [[ADMIN, ALICE, BOB]]
    none = await post(pep, "search/subject", body | {"page": {"limit": 0}})
    assert (none["results"], bool(none["page"]["next_token"])) == ([], True)

    token = (await post(pep, "search/subject", body | {"page": {"limit": 1}}))["page"]["next_token"]
    await refusal(pep, "search/subject", json=body | {"page": {"token": token, "limit": 2}})
    await refusal(pep, "search/subject", json=ask(USERS, "read", TWO, page={"token": token}))
    await refusal(pep, "search/resource", json=READ | {"page": {"token": token}})

    monkeypatch.setattr("app.services.decisions.authzen.searches._LOOKUP_LIMIT", 1)
    assert await post(pep, "search/subject", body) == {"results": [ADMIN, ALICE, BOB]}
    monkeypatch.setattr("app.services.decisions.authzen.searches.MOST_RESULTS", 2)
    assert await pages({}, {}) == [[ADMIN, ALICE], [BOB]]


async def test_discovery_is_public_and_ignores_the_host_header(owner, pep):
    stranger = owner.service.client()
    metadata = await stranger.ok("GET", DISCOVERY, headers={"Host": "elsewhere.example"})
    assert await stranger.ok("GET", f"{DISCOVERY}/tenant1") == metadata
    assert (await stranger.get(f"{DISCOVERY}/tenant2")).status_code == 404
    assert metadata.pop("policy_decision_point") == BASE
    assert metadata["search_action_endpoint"] == f"{BASE}/access/v1/search/action"
    assert len(metadata) == 5
    paths = (await stranger.ok("GET", "/openapi.json"))["paths"]
    for url in metadata.values():
        route = paths[url.removeprefix(BASE)]["post"]
        assert "400" in route["responses"]
        assert "422" not in route["responses"]
        example = route["requestBody"]["content"]["application/json"]["schema"]["examples"][0]
        await pep.ok("POST", url.removeprefix(BASE), json=example)


def test_the_public_url_defaults_to_the_listening_address():
    assert Settings().listening_at("http://127.0.0.1:1").public_url == "http://127.0.0.1:1"
    assert Settings(public_url=BASE).listening_at("http://127.0.0.1:1").public_url == BASE
    for wrong in ("example.com", "https://a.example/?x", "https://a.example#x", "https://me:secret@a.example"):
        with pytest.raises(ValidationError, match="must look like"):
            Settings(public_url=wrong)
