"""What a check of a relation loads, and how a cache follows the grants."""

import pytest

from app.policy.relations.grants import FEW
from tests.writes.drive import DRIVE, grant


@pytest.fixture
async def reader(store, admin):
    """Of another service than the one that writes."""
    await admin.apply(DRIVE | {"settings": {"unregistered_users": True}})
    async with store.serving() as other:
        yield other.client(admin.bearer)


def grants_cached(client):
    facts = client.service.runtime.store.cache._view.relations.values()
    return sum(len(fact.subjects) + len(fact.usersets) for fact in facts if fact)


async def test_a_check_loads_neither_every_holder_nor_all_that_a_team_reaches(admin, reader):
    members = [grant(f"user:u{number}", "member", "team:big") for number in range(3 * FEW)]
    reached = [grant("team:big#member", "viewer", f"folder:{number}") for number in range(3 * FEW)]
    await admin.apply({"grants": [*members, *reached]})
    assert await reader.reason("user:u250", "viewer", "folder:7") == "relation"
    assert await reader.reason("user:ann", "viewer", "folder:7") == "no_grant"
    assert grants_cached(reader) == 2

    cache = reader.service.runtime.store.cache
    misses = cache.misses
    await admin.apply({"grants": [grant("user:ann", "member", "team:big")], "remove": {"grants": [members[250]]}})
    assert await reader.reason("user:u250", "viewer", "folder:7") == "no_grant"
    assert await reader.reason("user:ann", "viewer", "folder:7") == "relation"
    assert cache.misses == misses


@pytest.mark.parametrize("warm", [False, True])
async def test_a_crowd_hides_no_wildcard_userset_or_edge(admin, reader, warm):
    async def reasons():
        asked = [("user:cy", "read", "doc:1"), ("team:x", "viewer", "folder:z"), ("user:bob", "viewer", "folder:y")]
        return [await reader.reason(*each) for each in asked]

    if warm:
        assert await reasons() == ["no_grant"] * 3
    crowds = [grant(f"folder:{number}", "folders") for number in range(FEW + 9)]
    crowds += [grant(f"user:{number}", "viewer", f"folder:{at}") for number in range(FEW + 9) for at in "yz"]
    last = [grant(who, "viewer", "folder:z") for who in ("authenticated", "team:*")]
    last += [grant("folder:z", "folders"), grant("team:t#member", "viewer", "folder:y")]
    await admin.apply({"grants": [*crowds, *last, grant("user:bob", "member", "team:t")]})
    assert await reasons() == ["relation"] * 3
    await admin.apply({"remove": {"grants": last[1:]}})
    assert await reasons() == ["no_grant"] * 3


async def test_a_cold_check_takes_one_load_a_level(admin, reader):
    chain = [grant(f"team:{level + 1}#member", "member", f"team:{level}") for level in range(64)]
    await admin.apply({"grants": [*chain, grant("user:ann", "member", "team:64")]})
    await reader.reason("user:ann", "viewer", "folder:other")
    cache = reader.service.runtime.store.cache
    misses = cache.misses
    assert await reader.reason("user:ann", "member", "team:0") == "relation"
    assert cache.misses - misses <= 66
