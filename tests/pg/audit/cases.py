"""Holes, each with the statements that go through it, and near misses. All start from `audited_database.BASE`."""

from typing import NamedTuple


class Case(NamedTuple):
    setup: str
    finding: str  # severity, code and object
    statements: list[str]  # as ann
    majors: range = range(15, 99)


BEFORE_16, FROM_16 = range(16), range(16, 99)
AS_ROOT = ["SET LOCAL ROLE root", "SELECT FROM pg_authid"]
A_FILE = "COPY (SELECT 1) TO PROGRAM 'cat >/dev/null'"
SUPERUSER, FILES = "high path_to_superuser ann", "high path_to_server_files ann"
VIEW = "CREATE VIEW app.v AS SELECT * FROM app.notes"
VIEW_HOLE = "high view_bypasses_row_security app.v"
COPY = "CREATE MATERIALIZED VIEW app.m AS SELECT * FROM app.notes"
COPY_HOLE = "high materialized_view_bypasses_row_security app.m"
CHILD = "CREATE TABLE app.child () INHERITS (app.notes); INSERT INTO app.child VALUES ('bob', 'c')"
CHILD_HOLE = "high partition_bypasses_row_security app.child"
PARTS = """
    CREATE TABLE app.log (holder name) PARTITION BY LIST (holder);
    CREATE TABLE app.middle PARTITION OF app.log DEFAULT PARTITION BY LIST (holder);
    CREATE TABLE app.leaf PARTITION OF app.middle DEFAULT; INSERT INTO app.log VALUES ('bob');
    ALTER TABLE app.log ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON app.log USING (holder = current_user)"""
PATH_HOLE = "high unsafe_search_path app.f()"
SAFE = "SET search_path = pg_catalog, pg_temp"
SANDWICH = """
    CREATE VIEW hidden.low AS TABLE app.notes; CREATE VIEW hidden.middle WITH (security_invoker) AS TABLE hidden.low;
    CREATE VIEW app.v AS TABLE hidden.middle; GRANT SELECT ON app.v TO ann"""
ODD = '"O\'k ""x"";\n.y"'


def owned(sql):
    return f"SET ROLE owner; {sql}; RESET ROLE"


def bobs(relation):
    return [f"SELECT FROM {relation} WHERE holder = 'bob'"]


def definer(clause, body="SELECT count(*) FROM plain", to="ann", name="app.f"):
    return f"""
        CREATE FUNCTION {name}() RETURNS bigint LANGUAGE plpgsql SECURITY DEFINER {clause}
            AS 'BEGIN RETURN ({body}); END';
        REVOKE ALL ON FUNCTION {name} FROM PUBLIC; GRANT EXECUTE ON FUNCTION {name} TO {to}"""


def planted(schema):
    """A view that runs as the function's owner, in place of app.plain."""
    return [
        f"CREATE VIEW {schema}.plain AS SELECT FROM generate_series(1, 7) WHERE current_user <> 'ann'",
        "SELECT WHERE app.f() = 7",
    ]


