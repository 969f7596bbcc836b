"""Decisions from a live PostgreSQL: what would happen if the role ran the statement."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import asyncpg

from app import tracing
from app.errors import DatabaseUnavailable
from app.pg.catalog.catalog import Catalog, CatalogRequest
from app.pg.catalog.objects import PUBLIC, Detail, Function, Relation, Securable
from app.pg.catalog.roles import Actor, PgRole, RoleSwitch
from app.pg.decide.actions import ACTIONS, PgAction
from app.pg.decide.explain import explain
from app.pg.decide.fallbacks import Columns, WidestLimits
from app.pg.decide.sessions import RoleSession, open_session
from app.pg.decide.simulation import Gap, Simulation
from app.pg.names import PgObject, display, name_fault, read_name
from app.pg.pools import Connection, Login, Pools
from app.policy.decision import Decision, Explanation, Reason, Step

_READS = frozenset({"connect", "explore", "usage", "select", "view"})
_FOR_COLLABORATORS = frozenset({"explore", "edit_metadata"})
_ORDER: Sequence[Reason] = (
    "no_login",
    "no_connect",
    "no_schema_usage",
    "not_owner",
    "no_privilege",
    "row_security",
    "read_only",
    "partial",
)
_ALLOWED = Decision(True, "postgres")


class PgQuestion(NamedTuple):
    role: str
    action: str
    object: PgObject
    columns: tuple[str, ...] | None = None
    explain: bool = False
    collaborator: bool = False  # a Grantline user, judged as a login of this role


def is_write(action: str, target: PgObject) -> bool:
    """`execute` counts as one, since not every function's body can be read. So does advancing a sequence."""
    return action not in _READS or (action == "usage" and target.kind == "relation")


async def answer(pools: Pools, login: Login, questions: Sequence[PgQuestion]) -> list[Decision]:
    """Decide questions about one database, from one snapshot of its catalog. Raises DatabaseUnavailable."""
    if not questions:
        return []
    wanted = CatalogRequest()
    confirmations = [_want(wanted, question) for question in questions]
    try:
        with tracing.query_span(login.database, len(questions)):
            catalog = await wanted.fetch(pools, login)
    except (asyncpg.UntranslatableCharacterError, asyncpg.NameTooLongError):
        return await _answer_apart(pools, login, questions)
    except asyncpg.PostgresError as error:
        raise DatabaseUnavailable(f"The catalog of database {login.database!r} cannot be read: {error}") from error
    sessions: dict[tuple[str, bool, bool], RoleSession] = {}
    return [
        _decide(catalog, sessions, question, confirmation is None or bool(catalog.confirmed[confirmation]))
        for question, confirmation in zip(questions, confirmations, strict=True)
    ]


class PgJudge:
    """Decides any number of questions from one catalog, with no I/O and so with no word from has_*_privilege."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self._sessions: dict[tuple[str, bool, bool], RoleSession] = {}

    @classmethod
    async def on(
        cls, connection: Connection, roles: Iterable[str], objects: Iterable[PgObject], deadline: float
    ) -> "PgJudge":
        """For every action of these roles on these objects, as the connection's open transaction sees them."""
        return cls(await request_for(roles, objects).fetch_on(connection, deadline))

    def decide(self, question: PgQuestion) -> Decision:
        return _decide(self.catalog, self._sessions, question, True)


def request_for(roles: Iterable[str], objects: Iterable[PgObject]) -> CatalogRequest:
    """All that a `PgJudge` needs for every action of these roles on these objects."""
    wanted = CatalogRequest()
    for role in roles:
        wanted.add(role, PgObject("database", ""), Detail.READ, None)
    for target in objects:
        wanted.add(PUBLIC, target, max(Detail), None)
    return wanted


async def _answer_apart(pools: Pools, login: Login, questions: Sequence[PgQuestion]) -> list[Decision]:
    """Find the questions with a name that the database's encoding can't hold, and so can't have in its catalog."""
    if len(questions) > 1:
        half = len(questions) // 2
        return await answer(pools, login, questions[:half]) + await answer(pools, login, questions[half:])
    question = questions[0]
    reason: Reason = "unknown_subject" if str(question.object).isascii() else "unknown_resource"
    return [_refuse(question, reason, "The question holds a name that the database's encoding cannot hold.")]


