"""Which rows the policies of a table leave to a role."""

from itertools import count
from typing import Literal, NamedTuple

from app.pg.catalog.node_trees import Expression
from app.pg.catalog.objects import Relation, RowPolicy
from app.pg.catalog.roles import Actor
from app.pg.decide.simulation import Fix, owns
from app.pg.names import quote_stored


class RowFilter(NamedTuple):
    """The policies for one command, applied to the rows that it finds or to those that it writes."""

    command: str
    rows: Literal["all", "some", "none"]
    conditions: list[Expression]  # every one that applies
    evaluated: list[Expression]  # those that are left once the planner has folded the constants
    restricted: bool  # a restrictive policy narrows it, so another permissive one would not help
    new_rows: bool  # it refuses the rows that fail it, where another only hides them


def exemption(actor: Actor, table: Relation) -> str | None:
    """Why row security, which the table has, does not apply to this role."""
    if actor.role.superuser:
        return "is a superuser"
    if actor.role.bypass_rls:
        return "has BYPASSRLS"
    if table.row_security and not table.row_security.forced and owns(actor, table):
        return "owns it"
    return None


def filters(actor: Actor, table: Relation, command: str, *, reads: bool) -> list[RowFilter]:
    """An UPDATE or DELETE that reads a column must pass the policies for SELECT as well."""
    policies = [policy for policy in _policies(table) if not actor.sources.isdisjoint(policy.roles)]
    found = []
    if command != "INSERT":
        found.append(_filter(policies, command, new_rows=False))
    if command in ("INSERT", "UPDATE"):
        found.append(_filter(policies, command, new_rows=True))
    if command != "SELECT" and reads:
        found.append(_filter(policies, "SELECT", new_rows=False))
    return found


def fix(actor: Actor, table: Relation, narrowing: list[RowFilter]) -> Fix:
    """A policy for this table where one is enough, since BYPASSRLS opens every other table too."""
    if any(each.restricted for each in narrowing):
        return actor.role.altered("BYPASSRLS")
    taken = {policy.name for policy in _policies(table)}
    statements = []
    for command in dict.fromkeys(each.command for each in narrowing):
        stem = f"{actor.role.name.encode()[:40].decode(errors='ignore')}_{command.lower()}_all"
        name = next(name for n in count(1) if (name := stem if n == 1 else f"{stem}_{n}") not in taken)
        statements.append(
            f"CREATE POLICY {quote_stored(name)} ON {quote_stored(*table.path)} FOR {command} TO {actor.role.sql} "
            + ("WITH CHECK (true)" if command == "INSERT" else "USING (true)")
        )
    return tuple(statements)


def _policies(table: Relation) -> list[RowPolicy]:
    return list(table.row_security.policies) if table.row_security else []


def _filter(policies: list[RowPolicy], command: str, *, new_rows: bool) -> RowFilter:
    permissive: list[Expression] = []
    restrictive: list[Expression] = []
    for policy in policies:
        condition = (policy.check or policy.using) if new_rows else policy.using
        if condition and policy.command in (command, "ALL"):
            (permissive if policy.permissive else restrictive).append(condition)
    narrowing = [condition for condition in restrictive if not condition.constant]
    evaluated = narrowing if any(condition.constant for condition in permissive) else permissive + narrowing
    rows: Literal["all", "some", "none"] = "some" if evaluated else "all"
    if all(c.constant is False for c in permissive) or any(c.constant is False for c in restrictive):
        rows = "none"
    return RowFilter(
        command, rows, permissive + restrictive if permissive else [], evaluated, bool(narrowing), new_rows
    )
