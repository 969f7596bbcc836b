"""Runs a document's tests in a world of its own, with databases that are reached directly and not through a store."""

from collections import defaultdict
from collections.abc import Mapping

from app.pg.decide import decisions as pg
from app.pg.names import parse_object, parse_role
from app.pg.pools import Login, Pools
from app.policy.check import Check
from app.policy.decision import Decision
from app.policy.document.loader import Source
from app.policy.engine.facts import World
from app.policy.limits import BATCH_CHECKS
from app.policy.names import PG_ROLE, POSTGRES_PREFIXES
from app.policy.standalone import build_world
from app.policy.testing import expectations
from app.policy.testing.results import Results


async def run(source: Source, logins: Mapping[str, Login], now: float) -> Results:
    """Raises DatabaseUnavailable, as a database that cannot be asked is no test's failure."""
    world = build_world(source)
    asked = defaultdict[str, list[pg.PgQuestion]](list)
    answered: dict[pg.PgQuestion, Decision] = {}

    def answer(world: World, check: Check, at: float) -> Decision:
        if not check.resource.startswith(POSTGRES_PREFIXES):
            return expectations.without_databases(world, check, at)
        target = parse_object(check.resource)
        if target.database not in logins:
            return expectations.unavailable(f"No --database is named {target.database}.")
        if not check.subject.startswith(PG_ROLE):
            return expectations.unavailable("Only a running service knows its collaborators; use --url, or a pg_role:.")
        columns = tuple(check.columns) if check.columns else None
        question = pg.PgQuestion(parse_role(check.subject), check.action or "", target, columns, explain=True)
        if question not in answered:
            asked[target.database].append(question)
        return answered.get(question) or expectations.unavailable("The database has not been asked yet.")

    # The first run only collects the questions, so that each database gets them together.
    list(expectations.run(source, world, now, answer))
    pools = Pools()
    try:
        for name, questions in asked.items():
            for start in range(0, len(questions), BATCH_CHECKS):
                batch = questions[start : start + BATCH_CHECKS]
                answered.update(zip(batch, await pg.answer(pools, logins[name], batch), strict=True))
    finally:
        await pools.close()
    return Results.of(world.policy, list(expectations.run(source, world, now, answer)))
