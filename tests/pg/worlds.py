"""A database with random roles, objects, privileges, policies, triggers and rules, as SQL, made from a seed."""

import random
from dataclasses import dataclass, field

from tests.pg.site import PASSWORD

# Every policy that is not constant depends on this setting, so a statement can be run on rows that pass and on
# rows that don't, whatever columns the role may write.
LUCKY = "world.lucky"

AWKWARD = ["Mixed Case", 'a"b', "x.y", "o'k", "é\\{(", "select", "a=b/c,d", ":relid 1 ", "funcid 9", "<>", "[", "app-x"]
PREDEFINED = ["pg_read_all_data", "pg_write_all_data", "pg_database_owner"]
TABLE_PRIVILEGES = ["SELECT", "INSERT", "UPDATE", "DELETE", "TRUNCATE", "REFERENCES", "TRIGGER"]
COMMANDS = ["INSERT", "UPDATE", "DELETE"]


def quoted(*names):
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def literal(text):
    return "'" + text.replace("'", "''") + "'"


@dataclass
class Column:
    name: str
    assignable: bool = True
    has_default: bool = False
    value: str = "1"


@dataclass
class Thing:
    kind: str
    path: tuple
    columns: list = field(default_factory=list)
    rows: int = 2
    calls: bool = False  # a view with a function in a column, here or in a view below
    unprunable: bool = False  # such a column lies in or below a join or a union, where it counts as always computed

    @property
    def sql(self):
        return quoted(*self.path) + ("(int)" if self.kind == "function" else "")

    @property
    def resource(self):
        if self.kind == "database":
            return "pg:site"
        return f"{'pg_role' if self.kind == 'role' else 'pg'}:site.{self.sql}"


