"""Every action on every kind of object, and what its ordinary statement needs."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from app.pg.catalog.objects import FIRST_UNPINNED_OID, Detail, Function, PgDatabase, Relation, Schema, Securable
from app.pg.catalog.roles import PgRole
from app.pg.decide import fallbacks
from app.pg.decide.fallbacks import Columns, WidestLimits
from app.pg.decide.object_use import call, check_storage
from app.pg.decide.side_effects import follow
from app.pg.decide.simulation import Simulation, holds
from app.pg.decide.statement_shape import Statement, StatementPosition
from app.pg.decide.statements import check_triggers


class PgAction(NamedTuple):
    """`attempt` records the ordinary statement's gaps. It returns a way in only where a narrower statement exists."""

    attempt: Callable[[Simulation, Any, Columns], WidestLimits]
    writes: bool = True  # a read-only transaction refuses it
    detail: Detail = Detail.READ
    privilege: str | None = None  # one that has_*_privilege must confirm before the action is allowed


def _privilege(*any_of: str) -> Callable[[Simulation, Securable, Columns], None]:
    return lambda simulation, target, _: simulation.need(simulation.actor, target, *any_of)


def _own(simulation: Simulation, target: Securable, _: Columns = None) -> None:
    simulation.need_ownership(target)


def _refuse_built_in(simulation: Simulation, target: Securable) -> None:
    if target.built_in:
        simulation.lack("no_privilege", f"{target} is part of PostgreSQL itself")


# Roles


def _alter_role(simulation: Simulation, target: PgRole, _: Columns) -> None:
    _control_role(simulation, target, target.superuser or (target.replication and not _has_options(simulation)))


def _drop_role(simulation: Simulation, target: PgRole, _: Columns) -> None:
    if target.name == simulation.actor.role.name:
        simulation.lack("no_privilege", "no role can drop itself")
    elif target.oid < FIRST_UNPINNED_OID:
        simulation.lack("no_privilege", f"{target} is part of PostgreSQL itself")
    _control_role(simulation, target, target.superuser)


def _control_role(simulation: Simulation, target: PgRole, superusers_only: bool) -> None:
    role = simulation.actor.role
    if target.reserved:
        simulation.lack("no_privilege", f"{target} is part of PostgreSQL itself")
    elif superusers_only or role.superuser:
        simulation.need_attribute(False, "SUPERUSER")
    else:
        simulation.need_attribute(role.create_role, "CREATEROLE")
        if _has_options(simulation):
            _need_admin_option(simulation, target, inherited_only=False)


def _manage_members(simulation: Simulation, target: PgRole, _: Columns) -> None:
    role = simulation.actor.role
    if target.name == "pg_database_owner":
        simulation.lack("no_privilege", "pg_database_owner takes no members")
    elif target.superuser or role.superuser:
        simulation.need_attribute(False, "SUPERUSER")
    elif role.create_role and not _has_options(simulation):
        simulation.need_attribute(True, "CREATEROLE")
    else:
        # From PostgreSQL 16 on a grant is recorded under the role that holds the option, which must be inherited.
        _need_admin_option(simulation, target, inherited_only=_has_options(simulation))


def _need_admin_option(simulation: Simulation, target: PgRole, *, inherited_only: bool) -> None:
    role, roles = simulation.actor.role, simulation.catalog.roles
    if target.name in roles.administered(simulation.actor, inherited_only=inherited_only):
        simulation.note("membership", f"{role} has the admin option on {target}", target.name)
        return
    fix: tuple[str, ...] | None = (f"GRANT {target.sql} TO {role.sql} WITH ADMIN OPTION",)
    if roles.is_member(target.name, role.name) or role.reserved:
        # That grant would make a cycle of memberships.
        fix = role.altered("SUPERUSER" if _has_options(simulation) else "CREATEROLE")
    simulation.lack("no_privilege", f"{role} lacks the admin option on {target}", fix)


def _has_options(simulation: Simulation) -> bool:
    return simulation.catalog.roles.has_membership_options


# Databases


def _enter(simulation: Simulation, database: PgDatabase, _: Columns) -> None:
    """Nothing beyond the login, which is judged for the session as a whole."""


def _create_role(simulation: Simulation, database: PgDatabase, _: Columns) -> None:
    simulation.need_attribute(simulation.actor.role.create_role, "CREATEROLE")


def _drop_database(simulation: Simulation, database: PgDatabase, _: Columns) -> None:
    simulation.need_ownership(database)
    if database.template:
        simulation.lack("no_privilege", f"{database} is a template", (f"ALTER {database.sql} IS_TEMPLATE false",))


