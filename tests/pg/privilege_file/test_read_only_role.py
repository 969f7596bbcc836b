"""A plan as a role whose transactions are read-only."""

import pytest

from app.errors import Conflict
from tests.pg.privilege_file.files import ROOT, apply, assert_no_drift, plan

pytestmark = pytest.mark.slow

FILE = """
roles: {analysts: {}, bob: {login: true, member_of: [analysts]}}
privileges: {analysts: [{object: lib, tier: viewer}]}
"""
UNTRIED = ("refused", "database site", [])


async def test_it_lists_the_sql_that_a_rehearsal_runs_and_cannot_apply_it(library):
    await library.run(f"{ROOT}; GRANT DELETE ON lib.books TO bob; GRANT staff TO bob")
    rehearsed = await plan(library, FILE)
    await library.run("ALTER ROLE almighty SET default_transaction_read_only = on")
    listed = await plan(library, FILE)
    assert len(rehearsed.sql) > 5
    assert (listed.sql, listed.not_applied, listed.matches) == (rehearsed.sql, [UNTRIED], False)
    with pytest.raises(Conflict) as refused:
        await apply(library, FILE)
    assert refused.value.code == "database_read_only"
    await library.run(";".join(listed.sql))
    await assert_no_drift(library, FILE)


async def test_a_role_with_no_rights_confirms_a_match_and_finds_drift(library):
    await library.add_logins("ci")
    await library.run("ALTER ROLE ci SET default_transaction_read_only = on")
    await assert_no_drift(library, "roles: {ci: {login: true}}", "ci")
    planned = await plan(library, FILE, "ci")
    assert planned.sql == ['CREATE ROLE "analysts"', 'GRANT "analysts" TO "bob"']
    assert ("not_owner", "table lib.books", ["SELECT"]) in planned.not_applied
    to_a_new_role = await plan(library, "{roles: {heir: {}}, owners: {lib.books: heir}}", "ci")
    assert 'ALTER TABLE "lib"."books" OWNER TO "heir"' in to_a_new_role.sql
