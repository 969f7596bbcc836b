"""Runs management work, and keeps what the decision engine needs to say what it did.

What work will touch is known only once it has run, and by then the state before it is gone. So it runs twice: first
under a savepoint, to learn what it writes, and then for good, between two readings of all that this can reach.
"""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple

import asyncpg

from app.long_work import off_loop, runner_for
from app.pg.catalog.roles import PgRole, Roles
from app.pg.decide.decisions import PgJudge
from app.pg.effects import side_effects
from app.pg.effects.comparison import CatalogSide, ChangedDecision, Comparison, OutOfBudget
from app.pg.effects.dependents import Dependents, find_dependents
from app.pg.effects.findings import FindingSearch, key_of
from app.pg.effects.report import MAX_LISTED, PgAccessChange, PgAnswer, PgEffects
from app.pg.effects.states import PUBLIC_OID, CatalogDiff, ObjectKey, States, read_states, written
from app.pg.manage.session import Finding, Session
from app.pg.names import PgObject
from app.pg.savepoints import undone

log = logging.getLogger("grantline.governed")

# PUBLIC as a subject: a role that has nothing of its own. No real role can have this name.
_ANYONE = PgRole(PUBLIC_OID, "public", False, True, False, False, False, False, False, -1, False, ())


class EffectsBudget(NamedTuple):
    """`seconds` holds for each of the rehearsal, the reading of the catalog and the judging."""

    seconds: float = 3
    objects: int = 2500
    questions: int = 250_000


