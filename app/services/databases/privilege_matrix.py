"""What each PostgreSQL role can really do with each table, by the same decisions as `/authorize`."""

from collections.abc import Sequence, Set

from app.pg.decide import inventory
from app.pg.manage import objects
from app.pg.manage.objects import TABLES, Object
from app.pg.manage.session import Session
from app.pg.names import PgObject, display
from app.policy.check import Check
from app.policy.compiler.compiled import DECIDER
from app.policy.decision import Decision
from app.policy.names import PG_ROLE
from app.services.callers import Caller
from app.services.databases import registry
from app.services.databases.management import look
from app.services.decisions import checker
from app.services.runtime import Runtime

ACTIONS = ("select", "insert", "update", "delete")
_CELLS_AT_ONCE = 150
"""Other requests get their turn between two batches."""


async def managed_objects(runtime: Runtime, caller: Caller, name: str) -> list[Object]:
    """The database, its schemas and their tables, as the caller's own login role finds them."""
    return await look(runtime, caller, name, lambda session: objects.search(session, ("database", "schema", *TABLES)))


async def owners(runtime: Runtime, caller: Caller, name: str, schemas: Set[str]) -> dict[tuple[str, ...], str]:
    """By path, of the tables in these schemas that the caller's login role or one of its groups owns."""

    async def work(session: Session) -> list[Object]:
        return [each for schema in schemas for each in await objects.search(session, TABLES, schema)]

    return {each.path: each.owner for each in await look(runtime, caller, name, work) if each.owned}


async def axes(runtime: Runtime, caller: Caller, name: str) -> tuple[dict[str, str], list[PgObject]]:
    """The subjects that the caller may ask about, each with its role, and the tables."""
    registry.require_visible(caller, name)
    if not caller.acts_as(DECIDER):
        found = await managed_objects(runtime, caller, name)
        tables = [PgObject("relation", name, each.schema or "", each.name) for each in found if each.kind in TABLES]
        return {caller.facts.name: caller.facts.logins[name]}, sorted(tables, key=str)
    login = runtime.login_to(await registry.stored(runtime, name))
    listed = await inventory.objects_in(runtime.pools, login, PgObject("database", name), {"role", "relation"})
    roles = sorted(each.name for each in listed if each.kind == "role" and not each.name.startswith("pg_"))
    tables = sorted((each for each in listed if each.kind == "relation"), key=str)
    return {PG_ROLE + display(role): role for role in roles}, tables


async def cells(
    runtime: Runtime, caller: Caller, subjects: Sequence[str], tables: Sequence[PgObject]
) -> dict[tuple[str, PgObject], dict[str, Decision]]:
    """For each subject and table, the actions that work in whole or in part."""
    found: dict[tuple[str, PgObject], dict[str, Decision]] = {}
    step = max(1, _CELLS_AT_ONCE // max(1, len(subjects)))
    for start in range(0, len(tables) if subjects else 0, step):
        found |= await _some_cells(runtime, caller, subjects, tables[start : start + step])
    return found


async def _some_cells(
    runtime: Runtime, caller: Caller, subjects: Sequence[str], tables: Sequence[PgObject]
) -> dict[tuple[str, PgObject], dict[str, Decision]]:
    asked = [(subject, table, action) for subject in subjects for table in tables for action in ACTIONS]
    checks = [Check.model_construct(subject=s, action=action, resource=str(table)) for s, table, action in asked]
    answers = await checker.authorize(runtime, caller.proof, checks)
    if answers.outage:
        raise answers.outage
    found: dict[tuple[str, PgObject], dict[str, Decision]] = {(subject, table): {} for subject, table, _ in asked}
    for (subject, table, action), decision in zip(asked, answers.decisions, strict=True):
        if decision.allowed or decision.reason == "partial":
            found[subject, table][action] = decision
    return found
