"""A generated database with a table that can be kept to its holders' own rows, and random calls to make on it."""

from tests.databases.effects import calls
from tests.pg.oracle import ROW_ACTIONS
from tests.pg.worlds import LUCKY, Column, Thing, World, quoted

# As with the world's own policies, the setting chooses between a row that passes and one that doesn't.
_HOLDER = f"CASE current_setting('{LUCKY}') WHEN 'on' THEN current_user::text ELSE 'someone else' END"
_SPARE_NAMES = 40


class ManagedWorld(World):
    def __init__(self, seed, major):
        super().__init__(seed, major)
        self.spare_names = [self.name(f"new{n}").replace(",", ";") for n in range(_SPARE_NAMES)]
        self.add_notes()
        self.add_guarded_tables()
        # Calls name only these. What the oracle itself needs is asked about, but is left as it is.
        self.targets = [thing for thing in self.things if thing.kind != "role"]
        self.players = list(self.roles)

    def add_notes(self):
        """It has a row for every role that there is or will be."""
        columns = [Column("key", value="NULL"), Column("holder", value=_HOLDER)]
        holders = [*self.roles, *self.spare_names, *self.predefined, "bystander", "asker", "almighty", "postgres"]
        self.notes, partition, view = made = [
            Thing(kind, self.place(name), columns, len(holders))
            for kind, name in (("table", "notes"), ("table", "notes_part"), ("view", "notes_view"))
        ]
        rows = ", ".join("('{}')".format(holder.replace("'", "''")) for holder in holders)
        self.script += [
            f"CREATE TABLE {self.notes.sql} (key int UNIQUE, holder text DEFAULT {_HOLDER}, UNIQUE (key, holder))"
            " PARTITION BY LIST (key)",
            f"CREATE TABLE {partition.sql} PARTITION OF {self.notes.sql} DEFAULT",
            f"CREATE VIEW {view.sql} WITH (security_invoker = {self.chance(0.3)}) AS SELECT * FROM {self.notes.sql}",
            f"INSERT INTO {self.notes.sql} (holder) VALUES {rows}",
        ]
        for thing in made:
            self.script.append(f"ALTER TABLE {thing.sql} OWNER TO {self.role()}")
            self.add_privileges(thing)
        self.things += made

    def add_guarded_tables(self):
        """Two that everyone may use, as far as the subquery or the function of a policy lets them."""
        columns = [Column("key", value="NULL")]
        looked_up, function = Thing("table", self.place("looked_up"), columns), Thing("function", self.place("admits"))
        self.guarded = {
            "a policy's subquery": (Thing("table", ("public", "by_subquery"), columns), looked_up),
            "a policy's function": (Thing("table", ("public", "by_function"), columns), function),
        }
        tables = [table for table, _ in self.guarded.values()]
        for table in (looked_up, *tables):
            self.script.append(
                f"CREATE TABLE {table.sql} (key int UNIQUE); INSERT INTO {table.sql} VALUES (NULL), (NULL)"
            )
        self.script += [
            f"CREATE FUNCTION {function.sql} RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 1; END'",
            f"REVOKE ALL ON FUNCTION {function.sql} FROM PUBLIC",
            f"GRANT EXECUTE ON FUNCTION {function.sql} TO {self.role()}, {self.role()}",
            f"GRANT SELECT ON {looked_up.sql} TO {self.role()}, {self.role()}",
        ]
        conditions = [f"(SELECT count(key) FROM {looked_up.sql}) >= 0", f"{quoted(*function.path)}(key) = 1"]
        for table, condition in zip(tables, conditions, strict=True):
            self.script += [
                f"GRANT SELECT, DELETE ON {table.sql} TO PUBLIC; ALTER TABLE {table.sql} ENABLE ROW LEVEL SECURITY",
                f"CREATE POLICY guard ON {table.sql} USING (current_setting('{LUCKY}') = 'on' AND {condition})",
            ]
        self.things += [looked_up, function, *tables]

    def draw(self, kind, memberships, links, able):
        """`memberships` are pairs of a group and a member. `able(thing, *actions)` gives the roles with a way in."""
        pick = self.random.choice
        role, other = self.random.sample(self.players, 2)

        def one(*kinds):
            return pick([thing for thing in self.targets if thing.kind in kinds])

        def level(*kinds):
            return level_on(one(*kinds), [])

        def level_on(thing, concerned):
            name = pick(["none", *calls.levels_of(thing)])
            holders = able(thing, "select", "usage", "execute", "connect") if name == "none" else []
            return calls.level(thing, None if self.chance(0.25) else pick(concerned or holders or [role]), name)

        def along_a_link():
            """Chance alone would seldom change what a foreign key or a policy leans on, for a role that matters."""
            by_path = {thing.path: thing for thing in self.targets}
            known = sorted(link for link in links if link[1] in by_path and link[2] in by_path)
            chosen = pick(sorted({link[0] for link in known}))
            leaning, base = map(by_path.get, pick([link for link in known if link[0] == chosen])[1:])
            if chosen == "foreign key":
                return level_on(by_path[base.path[:1]], able(base, "share"))
            if chosen == "view" and self.chance(0.3):
                return calls.transfer(base, role)
            return level_on(base, able(leaning, *(["share"] if chosen == "view" else ROW_ACTIONS)))

        def through_a_policy():
            table, base = self.guarded[kind]
            opening = "execute" if base.kind == "function" else "view"
            return calls.level(base, role, "none" if role in able(table, "select") else opening)

        def column_level():
            table = one("table", "view")
            columns = self.random.sample(table.columns, self.random.randint(1, len(table.columns)))
            return calls.column_level(table, role, pick(["view", "edit", "none"]), columns)

        def tier():
            table = one("table")
            root = pick([thing for thing in self.targets if thing.kind == "database" or thing.path == table.path[:1]])
            if self.chance(0.7):
                return calls.tier(self, root, role, pick(list(calls.TIERS)))
            belongings = [to for link, of, to in links if of == table.path and link in ("sequence", "parent")]
            return calls.tier(self, root, role, pick(list(calls.TIERS)), [table], belongings)

        def apply_file():
            groups, owners = [other] * self.chance(0.5), [(one("table", "view"), other)] * self.chance(0.5)
            return calls.apply_file(self, role, one("schema"), pick(["viewer", "editor", "manager"]), groups, owners)

        def options():
            names = ("admin", "inherit", "set") if self.major >= 16 else ("admin",)
            return {name: self.chance(0.5) for name in names if self.chance(0.5)}

        settings = [{"login": True}, {"login": False}, {"connection_limit": 0}, {"valid_until": "2001-01-01T00:00:00Z"}]
        return {
            "along a link": along_a_link,
            **dict.fromkeys(self.guarded, through_a_policy),
            "table": lambda: level("table"),
            "view": lambda: level("view", "materialized view"),
            "schema": lambda: level("schema"),
            "database": lambda: level("database"),
            "sequence or function": lambda: level("sequence", "function"),
            "columns": column_level,
            "tier": tier,
            "apply a file": apply_file,
            "add a member": lambda: calls.add_member(pick([other] * 4 + self.predefined[:2]), role, **options()),
            "remove a member": lambda: calls.remove_member(*pick(memberships or [(other, role)])),
            "transfer": lambda: calls.transfer(one("table", "view"), role),
            "transfer a whole": lambda: calls.transfer(one("schema", "database"), role),
            "transfer with contents": lambda: calls.transfer(one("schema"), role, contents=True),
            "create a role": lambda: calls.create_role(self.spare_names.pop(), self.chance(0.5)),
            "rename a role": lambda: calls.rename_role(role, self.spare_names.pop()),
            "alter a role": lambda: calls.alter_role(role, **pick(settings)),
            "drop a role": lambda: calls.drop_role(role, pick([other, other, "almighty"])),
            "create a schema": lambda: calls.create_schema(self.name(f"made{len(self.things)}"), role),
            "create a table": lambda: calls.create_table(one("schema"), self.name(f"made{len(self.things)}"), role),
            "own rows": lambda: calls.own_rows(self.notes, imposed=True),
            "lift own rows": lambda: calls.own_rows(self.notes, imposed=False),
        }[kind]()

    def kinds(self):
        """Every kind of call, in any order, but that own rows are lifted after they are imposed."""
        kinds = [
            *("table", "columns", "view", "schema", "database", "sequence or function", "sequence or function"),
            *("tier", "tier", "add a member", "remove a member", "transfer", "transfer", "transfer a whole"),
            *("transfer with contents", "create a role", "rename a role", "alter a role", "drop a role"),
            *("create a schema", "create a table", "apply a file", "own rows", "own rows"),
            *["along a link"] * 7,
            *list(self.guarded) * 2,
        ]
        self.random.shuffle(kinds)
        kinds[len(kinds) - 1 - kinds[::-1].index("own rows")] = "lift own rows"
        return kinds
