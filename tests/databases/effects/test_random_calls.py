"""On random databases, a random management call reports exactly what it does to the real statements.

GRANTLINE_TEST_EFFECTS_SEEDS=10 makes every kind of call on ten databases a server, and 10-20 on a range. Without it,
one database gets calls until an answer changes.
GRANTLINE_TEST_EFFECTS_KINDS=policy makes only the kinds of call with that word in their name. Add -s to see the counts.
"""

import os

import pytest

from tests.databases.effects.comparison import Comparison, counters
from tests.databases.effects.managed_world import ManagedWorld
from tests.databases.effects.real_answers import DENIED, spelt

pytestmark = pytest.mark.slow

SEEDS = os.environ.get("GRANTLINE_TEST_EFFECTS_SEEDS")
*FIRST, LAST = map(int, (SEEDS or "1").split("-"))
KINDS = os.environ.get("GRANTLINE_TEST_EFFECTS_KINDS", "")
TRIES = 6

_MEMBERSHIPS = "SELECT pg_get_userbyid(roleid), pg_get_userbyid(member) FROM pg_auth_members ORDER BY roleid, member"


@pytest.mark.parametrize("seed", range(*FIRST, LAST))
async def test_a_call_reports_what_really_changes(site, zed, seed):
    world, found = ManagedWorld(f"{site.major}/{seed}", site.major), []
    changes = counters["changes"]
    async with Comparison(site, world, zed) as comparison:
        for kind in (each for each in world.kinds() if KINDS in each):
            found += await make_one(comparison, kind)
            if not SEEDS and counters["changes"] > changes:
                break
    assert not found, "\n".join(found)
    assert counters["changes"] > changes


async def make_one(comparison, kind):
    """Plain roles try first, and a superuser makes the call if they are all refused."""
    world = comparison.world

    def able(thing, *actions):
        answers, resource = comparison.state.answers, spelt(thing.resource)
        return [r for r in world.players if any(answers.get((r, a, resource), DENIED) != DENIED for a in actions)]

    memberships = [pair for pair in await comparison.site.superuser.fetch(_MEMBERSHIPS) if pair[1] in world.players]
    for tries_left in reversed(range(1 if world.chance(0.25) else TRIES)):
        call = world.draw(kind, memberships, comparison.links, able)
        likely = able(call.on, "share") if call.on else able(world.things[0], "create_role")
        caller = world.random.choice(likely) if likely and tries_left else "almighty"
        if await comparison.act_as(caller) and (made := await comparison.make(call)):
            counters["calls by plain roles"] += not await comparison.site.superuser.fetchval(
                "SELECT rolsuper FROM pg_roles WHERE rolname = $1", call.renames.get(caller, caller)
            )
            world.players = [name for old in world.players if (name := call.renames.get(old, old)) in world.roles]
            answer, wrong = made
            return [f"\n{caller}: {call}: {answer['sql'][:8]}", *wrong] if wrong else []
    return []