@dataclass
class Watched:
    session: Session
    database: str
    budget: EffectsBudget
    complete: bool = True
    _seconds_used: float = 0
    _side_effects: list[Finding] = field(default_factory=list)
    _written: dict[ObjectKey, bool] = field(default_factory=dict)
    _rehearsed: States | None = None
    _reached: tuple[CatalogDiff, Dependents] | None = None
    _resources: list[PgObject] = field(default_factory=list)
    _judges: list[PgJudge] = field(default_factory=list)

    async def effects(self) -> PgEffects:
        """Needs no connection, so call it once the transaction has ended and holds no lock."""
        session = self.session
        effects = PgEffects([*session.not_applied], [*session.remaining, *self._side_effects], complete=self.complete)
        if self._reached and len(self._judges) == 2:
            try:
                await off_loop(self._judge, *self._reached, effects)
            except OutOfBudget:
                effects.complete = False
            except Exception:
                log.exception("The effects of a change to %r could not be judged", self.database)
                effects.complete = False
        return effects

    async def run(self, work: Callable[[Session], Awaitable[object]]) -> None:
        session, connection = self.session, self.session.connection
        rehearsal = Session(connection, session.role, session.superuser)
        await connection.execute("SAVEPOINT rehearsal")
        started = monotonic()
        await work(rehearsal)
        # Work that is slow must not be made to miss its deadline by a second run.
        self.complete = monotonic() - started < self.budget.seconds and not (rehearsal.only_lists and rehearsal.sql)
        if self.complete and (rehearsal.sql or rehearsal.intents):
            async with self._reading():
                self._written = await written(connection, rehearsal.sql)
                self._rehearsed = await read_states(connection, self._keys(rehearsal))
        if self._rehearsed is None:
            await connection.execute("RELEASE rehearsal")
            vars(session).update(vars(rehearsal))
            return

        await connection.execute("ROLLBACK TO rehearsal; RELEASE rehearsal")
        async with self._reading():
            await self._find_dependents(rehearsal, self._rehearsed)
        await self._read_catalog()
        await work(session)
        if self._judges:
            await self._read_catalog()
        # Someone else has changed something between the two runs.
        self.complete = self.complete and session.sql == rehearsal.sql

    @asynccontextmanager
    async def _reading(self) -> AsyncIterator[None]:
        """Whatever goes wrong in the block, the write goes on, unless the connection itself is lost."""
        connection, started = self.session.connection, monotonic()
        milliseconds = max(1, int((self.budget.seconds - self._seconds_used) * 1000))
        try:
            async with undone(connection, f"SET LOCAL statement_timeout = {milliseconds}"):
                yield
        except Exception as error:
            if connection.is_closed():
                raise
            if not isinstance(error, (asyncpg.QueryCanceledError, TimeoutError)):
                log.exception("The effects of a change to %r could not be read", self.database)
            self.complete = False
        self._seconds_used += monotonic() - started

    def _keys(self, rehearsal: Session) -> list[ObjectKey]:
        keys = [*self._written, *map(key_of, rehearsal.intents)]
        keys = [key for key in dict.fromkeys(keys) if key.kind in ("relation", "function")]
        self.complete = self.complete and len(keys) <= self.budget.objects
        return keys[: self.budget.objects]

    async def _find_dependents(self, rehearsal: Session, after: States) -> None:
        connection = self.session.connection
        deadline = monotonic() + self.budget.seconds / 3  # The rest is for the two catalogs.
        for key, reshaped in (await written(connection, rehearsal.sql)).items():
            self._written[key] = reshaped or self._written.get(key, False)
        before = await read_states(connection, self._keys(rehearsal))
        reshaped_keys = [key for key, reshaped in self._written.items() if reshaped]
        diff = await runner_for(items=len(after))(CatalogDiff, before, after, reshaped_keys)
        self._side_effects = await side_effects.of_change(self.session, diff)
        dependents = await find_dependents(
            connection, diff, map(key_of, rehearsal.intents), self.budget.objects, deadline
        )
        self.complete = self.complete and dependents.complete

        states = [*before.items(), *after.items()]
        everywhere = bool(diff.of_kind("role", "database"))
        intended = set(map(key_of, rehearsal.intents))
        resources = [
            PgObject("schema", self.database, state.schema)
            for key, state in states
            if key.kind == "schema" and (everywhere or key in diff.grants or key in intended)
        ]
        resources += [dependents.resource(key, self.database) for key in dependents.objects]
        resources += [
            PgObject("function" if key.kind == "function" else "relation", self.database, state.schema, state.name)
            for key, state in states
            if key in dependents.objects
        ]
        if everywhere:
            resources += [PgObject("role", self.database, name=s.name) for key, s in states if key.kind == "role"]
        self._resources, self._reached = list(dict.fromkeys(resources)), (diff, dependents)

    async def _read_catalog(self) -> None:
        if self._reached:
            diff = self._reached[0]
            roles = {s.name for states in (diff.before, diff.after) for key, s in states.items() if key.kind == "role"}
            async with self._reading():
                deadline = monotonic() + self.budget.seconds - self._seconds_used
                judge = await PgJudge.on(self.session.connection, roles, self._resources, deadline)
                self._judges.append(judge)
                self.complete = self.complete and not judge.catalog.cut_short

    def _judge(self, diff: CatalogDiff, dependents: Dependents, effects: PgEffects) -> None:
        catalog = self._judges[1].catalog
        catalog.roles = Roles({**catalog.roles.by_name, _ANYONE.name: _ANYONE}, catalog.version)
        before, after = (CatalogSide(judge, self._resources, self.database) for judge in self._judges)
        comparison = Comparison(
            diff, dependents, before, after, self.budget.questions, monotonic() + self.budget.seconds
        )
        search = FindingSearch(comparison, self.session.intents, [*effects.not_applied, *effects.remaining])
        losses = []
        try:
            search.check_taken()
            search.check_given()
            for change in comparison.changes():
                if change.is_gain:
                    effects.gain_count += 1
                    _list(effects.gains, comparison, change)
                if change.is_loss:
                    effects.loss_count += 1
                    _list(effects.losses, comparison, change)
                    losses.append(change)
            search.check_losses(losses)
        finally:
            effects.not_applied += search.not_applied()
            effects.remaining += search.remaining()


def _list(listed: list[PgAccessChange], comparison: Comparison, change: ChangedDecision) -> None:
    if len(listed) < MAX_LISTED:
        role, resource = comparison.role(change.role).name, str(comparison.found(change.key).resource)
        before, after = (PgAnswer(each.allowed, each.reason, each.limits) for each in (change.before, change.after))
        listed.append(PgAccessChange(role, change.action, resource, before, after))


async def watch(
    session: Session, work: Callable[[Session], Awaitable[object]], database: str, budget: EffectsBudget | None = None
) -> Watched:
    """Does the work in the session's transaction. `database` is the name that resources get.

    The work runs up to twice, so it must change nothing outside the transaction, and nothing but by `Session.run`.
    """
    watched = Watched(session, database, budget or EffectsBudget())
    await watched.run(work)
    return watched