def _want(wanted: CatalogRequest, question: PgQuestion) -> int | None:
    if name_fault(question.role):
        return None
    action = ACTIONS[question.object.kind].get(question.action)
    detail = action.detail if action else Detail.READ
    if question.columns:
        detail = max(detail, Detail.COLUMNS)
    return wanted.add(question.role, question.object, detail, action.privilege if action else None)


def _decide(
    catalog: Catalog, sessions: dict[tuple[str, bool, bool], RoleSession], question: PgQuestion, confirmed: bool
) -> Decision:
    role = catalog.roles.by_name.get(question.role)
    if role is None:
        return _refuse(question, "unknown_subject", f"There is no PostgreSQL role {question.role!r}.")
    target = _find(catalog, question.object)
    if target is None:
        return _refuse(question, "unknown_resource", f"There is no {question.object.kind} {question.object}.")
    is_sequence = isinstance(target, Relation) and target.kind == "sequence"
    actions = ACTIONS["sequence" if is_sequence else question.object.kind]
    action = actions.get(question.action)
    if action is None:
        text = f"{question.action!r} is no action on {_describe(target)}, which has {', '.join(actions)}."
        return _refuse(question, "unknown_action", text)
    if question.action in _FOR_COLLABORATORS and not question.collaborator:
        return _refuse(question, "not_collaborator", f"Only a collaborator has {question.action}.")
    columns = None
    if question.columns:
        numbers = _column_numbers(target, question.columns)
        for name, number in numbers.items():
            if number is None:
                return _refuse(question, "unknown_resource", f"There is no column {name!r} in {_describe(target)}.")
        columns = tuple(dict.fromkeys(filter(None, numbers.values())))

    logs_in = question.collaborator or role.login or question.action == "connect"
    session = sessions.get(key := (role.name, logs_in, question.explain))
    if session is None:
        session = sessions[key] = open_session(catalog, role, logs_in=logs_in, explain=question.explain)
    return _judge(catalog, session, question, action, target, columns, confirmed)


def _judge(
    catalog: Catalog,
    session: RoleSession,
    question: PgQuestion,
    action: PgAction,
    target: Securable | PgRole,
    columns: Columns,
    confirmed: bool,
) -> Decision:
    simulation = Simulation(catalog, session.actor, question.explain, session.settings)
    widest, gaps = _attempt(simulation, session, action, target, columns)
    if not gaps and not session.entry.gaps and not confirmed and session.actor.role is session.role:
        # The ACLs were read in one snapshot, and has_*_privilege saw a later one, or a rule that is not known here.
        widest, gaps = None, [Gap("no_privilege", f"PostgreSQL does not confirm {action.privilege}", None)]
    detour = None
    if widest is None and not session.entry.gaps:
        widest, detour = _best_detour(simulation, session, action, target, columns)

    barriers = session.entry.gaps
    if (action.writes or simulation.writes) and session.read_only:
        barriers = [*barriers, session.read_only]
    if not gaps and not barriers:
        decision, cause = _ALLOWED, None
        if simulation.unchecked:
            decision = decision._replace(unchecked=tuple(sorted(set(simulation.unchecked))))
    elif widest is not None and not barriers:
        decision, cause = Decision(False, "partial", widest), min(gaps, key=_rank)
    else:
        cause = min(barriers if widest is not None else [*barriers, *gaps], key=_rank)
        decision = Decision(False, cause.reason)
    if not question.explain:
        return decision

    steps = [*session.entry.steps, *simulation.steps]
    if detour:
        steps.append(_detour_step(session.role, detour))
    text = cause.text if cause else _decisive_step(steps, target).text
    every_gap = sorted([*barriers, *gaps], key=_rank)
    return decision._replace(
        explanation=explain(decision, str(session.role), question.action, _describe(target), steps, every_gap, text)
    )


