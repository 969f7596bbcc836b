"""Every action on every kind of object, and what its ordinary statement needs."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from app.pg import ways
from app.pg.catalog import Detail
from app.pg.objects import FIRST_UNPINNED_OID, Database, Function, Relation, Schema, Securable
from app.pg.roles import Role
from app.pg.statements import check_storage, check_triggers
from app.pg.trial import Trial, holds
from app.pg.ways import Columns, Way


class Action(NamedTuple):
    """`attempt` records the ordinary statement's gaps. It returns a way in only where a narrower statement exists."""

    attempt: Callable[[Trial, Any, Columns], Way]
    writes: bool = True  # a read-only transaction refuses it
    detail: Detail = Detail.READ
    privilege: str | None = None  # one that has_*_privilege must confirm before the action is allowed


def _privilege(*any_of: str) -> Callable[[Trial, Securable, Columns], None]:
    return lambda trial, target, _: trial.need(trial.actor, target, *any_of)


def _own(trial: Trial, target: Securable, _: Columns = None) -> None:
    trial.need_ownership(target)


def _refuse_built_in(trial: Trial, target: Securable) -> None:
    if target.built_in:
        trial.lack("no_privilege", f"{target} is part of PostgreSQL itself")


# Roles


def _alter_role(trial: Trial, target: Role, _: Columns) -> None:
    _control_role(trial, target, target.superuser or (target.replication and not _has_options(trial)))


def _drop_role(trial: Trial, target: Role, _: Columns) -> None:
    if target.name == trial.actor.role.name:
        trial.lack("no_privilege", "no role can drop itself")
    elif target.oid < FIRST_UNPINNED_OID:
        trial.lack("no_privilege", f"{target} is part of PostgreSQL itself")
    _control_role(trial, target, target.superuser)


def _control_role(trial: Trial, target: Role, superusers_only: bool) -> None:
    role = trial.actor.role
    if target.reserved:
        trial.lack("no_privilege", f"{target} is part of PostgreSQL itself")
    elif superusers_only or role.superuser:
        trial.need_attribute(False, "SUPERUSER")
    else:
        trial.need_attribute(role.create_role, "CREATEROLE")
        if _has_options(trial):
            _need_admin_option(trial, target, inherited_only=False)


def _manage_members(trial: Trial, target: Role, _: Columns) -> None:
    role = trial.actor.role
    if target.name == "pg_database_owner":
        trial.lack("no_privilege", "pg_database_owner takes no members")
    elif target.superuser or role.superuser:
        trial.need_attribute(False, "SUPERUSER")
    elif role.create_role and not _has_options(trial):
        trial.need_attribute(True, "CREATEROLE")
    else:
        # From PostgreSQL 16 on a grant is recorded under the role that holds the option, which must be inherited.
        _need_admin_option(trial, target, inherited_only=_has_options(trial))


def _need_admin_option(trial: Trial, target: Role, *, inherited_only: bool) -> None:
    role, roles = trial.actor.role, trial.catalog.roles
    if target.name in roles.administered(trial.actor, inherited_only=inherited_only):
        trial.note("membership", f"{role} has the admin option on {target}", target.name)
        return
    fix: tuple[str, ...] | None = (f"GRANT {target.sql} TO {role.sql} WITH ADMIN OPTION",)
    if roles.is_member(target.name, role.name) or role.reserved:
        # That grant would make a cycle of memberships.
        fix = role.altered("SUPERUSER" if _has_options(trial) else "CREATEROLE")
    trial.lack("no_privilege", f"{role} lacks the admin option on {target}", fix)


def _has_options(trial: Trial) -> bool:
    return trial.catalog.roles.has_membership_options


# Databases


def _enter(trial: Trial, database: Database, _: Columns) -> None:
    """Nothing beyond the login, which is judged for the session as a whole."""


def _create_role(trial: Trial, database: Database, _: Columns) -> None:
    trial.need_attribute(trial.actor.role.create_role, "CREATEROLE")


def _drop_database(trial: Trial, database: Database, _: Columns) -> None:
    trial.need_ownership(database)
    if database.template:
        trial.lack("no_privilege", f"{database} is a template", (f"ALTER {database.sql} IS_TEMPLATE false",))


