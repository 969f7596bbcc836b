"""How a role logs in: its password, LOGIN, expiry and limit, and the groups that pg_hba.conf sees."""

import asyncio
from contextlib import contextmanager
from pathlib import Path

import asyncpg
import pytest

from tests.databases.shop import PASSWORD, causes
from tests.waiting import until

NEW = "it's a n\u00e9w \\secret"
slow = pytest.mark.slow


async def login(shop, role, password):
    try:
        async with shop.session(role, password):
            return "ok"
    except asyncpg.PostgresError as error:
        return error.sqlstate


@contextmanager
def first_line(path, line):
    original = Path(path).read_text()
    Path(path).write_text(f"{line}\n{original}")
    try:
        yield
    finally:
        Path(path).write_text(original)


def server_log(server):
    return (server.data_dir / "postgres" / "server.log").read_text()


def gained(outcome):
    return {finding["object"] for finding in outcome["remaining"] if finding["cause"] == "membership_gained"}


@slow
async def test_a_login_changes_in_postgres_and_in_the_store(shop, caplog):
    # The server is shared, and a test of `send_passwords` may have left one in its log.
    admin, earlier = shop.admin, len(server_log(shop.server))
    await shop.run("ALTER ROLE boss SET log_statement = 'all'")
    await shop.join("ann")
    await admin("PATCH roles/ann?dry_run=true", {"password": NEW})
    assert await login(shop, "ann", PASSWORD) == "ok"
    done = await admin("PATCH roles/ann", {"password": NEW, "name": "anna"})
    assert done["sql"] == ['ALTER ROLE "ann" PASSWORD <hidden>', 'ALTER ROLE "ann" RENAME TO "anna"']
    assert [await login(shop, "anna", each) for each in (PASSWORD, NEW)] == ["28P01", "ok"]
    assert (await shop.ann("GET roles/anna"))["configured"]

    for field, off, on, refusal in [
        ("login", False, True, "28000"),
        ("connection_limit", 0, None, "53300"),
        ("valid_until", "2001-02-03T04:05:06Z", None, "28P01"),
    ]:
        async with shop.session("anna", NEW):
            assert "open_session" in causes((await admin("PATCH roles/anna", {field: off}))["remaining"])
        assert await login(shop, "anna", NEW) == refusal
        assert (await admin("GET roles/anna"))[field] == off
        assert (await admin("PATCH roles/anna", {field: off}))["sql"] == []
        await admin("PATCH roles/anna", {field: on})
        assert (await login(shop, "anna", NEW), (await admin("GET roles/anna"))[field]) == ("ok", on)

    await admin("PATCH roles/anna", {"password": None})
    assert await shop.value("SELECT rolpassword FROM pg_authid WHERE rolname = 'anna'") is None
    assert await shop.ann.refused("GET roles") == (409, "role_not_configured")

    assert (await admin("PUT roles/cy", {"login": True}))["sql"][0] == 'CREATE ROLE "cy" LOGIN'
    assert (await admin("PUT roles/cy", {"login": True}))["sql"] == []
    assert await shop.value("SELECT rolcanlogin AND rolpassword IS NULL FROM pg_authid WHERE rolname = 'cy'")
    assert not (await admin("GET roles/cy"))["configured"]
    await admin("PATCH roles/cy", {"password": NEW})
    assert (await admin("GET roles/cy"))["configured"]
    assert await admin.refused("PUT roles/cy", {"login": True}) == (409, "already_exists")
    logged = server_log(shop.server)[earlier:]
    assert 'ALTER ROLE "cy" PASSWORD' in logged
    assert "secret" not in str(await shop.changes()) + caplog.text + logged


