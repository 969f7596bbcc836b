"""One budget for a request, turns on the event loop, and bounds on what a caller sends."""

import asyncio
import threading

import pytest

from app.errors import InvalidRequest
from app.policy import budget, limits
from app.policy.conditions.condition import Condition
from app.policy.document.models import GroupEntry
from app.policy.names import login_of
from app.routers import crowded_bodies
from app.routers.decisions.checks import Batch

DOCS = [f"doc:{n:02}" for n in range(40)]
WORLD = {
    "scopes": {"doc": {"reads": ["read", "open", "bundle"]}},
    "roles": {"reader": {"permissions": ["open", "bundle"]}},
    "rules": {
        "marked": {"allow": ["read"], "requires": [], "when": "resource.id != '07'"},
        "parts": {"forbid": ["bundle"], "unless_each": {"link": "parts", "action": "read"}},
    },
    "users": {"ann": {}, "bob": {}},
    "resources": {name: {} for name in DOCS},
    "grants": [{"subject": "user:ann", "role": "reader"}],
}
READABLE = [name for name in DOCS if name != "doc:07"]
READ = {"subject": "user:ann", "action": "read", "resource": "doc:01"}
EVALUATION = {"subject": {"type": "user", "id": "ann"}, "action": {"name": "read"}}


@pytest.fixture(scope="module")
async def admin(stores):
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(WORLD)
        yield admin


@pytest.fixture
def costly(monkeypatch):
    """Charges each condition a share of the budget, without the wait. Gives the threads that they ran on."""
    threads, evaluate = [], Condition.evaluate

    def charge(share, meanwhile=lambda: None):
        def charged(self, *arguments):
            budget.spend(limits.REQUEST_COST * share)
            threads.append(threading.current_thread())
            meanwhile()
            return evaluate(self, *arguments)

        monkeypatch.setattr(Condition, "evaluate", charged)
        return threads

    return charge