def _attempt(
    simulation: Simulation, session: RoleSession, action: PgAction, target: Securable | PgRole, columns: Columns
) -> tuple[WidestLimits, list[Gap]]:
    """The widest statement that runs for the simulation's role, and what the ordinary statement lacks."""
    if isinstance(target, (Relation, Function)):
        simulation.need(simulation.actor, simulation.catalog.schemas[target.path[0]], "USAGE", reason="no_schema_usage")
    out_of_reach = simulation.blocked
    if out_of_reach and not simulation.explain and not session.role.memberships:
        return None, simulation.gaps
    widest = action.attempt(simulation, target, columns)
    if target is session.role and action is ACTIONS["role"]["drop"]:
        # The action refuses to drop the current user. After SET ROLE, the session's own role is refused too.
        simulation.lack("no_privilege", "no role can drop itself")
    if simulation.met_row_security and session.row_security_off:
        return None, [*simulation.gaps, session.row_security_off]
    if not simulation.blocked:
        return simulation.limits, simulation.gaps
    return None if out_of_reach else widest, simulation.gaps


def _best_detour(
    own: Simulation, session: RoleSession, action: PgAction, target: Securable | PgRole, columns: Columns
) -> tuple[WidestLimits, RoleSwitch | None]:
    roles = own.catalog.roles
    detours = roles.detours(session.role.name)
    if session.actor.role is not session.role:
        detours = [RoleSwitch(roles.actor(session.role.name), False), *detours]
    best: tuple[WidestLimits, RoleSwitch | None] = (None, None)
    for detour in detours:
        # Fewer privileges can open more only where they escape a restrictive policy.
        if own.met_row_security or _adds_something(detour.actor, own.actor):
            other = Simulation(own.catalog, detour.actor, settings=own.settings)
            widest, _ = _attempt(other, session, action, target, columns)
            if widest is not None and (best[0] is None or len(widest) + 1 < len(best[0])):
                best = ((*widest, "needs_set_role"), detour)
    return best


def _adds_something(other: Actor, own: Actor) -> bool:
    role = other.role
    has_attribute = role.superuser or role.bypass_rls or role.create_role or role.create_database
    return has_attribute or not other.sources <= own.sources


def _find(catalog: Catalog, target: PgObject) -> Securable | PgRole | None:
    match target.kind:
        case "relation":
            return catalog.relations_by_path.get((target.schema, target.name))
        case "schema":
            return catalog.schemas.get(target.schema)
        case "database":
            return catalog.database
        case "function":
            return catalog.function(target)
        case "role":
            return catalog.roles.by_name.get(target.name)


def _column_numbers(target: Securable | PgRole, names: Sequence[str]) -> dict[str, int | None]:
    """By the exact name if a column has it, and else by SQL's rules."""
    known = {column.name: number for number, column in target.columns.items()} if isinstance(target, Relation) else {}
    numbers = {name: known.get(name) for name in names}
    for name in numbers.keys() - known.keys():
        with suppress(ValueError):
            numbers[name] = known.get(read_name(name))
    return numbers


def _rank(gap: Gap) -> int:
    return _ORDER.index(gap.reason)


def _describe(target: Securable | PgRole) -> str:
    return f"role {target}" if isinstance(target, PgRole) else str(target)


def _decisive_step(steps: Sequence[Step], target: Securable | PgRole) -> Step:
    about_target = [step for step in steps if step.kind in ("privilege", "ownership") and str(target) in step.text]
    if isinstance(target, Securable) and target.kind != "database" and about_target:
        return about_target[0]
    return [step for step in steps if step.kind != "caveat"][-1]


def _detour_step(role: PgRole, detour: RoleSwitch) -> Step:
    other = detour.actor.role
    if not detour.self_granted:
        text = f"{role} has a way in after SET ROLE {display(other.name)}"
    elif other is role:
        text = f"{role} has a way in after using its admin option to inherit from a group"
    else:
        text = f"{role} has a way in after using its admin option to become {other}"
    return Step(kind="set_role", text=text, role=other.name)


def _refuse(question: PgQuestion, reason: Reason, summary: str) -> Decision:
    return Decision(False, reason, explanation=Explanation(summary=summary) if question.explain else None)