def _transfer_database(simulation: Simulation, database: PgDatabase, _: Columns) -> None:
    simulation.need_ownership(database)
    simulation.need_attribute(simulation.actor.role.create_database, "CREATEDB")


# Schemas


def _create_in_schema(simulation: Simulation, schema: Schema, _: Columns) -> None:
    simulation.need(simulation.actor, schema, "CREATE")
    if schema.path[0].startswith("pg_"):
        simulation.lack("no_privilege", f"{schema} is part of PostgreSQL itself")


def _alter_schema(simulation: Simulation, schema: Schema, _: Columns) -> None:
    """RENAME and OWNER TO are all that ALTER SCHEMA does, and each needs CREATE on the database."""
    simulation.need_ownership(schema)
    simulation.need(simulation.actor, simulation.catalog.database, "CREATE")


def _drop_schema(simulation: Simulation, schema: Schema, _: Columns) -> None:
    simulation.need_ownership(schema)
    _refuse_built_in(simulation, schema)
    if schema.in_extension:
        simulation.lack("no_privilege", f"{schema} can be dropped only with its extension")


# Relations


def _truncate(simulation: Simulation, table: Relation, _: Columns) -> None:
    if not _is_one_of(simulation, table, "TRUNCATE", "table", "foreign table"):
        return
    _refuse_built_in(simulation, table)
    check_storage(simulation, table)
    # Its children go with it unchecked. A table with a foreign key to any of them must be emptied too, and is checked.
    simulation.need(simulation.actor, table, "TRUNCATE")
    emptied = list(_family(simulation, table))
    for member in emptied:
        check_triggers(simulation, member, Statement("TRUNCATE"), StatementPosition(simulation.actor))
        for referrer in (simulation.catalog.relations[oid] for oid in member.referrers):
            for other in _family(simulation, referrer) if referrer.partitioned else [referrer]:
                if other not in emptied:
                    simulation.note("foreign_key", f"{other} refers to {member}, so it must be emptied too")
                    simulation.need(simulation.actor, other, "TRUNCATE")
                    emptied.append(other)
    follow(simulation)


def _family(simulation: Simulation, table: Relation) -> Iterator[Relation]:
    yield table
    for oid in table.children:
        yield from _family(simulation, simulation.catalog.relations[oid])


def _reference(simulation: Simulation, table: Relation, columns: Columns) -> WidestLimits:
    if not _is_one_of(simulation, table, "foreign key", "table"):
        return None
    if table.built_in or table.persistence == "t":
        _refuse_untouchable(simulation, table)
        return None
    named = columns or tuple(table.columns)
    simulation.need_columns(simulation.actor, table, "REFERENCES", named, only_those=bool(columns))
    granted = (table.columns[number].acl.get("REFERENCES", ()) for number in named)
    return ("columns",) if any(not simulation.actor.sources.isdisjoint(grantees) for grantees in granted) else None


def _add_trigger(simulation: Simulation, relation: Relation, _: Columns) -> None:
    if _is_one_of(simulation, relation, "trigger", "table", "view", "foreign table"):
        _refuse_untouchable(simulation, relation)
        simulation.need(simulation.actor, relation, "TRIGGER")


def _maintain(simulation: Simulation, relation: Relation, _: Columns) -> None:
    if not _is_one_of(simulation, relation, "REINDEX", "table", "materialized view"):
        return
    if simulation.catalog.version >= 170000:
        simulation.need(simulation.actor, relation, "MAINTAIN")
    else:
        simulation.need_ownership(relation)
    if simulation.catalog.standby:
        simulation.lack("read_only", "the server is a standby")


def _alter_relation(simulation: Simulation, relation: Relation, _: Columns) -> None:
    simulation.need_ownership(relation)
    _refuse_untouchable(simulation, relation)
    schema = simulation.catalog.schemas[relation.path[0]]
    if simulation.explain and not simulation.blocked and not holds(simulation.actor, schema, "CREATE"):
        simulation.note("caveat", f"renaming it or adding an index also needs CREATE on {schema}, which is not held")


def _drop_relation(simulation: Simulation, relation: Relation, _: Columns) -> None:
    simulation.need_ownership(relation, instead=simulation.catalog.schemas[relation.path[0]])
    _refuse_untouchable(simulation, relation)
    if relation.part_of:
        simulation.lack("no_privilege", f"{relation} can be dropped only with {relation.part_of}")


def _transfer_relation(simulation: Simulation, relation: Relation, _: Columns) -> None:
    simulation.need_ownership(relation)
    _refuse_untouchable(simulation, relation)
    if relation.follows_owner_of:
        simulation.lack("no_privilege", f"{relation} changes owner only with {relation.follows_owner_of}")


