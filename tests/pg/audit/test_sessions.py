"""What needs real logins and commits, and the fixes on generated databases.

GRANTLINE_TEST_AUDIT_SEEDS=50 runs fifty seeds on each server.
"""

import os

import asyncpg
import pytest

from app.pg.audit.audit import audit
from app.pg.manage.transactions import Transactions
from tests.pg.audit.audited_database import findings_of, undone
from tests.pg.worlds import World

pytestmark = pytest.mark.slow


async def audited(site):
    transactions = Transactions()
    try:
        return await transactions.run(site.login, "read", audit)
    finally:
        await transactions.close()


async def test_no_connect(library):
    await library.run("GRANT SELECT ON lib.books TO staff; GRANT staff TO ann; REVOKE ALL ON DATABASE site FROM PUBLIC")
    assert await library.really("ann", "TABLE lib.books") == "42501"
    [finding] = await audited(library)
    assert (finding.code, finding.object) == ("unusable_privilege", "staff")
    await library.run(finding.fix)
    assert await library.really("ann", "TABLE lib.books") == "SELECT 2"
    assert await audited(library) == []


async def test_replication(library):
    await library.run("ALTER ROLE ann REPLICATION")
    slot = "SELECT pg_create_physical_replication_slot('mine', false, true)"
    assert await library.really("ann", slot) == "SELECT 1"
    [finding] = await audited(library)
    assert (finding.severity, finding.code, finding.object) == ("medium", "path_to_server_files", "ann")
    await library.run(finding.fix)
    assert await library.really("ann", slot) == "42501"
    assert await audited(library) == []


async def test_a_setting_that_names_a_program(library):
    await library.run("GRANT ALTER SYSTEM ON PARAMETER archive_command, work_mem TO staff; GRANT staff TO ann")
    try:
        async with library.session("ann") as ann:
            await ann.execute("ALTER SYSTEM RESET archive_command")
            [finding] = await audited(library)
            assert (finding.severity, finding.code, finding.object) == ("high", "path_to_server_files", "ann")
            await library.run(finding.fix)
            with pytest.raises(asyncpg.InsufficientPrivilegeError):
                await ann.execute("ALTER SYSTEM RESET archive_command")
        assert await audited(library) == []
    finally:
        await library.run("DROP OWNED BY staff")


async def test_it_waits_for_no_lock(library):
    await library.run("""
        ALTER TABLE lib.books ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON lib.books USING (holder = current_user);
        CREATE VIEW lib.shelf AS TABLE lib.books; GRANT ALL ON lib.books, lib.shelf TO ann""")
    before = await audited(library)
    assert {finding.code for finding in before} == {"view_bypasses_row_security", "unusable_privilege"}
    async with undone(library.superuser):
        await library.run("LOCK lib.books, lib.shelf; ALTER SEQUENCE lib.books_id_seq RENAME TO locked")
        assert await audited(library) == before


@pytest.mark.parametrize("seed", range(int(os.environ.get("GRANTLINE_TEST_AUDIT_SEEDS", "1"))))
async def test_every_fix_runs_and_ends_its_finding(site, seed):
    world, db = World(f"audit/{site.major}/{seed}", site.major), site.superuser
    await site.run(";".join(world.script))
    found = await findings_of(db)
    assert found
    for finding in world.random.sample(found, min(len(found), 8)):
        async with undone(db):
            await db.execute(finding.fix)
            left = [each for other in await findings_of(db) for each in other.occurrences]
            assert not [each for each in finding.occurrences if each in left]
    # Closing one hole can lay another bare, as when a superuser becomes an ordinary role.
    for _ in range(8):
        for finding in found:
            await db.execute(finding.fix)
        found = await findings_of(db)
    assert found == []
