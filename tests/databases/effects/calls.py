"""Management calls, each with what it sets out to give and to take. That is stated here, apart from the product."""

from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import quote

from tests.pg.site import PASSWORD
from tests.pg.worlds import Column, Thing, quoted

_WRITES = ("insert", "update", "delete")
# The actions that a level gives. The last of each kind is all that a level can take.
LEVELS = {
    "database": {"none": (), "connect": ("connect",), "create": ("connect", "create")},
    "schema": {"none": (), "use": ("usage",), "create": ("usage", "create")},
    "table": {"none": (), "view": ("select",), "edit": ("select", *_WRITES)},
    "sequence": {"none": (), "view": ("select",), "use": ("select", "usage"), "edit": ("select", "usage", "update")},
    "function": {"none": (), "execute": ("execute",)},
}
TIERS = {
    "none": dict.fromkeys(LEVELS, "none"),
    "viewer": {"database": "connect", "schema": "use", "table": "view", "sequence": "view"},
    "editor": {"database": "connect", "schema": "use", "table": "edit", "sequence": "use"},
    "manager": {kind: list(levels)[-1] for kind, levels in LEVELS.items()},
}


@dataclass
class Call:
    """`given` and `taken` are pairs of an action and a thing, for `role`. `follow` tells the world of the call."""

    kind: str
    route: str
    query: dict = field(default_factory=dict)
    body: dict | None = None
    on: Thing | None = None
    role: str | None = None
    given: list = field(default_factory=list)
    taken: list = field(default_factory=list)
    renames: dict = field(default_factory=dict)
    follow: Callable | None = None

    def __str__(self):
        return f"{self.route} {self.query or ''} {self.body or ''}"

    def aims_at(self, thing, level):
        levels = levels_of(thing)
        self.given += [(action, thing) for action in levels[level]]
        self.taken += [(action, thing) for action in list(levels.values())[-1] if action not in levels[level]]


def levels_of(thing):
    return LEVELS["table" if thing.columns else thing.kind]


def _route(method, *segments):
    return f"{method} {'/'.join(quote(segment, safe='') for segment in segments)}"


def _target(thing):
    if thing.kind == "database":
        return {}
    if thing.kind == "function":
        return {"schema": thing.path[0], "function": f"{quoted(thing.path[1])}(int)"}
    return dict(zip(("schema", "sequence" if thing.kind == "sequence" else "table"), thing.path, strict=False))


def level(thing, role, name):
    """A `role` of None is PUBLIC, for which stands a role that has nothing of its own."""
    body = {"level": name} | ({"role": role} if role else {"public": True})
    kind = f"level on a {'table' if thing.columns else thing.kind}"
    call = Call(kind, "PUT privileges", _target(thing), body, thing, role or "bystander")
    call.aims_at(thing, name)
    return call


def column_level(table, role, name, columns):
    """The oracle's ordinary statement uses every column, so this one is held to its gains and losses alone."""
    body = {"role": role, "level": name, "columns": [column.name for column in columns]}
    return Call("level on columns", "PUT privileges", _target(table), body, table, role)


def tier(world, root, role, name, excepted=(), belongings=()):
    """The sequences and partitions of what is excepted, its `belongings`, may go either way."""
    body = {"role": role, "tier": name, "except": [thing.sql for thing in excepted]}
    call = Call("tier", "PUT tier", _target(root), body, root, role)
    for thing in world.things:
        inside = thing.kind != "database" and thing.path[0] == root.path[0]
        wanted = "none" if thing in excepted else TIERS[name].get("table" if thing.columns else thing.kind)
        if wanted and thing.path not in belongings and (root.kind == "database" or inside):
            call.aims_at(thing, wanted)
    return call


def apply_file(world, role, schema, name, groups, owners):
    """The role gets one tier and these groups, and keeps nothing else."""
    file = {
        "roles": {role: {"login": True, "member_of": groups}},
        "owners": {thing.sql: owner for thing, owner in owners},
        "privileges": {role: [{"object": schema.sql, "tier": name}]},
    }
    return Call("apply a file", "POST apply", body=file, role=role, given=tier(world, schema, role, name).given)


def add_member(group, member, **options):
    return Call("add a member", _route("PUT", "roles", group, "members", member), body=options, role=member)


def remove_member(group, member):
    return Call("remove a member", _route("DELETE", "roles", group, "members", member), {"cascade": True}, role=member)


def transfer(thing, owner, contents=False):
    kind = "transfer with contents" if contents else "transfer"
    return Call(kind, "PUT owner", _target(thing), {"owner": owner, "contents": contents}, thing)


def create_role(name, login):
    body = {"login": True, "password": PASSWORD} if login else {}
    return Call("create a role", _route("PUT", "roles", name), body=body)


def rename_role(role, name):
    return Call("rename a role", _route("PATCH", "roles", role), body={"name": name}, renames={role: name})


def alter_role(role, **settings):
    return Call("alter a role", _route("PATCH", "roles", role), body=settings, role=role)


def drop_role(role, heir):
    return Call("drop a role", _route("DELETE", "roles", role), {"heir": heir})


def create_schema(name, owner):
    return Call(
        "create a schema", _route("PUT", "schemas", name), body={"owner": owner}, on=Thing("database", ("site",))
    )


def create_table(schema, name, owner):
    columns = [Column("key", value="NULL"), Column("number", has_default=True)]
    table = Thing("table", (*schema.path, name), columns)

    async def follow(site, world):
        """The oracle needs rows to work on, and keys to refer to."""
        world.things += [table, Thing("sequence", (*schema.path, f"{name}_number_seq"))]
        await site.run(f"""
            ALTER TABLE {table.sql} ADD UNIQUE (key), ADD UNIQUE (key, number);
            INSERT INTO {table.sql} (key) VALUES (NULL), (NULL)""")

    body = {"owner": owner, "columns": [{"name": "key", "type": "integer"}, {"name": "number", "type": "serial"}]}
    route = _route("PUT", "schemas", *schema.path, "tables", name)
    return Call("create a table", route, body=body, on=schema, follow=follow)


def own_rows(table, imposed):
    route = _route("PUT" if imposed else "DELETE", "schemas", table.path[0], "tables", table.path[1], "own-rows")
    return Call("own rows" if imposed else "lift own rows", route, {}, {"column": "holder"} if imposed else None, table)
