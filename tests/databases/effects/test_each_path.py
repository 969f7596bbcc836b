"""Each way by which a change reaches beyond its own object, on a small database, held to the real statements."""

from unittest.mock import AsyncMock

import pytest

from app.pg.effects.dependents import _DependentSearch
from tests.databases.effects import calls
from tests.databases.effects.comparison import Comparison, counters
from tests.pg.site import PASSWORD
from tests.pg.worlds import Column, Thing, World

pytestmark = pytest.mark.slow


def relation(name, kind="table"):
    return Thing(kind, tuple(name.split(".")), [Column("key", value="NULL")])


T, OTHER, PART, VIEW = relation("s.t"), relation("far.other"), relation("far.part"), relation("far.v", "view")
SEQUENCE, FUNCTION = Thing("sequence", ("far", "q")), Thing("function", ("far", "f"))
NUMBERED = Thing("table", ("s", "t"), [Column("key", value="NULL"), Column("number", has_default=True)])

COMMON = f"""
CREATE ROLE bystander; CREATE ROLE keeper; CREATE ROLE ann LOGIN PASSWORD '{PASSWORD}';
CREATE ROLE almighty SUPERUSER LOGIN PASSWORD '{PASSWORD}';
GRANT CREATE ON SCHEMA public TO PUBLIC;
CREATE FUNCTION public.idle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
CREATE SCHEMA s; CREATE SCHEMA far; GRANT USAGE ON SCHEMA s, far TO ann, keeper"""
MAKE_T = "CREATE TABLE s.t (key int UNIQUE); INSERT INTO s.t VALUES (NULL), (NULL)"
MAKE_OTHER = MAKE_T.replace("s.t", "far.other")
MAKE_NUMBERED = """
CREATE TABLE s.t (key int UNIQUE, number int DEFAULT {}, UNIQUE (key, number)); INSERT INTO s.t VALUES (NULL), (NULL);
GRANT INSERT ON s.t TO ann"""

# The SQL, its things, the call, the counter that shows the path to be real, and the kinds of edge that follow it.
PATHS = {
    "membership": (
        f"{MAKE_T}; GRANT SELECT ON s.t TO keeper",
        [T],
        calls.add_member("keeper", "ann"),
        "by membership",
        [],
    ),
    "view": (
        f"""{MAKE_T}; CREATE VIEW far.v AS TABLE s.t; ALTER VIEW far.v OWNER TO keeper;
        GRANT SELECT ON s.t TO keeper; GRANT SELECT ON far.v TO ann""",
        [T, VIEW],
        calls.level(T, "keeper", "none"),
        "by view",
        ["view"],
    ),
    "partition": (
        """CREATE TABLE s.t (key int UNIQUE) PARTITION BY LIST (key); CREATE TABLE far.part PARTITION OF s.t DEFAULT;
        INSERT INTO s.t VALUES (NULL), (NULL); GRANT SELECT ON s.t, far.part TO ann""",
        [T, PART],
        calls.level(PART, "ann", "none"),
        "open: partition",
        ["parent"],
    ),
    "sequence": (
        f"""CREATE SEQUENCE far.q; GRANT USAGE ON far.q TO ann; {MAKE_NUMBERED.format("nextval('far.q')")}""",
        [NUMBERED, SEQUENCE],
        calls.level(SEQUENCE, "ann", "none"),
        "by sequence",
        ["uses"],
    ),
    "function": (
        f"""CREATE FUNCTION far.f(int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
        {MAKE_NUMBERED.format("far.f(1)")}""",
        [NUMBERED, FUNCTION],
        calls.level(FUNCTION, None, "none"),
        "by function",
        ["uses"],
    ),
    "foreign key": (
        f"""{MAKE_T}; {MAKE_OTHER}; ALTER TABLE s.t ADD FOREIGN KEY (key) REFERENCES far.other (key);
        ALTER TABLE far.other OWNER TO keeper; GRANT TRUNCATE ON s.t, far.other TO ann""",
        [T, OTHER],
        calls.level(T, "ann", "none"),
        "by foreign key",
        ["referenced"],
    ),
    "policy": (
        f"""{MAKE_T}; {MAKE_OTHER}; GRANT SELECT ON s.t, far.other TO ann; ALTER TABLE s.t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON s.t
        USING (current_setting('world.lucky') = 'on' AND (SELECT count(key) FROM far.other) >= 0)""",
        [T, OTHER],
        calls.level(OTHER, "ann", "none"),
        "by policy",
        ["uses"],
    ),
}


class SmallWorld(World):
    def __init__(self, major, sql, things):
        self.major, self.script, self.predefined = major, [COMMON, sql], ["pg_database_owner"]
        self.things = [Thing("database", ("site",)), *things]


@pytest.fixture
def server(governed_servers):
    return governed_servers(18)


def disable(patch, edges):
    """A membership is followed by no edge, but by a search for what the group holds."""
    follows = _DependentSearch._follows
    if edges:
        patch.setattr(_DependentSearch, "_follows", lambda self, key, how: how not in edges and follows(self, key, how))
    else:
        patch.setattr(_DependentSearch, "_add_held", AsyncMock())


@pytest.mark.parametrize("path", PATHS)
async def test_a_change_is_followed_and_the_comparison_fails_if_it_is_not(site, zed, monkeypatch, path):
    sql, things, call, counter, edges = PATHS[path]
    seen = counters[counter]
    async with Comparison(site, SmallWorld(site.major, sql, things), zed) as comparison:
        await comparison.act_as("almighty")
        with monkeypatch.context() as patch:
            disable(patch, edges)
            blinded = (await comparison.send(call, dry_run=True)).json()
        _, wrong = await comparison.make(call)
        assert not wrong, "\n".join(wrong)
        assert counters[counter] > seen
        assert [*comparison.wrong_changes(blinded), *comparison.wrong_findings(call, blinded)]