def _transfer_database(trial: Trial, database: Database, _: Columns) -> None:
    trial.need_ownership(database)
    trial.need_attribute(trial.actor.role.create_database, "CREATEDB")


# Schemas


def _create_in_schema(trial: Trial, schema: Schema, _: Columns) -> None:
    trial.need(trial.actor, schema, "CREATE")
    if schema.path[0].startswith("pg_"):
        trial.lack("no_privilege", f"{schema} is part of PostgreSQL itself")


def _alter_schema(trial: Trial, schema: Schema, _: Columns) -> None:
    """RENAME and OWNER TO are all that ALTER SCHEMA does, and each needs CREATE on the database."""
    trial.need_ownership(schema)
    trial.need(trial.actor, trial.catalog.database, "CREATE")


def _drop_schema(trial: Trial, schema: Schema, _: Columns) -> None:
    trial.need_ownership(schema)
    _refuse_built_in(trial, schema)
    if schema.in_extension:
        trial.lack("no_privilege", f"{schema} can be dropped only with its extension")


# Relations


def _truncate(trial: Trial, table: Relation, _: Columns) -> None:
    if not _is_one_of(trial, table, "TRUNCATE", "table", "foreign table"):
        return
    _refuse_built_in(trial, table)
    check_storage(trial, table)
    # Its children go with it unchecked. A table with a foreign key to any of them must be emptied too, and is checked.
    trial.need(trial.actor, table, "TRUNCATE")
    emptied = list(_family(trial, table))
    for member in emptied:
        check_triggers(trial, member, "TRUNCATE")
        for referrer in (trial.catalog.relations[oid] for oid in member.referrers):
            for other in _family(trial, referrer) if referrer.partitioned else [referrer]:
                if other not in emptied:
                    trial.note("foreign_key", f"{other} refers to {member}, so it must be emptied too")
                    trial.need(trial.actor, other, "TRUNCATE")
                    emptied.append(other)


def _family(trial: Trial, table: Relation) -> Iterator[Relation]:
    yield table
    for oid in table.children:
        yield from _family(trial, trial.catalog.relations[oid])


def _reference(trial: Trial, table: Relation, columns: Columns) -> Way:
    if not _is_one_of(trial, table, "foreign key", "table"):
        return None
    if table.built_in or table.persistence == "t":
        _refuse_untouchable(trial, table)
        return None
    named = columns or tuple(table.columns)
    trial.need_columns(trial.actor, table, "REFERENCES", named, only_those=bool(columns))
    granted = (table.columns[number].acl.get("REFERENCES", ()) for number in named)
    return ("columns",) if any(not trial.actor.sources.isdisjoint(grantees) for grantees in granted) else None


def _add_trigger(trial: Trial, relation: Relation, _: Columns) -> None:
    if _is_one_of(trial, relation, "trigger", "table", "view", "foreign table"):
        _refuse_untouchable(trial, relation)
        trial.need(trial.actor, relation, "TRIGGER")


def _maintain(trial: Trial, relation: Relation, _: Columns) -> None:
    if not _is_one_of(trial, relation, "REINDEX", "table", "materialized view"):
        return
    if trial.catalog.version >= 170000:
        trial.need(trial.actor, relation, "MAINTAIN")
    else:
        trial.need_ownership(relation)
    if trial.catalog.standby:
        trial.lack("read_only", "the server is a standby")


def _alter_relation(trial: Trial, relation: Relation, _: Columns) -> None:
    trial.need_ownership(relation)
    _refuse_untouchable(trial, relation)
    schema = trial.catalog.schemas[relation.path[0]]
    if trial.explain and not trial.blocked and not holds(trial.actor, schema, "CREATE"):
        trial.note("caveat", f"renaming it or adding an index also needs CREATE on {schema}, which is not held")


def _drop_relation(trial: Trial, relation: Relation, _: Columns) -> None:
    trial.need_ownership(relation, instead=trial.catalog.schemas[relation.path[0]])
    _refuse_untouchable(trial, relation)
    if relation.part_of:
        trial.lack("no_privilege", f"{relation} can be dropped only with {relation.part_of}")


def _transfer_relation(trial: Trial, relation: Relation, _: Columns) -> None:
    trial.need_ownership(relation)
    _refuse_untouchable(trial, relation)
    if relation.follows_owner_of:
        trial.lack("no_privilege", f"{relation} changes owner only with {relation.follows_owner_of}")