def _refuse_untouchable(simulation: Simulation, relation: Relation) -> None:
    """A system catalog, or another session's temporary table."""
    _refuse_built_in(simulation, relation)
    if relation.persistence == "t":
        check_storage(simulation, relation)


def _is_one_of(simulation: Simulation, relation: Relation, what: str, *kinds: str) -> bool:
    if relation.kind not in kinds:
        simulation.lack("no_privilege", f"{relation} takes no {what}")
    return relation.kind in kinds


def _use_sequence(*any_of: str) -> Callable[[Simulation, Relation, Columns], None]:
    def attempt(simulation: Simulation, sequence: Relation, _: Columns) -> None:
        simulation.need(simulation.actor, sequence, *any_of)
        check_storage(simulation, sequence)

    return attempt


# Functions


def _execute(simulation: Simulation, function: Function, _: Columns) -> None:
    simulation.need(simulation.actor, function, "EXECUTE")
    if function.for_triggers:
        simulation.lack("no_privilege", f"{function} can be called only as a trigger")
    else:
        call(simulation, function, StatementPosition(simulation.actor, quiet=True))
        follow(simulation)


def _drop_function(simulation: Simulation, function: Function, _: Columns) -> None:
    simulation.need_ownership(function, instead=simulation.catalog.schemas[function.path[0]])
    _refuse_built_in(simulation, function)
    if function.part_of_another:
        simulation.lack("no_privilege", f"{function} can be dropped only with the extension or type that it belongs to")


_OWNER = PgAction(_own)
_SELECT = PgAction(fallbacks.select, writes=False, privilege="SELECT")
_READ_SEQUENCE = PgAction(_use_sequence("SELECT"), writes=False)
_ON_ANY_RELATION = {
    "alter": PgAction(_alter_relation, detail=Detail.PARENTS),
    "drop": PgAction(_drop_relation, detail=Detail.PARENTS),
    "share": PgAction(_own, detail=Detail.PARENTS),
    "transfer": PgAction(_transfer_relation, detail=Detail.PARENTS),
}

ACTIONS: Mapping[str, Mapping[str, PgAction]] = {
    "role": {"alter": PgAction(_alter_role), "drop": PgAction(_drop_role), "manage_members": PgAction(_manage_members)},
    "database": {
        "connect": PgAction(_enter, writes=False, privilege="CONNECT"),
        "explore": PgAction(_enter, writes=False, privilege="CONNECT"),
        "edit_metadata": PgAction(_enter, writes=False, privilege="CONNECT"),
        "create": PgAction(_privilege("CREATE"), privilege="CREATE"),
        "temporary": PgAction(_privilege("TEMPORARY"), privilege="TEMPORARY"),
        "create_role": PgAction(_create_role),
        "alter": _OWNER,
        "drop": PgAction(_drop_database),
        "share": _OWNER,
        "transfer": PgAction(_transfer_database),
    },
    "schema": {
        "usage": PgAction(
            lambda simulation, schema, _: simulation.need(simulation.actor, schema, "USAGE", reason="no_schema_usage"),
            writes=False,
            privilege="USAGE",
        ),
        "create": PgAction(_create_in_schema, privilege="CREATE"),
        "alter": PgAction(_alter_schema),
        "drop": PgAction(_drop_schema),
        "share": _OWNER,
        "transfer": PgAction(_alter_schema),
    },
    "relation": {
        "select": _SELECT,
        "view": _SELECT,
        "insert": PgAction(fallbacks.insert, detail=Detail.EXPRESSIONS, privilege="INSERT"),
        "update": PgAction(fallbacks.update, detail=Detail.EXPRESSIONS, privilege="UPDATE"),
        "delete": PgAction(fallbacks.delete, detail=Detail.TRIGGERS, privilege="DELETE"),
        "truncate": PgAction(_truncate, detail=Detail.REFERRERS, privilege="TRUNCATE"),
        "references": PgAction(_reference, privilege="REFERENCES"),
        "trigger": PgAction(_add_trigger, privilege="TRIGGER"),
        "maintain": PgAction(_maintain, writes=False),
        **_ON_ANY_RELATION,
    },
    "sequence": {
        "select": _READ_SEQUENCE,
        "view": _READ_SEQUENCE,
        "usage": PgAction(_use_sequence("USAGE", "UPDATE")),
        "update": PgAction(_use_sequence("UPDATE")),
        **_ON_ANY_RELATION,
    },
    "function": {
        "execute": PgAction(_execute, writes=False),
        "alter": _OWNER,
        "drop": PgAction(_drop_function),
        "share": _OWNER,
        "transfer": _OWNER,
    },
}