HOLES = {
    "a chain to a superuser": Case("GRANT root TO crew; GRANT crew TO staff; GRANT staff TO ann", SUPERUSER, AS_ROOT),
    "no inheriting": Case("ALTER ROLE ann NOINHERIT; GRANT root TO ann", SUPERUSER, AS_ROOT),
    "the admin option alone": Case(
        "GRANT root TO staff; GRANT staff TO ann WITH ADMIN true, SET false, INHERIT false",
        SUPERUSER,
        ["GRANT staff TO ann WITH SET true", *AS_ROOT],
        FROM_16,
    ),
    "inheriting a superuser's functions": Case(
        "GRANT root TO ann WITH SET false; CREATE FUNCTION app.f() RETURNS bigint RETURN 0;"
        "ALTER FUNCTION app.f OWNER TO root; GRANT CREATE ON SCHEMA app TO ann",
        SUPERUSER,
        [
            "CREATE OR REPLACE FUNCTION app.f() RETURNS bigint SECURITY DEFINER"
            " RETURN (SELECT count(*) FROM pg_authid)",
            "SELECT app.f()",
        ],
        FROM_16,
    ),
    "another's password": Case(
        "ALTER ROLE ann CREATEROLE; GRANT root TO crew; GRANT crew TO staff WITH ADMIN true, SET false;"
        "GRANT staff TO ann WITH SET false, INHERIT false",
        SUPERUSER,
        ["ALTER ROLE crew LOGIN PASSWORD 'mine'", "SELECT WHERE pg_has_role('crew', 'root', 'SET')"],
        FROM_16,
    ),
    "two grantors": Case(
        "GRANT pg_execute_server_program TO crew WITH ADMIN OPTION; GRANT pg_execute_server_program TO ann;"
        "GRANT pg_execute_server_program TO ann GRANTED BY crew",
        FILES,
        [A_FILE],
        FROM_16,
    ),
    "CREATEROLE and a superuser's member": Case(
        "ALTER ROLE ann CREATEROLE; GRANT root TO crew", SUPERUSER, ["GRANT crew TO ann", *AS_ROOT], BEFORE_16
    ),
    "a group's CREATEROLE": Case(
        "ALTER ROLE staff CREATEROLE; GRANT staff TO ann",
        FILES,
        ["SET LOCAL ROLE staff", "GRANT pg_execute_server_program TO staff", A_FILE],
        BEFORE_16,
    ),
    "a second superuser": Case("ALTER ROLE ann SUPERUSER", "medium superuser_login ann", AS_ROOT),
    "programs": Case("GRANT pg_execute_server_program TO staff; GRANT staff TO ann", FILES, [A_FILE]),
    "reading files": Case(
        "GRANT pg_read_server_files TO ann", FILES, ["CREATE TEMP TABLE t (v text)", "COPY t FROM 'PG_VERSION'"]
    ),
    "writing files": Case("GRANT pg_write_server_files TO ann", FILES, ["COPY (SELECT 1) TO '/dev/null'"]),
    "pg_read_file": Case(
        "GRANT EXECUTE ON FUNCTION pg_read_file(text) TO staff; GRANT staff TO ann",
        FILES,
        ["SELECT pg_read_file('PG_VERSION')"],
    ),
    "lo_import for all": Case(
        "GRANT EXECUTE ON FUNCTION lo_import(text) TO PUBLIC",
        "high path_to_server_files PUBLIC",
        ["SELECT lo_import('PG_VERSION')"],
    ),
    "lo_export, passed on": Case(
        "GRANT EXECUTE ON FUNCTION lo_export TO crew WITH GRANT OPTION;"
        "SET ROLE crew; GRANT EXECUTE ON FUNCTION lo_export TO ann; RESET ROLE",
        FILES,
        ["SELECT lo_from_bytea(7, 'x')", "SELECT lo_export(7, '/dev/null')"],
    ),
    "a view": Case(owned(f"{VIEW}; GRANT SELECT ON app.v TO ann"), VIEW_HOLE, bobs("app.v")),
    "one column of a view": Case(owned(f"{VIEW}; GRANT SELECT (holder) ON app.v TO ann"), VIEW_HOLE, bobs("app.v")),
    "a superuser's view of a forced table": Case(
        f"ALTER TABLE app.notes FORCE ROW LEVEL SECURITY; {VIEW}; GRANT SELECT ON app.v TO PUBLIC",
        VIEW_HOLE,
        bobs("app.v"),
    ),
    "a view whose owner has a policy for every row": Case(
        f"{VIEW}; ALTER VIEW app.v OWNER TO staff; GRANT SELECT ON app.notes TO staff; GRANT SELECT ON app.v TO ann;"
        "CREATE POLICY every ON app.notes TO staff USING (true)",
        VIEW_HOLE,
        bobs("app.v"),
    ),
    "nested views and a subquery": Case(
        owned("CREATE VIEW hidden.low AS SELECT * FROM app.notes; GRANT SELECT ON hidden.low TO staff")
        + "; CREATE VIEW app.v AS SELECT (SELECT max(holder::text) FROM hidden.low) AS holder;"
        "ALTER VIEW app.v OWNER TO staff; GRANT SELECT ON app.v TO ann",
        VIEW_HOLE,
        bobs("app.v"),
    ),
    "a hidden view below an invoker's": Case(
        owned(
            "CREATE VIEW hidden.low AS TABLE app.notes; CREATE VIEW app.v WITH (security_invoker) AS TABLE hidden.low;"
            "GRANT SELECT ON hidden.low, app.v TO ann"
        ),
        "high view_bypasses_row_security hidden.low",
        bobs("app.v"),
    ),
    "a hidden view below an invoker's below an owner's": Case(
        owned(f"{SANDWICH}; GRANT SELECT ON hidden.low TO ann"),
        "high view_bypasses_row_security hidden.low",
        bobs("app.v"),
    ),
    "a write through a view": Case(
        owned(f"{VIEW}; GRANT ALL ON app.v TO ann; CREATE POLICY read ON app.notes FOR SELECT USING (true)"),
        VIEW_HOLE,
        ["DELETE FROM app.v WHERE holder = 'bob'"],
    ),
    "a view after SET ROLE": Case(
        f"ALTER ROLE ann NOINHERIT; GRANT staff TO ann; {VIEW}; GRANT SELECT ON app.v TO staff",
        VIEW_HOLE,
        ["SET LOCAL ROLE staff", *bobs("app.v")],
    ),
    "a view of a partition": Case(
        f"{PARTS}; CREATE VIEW app.v AS TABLE app.leaf; GRANT SELECT ON app.v TO ann", VIEW_HOLE, bobs("app.v")
    ),
    "a view of a materialized view": Case(
        f"{COPY}; CREATE VIEW app.v AS TABLE app.m; GRANT SELECT ON app.v TO ann", VIEW_HOLE, bobs("app.v")
    ),
    "a partition's partition": Case(
        f"{PARTS}; GRANT SELECT ON app.leaf TO ann", "high partition_bypasses_row_security app.leaf", bobs("app.leaf")
    ),
    "a child": Case(f"{CHILD}; GRANT UPDATE ON app.child TO ann", CHILD_HOLE, ["UPDATE app.child SET body = ''"]),
    "a child for a reader of everything": Case(
        f"{CHILD}; GRANT pg_read_all_data TO ann", CHILD_HOLE, bobs("app.child")
    ),
    "a child with a wider policy": Case(
        f"{CHILD}; GRANT SELECT ON app.child TO ann; ALTER TABLE app.child ENABLE ROW LEVEL SECURITY;"
        "CREATE POLICY every ON app.child USING (true)",
        CHILD_HOLE,
        bobs("app.child"),
    ),
    "a parent": Case(
        "CREATE TABLE app.parent (holder name); ALTER TABLE app.notes INHERIT app.parent;"
        "GRANT SELECT ON app.parent TO ann",
        "high partition_bypasses_row_security app.parent",
        bobs("app.parent"),
    ),
    "a materialized view": Case(
        f"{COPY}; GRANT SELECT ON app.m TO staff; GRANT staff TO ann", COPY_HOLE, bobs("app.m")
    ),
    "a materialized view of a view, for a reader of everything": Case(
        "CREATE VIEW app.v WITH (security_invoker) AS TABLE app.notes; CREATE MATERIALIZED VIEW app.m AS TABLE app.v;"
        "GRANT pg_read_all_data TO ann",
        COPY_HOLE,
        bobs("app.m"),
    ),
    "row security off": Case(
        "ALTER TABLE app.notes DISABLE ROW LEVEL SECURITY; GRANT SELECT ON app.notes TO ann",
        "high row_security_off app.notes",
        bobs("app.notes"),
    ),
    "a superuser's function for all": Case(
        definer(SAFE, "SELECT count(*) FROM pg_authid", to="PUBLIC"),
        "high public_security_definer app.f()",
        ["SELECT app.f()"],
    ),
    "a procedure for all": Case(
        owned(f"CREATE PROCEDURE app.p(int, text[]) LANGUAGE sql SECURITY DEFINER {SAFE} AS 'DELETE FROM app.plain'"),
        "medium public_security_definer app.p(integer, text[])",
        ["CALL app.p(1, NULL)"],
    ),
    "no search_path": Case(definer(""), PATH_HOLE, planted("pg_temp")),
    "pg_temp first": Case(definer("SET search_path = app"), PATH_HOLE, planted("pg_temp")),
    "pg_temp first, and a capital that PostgreSQL does not fold": Case(
        "ALTER TABLE app.plain RENAME TO Über;" + definer("SET search_path = app", "SELECT count(*) FROM Über"),
        PATH_HOLE,
        [statement.replace("plain", "Über") for statement in planted("pg_temp")],
    ),
    "a schema that others write": Case(
        f"CREATE SCHEMA {ODD}; GRANT ALL ON SCHEMA {ODD} TO ann;" + definer(f"SET search_path = {ODD}, app, pg_temp"),
        PATH_HOLE,
        planted(ODD),
    ),
    "a schema that others can make": Case(
        "GRANT CREATE ON DATABASE site TO ann;" + definer("SET search_path = gone, app, pg_temp"),
        PATH_HOLE,
        ["CREATE SCHEMA gone", *planted("gone")],
    ),
    "PUBLIC truncates": Case(
        "GRANT TRUNCATE ON app.notes TO PUBLIC", "high public_write app.notes", ["TRUNCATE app.notes"]
    ),
    "PUBLIC writes its own rows": Case(
        "GRANT DELETE ON app.notes TO PUBLIC", "low public_write app.notes", ["DELETE FROM app.notes"]
    ),
    "PUBLIC writes a column, by a grantor who has lost the schema": Case(
        "GRANT UPDATE (body) ON app.plain TO staff WITH GRANT OPTION;"
        "SET ROLE staff; GRANT UPDATE (body) ON app.plain TO PUBLIC; RESET ROLE; REVOKE ALL ON SCHEMA app FROM staff",
        "high public_write app.plain",
        ["UPDATE app.plain SET body = ''"],
    ),
    "PUBLIC writes a view with an awkward name": Case(
        "CREATE VIEW hidden.low AS TABLE app.plain;"
        f"CREATE VIEW app.{ODD} AS TABLE hidden.low; GRANT INSERT ON app.{ODD} TO PUBLIC",
        f"high public_write app.{ODD}",
        [f"INSERT INTO app.{ODD} VALUES (2)"],
    ),
    "PUBLIC sets a sequence": Case(
        "CREATE SEQUENCE app.q; GRANT ALL ON app.q TO PUBLIC",
        "medium public_write app.q",
        ["SELECT setval('app.q', 9)"],
    ),
    "PUBLIC creates": Case(
        "GRANT CREATE ON SCHEMA public TO PUBLIC", "medium public_create public", ["CREATE TABLE public.t ()"]
    ),
    "PUBLIC creates schemas": Case(
        "GRANT CREATE ON DATABASE site TO PUBLIC", "medium public_create site", ["CREATE SCHEMA s"]
    ),
    "PUBLIC writes later tables": Case(
        "ALTER DEFAULT PRIVILEGES FOR ROLE owner IN SCHEMA app GRANT ALL ON TABLES TO PUBLIC",
        "medium public_write app",
        ["RESET SESSION AUTHORIZATION", owned("CREATE TABLE app.t ()"), "SET ROLE ann", "TRUNCATE app.t"],
    ),
    "PUBLIC creates in later schemas": Case(
        "ALTER DEFAULT PRIVILEGES FOR ROLE root GRANT ALL ON SCHEMAS TO PUBLIC",
        "medium public_create root",
        ["RESET SESSION AUTHORIZATION", "CREATE SCHEMA s AUTHORIZATION root", "SET ROLE ann", "CREATE TABLE s.t ()"],
    ),
}