def _refuse_untouchable(trial: Trial, relation: Relation) -> None:
    """A system catalog, or another session's temporary table."""
    _refuse_built_in(trial, relation)
    if relation.persistence == "t":
        check_storage(trial, relation)


def _is_one_of(trial: Trial, relation: Relation, what: str, *kinds: str) -> bool:
    if relation.kind not in kinds:
        trial.lack("no_privilege", f"{relation} takes no {what}")
    return relation.kind in kinds


def _use_sequence(*any_of: str) -> Callable[[Trial, Relation, Columns], None]:
    def attempt(trial: Trial, sequence: Relation, _: Columns) -> None:
        trial.need(trial.actor, sequence, *any_of)
        check_storage(trial, sequence)

    return attempt


# Functions


def _execute(trial: Trial, function: Function, _: Columns) -> None:
    trial.need(trial.actor, function, "EXECUTE")
    if function.for_triggers:
        trial.lack("no_privilege", f"{function} can be called only as a trigger")


def _drop_function(trial: Trial, function: Function, _: Columns) -> None:
    trial.need_ownership(function, instead=trial.catalog.schemas[function.path[0]])
    _refuse_built_in(trial, function)
    if function.part_of_another:
        trial.lack("no_privilege", f"{function} can be dropped only with the extension or type that it belongs to")


_OWNER = Action(_own)
_SELECT = Action(ways.select, writes=False, privilege="SELECT")
_READ_SEQUENCE = Action(_use_sequence("SELECT"), writes=False)
_ON_ANY_RELATION = {
    "alter": Action(_alter_relation, detail=Detail.PARENTS),
    "drop": Action(_drop_relation, detail=Detail.PARENTS),
    "share": Action(_own, detail=Detail.PARENTS),
    "transfer": Action(_transfer_relation, detail=Detail.PARENTS),
}

ACTIONS: Mapping[str, Mapping[str, Action]] = {
    "role": {"alter": Action(_alter_role), "drop": Action(_drop_role), "manage_members": Action(_manage_members)},
    "database": {
        "connect": Action(_enter, writes=False, privilege="CONNECT"),
        "explore": Action(_enter, writes=False, privilege="CONNECT"),
        "edit_metadata": Action(_enter, writes=False, privilege="CONNECT"),
        "create": Action(_privilege("CREATE"), privilege="CREATE"),
        "temporary": Action(_privilege("TEMPORARY"), privilege="TEMPORARY"),
        "create_role": Action(_create_role),
        "alter": _OWNER,
        "drop": Action(_drop_database),
        "share": _OWNER,
        "transfer": Action(_transfer_database),
    },
    "schema": {
        "usage": Action(
            lambda trial, schema, _: trial.need(trial.actor, schema, "USAGE", reason="no_schema_usage"),
            writes=False,
            privilege="USAGE",
        ),
        "create": Action(_create_in_schema, privilege="CREATE"),
        "alter": Action(_alter_schema),
        "drop": Action(_drop_schema),
        "share": _OWNER,
        "transfer": Action(_alter_schema),
    },
    "relation": {
        "select": _SELECT,
        "view": _SELECT,
        "insert": Action(ways.insert, detail=Detail.EXPRESSIONS, privilege="INSERT"),
        "update": Action(ways.update, detail=Detail.EXPRESSIONS, privilege="UPDATE"),
        "delete": Action(ways.delete, detail=Detail.TRIGGERS, privilege="DELETE"),
        "truncate": Action(_truncate, detail=Detail.REFERRERS, privilege="TRUNCATE"),
        "references": Action(_reference, privilege="REFERENCES"),
        "trigger": Action(_add_trigger, privilege="TRIGGER"),
        "maintain": Action(_maintain, writes=False),
        **_ON_ANY_RELATION,
    },
    "sequence": {
        "select": _READ_SEQUENCE,
        "view": _READ_SEQUENCE,
        "usage": Action(_use_sequence("USAGE", "UPDATE")),
        "update": Action(_use_sequence("UPDATE")),
        **_ON_ANY_RELATION,
    },
    "function": {
        "execute": Action(_execute, writes=False),
        "alter": _OWNER,
        "drop": Action(_drop_function),
        "share": _OWNER,
        "transfer": _OWNER,
    },
}
