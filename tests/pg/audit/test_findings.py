"""Each kind of finding is a hole that real statements go through, until its fix is run."""

import pytest

from app.pg.pools import Pools
from tests.pg.audit.audited_database import BASE, findings_of, undone, works
from tests.pg.audit.cases import HOLES, LATENT, NEAR_MISSES, UNUSABLE
from tests.pg.site import Site

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
async def shared(server):
    async with Site(server, Pools()) as site:
        await site.run(BASE)
        yield site.superuser


@pytest.fixture
async def db(shared):
    async with undone(shared):
        yield shared


async def labelled(db):
    return {f"{f.severity} {f.code} {f.object}": f for f in await findings_of(db)}


@pytest.mark.parametrize("name", [*HOLES, *UNUSABLE])
async def test_a_finding_is_real_and_its_fix_ends_it(db, server, name):
    case, is_hole = (HOLES | UNUSABLE)[name], name in HOLES
    if server.major not in case.majors:
        pytest.skip("not on this version")
    await db.execute(case.setup)
    assert await works(db, "ann", *case.statements) == is_hole
    found = await labelled(db)
    assert case.finding in found

    await db.execute(found[case.finding].fix)
    assert await db.fetchval("SELECT current_user = session_user")
    assert await works(db, "ann", *case.statements) != is_hole
    left = await labelled(db)
    assert not [label for label in left if label.partition(" ")[2] == case.finding.partition(" ")[2]]
    assert not [label for label in left if label.startswith("high")]


@pytest.mark.parametrize("name", LATENT)
async def test_a_hole_that_nobody_reaches_is_not_high(db, name):
    setup, expected = LATENT[name]
    await db.execute(setup)
    assert [f"{finding.severity} {finding.code}" for finding in await findings_of(db)] == [expected]


@pytest.mark.parametrize("name", NEAR_MISSES)
async def test_a_near_miss_is_no_finding(db, name):
    await db.execute(NEAR_MISSES[name])
    assert await findings_of(db) == []


async def test_memberships_that_lead_nowhere_from_16_on(db, server):
    if server.major < 16:
        pytest.skip("memberships have no options")
    await db.execute("""
        ALTER ROLE ann CREATEROLE; GRANT root TO ann WITH ADMIN true, SET false, INHERIT false;
        GRANT root TO staff WITH INHERIT false; GRANT staff TO ann WITH SET false""")
    assert not await works(db, "ann", "SET LOCAL ROLE root")
    assert not await works(db, "ann", "GRANT root TO ann WITH SET true")
    assert await findings_of(db) == []


async def test_the_admin_option_reaches_a_group_s_hole_unless_it_came_of_creating_the_group(db, server):
    if server.major < 16:
        pytest.skip("memberships have no options")
    await db.execute("""
        CREATE VIEW app.v AS TABLE app.notes; GRANT SELECT ON app.v TO staff;
        GRANT staff TO ann WITH ADMIN true, SET false, INHERIT false""")
    assert await works(db, "ann", "GRANT staff TO ann WITH INHERIT true", "SELECT FROM app.v WHERE holder = 'bob'")
    assert list(await labelled(db)) == ["high view_bypasses_row_security app.v"]
    await db.execute("ALTER ROLE ann CREATEROLE")
    assert list(await labelled(db)) == ["low view_bypasses_row_security app.v"]


async def test_every_extension_at_hand_is_quiet(db):
    for (name,) in await db.fetch("SELECT quote_ident(name) FROM pg_available_extensions"):
        await db.execute(f"CREATE EXTENSION IF NOT EXISTS {name} CASCADE")
    assert await findings_of(db) == []


async def test_a_privilege_that_no_policy_serves_is_revoked_and_not_opened(db):
    await db.execute("DROP POLICY own ON app.notes; GRANT SELECT ON app.notes TO ann")
    assert not await works(db, "ann", "TABLE app.notes")
    [finding] = await findings_of(db)
    assert (finding.code, finding.fix) == ("unusable_privilege", 'REVOKE SELECT ON TABLE "app"."notes" FROM "ann";')


async def test_a_fix_never_grants_a_way_round_row_security(db):
    await db.execute("""
        ALTER ROLE crew BYPASSRLS; CREATE VIEW app.v AS TABLE app.notes; ALTER VIEW app.v OWNER TO crew;
        GRANT SELECT ON app.v TO ann""")
    [finding] = await findings_of(db)
    await db.execute(finding.fix)
    assert not await works(db, "ann", "TABLE app.v")
    assert await findings_of(db) == []


async def test_alike_findings_fold_and_one_fix_closes_them_all(db):
    await db.execute(";".join(f"CREATE TABLE app.t{n} (); GRANT DELETE ON app.t{n} TO PUBLIC" for n in range(600)))
    [finding] = await findings_of(db)
    assert [each.object for each in finding.folded] == [f"app.t{n}" for n in range(600)]
    await db.execute(finding.fix)
    assert await findings_of(db) == []


async def test_views_that_lead_back_to_themselves(db):
    await db.execute("""
        CREATE VIEW app.a AS TABLE app.notes; CREATE VIEW app.b AS TABLE app.a;
        CREATE OR REPLACE VIEW app.a AS TABLE app.b UNION TABLE app.notes; GRANT SELECT ON app.b TO ann""")
    assert {finding.object for finding in await findings_of(db)} == {"app.b"}
