"""Reads the whole catalog for the audit, a page at a time, with no lock on any table and no privilege."""

import json
from collections.abc import AsyncIterator, Iterable, Sequence
from functools import lru_cache
from typing import Any

import asyncpg

from app.long_work import off_loop
from app.pg.audit.objects import (
    AuditedFunction,
    AuditedPlace,
    AuditedRelation,
    AuditSnapshot,
    DefaultPrivileges,
    DelegatedGrant,
)
from app.pg.catalog.node_trees import Expression, read_expression, read_view
from app.pg.catalog.objects import PUBLIC, RowPolicy, RowSecurity, read_acl
from app.pg.catalog.roles import Roles
from app.pg.catalog.rows import KINDS, POLICY_COMMANDS
from app.pg.login import Connection
from app.pg.progress import ReportProgress
from app.policy.graphs import reachable
from app.sql_files import read_sql

WRITES = ("INSERT", "UPDATE", "DELETE")
COMMANDS = ("SELECT", *WRITES)
FILE_FUNCTIONS = {
    **dict.fromkeys(("pg_read_file", "pg_read_binary_file", "lo_import"), "read"),
    **dict.fromkeys(("lo_export", "pg_file_write", "pg_file_rename", "pg_file_unlink"), "write"),
    **dict.fromkeys(("pg_ls_dir", "pg_stat_file"), "list"),
}

_PAGE = 500
_VIEWS_A_PAGE = 50
_LAST_BUILT_IN_OID = 16383
_COUNT = "SELECT count(*) FROM pg_class WHERE oid > $1::int8::oid AND relkind IN ('r', 'p', 'v', 'm', 'f', 'S')"
_QUERIES = "SELECT ev_class, ev_action::text FROM pg_rewrite WHERE ev_class = ANY ($1::oid[]) AND ev_type = '1'"


async def read_snapshot(connection: Connection, progress: ReportProgress) -> AuditSnapshot:
    snapshot = await off_loop(_server, await connection.fetchval(read_sql(__package__, "server")))
    total = await connection.fetchval(_COUNT, _LAST_BUILT_IN_OID)
    async for rows in _pages(connection, "relations", _LAST_BUILT_IN_OID):
        await off_loop(_add_relations, snapshot, rows)
        progress("Reading tables", len(snapshot.relations), total)
    async for rows in _pages(connection, "functions", 0, list(FILE_FUNCTIONS)):
        await off_loop(_add_functions, snapshot, rows)
    views = await off_loop(_views_to_parse, snapshot)
    for start in range(0, len(views), _VIEWS_A_PAGE):
        progress("Reading views", start, len(views))
        await off_loop(_add_queries, snapshot, await connection.fetch(_QUERIES, views[start : start + _VIEWS_A_PAGE]))
    if snapshot.version >= 150000:
        rows = await connection.fetch(read_sql(__package__, "parameters"))
        snapshot.program_settings = [(name, grantee, grantor) for name, grantee, grantor in rows]
    return snapshot


async def _pages(connection: Connection, query: str, after: int, *more: object) -> AsyncIterator[list[asyncpg.Record]]:
    while rows := await connection.fetch(read_sql(__package__, query), after, _PAGE, *more):
        yield rows
        after = rows[-1]["oid"]


def _server(text: str) -> AuditSnapshot:
    facts = json.loads(text)
    database, *schemas = (
        AuditedPlace(0, kind, (name,), owner, read_acl(acl), _delegated(delegated))
        for kind, name, owner, acl, delegated in facts["places"]
    )
    roles = []
    grantors: dict[tuple[str, str], list[str]] = {}
    for oid, name, *attributes, groups in facts["roles"]:
        roles.append([oid, name, *attributes, [membership for *membership, _ in groups or ()]])
        for group, *_, grantor in groups or ():
            grantors.setdefault((name, group), []).append(grantor)
    return AuditSnapshot(
        facts["version"],
        database,
        {schema.path[0]: schema for schema in schemas},
        [DefaultPrivileges._make([*row, read_acl(acl)]) for *row, acl in facts["defaults"] or ()],
        Roles.from_rows(roles, database.owner, facts["version"]),
        grantors,
    )