def asking(count):
    names = DOCS[10 : 10 + count]
    return {
        "/authorize": READ | {"action": "bundle", "links": {"parts": names}},
        "/authorize/batch": {"checks": [READ | {"resource": name} for name in names]},
        "/access/v1/evaluations": EVALUATION | {"evaluations": [{"resource": {"type": "doc", "id": "1"}}] * count},
        "/test": {"tests": [READ | {"expect": "allow"}] * (count // 2)},
    }


@pytest.mark.parametrize("path", asking(0))
async def test_costly_work_leaves_the_loop_and_running_out_is_no_decision(admin, costly, path):
    threads = costly(0.09)
    assert (await admin.post(path, json=asking(10)[path])).status_code == 200
    assert threads
    assert threading.main_thread() not in threads
    refused = await admin.post(path, json=asking(12)[path])
    assert (refused.status_code, "too costly together" in refused.text) == (413, True)


async def test_an_ordinary_check_stays_on_the_loop(admin, costly, monkeypatch):
    monkeypatch.setattr(limits, "TURN_SECONDS", 60)  # The machine may be busy.
    threads = costly(0)
    assert await admin.reason("user:ann", "read", "doc:01") == "rule"
    assert set(threads) == {threading.main_thread()}


async def test_a_long_batch_is_of_one_revision_while_others_are_answered(admin, costly):
    began, go_on = threading.Event(), threading.Event()
    costly(0.1, lambda: (began.set(), go_on.wait(30)))
    revision = (await admin.ask("user:bob", "open", "doc:01"))["revision"]
    checks = [READ, {"subject": "user:bob", "action": "open", "resource": "doc:02"}]
    batch = asyncio.create_task(admin.ok("POST", "/authorize/batch", json={"checks": checks}))
    assert await asyncio.to_thread(began.wait, 30)
    await admin.ok("POST", "/grants", json={"subject": "user:bob", "role": "reader"})
    assert await admin.reason("user:bob", "open", "doc:02") == "role"
    go_on.set()
    answer = await batch
    assert ([result["reason"] for result in answer["results"]], answer["revision"]) == (["rule", "no_grant"], revision)


@pytest.mark.parametrize(("share", "limit"), [(0.3, 100), (0.9, 100), (0.3, 2)])
async def test_a_lookup_that_runs_out_goes_on_in_the_next_page(admin, costly, share, limit):
    costly(share)
    lookup, found = {"subject": "user:ann", "action": "read", "scope": "doc", "limit": limit}, []
    for _ in range(len(DOCS) + 1):
        page = await admin.ok("POST", "/authorize/resources", json=lookup)
        assert len(page["items"]) <= 3
        found += page["items"]
        lookup["cursor"] = page["next_cursor"]
        if lookup["cursor"] is None:
            break
    assert (found, lookup["cursor"]) == (READABLE, None)


async def test_a_search_shares_one_budget_among_its_lookups(admin, costly):
    costly(0.09)
    search, found = EVALUATION | {"resource": {"type": "doc"}, "page": {"token": None}}, []
    while search["page"]["token"] != "":
        answer = await admin.ok("POST", "/access/v1/search/resource", json=search)
        assert 0 < len(answer["results"]) <= 11
        found += [f"doc:{result['id']}" for result in answer["results"]]
        search["page"]["token"] = answer["page"]["next_token"]
    assert found == READABLE


async def test_a_lookup_that_cannot_move_is_refused(admin, costly):
    costly(1.1)
    lookup = {"subject": "user:ann", "action": "read", "scope": "doc"}
    assert (await admin.post("/authorize/resources", json=lookup)).status_code == 413


async def test_a_full_batch_of_misspelt_actions_gets_every_hint(store):
    async with store.serving() as service:
        admin = await service.sign_in()
        await admin.apply({"preset": "mattermost", "users": {"ann": {}}})
        checks = [{"subject": "user:ann", "action": f"create_pots{n}", "explain": True} for n in range(1000)]
        answer = await admin.ok("POST", "/authorize/batch", json={"checks": checks})
    assert all("did you mean 'create_post'" in result["explanation"]["fix"] for result in answer["results"])


STRAYS = {f"k{n}": 1 for n in range(30_000)}
REFUSED = {
    "bad roles": ("/authorize", {"subject": "me", "requires": [1] * 300_000}, "requires"),
    "many roles": ("/authorize", {"subject": "me", "requires": ["r"] * 1001}, "at most 1,000"),
    "many roles inside": ("/authorize/subjects", {"requires": [["r"] * 1001]}, "at most 1,000"),
    "many links": ("/authorize", READ | {"links": {"a": ["d:1"] * 20_001}}, "at most 20,000"),
    "unknown keys": ("/authorize/batch", {"checks": [READ, READ | STRAYS]}, "checks[1].k0: unknown key"),
    "unknown keys elsewhere": ("/grants", STRAYS, "k0: unknown key"),
    "a long query": ("/apply?file=" + "x" * 2049, {}, "at most 2,048"),
}


@pytest.mark.parametrize("name", REFUSED)
async def test_input_past_a_bound_is_refused_with_its_cause(admin, name):
    path, body, cause = REFUSED[name]
    response = await admin.post(path, json=body)
    assert (response.status_code, cause in response.json()["detail"]) == (422, True)


def test_a_crowded_body_is_refused_at_its_first_faults_with_their_true_places():
    with pytest.raises(InvalidRequest) as refused:
        crowded_bodies.screen({"members": ["user:a"] * 2500 + [0] * 20_000}, GroupEntry)
    assert [fault.path for fault in refused.value.faults] == [("members", n) for n in range(2500, 2600)]


def test_cutting_a_body_into_pieces_makes_no_faults():
    check = {"links": {"a": ["d:1"] * 1100}, "subject": "me", "action": "read"}
    assert crowded_bodies.screen({"checks": [check] * 110}, Batch) is None


async def test_a_fault_above_a_long_value_is_listed_once(admin):
    response = await admin.post("/authorize", json=READ | {"colour": [0] * 200_000})
    assert [fault["path"] for fault in response.json()["faults"]] == ["colour"]


async def test_a_username_of_any_length_is_only_wrong(admin):
    marks = "a" + "\u0301" * 16_000 + "\u0316" * 16_000
    assert marks.startswith(login_of(marks))  # Normalising would have put the marks in order.
    assert login_of("A\u0301") == "\u00e1"
    response = await admin.service.client().post("/auth/token", data={"username": marks, "password": "x" * 8})
    assert response.status_code == 401


async def test_an_access_diff_outlasts_the_budget_or_says_that_it_is_incomplete(admin, monkeypatch):
    await admin.apply({"scopes": {"memo": {"reads": ["peek"]}}, "resources": {"memo:1": {}}})
    await admin.apply({"users": {f"guest{n}": {} for n in range(30)}})
    rules = {"rules": {"most": {"allow": ["peek"], "requires": ["authenticated"], "when": "subject.id != 'guest0'"}}}

    async def diff():
        return (await admin.ok("POST", "/apply", params={"dry_run": True}, json=rules))["diff"]

    whole = await diff()
    assert whole["complete"]
    monkeypatch.setattr(limits, "CHECK_COST", limits.REQUEST_COST // 10)
    assert await diff() == whole
    monkeypatch.setattr(limits, "CHECK_COST", limits.REQUEST_COST * 2)
    assert not (await diff())["complete"]