async def test_who_may_change_a_login_and_to_what(shop):
    await shop.admin("PUT collaborators/ann", {"role": "boss"})
    await shop.run_as("boss", "CREATE ROLE team")
    for body in [{"password": NEW}, {"login": True}, {"valid_until": None}, {"connection_limit": 5}]:
        assert await shop.ann.refused("PATCH roles/team", body, "admin") == (403, "forbidden")
    for body in [
        {"password": None},
        {"login": False},
        {"valid_until": "2999-01-01T00:00:00Z"},
        {"connection_limit": 1},
    ]:
        assert await shop.admin.refused("PATCH roles/boss", body) == (409, "registering_role")
    for body in [{}, {"name": None}, {"login": None}, {"password": ""}, {"connection_limit": -2}, {"valid_until": "1"}]:
        assert await shop.admin.refused("PATCH roles/ann", body) == (422, "invalid_request")
    assert await shop.admin.refused("PATCH roles/gone", {"name": "bob", "password": NEW}) == (404, "unknown_role")
    await shop.run("CREATE ROLE root SUPERUSER")
    assert await shop.admin.refused("PATCH roles/root", {"login": True, "password": NEW}) == (403, "postgres_refused")
    assert [change["kind"] for change in await shop.changes()] == ["collaborators"]


@slow
async def test_the_registering_roles_password_is_rotated_in_every_registration(shop):
    client = shop.admin.client
    await client.ok("PUT", "/databases/twin", json=shop.login | {"database": "postgres"})
    try:
        await asyncio.gather(*(shop.admin.send("PATCH roles/boss", {"password": f"{NEW} {n}"}) for n in range(4)))
        assert await login(shop, "boss", PASSWORD) == "28P01"
        await shop.run("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'boss'")
        for name in ("shop", "twin"):
            assert await client.reason("pg_role:ann", "connect", f"pg:{name}") == "postgres"
            await client.ok("GET", f"/databases/{name}/roles")
    finally:
        await client.ok("DELETE", "/databases/twin")


@slow
async def test_each_membership_that_the_registering_role_gains_is_named(shop):
    admin = shop.admin
    await shop.become_superuser()
    await shop.run("CREATE ROLE rds_iam; CREATE ROLE iam_users IN ROLE rds_iam; ALTER ROLE boss NOINHERIT")
    await shop.run(f"CREATE ROLE cy LOGIN PASSWORD '{PASSWORD}'")
    assert gained(await admin("PUT roles/team", {})) == {"role team"}
    assert gained(await admin("PATCH roles/team", {"name": "crew"})) == set()
    assert gained(await admin("PUT roles/iam_users/members/cy", {})) == set()

    async def cy_is_rejected():
        return await login(shop, "cy", PASSWORD) == "28000"

    with first_line(await shop.value("SHOW hba_file"), "host all +rds_iam 127.0.0.1/32 reject"):
        await shop.run("SELECT pg_reload_conf()")
        await until(cy_is_rejected)
        both = {"role iam_users", "role rds_iam"}
        assert gained(await admin("PUT roles/iam_users/members/crew?dry_run=true", {})) == both
        assert await login(shop, "boss", PASSWORD) == "ok"
        assert gained(await admin("PUT roles/iam_users/members/crew", {})) == both
        assert await login(shop, "boss", PASSWORD) == "28000"
    await shop.run("SELECT pg_reload_conf()")


@slow
async def test_a_file_that_gives_the_registering_role_a_membership_says_so(shop):
    await shop.become_superuser()
    await shop.run("CREATE ROLE rds_iam; CREATE ROLE team ROLE boss")
    file = {"roles": {"team": {"member_of": ["rds_iam"]}}}
    for route in ("POST apply?dry_run=true", "POST apply"):
        assert gained(await shop.admin(route, file)) == {"role rds_iam"}


@pytest.mark.slow
async def test_another_login_role_is_not_taken_for_one_without_a_password(shop):
    assert await shop.admin.refused("PUT roles/postgres", {"login": True}) == (409, "already_exists")
    await shop.become_superuser()
    assert await shop.admin.refused("PUT roles/ann", {"login": True}) == (409, "already_exists")
    assert await shop.admin.refused("PATCH roles/ann", {"connection_limit": True}) == (422, "invalid_request")
