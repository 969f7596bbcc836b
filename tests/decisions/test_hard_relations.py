"""A dense cycle, a long chain and a huge team each get an answer or a clear refusal, and little of them is loaded."""

import itertools

import pytest

from app.store.cache.weights import grants_in

pytestmark = pytest.mark.slow

DENSE, CHAIN, CROWD, REACHED = 150, 10_000, 100_000, 5000
POLICY = {
    "scopes": {
        "team": {"relations": {"member": ["user", "team#member"]}},
        "club": {
            "relations": {
                "rival": ["club#member"],
                "member": {"granted_to": ["user", "club#member"], "is": "granted but not rival"},
            }
        },
        "doc": {"relations": {"viewer": ["team#member"], "barred": ["team#member"], "read": "viewer but not barred"}},
    },
    "users": {"ann": {}, "bob": {}},
}


def grants(triples):
    return {"grants": [{"subject": subject, "role": role, "resource": resource} for subject, role, resource in triples]}


def each_in_every_other(scope, role, count):
    return [(f"{scope}:{a}#member", role, f"{scope}:{b}") for a, b in itertools.permutations(range(count), 2)]


def cached_grants(service):
    return sum(map(grants_in, service.runtime.store.cache._view.relations.values()))


@pytest.fixture
async def cold(store, admin):
    """A client of a process that has loaded nothing."""
    await admin.apply(POLICY)
    async with store.serving() as service:
        yield service.client(admin.bearer)


async def test_a_dense_cycle_adds_nothing_and_one_through_but_not_is_undecided(admin, cold):
    ann = [("user:ann", "member", "team:0"), ("user:ann", "member", "club:0")]
    clubs = each_in_every_other("club", "member", 60) + each_in_every_other("club", "rival", 60)
    await admin.apply(grants(each_in_every_other("team", "member", DENSE) + clubs + ann))
    assert await cold.reason("user:bob", "member", "team:7") == "no_grant"
    assert await cold.reason("user:ann", "member", "team:7", explain=True) == "relation"
    assert await cold.reason("user:bob", "member", "club:7") == "no_grant"
    assert await cold.reason("user:ann", "member", "club:7", explain=True) == "condition_error"

    checks = [{"subject": "user:bob", "action": "member", "resource": f"team:{n % DENSE}"} for n in range(1000)]
    refused = await cold.post("/authorize/batch", json={"checks": checks})
    assert (refused.status_code, refused.json()["code"]) == (413, "too_large")


async def test_a_long_chain_is_followed_for_64_hops(admin, cold):
    links = [(f"team:{n}#member", "member", f"team:{n + 1}") for n in range(CHAIN)]
    doc = [("team:0#member", "viewer", "doc:1"), (f"team:{CHAIN}#member", "barred", "doc:1")]
    await admin.apply(grants([("user:ann", "member", "team:0"), *links, *doc]))
    assert await cold.reason("user:ann", "member", "team:64") == "relation"
    assert await cold.reason("user:bob", "member", "team:64") == "no_grant"
    assert await cold.reason("user:ann", "member", "team:65") == "condition_error"
    assert await cold.reason("user:ann", "read", "doc:1") == "condition_error"
    answer = await cold.ask("user:ann", "member", f"team:{CHAIN}", explain=True)
    assert "more than 64 hops away" in answer["explanation"]["summary"]
    assert 0 < cached_grants(cold.service) < 200


async def test_a_check_loads_neither_a_huge_team_nor_what_it_reaches(admin, cold):
    users = [f"u{n}" for n in range(CROWD)]
    members = [(f"user:{user}", "member", "team:all") for user in users]
    reached = [("team:all#member", "viewer", f"doc:{n}") for n in range(REACHED)]
    await admin.apply({"users": {user: {} for user in users}} | grants(members + reached))
    assert await cold.reason("user:u99999", "read", "doc:7", explain=True) == "relation"
    assert await cold.reason("user:bob", "read", "doc:7") == "no_grant"
    assert await cold.reason("team:all#member", "read", "doc:7") == "relation"

    await admin.apply(grants([("user:bob", "member", "team:all")]) | {"remove": grants(members[-1:])})
    assert await cold.reason("user:u99999", "read", "doc:7") == "no_grant"
    assert await cold.reason("user:bob", "read", "doc:7") == "relation"
    assert 0 < cached_grants(cold.service) < 200
