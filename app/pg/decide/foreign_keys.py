"""What a foreign key needs. PostgreSQL enforces it with ordinary SQL, run as the owner of the table that it reads."""

from collections.abc import Iterator

from app.pg.catalog.objects import Relation
from app.pg.decide.simulation import NOT_FETCHED, KeyQuery, Simulation
from app.pg.decide.statement_shape import Statement, StatementPosition
from app.pg.decide.statements import run
from app.pg.names import display


def enforce(origin: Simulation, query: KeyQuery) -> Iterator[tuple[Simulation, str]]:
    """A simulation of each query, with what it is run for."""
    key, catalog = query.key, origin.catalog
    table, other = catalog.relations[query.table], catalog.relations.get(key.other)
    name = f"foreign key {display(key.name)}"

    def as_owner(relation: Relation) -> Simulation:
        owner = origin.as_role(relation.owner)
        simulation = Simulation(catalog, owner, origin.explain, query.settings)
        simulation.note("foreign_key", f"{name} reaches {relation} as its owner {owner.role}", owner.role.name)
        for schema in (relation.path[0], *key.operator_schemas):
            simulation.need(owner, catalog.schemas[schema], "USAGE")
        return simulation

    def lock(relation: Relation, columns: tuple[int, ...]) -> Simulation:
        simulation = as_owner(relation)
        simulation.need_columns(simulation.actor, relation, "SELECT", columns, only_those=False)
        simulation.need_columns(simulation.actor, relation, "UPDATE", (), only_those=False)
        return simulation

    if (
        other is None
        or not {table.owner, other.owner} <= catalog.roles.by_name.keys()
        or not {table.path[0], other.path[0], *key.operator_schemas} <= catalog.schemas.keys()
        or (catalog.cut_short and key.other_command != "SELECT")
    ):
        unknown = origin.afresh()
        unknown.cannot_tell(NOT_FETCHED)
        yield unknown, name
        return
    # It first looks whether another row has taken over the key, in the partition that held the row.
    holds_rows = not table.partitioned or (key.command == "UPDATE" and table.partition_key)
    if key.action in ("no action", "set default") and holds_rows:
        yield lock(table, key.columns), f"{name}, as the owner of {table}"
    if key.other_command != "SELECT":
        simulation = as_owner(other)
        written = () if key.other_command == "DELETE" else key.cleared
        reset = frozenset(written if key.action == "set default" else ())
        statement = Statement(
            key.other_command, written, key.other_columns, reset=reset, nulls=key.action == "set null"
        )
        run(simulation, other, statement, StatementPosition(simulation.actor, quiet=True, cascade_of=query.caller))
        yield simulation, f"{name}, as the owner of {other}"
    if key.other_command == "SELECT" or key.action == "set default":
        yield lock(other, key.other_columns), f"{name}, as the owner of {other}"
