"""A plan as a role whose transactions are read-only."""

import pytest

from app.errors import Conflict
from tests.pg.privilege_file.files import assert_no_drift, plan

pytestmark = pytest.mark.slow


async def test_it_confirms_a_match_and_says_why_it_cannot_plan_a_change(site):
    await site.add_logins("ci")
    await site.run("ALTER ROLE ci SET default_transaction_read_only = on")
    await assert_no_drift(site, "roles: {ci: {login: true}}", "ci")
    with pytest.raises(Conflict, match="needs a session that can write"):
        await plan(site, "roles: {analysts: {}}", "ci")