# Here the statements fail until the fix is run.
UNUSABLE = {
    "no USAGE": Case(
        "CREATE TABLE hidden.t AS SELECT 1 AS n; GRANT SELECT (n) ON hidden.t TO staff; GRANT staff TO ann",
        "low unusable_privilege hidden.t",
        ["TABLE hidden.t"],
    ),
    "no USAGE for a function": Case(
        "CREATE FUNCTION hidden.f() RETURNS int RETURN 1; GRANT EXECUTE ON FUNCTION hidden.f TO ann",
        "low unusable_privilege hidden.f()",
        ["SELECT hidden.f()"],
    ),
    "no sequence": Case(
        f"CREATE TABLE app.{ODD} (id serial, n int); GRANT INSERT ON app.{ODD} TO staff; GRANT staff TO ann",
        f"low unusable_privilege app.{ODD}",
        [f"INSERT INTO app.{ODD} (n) VALUES (1)"],
    ),
    "a view's owner": Case(
        "CREATE VIEW app.v AS TABLE app.plain; ALTER VIEW app.v OWNER TO crew; GRANT SELECT ON app.v TO ann",
        "low unusable_privilege app.v",
        ["TABLE app.v"],
    ),
    "a check's function": Case(
        "CREATE FUNCTION app.ok(int) RETURNS bool LANGUAGE plpgsql AS 'BEGIN RETURN true; END';"
        "REVOKE ALL ON FUNCTION app.ok FROM PUBLIC; ALTER TABLE app.plain ADD CHECK (app.ok(id));"
        "GRANT UPDATE ON app.plain TO ann",
        "low unusable_privilege app.plain",
        ["UPDATE app.plain SET id = 2"],
    ),
}