def _delegated(rows: list[list[Any]] | None) -> Sequence[DelegatedGrant]:
    return tuple(map(DelegatedGrant._make, rows or ()))


def _is_known(snapshot: AuditSnapshot, facts: dict[str, Any]) -> bool:
    """Each page is read at a later moment. What rests on a newer schema or role is left to the next audit."""
    return facts["path"][0] in snapshot.schemas and facts["owner"] in snapshot.roles.by_name


def _add_relations(snapshot: AuditSnapshot, rows: Iterable[asyncpg.Record]) -> None:
    for oid, text in rows:
        if not _is_known(snapshot, facts := json.loads(text)):
            continue
        policies = tuple(
            RowPolicy("", POLICY_COMMANDS[command], permissive, tuple(roles), _condition(using), _condition(check))
            for command, permissive, roles, using, check in facts["policies"] or ()
        )
        snapshot.relations[oid] = AuditedRelation(
            oid,
            KINDS[facts["kind"]],
            tuple(facts["path"]),
            facts["owner"],
            read_acl(facts["acl"]),
            "p",
            facts["populated"],
            row_security=RowSecurity(facts["forced"], policies) if facts["row_security"] else None,
            delegated=_delegated(facts["delegated"]),
            column_acls={name: read_acl(acl) for name, acl in (facts["columns"] or {}).items()},
            policies=policies,
            parents=tuple(facts["parents"]),
            invoker=bool(facts["invoker"]),
            reads=tuple(facts["mentions"] or ()),
            used_by_oid=facts["used_by_oid"],
            has_defaults=bool(facts["has_defaults"]),
            has_code=bool(facts["has_code"]),
            replaces_writes=facts["replaces_writes"],
        )


@lru_cache(maxsize=256)
def _condition(tree: str | None) -> Expression | None:
    """Empty text stands for any condition that is no constant."""
    return None if tree is None else read_expression(tree) if tree else Expression()


def _add_functions(snapshot: AuditSnapshot, rows: Iterable[asyncpg.Record]) -> None:
    for oid, text in rows:
        if _is_known(snapshot, facts := json.loads(text)):
            facts |= {
                "path": tuple(facts["path"]),
                "acl": read_acl(facts["acl"]),
                "delegated": _delegated(facts["delegated"]),
            }
            snapshot.functions.append(AuditedFunction(oid, "function", **facts))


def _views_to_parse(snapshot: AuditSnapshot) -> list[int]:
    """Those that may lead to row security, or that PUBLIC may write. A stored query is long, and slow to read."""
    relations = snapshot.relations.values()
    above: dict[int, list[int]] = {}
    for relation in relations:
        for oid in relation.reads:
            above.setdefault(oid, []).append(relation.oid)
        for parent in relation.parents:
            above.setdefault(parent, []).append(relation.oid)
            above.setdefault(relation.oid, []).append(parent)
    guarded = (relation.oid for relation in relations if relation.row_security)
    reached = set(reachable(guarded, lambda oid: above.get(oid, ())))
    views = [relation for relation in relations if relation.reads]
    for view in views:
        view.leads_to_row_security = view.oid in reached
    below = {view.oid: view.reads for view in views}
    writable = (view.oid for view in views if any(PUBLIC in view.grantees(write) for write in WRITES))
    written = set(reachable(writable, lambda oid: below.get(oid, ())))
    return [view.oid for view in views if view.oid in reached or view.oid in written]


def _add_queries(snapshot: AuditSnapshot, rows: Iterable[asyncpg.Record]) -> None:
    """pg_depend also lists a table that a view only names, as in `'t'::regclass`."""
    for oid, tree in rows:
        view, query = snapshot.relations[oid], read_view(tree)
        expressions = [query.rest, *(output.expression for output in query.outputs.values())]
        reads = [read for expression in expressions for read in expression.reads] + ([query.base] if query.base else [])
        view.reads = sorted({read.relation for read in reads})
        view.writes_to = query.base.relation if query.base and view.kind == "view" else None