class World:
    def __init__(self, seed, major):
        self.random = random.Random(seed)
        self.major = major
        self.script = []
        self.things = [Thing("database", ("site",))]
        self.generosity = self.random.uniform(0.25, 0.7)
        # asyncpg cannot log in as a role with a comma in its name.
        self.roles = [self.name(f"r{n}").replace(",", ";") for n in range(7)]
        self.predefined = PREDEFINED + (["pg_maintain"] if major >= 17 else [])
        self.add_roles()
        self.add_schemas()
        self.add_functions()
        self.handovers = []  # They wait until the rows are in, since a new owner can break a foreign key.
        for number in range(5):
            self.add_table(number)
        self.script += self.handovers
        self.tables = self.of_kind("table")
        for number in range(6):
            self.add_view(number)
        for table in self.tables:
            self.add_policies(table)
        self.ledgers = [self.add_ledger(number) for number in range(2)]
        for thing in self.things:
            self.add_privileges(thing)
        self.add_session_settings()
        self.add_side_effects()

    def of_kind(self, *kinds):
        return [thing for thing in self.things if thing.kind in kinds]

    def chance(self, probability):
        return self.random.random() < probability

    def name(self, stem):
        return self.random.choice(AWKWARD) + stem if self.chance(0.4) else stem

    def place(self, stem):
        return (*self.random.choice(self.of_kind("schema")).path, self.name(stem))

    def role(self):
        return quoted(self.random.choice(self.roles))

    def grantee(self):
        return self.random.choices([self.role(), "PUBLIC", "pg_database_owner"], [20, 3, 1])[0]

    def call(self, argument, plain=False):
        """The first two functions are plain. The others get a body that needs privileges."""
        functions = self.of_kind("function")
        return f"{quoted(*self.random.choice(functions[:2] if plain else functions).path)}({argument})"

    def add_roles(self):
        odds = {"LOGIN": 0.75, "NOINHERIT": 0.2, "SUPERUSER": 0.04, "BYPASSRLS": 0.1, "CREATEROLE": 0.2}
        odds |= {"CREATEDB": 0.3, "REPLICATION": 0.1, "CONNECTION LIMIT 0": 0.03, "VALID UNTIL '2001-01-01'": 0.03}
        for position, role in enumerate(self.roles):
            attributes = " ".join(word for word, probability in odds.items() if self.chance(probability))
            self.script.append(f"CREATE ROLE {quoted(role)} {attributes} PASSWORD '{PASSWORD}'")
            self.things.append(Thing("role", (role,)))
            groups = [group for group in self.roles[:position] if self.chance(0.25)]
            groups += [group for group in self.predefined if group != "pg_database_owner" and self.chance(0.06)]
            for group in groups:
                options = " WITH ADMIN OPTION" if self.chance(0.2) else ""
                if self.major >= 16:
                    options = f" WITH ADMIN {self.chance(0.2)}, INHERIT {self.chance(0.65)}, SET {self.chance(0.65)}"
                self.script.append(f"GRANT {quoted(group)} TO {quoted(role)}{options}")
        self.script += [
            f"CREATE ROLE bystander; CREATE ROLE almighty SUPERUSER LOGIN PASSWORD '{PASSWORD}'",
            "ALTER ROLE almighty SET default_transaction_read_only = off",
            f"ALTER DATABASE site OWNER TO {self.role()}",
            "GRANT CREATE ON SCHEMA public TO PUBLIC",
            "CREATE FUNCTION public.idle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END'",
        ]

    def add_schemas(self):
        for number in range(2):
            schema = Thing("schema", (self.name(f"s{number}"),))
            self.script.append(f"CREATE SCHEMA {schema.sql} AUTHORIZATION {self.role()}")
            self.things.append(schema)

    def add_functions(self):
        for number, volatility in enumerate(["IMMUTABLE", "IMMUTABLE", "STABLE", "VOLATILE"]):
            function = Thing("function", self.place(f"f{number}"))
            self.script += [
                f"CREATE FUNCTION {function.sql} RETURNS int {volatility} LANGUAGE plpgsql AS 'BEGIN RETURN 1; END'",
                f"ALTER FUNCTION {function.sql} OWNER TO {self.role()}",
            ]
            self.things.append(function)
        self.immutable = quoted(*self.of_kind("function")[0].path)
        self.script += [
            f"CREATE DOMAIN public.checked AS int CHECK ({self.call('VALUE')} = 1)",
            "CREATE DOMAIN public.checked_below AS public.checked",
            f"CREATE DOMAIN public.filled AS int DEFAULT {self.call(1)}",
        ]

    def add_table(self, number):
        table = Thing("table", self.place(f"t{number}"))
        # The two rows have the keys 1 and 2. A write changes the key, to a value that collides with none.
        key = Column("key", value="10 + (random() * 2e9)::int")
        plain, special = Column(self.name("b"), value="2"), Column(self.name("c"))
        table.columns = [key, plain, special]
        sequence = Thing("sequence", (table.path[0], self.name(f"q{number}")))
        identity = f"AS IDENTITY (SEQUENCE NAME {sequence.sql})"
        serial = f"int DEFAULT nextval({literal(sequence.sql)})"
        definition, special.assignable, special.has_default = self.random.choice(
            [
                ("int", True, False),
                *[(serial, True, True)] * 4,
                (f"int GENERATED BY DEFAULT {identity}", True, True),
                (f"int GENERATED ALWAYS {identity}", False, True),
                (f"int DEFAULT {self.call(1)}", True, True),
                (f"int GENERATED ALWAYS AS ({self.immutable}({quoted(plain.name)})) STORED", False, True),
                (f"int CHECK ({self.call('key')} = 1)", True, False),
                ("public.checked_below", True, False),
                ("public.filled", True, True),
            ]
        )
        partitioned = self.chance(0.2) and "IDENTITY" not in definition
        earlier = self.of_kind("table")
        foreign_key, referred = "", "1"
        if earlier and self.chance(0.45):
            # A row that refers to another would stop that one's deletion, unless the key has an action.
            actions, referred = self.random.choice(
                [(["NO ACTION", "RESTRICT"], "NULL"), (["CASCADE", "SET NULL"], "1")]
            )
            on_delete, on_update = self.random.choices(actions, k=2)
            parent = self.random.choice(earlier)
            foreign_key = f"REFERENCES {parent.sql} (key) ON DELETE {on_delete} ON UPDATE {on_update}"
        if definition == serial:
            self.script.append(f"CREATE SEQUENCE {sequence.sql}")
        self.script.append(
            f"CREATE TABLE {table.sql} (key int UNIQUE, gone int, {quoted(plain.name)} int {foreign_key},"
            f" {quoted(special.name)} {definition}, UNIQUE (key, {quoted(plain.name)}, {quoted(special.name)}))"
            f"{' PARTITION BY LIST (key)' if partitioned else ''}; ALTER TABLE {table.sql} DROP COLUMN gone"
        )
        if definition == serial and self.chance(0.7):
            self.script.append(f"ALTER SEQUENCE {sequence.sql} OWNED BY {table.sql}.{quoted(special.name)}")
        made = [table]
        if partitioned:
            made.append(Thing("table", self.place(f"p{number}"), table.columns))
            self.script.append(f"CREATE TABLE {made[1].sql} PARTITION OF {table.sql} DEFAULT")
        self.script.append(
            f"INSERT INTO {table.sql} (key, {quoted(plain.name)}) VALUES (1, {referred}), (2, {referred})"
        )
        self.handovers += [f"ALTER TABLE {each.sql} OWNER TO {self.role()}" for each in made]
        self.things += made + ([sequence] if "nextval" in definition or "IDENTITY" in definition else [])

    def add_view(self, number):
        base = self.random.choice(self.of_kind("table", "view"))
        view = Thing("view", self.place(f"v{number}"), rows=base.rows, calls=base.calls, unprunable=base.unprunable)
        kept = [column for column in base.columns if self.chance(0.8)] or base.columns[:1]
        view.columns = [Column(**vars(column)) for column in kept]
        outputs = [f"base.{quoted(column.name)}" for column in kept]
        if self.chance(0.3) and len(kept) < 4:
            view.calls = True
            view.columns.append(Column(f"computed{number}", assignable=False))
            outputs.append(f"{self.call(outputs[0])} AS computed{number}")
        query = f"SELECT {', '.join(outputs)} FROM {base.sql} base"
        options = [option for option in ("security_invoker", "security_barrier") if self.chance(0.3)]
        shape = self.random.choice(["plain"] * 4 + ["filtered", "filtered", "union", "joined", "materialized"])
        if shape == "filtered":
            query += f" WHERE {self.call('base.' + quoted(base.columns[-1].name))} = 1"
            options += ["check_option = cascaded"] if base.kind == "table" and self.chance(0.4) else []
        elif shape != "plain":
            view.unprunable = view.calls
            for column in view.columns:
                column.assignable = False
        # A row of its own, or an outer join, leaves these with rows when row security hides all of a table's.
        if shape == "union":
            query += f" UNION ALL SELECT {', '.join(['1'] * len(outputs))}"
            view.rows += 1
        elif shape == "joined":
            other = self.random.choice(self.tables)
            whole_or_part = self.random.choice(["other::text", "other.key::text"])
            query += (
                f" LEFT JOIN {other.sql} other ON coalesce({whole_or_part}, '') <> 'x' RIGHT JOIN (SELECT) one ON true"
            )
            view.rows *= 2
        if shape == "materialized":
            view.kind, view.unprunable = "materialized view", False
            if self.chance(0.2):
                constants = ", ".join(f"1 AS {quoted(column.name)}" for column in view.columns)
                query = f"SELECT {constants} FROM generate_series(1, {view.rows}) WITH NO DATA"
            self.script.append(f"CREATE {view.kind} {view.sql} AS {query}")
        else:
            if not any(column.assignable for column in view.columns):
                options = [option for option in options if "check" not in option]
            self.script.append(
                f"CREATE VIEW {view.sql} {f'WITH ({chr(44).join(options)})' if options else ''} AS {query}"
            )
            if view.columns[-1].assignable and view.columns[-1].name != "key" and self.chance(0.2):
                view.columns[-1].has_default = True
                self.script.append(
                    f"ALTER VIEW {view.sql} ALTER {quoted(view.columns[-1].name)} SET DEFAULT {self.call(1)}"
                )
        self.things.append(view)

    def add_policies(self, table):
        if self.chance(0.55):
            return
        force = ", FORCE ROW LEVEL SECURITY" if self.chance(0.3) else ""
        self.script.append(f"ALTER TABLE {table.sql} ENABLE ROW LEVEL SECURITY{force}")
        for number in range(self.random.randrange(6)):
            command = self.random.choice(["ALL", "ALL", "SELECT", "INSERT", "UPDATE", "DELETE"])
            kind = "RESTRICTIVE" if self.chance(0.2) else "PERMISSIVE"
            clauses = f"USING ({self.condition(kind)})" if command != "INSERT" and self.chance(0.95) else ""
            if command == "INSERT" or (command in ("ALL", "UPDATE") and self.chance(0.3)):
                clauses += f" WITH CHECK ({self.condition(kind)})"
            to = "PUBLIC" if self.chance(0.4) else f"{self.role()}, {self.role()}"
            name = quoted(self.name(f"policy{number}"))
            self.script.append(f"CREATE POLICY {name} ON {table.sql} AS {kind} FOR {command} TO {to} {clauses}")

    def condition(self, kind):
        plain = kind == "PERMISSIVE"  # Another permissive policy can spare a row this one's call.
        # No two are alike, or the planner would reduce `a OR (a AND b)` to `a`.
        lucky = f"current_setting('{LUCKY}') IN ('on', '{self.random.random()}')"
        subquery = f"(SELECT count(key) FROM {self.random.choice(self.tables).sql}) >= 0"
        return self.random.choices(
            ["true", "false", lucky, f"{lucky} AND {self.call('key', plain)} = 1", f"{lucky} AND {subquery}"],
            [6, 1, 5, 2, 2],
        )[0]

    def add_ledger(self, number):
        """A table for functions and rules to work on. It sets off nothing itself, so nothing runs in circles."""
        ledger = Thing("table", self.place(f"l{number}"), [Column("key", value="NULL"), Column(self.name("b"))])
        counter = Thing("sequence", (ledger.path[0], f"counter{number}"))
        entry = quoted(ledger.columns[1].name)
        ledger.columns[1].has_default = True
        self.script += [
            f"CREATE SEQUENCE {counter.sql}",
            f"CREATE TABLE {ledger.sql} (key int UNIQUE, {entry} int DEFAULT nextval({literal(counter.sql)}),"
            f" UNIQUE (key, {entry}))",
            f"INSERT INTO {ledger.sql} ({entry}) VALUES (1), (2); ALTER TABLE {ledger.sql} OWNER TO {self.role()}",
        ]
        if self.chance(0.5):
            self.script.append(f"GRANT ALL ON {ledger.sql} TO PUBLIC")
        if self.chance(0.2):
            self.script.append(f"ALTER TABLE {ledger.sql} ENABLE ROW LEVEL SECURITY")
            self.script += [f"CREATE POLICY open ON {ledger.sql} TO {self.role()}, {self.role()} USING (true)"]
        self.things += [ledger, counter]
        return ledger

    def work(self, writes, searched=None):
        """A statement on a ledger. What lies in the `searched` schema is named without it."""
        ledger, function = self.random.choice(self.ledgers), self.random.choice(self.of_kind("function")[:2])
        table, call = (quoted(*each.path[each.path[0] == searched :]) for each in (ledger, function))
        entry = quoted(ledger.columns[1].name)
        reading = [
            f"SELECT count(*) FROM {table}",
            f"SELECT max(l.{entry}) FROM {table} l WHERE l.{entry} IS DISTINCT FROM 0 /* FROM nowhere */",
            f"SELECT count(*) FROM (SELECT * FROM {table}) AS everything",
            f"SELECT {call}(1)",
        ]
        writing = [
            f"INSERT INTO {table} ({entry}) VALUES (1)",
            f"INSERT INTO {table} (key) VALUES (NULL)",
            f"INSERT INTO {table} VALUES (NULL, DEFAULT)",
            f"INSERT INTO {table} ({entry}) SELECT {call}(1)",
            f"UPDATE {table} SET key = NULL WHERE {entry} > 0",
            f"UPDATE {table} SET {entry} = 1",
            f"DELETE FROM {table} WHERE key = 0",
        ]
        return self.random.choice(writing if writes else reading)

    def routine(self, head, forms, writes, result):
        """Make or replace a function whose body works on a ledger, and then returns `result`."""
        form = self.random.choice(forms)
        searched = self.random.choice(self.of_kind("schema")).path[0] if form != "tree" and self.chance(0.3) else None
        work = self.work(writes, searched)
        options = "SECURITY DEFINER " * self.chance(0.35) + (
            f"SET search_path = {quoted(searched)}" if searched else ""
        )
        if form == "plpgsql":
            work = f"n := ({work})" if work.startswith("SELECT") else work
            if result != "1" and self.chance(0.4):
                work = f"IF TG_OP = '{self.random.choice(COMMANDS)}' THEN {work}; END IF"
            if result != "1":
                work += "; IF TG_OP = 'DELETE' THEN RETURN OLD; END IF"
            body = f"plpgsql AS $body$ DECLARE n bigint; BEGIN {work}; RETURN {result}; END $body$"
        else:
            body = (
                f"sql BEGIN ATOMIC {work}; SELECT 1; END"
                if form == "tree"
                else f"sql AS $body$ {work}; SELECT 1 $body$"
            )
        self.script.append(f"CREATE OR REPLACE FUNCTION {head} {options} LANGUAGE {body}")

    def add_side_effects(self):
        """Last of all, so that building the world does not set them off."""
        for function, volatility in zip(self.of_kind("function")[2:], ["STABLE", "VOLATILE"], strict=True):
            if self.chance(0.7):
                writes = volatility == "VOLATILE" and self.chance(0.6)
                self.routine(f"{function.sql} RETURNS int {volatility}", ["tree", "sql", "plpgsql"], writes, "1")
        for number, table in enumerate(self.tables):
            if self.chance(0.4):
                name = quoted(*self.place(f"on{number}"))
                self.routine(f"{name}() RETURNS trigger", ["plpgsql"], self.chance(0.6), "NEW")
                events = " OR ".join(self.random.sample(COMMANDS, self.random.randint(1, 3)))
                when, each = self.random.choice(["BEFORE", "AFTER"]), self.random.choice(["ROW", "ROW", "STATEMENT"])
                self.script += [
                    f"ALTER FUNCTION {name} OWNER TO {self.role()}",
                    f"CREATE TRIGGER t{number} {when} {events} ON {table.sql} FOR EACH {each}"
                    f" EXECUTE FUNCTION {name}()",
                ]
            if self.chance(0.2):
                command = self.random.choice(COMMANDS)
                row = f"{'OLD' if command == 'DELETE' else 'NEW'}.{quoted(table.columns[1].name)}"
                action = self.work(writes=True).replace("VALUES (1)", f"VALUES ({row})")
                self.script.append(f"CREATE RULE also AS ON {command} TO {table.sql} DO ALSO {action}")

    def add_privileges(self, thing):
        def scatter(privileges, on, share):
            for _ in range(6):
                if self.chance(self.generosity):
                    chosen = [privilege for privilege in privileges if self.chance(share)] or privileges[:1]
                    self.script.append(f"GRANT {', '.join(chosen)} ON {on} {thing.sql} TO {self.grantee()}")

        if thing.kind == "database":
            if self.chance(0.25):
                self.script.append("REVOKE ALL ON DATABASE site FROM PUBLIC")
                scatter(["CONNECT"], "DATABASE", 1)
            scatter(["CONNECT", "CREATE", "TEMPORARY"], "DATABASE", 0.5)
        elif thing.kind == "schema":
            if self.chance(0.65):
                self.script.append(f"GRANT USAGE ON SCHEMA {thing.sql} TO PUBLIC")
            scatter(["USAGE", "CREATE"], "SCHEMA", 0.6)
        elif thing.kind == "function":
            if self.chance(0.6):
                self.script.append(f"REVOKE ALL ON FUNCTION {thing.sql} FROM PUBLIC")
                scatter(["EXECUTE"], "FUNCTION", 1)
        elif thing.kind == "sequence":
            scatter(["USAGE", "SELECT", "UPDATE"], "SEQUENCE", 0.4)
        elif thing.kind != "role":
            if thing.kind != "table":
                self.script.append(f"ALTER TABLE {thing.sql} OWNER TO {self.role()}")
            if self.chance(0.15):
                self.script.append(f"REVOKE ALL ON {thing.sql} FROM {', '.join(map(quoted, self.roles))}")
            scatter(TABLE_PRIVILEGES + ["MAINTAIN"] * (self.major >= 17), "TABLE", 0.55)
            if self.chance(0.6):
                names = [quoted(column.name) for column in thing.columns]
                by_column = [f"{privilege} ({name})" for privilege in TABLE_PRIVILEGES[:3] for name in names]
                scatter(by_column + ["REFERENCES (key)"] * (thing.kind == "table"), "TABLE", 0.5)

    def add_session_settings(self):
        if self.chance(0.05):
            self.script.append("ALTER DATABASE site SET default_transaction_read_only = on")
        for role in self.roles:
            for scope in ("", "IN DATABASE site"):
                if self.chance(0.05):
                    value = self.random.choice(["on", "'TRUE'", "off"])
                    self.script.append(f"ALTER ROLE {quoted(role)} {scope} SET default_transaction_read_only = {value}")
            if self.chance(0.03):
                self.script.append(f"ALTER ROLE {quoted(role)} SET row_security = off")