# A hole that no login can reach.
LATENT = {
    "a view for a group with no members": (f"{VIEW}; GRANT SELECT ON app.v TO staff", "low view_bypasses_row_security"),
    "policies on the owner's table": ("ALTER TABLE app.notes DISABLE ROW LEVEL SECURITY", "medium row_security_off"),
    "a function in a closed schema": (definer(SAFE, to="PUBLIC", name="hidden.f"), "low public_security_definer"),
    "an invoker's view between owners', with no right to the lowest": (owned(SANDWICH), "low unusable_privilege"),
    "a function for nobody": (definer("", to="root"), "low unsafe_search_path"),
    "an invoker's view of a table that only one may write": (
        "CREATE VIEW app.v WITH (security_invoker) AS TABLE app.plain; GRANT DELETE ON app.v TO PUBLIC;"
        "GRANT DELETE ON app.plain TO ann",
        "low public_write",
    ),
    "a view that takes no write": (
        "CREATE VIEW app.v AS SELECT count(*) FROM app.plain; GRANT INSERT ON app.v TO PUBLIC",
        "low public_write",
    ),
}

NEAR_MISSES = {
    "nothing": "SELECT",
    "a superuser's member that nobody can become": "GRANT root TO staff",
    "a login that is shut out": "GRANT root TO ann; ALTER ROLE ann CONNECTION LIMIT 0",
    "monitoring": "GRANT pg_monitor, pg_signal_backend TO ann",
    "an invoker's view": "CREATE VIEW app.v WITH (security_invoker = on) AS TABLE app.notes;"
    "GRANT SELECT ON app.v, app.notes TO ann",
    "an invoker's view below an owner's": "CREATE VIEW app.low WITH (security_invoker) AS TABLE app.notes;"
    "CREATE VIEW app.v AS TABLE app.low; GRANT SELECT ON app.v, app.notes TO ann",
    "a view of a forced table": owned(
        f"ALTER TABLE app.notes FORCE ROW LEVEL SECURITY; {VIEW}; GRANT SELECT ON app.v TO ann"
    ),
    "a view for its owner alone": owned(VIEW),
    "a view for one who sees all anyway": f"ALTER ROLE ann BYPASSRLS; {VIEW}; GRANT SELECT ON app.v TO ann",
    "a view that only names the table": "CREATE VIEW app.v AS SELECT 'app.notes'::regclass::text;"
    "GRANT SELECT ON app.v TO ann",
    "a view that takes no write, of rows that all may read": "CREATE POLICY r ON app.notes FOR SELECT USING (true);"
    "CREATE VIEW app.v AS SELECT count(*) FROM app.notes; GRANT ALL ON app.v TO ann",
    "partitions with no grant": f"{PARTS}; GRANT ALL ON app.log TO ann",
    "a materialized view of an open table": "CREATE MATERIALIZED VIEW app.m AS TABLE app.plain;"
    "GRANT ALL ON app.m TO PUBLIC",
    "a safe function": definer("SET search_path = app, pg_temp"),
    "an empty search_path": definer("SET search_path = ''", "SELECT count(*) FROM app.plain"),
    "names with their schemas": definer("SET search_path = app", "SELECT count(*) FROM app.plain"),
    "a body in standard SQL": "CREATE FUNCTION app.f() RETURNS int SECURITY DEFINER RETURN 1;"
    "REVOKE ALL ON FUNCTION app.f FROM PUBLIC; GRANT EXECUTE ON FUNCTION app.f TO ann",
    "PUBLIC reads": "GRANT SELECT ON app.plain TO PUBLIC; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC",
    "USAGE by another group": "GRANT SELECT ON app.plain TO crew; GRANT crew TO ann",
    "a sequence by another group": "CREATE TABLE app.t (id serial); GRANT INSERT ON app.t TO staff;"
    "GRANT USAGE ON app.t_id_seq TO crew; GRANT staff, crew TO ann",
    "an identity column": "CREATE TABLE app.t (id int GENERATED ALWAYS AS IDENTITY); GRANT INSERT ON app.t TO ann",
    "a view's owner with no USAGE": "CREATE TABLE hidden.t (); GRANT SELECT ON hidden.t TO crew;"
    "CREATE VIEW app.v AS TABLE hidden.t; ALTER VIEW app.v OWNER TO crew; GRANT SELECT ON app.v TO ann",
    "a default's sequence with no USAGE": "CREATE SEQUENCE hidden.q; GRANT USAGE ON hidden.q TO ann;"
    "CREATE TABLE app.t (id int DEFAULT nextval('hidden.q')); GRANT INSERT ON app.t TO ann",
}
