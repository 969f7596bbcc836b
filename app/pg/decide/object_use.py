"""What it takes to reach one relation's rows, call one function or use one sequence."""

import re
from collections.abc import Sequence

from app.pg.catalog.objects import PUBLIC, Function, Relation
from app.pg.decide.simulation import Call, EffectPath, Simulation
from app.pg.decide.statement_shape import StatementPosition

# The functions of PostgreSQL's own that run a query, or read a table, that an argument names.
_RUNS_GIVEN_SQL = re.compile(r"(query|table|cursor|schema|database)_to_xml|ts_stat$|ts_rewrite$")


def relation_by_oid(simulation: Simulation, oid: int) -> Relation | None:
    relation = simulation.catalog.relations.get(oid)
    if relation is None:
        simulation.cannot_tell(f"what the relation with OID {oid} is")
    return relation


def check_storage(simulation: Simulation, relation: Relation) -> None:
    """Whether its rows can be reached at all."""
    if relation.persistence == "t":
        simulation.lack("no_privilege", f"{relation} is temporary, and belongs to another session")
    elif relation.persistence == "u" and simulation.catalog.standby:
        simulation.lack("no_privilege", f"{relation} is unlogged, and the server is a standby")
    elif relation.kind == "foreign table":
        simulation.cannot_tell(f"what the server behind {relation} allows")
    elif not relation.populated:
        simulation.lack("no_privilege", f"{relation} has not been populated", (f"REFRESH {relation.sql}",))


def call(simulation: Simulation, function: Function, place: StatementPosition) -> None:
    if not function.built_in or PUBLIC not in function.acl.get("EXECUTE", ()):
        simulation.need(simulation.actor, function, "EXECUTE")
    if function.code or (function.path[0] == "pg_catalog" and _RUNS_GIVEN_SQL.match(function.path[1])):
        gives_rows = bool(function.code and function.code.returns_set and not place.quiet)
        body = Call(function.oid, simulation.actor.role.name, simulation.settings, gives_rows=gives_rows)
        simulation.side_effects.append((body, EffectPath.PLAINLY))


def use_sequence(simulation: Simulation, sequence: Relation, privileges: Sequence[str]) -> None:
    simulation.need(simulation.actor, sequence, *privileges)
    simulation.writes |= "UPDATE" in privileges
