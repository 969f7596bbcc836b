"""The roles at a glance: which user type holds which, and which inherits which."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from app.escapes import printable
from app.policy.compiler.compiled import BUILT_IN_ROLES, Policy

_TICK = "☑"
# All but letters, digits, and one `.`, `_` or `-` between two of those, which neither Mermaid nor its Markdown reads.
_MERMAID_SYNTAX = re.compile(r"[^\w.-]|(?<![^\W_])[._-]|[._-](?![^\W_])")


@dataclass
class MatrixColumn:
    name: str
    value: str | None
    text: str | None


@dataclass
class MatrixRow:
    role: str
    user_types: list[str]
    """Those that hold the role, as their own or by inheritance."""


@dataclass
class RoleMatrix:
    user_types: list[MatrixColumn]
    rows: list[MatrixRow]

    def as_text(self) -> str:
        """A reStructuredText simple table."""
        header = ["Name", *(printable(column.value or column.name) for column in self.user_types)]
        body = [
            [row.role, *(_TICK if column.name in row.user_types else "" for column in self.user_types)]
            for row in self.rows
        ]
        widths = [max(map(len, cells)) + 2 for cells in zip(header, *body, strict=True)]

        def line(cells: list[str]) -> str:
            return " ".join(f" {cell}".ljust(width) for cell, width in zip(cells, widths, strict=True)).rstrip()

        border, rule = (" ".join(mark * width for width in widths) for mark in "=-")
        return "\n".join([border, line(header), rule, *map(line, body), border, ""])


@dataclass
class GraphNode:
    name: str
    inherits: list[str]


@dataclass
class RoleGraph:
    roles: list[GraphNode]

    def as_mermaid(self) -> str:
        """An arrow leads from a role to one that it inherits. Nodes are numbered, so a name is only ever a label."""
        ids = {node.name: f"r{number}" for number, node in enumerate(self.roles)}
        nodes = [f'    {ids[name]}["{_label(name)}"]' for name in ids]
        edges = [f"    {ids[node.name]} --> {ids[parent]}" for node in self.roles for parent in node.inherits]
        return "\n".join(["flowchart BT", *nodes, *edges, ""])


def _label(name: str) -> str:
    return _MERMAID_SYNTAX.sub(lambda mark: f"#{ord(mark[0])};", name)


def _telling_roles(policy: Policy, core: Collection[str]) -> set[str]:
    """Each user type's role and its direct parents, less those of the `core` unless that leaves none."""
    own = [user_type.role for user_type in policy.user_types.values() if user_type.role]
    near = {name for role in own for name in (role.name, *role.inherits)}
    return near.difference(core) or near


def role_matrix(policy: Policy, core: Collection[str], *, every_role: bool) -> RoleMatrix:
    entries = policy.entries["user_types"]
    columns = [MatrixColumn(name, entry.get("value"), entry.get("text")) for name, entry in entries.items()]
    columns.sort(key=lambda column: (column.value or column.name, column.name))
    held = {column.name: role.roles for column in columns if (role := policy.user_types[column.name].role)}
    rows = [
        MatrixRow(name, [user_type for user_type, roles in held.items() if roles & policy.roles[name].bit])
        for name in sorted(policy.roles if every_role else _telling_roles(policy, core))
    ]
    return RoleMatrix(columns, rows)


def role_graph(policy: Policy) -> RoleGraph:
    """The policy's roles, and the built-in ones that they inherit."""
    reached = 0
    for role in policy.roles.values():
        if role.name not in BUILT_IN_ROLES:
            reached |= role.roles
    nodes = [GraphNode(role.name, sorted(set(role.inherits))) for role in policy.roles_in(reached)]
    return RoleGraph(sorted(nodes, key=lambda node: node.name))
