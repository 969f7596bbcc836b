"""On random databases, every decision matches what the statements really do, and every fix works.

GRANTLINE_TEST_PG_SEEDS=100 runs a hundred seeds on each server, and 100-200 a range. Add -s to see the counts.
"""

import os
import re
from itertools import groupby
from typing import NamedTuple

import pytest

from app.pg.decide.decisions import PgQuestion
from app.pg.names import parse_object
from tests.pg import oracle
from tests.pg.oracle import ROW_ACTIONS, counters
from tests.pg.worlds import Thing, World, quoted

pytestmark = pytest.mark.slow

*FIRST, LAST = map(int, os.environ.get("GRANTLINE_TEST_PG_SEEDS", "2").split("-"))
QUESTIONS, TRANSFERS, FIXES = 400, 25, 20
SIDE_EFFECT = re.compile(", for (trigger function|function|foreign key|rule) ")

OWNERS = ["alter", "drop", "share"]
ON_RELATIONS = [*ROW_ACTIONS * 7, "truncate", "references", "trigger", "maintain", *OWNERS]
ACTIONS = {
    "role": ["alter", "drop", "manage_members"],
    "database": ["connect", "create", "temporary", "create_role", "alter", "share"] * 2,
    "schema": ["usage", "create", *OWNERS],
    "function": ["execute", *OWNERS],
    "sequence": ["select", "usage", "update", *OWNERS],
    "table": ON_RELATIONS,
    "view": ON_RELATIONS,
    "materialized view": ["select", "select", "insert", "delete", "maintain", "truncate", *OWNERS],
}


class Case(NamedTuple):
    role: str
    collaborator: bool
    action: str
    thing: Thing
    columns: tuple | None

    def question(self, explain):
        target = parse_object(self.thing.resource)
        return PgQuestion(self.role, self.action, target, self.columns, explain, self.collaborator)

    def __str__(self):
        return f"{self.role!r} {self.action} {self.thing.resource} {self.columns or ''}"


@pytest.fixture(scope="module", autouse=True)
def report():
    yield
    print("\n", dict(sorted(counters.items())))


@pytest.mark.parametrize("seed", range(*FIRST, LAST))
async def test_decisions_match_real_statements(site, seed):
    world = World(f"{site.major}/{seed}", site.major)
    await site.run(";\n".join(world.script))
    pairs = [(action, thing) for thing in world.things for action in ACTIONS[thing.kind]]
    cases = [draw(world, *world.random.choice(pairs)) for _ in range(QUESTIONS)]
    await check_decisions(site, world, cases)

    # A transfer also needs a fitting new owner, whom the question does not name.
    schemas = ", ".join(schema.sql for schema in world.of_kind("schema"))
    await site.run(f"CREATE ROLE heir; GRANT heir TO {', '.join(map(quoted, world.roles))}")
    await site.run(f"GRANT CREATE ON SCHEMA {schemas} TO heir")
    world.predefined.append("heir")
    owned = [thing for thing in world.things if thing.kind != "role"]
    transfers = [draw(world, "transfer", world.random.choice(owned)) for _ in range(TRANSFERS)]
    await check_decisions(site, world, transfers)

    await check_fixes(site, world, world.random.sample(cases + transfers, len(cases)))


def draw(world, action, thing):
    columns = None
    if thing.columns and action in ROW_ACTIONS and world.chance(0.3):
        names = [column.name for column in thing.columns]
        columns = tuple(world.random.sample(names, world.random.randint(1, min(2, len(names)))))
    elif thing.kind == "table" and action == "references" and world.chance(0.5):
        columns = ("key",)
    return Case(world.random.choice(world.roles), world.chance(0.1), action, thing, columns)


async def truths(site, world, cases):
    logins = await site.superuser.fetchval("SELECT array_agg(rolname) FROM pg_roles WHERE rolcanlogin")

    def session_of(position):
        case = cases[position]
        return case.role, case.collaborator or case.role in logins or case.action == "connect"

    found = {}
    for (role, logs_in), positions in groupby(sorted(range(len(cases)), key=session_of), session_of):
        async with oracle.enter(site, world, role, logs_in) as session:
            for position in positions:
                found[position] = await session.truth(*cases[position][2:])
    return [found[position] for position in range(len(cases))]


async def check_decisions(site, world, cases):
    explained = await site.answer([case.question(explain=True) for case in cases])
    # Alone, a question fetches the least that it can, so it must not lean on what its neighbours fetched.
    alone = [(await site.answer([case.question(explain=False)]))[0] for case in cases]
    found = []
    for case, decision, bare, truth in zip(cases, explained, alone, await truths(site, world, cases), strict=True):
        counters["decisions"] += 1
        counters.update([decision.reason, *(f"limit {limit}" for limit in decision.limits)])
        matches = agrees(decision, truth)
        if not matches and case.thing.unprunable and not decision.allowed:
            # The one known departure, which the manual lists. It may only ever err towards a denial.
            matches = lacks_execute(decision) or any("needs_set_role" in way for way in truth.ways)
            counters["denied over a function that the planner drops"] += matches
        counters["wrong allows"] += decision.allowed and not truth.allowed
        if not matches or bare != decision._replace(explanation=None):
            found.append(f"{case}: {truth}, but {bare[1:3]}, {decision[1:3]}: {decision.explanation.summary}")
    assert not found, "\n".join(found)


def agrees(decision, truth):
    if truth.allowed or decision.allowed:
        return truth.allowed == decision.allowed
    if truth.ways or decision.reason == "partial":
        return frozenset(decision.limits) in truth.ways and decision.reason == "partial"
    for reason in ("no_login", "no_connect"):
        if reason in truth.refusals:
            return decision.reason == reason
    if truth.refusals == {"row_security"} and (lacks_execute(decision) or lacks_for_a_side_effect(decision)):
        # Both are missing, and with no row to work on PostgreSQL never gets as far as the function, key or rule.
        return True
    # A statement stops at one error. These come first in PostgreSQL, and last among the reasons.
    return decision.reason in truth.refusals or not truth.refusals.isdisjoint(["read_only", "cannot_rewrite"])


def lacks_execute(decision):
    return any("lacks EXECUTE" in step.text for step in decision.explanation.steps)


def lacks_for_a_side_effect(decision):
    missing = [step.text for step in decision.explanation.steps if step.kind == "missing"]
    return any(SIDE_EFFECT.search(text) for text in missing)


async def check_fixes(site, world, cases):
    """Each fix stays applied, so each question is asked anew."""
    mended = 0
    for case in cases:
        [decision] = await site.answer([case.question(explain=True)])
        if decision.allowed:
            continue
        fix = decision.explanation.fix
        if fix is None:
            if case.thing.path != (case.role,):
                [for_superuser] = await truths(site, world, [case._replace(role="almighty")])
                assert not for_superuser.allowed, f"{case} has no fix: {decision.explanation}"
            continue
        await site.run(fix)
        [after] = await site.answer([case.question(explain=True)])
        [truth] = await truths(site, world, [case])
        assert (after.allowed, truth.allowed) == (True, True), f"{case}: after {fix} {after.explanation.summary}"
        counters["fixes"] += 1
        mended += 1
        if mended == FIXES:
            return
