"""No change goes unrecorded, whatever fails around PostgreSQL's COMMIT."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from tests.console.world import Visitor
from tests.databases.shop import PASSWORD, User
from tests.proxy import Proxy
from tests.service import ADMIN_PASSWORD
from tests.waiting import until

pytestmark = pytest.mark.slow

TEAM = 'CREATE ROLE "team" NOLOGIN'


@pytest.fixture
def server(governed_servers):
    return governed_servers(18)


async def unsettled(shop):
    return (await shop.admin.client.ok("GET", "/changes", params={"limit": 1})).get("unsettled", [])


async def settled(shop):
    """The log's entries about PostgreSQL, once every intent has its outcome."""

    async def none_left():
        return not await unsettled(shop)

    async with shop.store.serving():
        await until(none_left)
    return [change for change in await shop.changes() if change["kind"].startswith("postgres")]


@asynccontextmanager
async def store_refusing(shop, table):
    async with shop.store.connect() as connection:
        await connection.execute(f"REVOKE INSERT ON grantline.{table} FROM CURRENT_USER")
        try:
            yield
        finally:
            await connection.execute(f"GRANT INSERT ON grantline.{table} TO CURRENT_USER")


@asynccontextmanager
async def through_a_proxy(shop):
    async with Proxy.before(f"postgresql://127.0.0.1:{shop.server.port}") as proxy:
        await shop.admin("PUT", shop.login | {"port": proxy.port, "sslmode": "disable"})
        yield proxy


async def test_a_process_killed_after_rotating_the_registering_roles_password(shop):
    async with shop.store.process() as service, shop.store.connect() as holder:
        doomed = User(service.client(shop.admin.client.bearer))
        await holder.execute("BEGIN; SELECT FROM grantline.head FOR UPDATE")
        before = await shop.value(verifier := "SELECT rolpassword FROM pg_authid WHERE rolname = 'boss'")
        call = asyncio.create_task(doomed.send("PATCH roles/boss", {"password": "new secret"}))
        await until(lambda: shop.value(f"SELECT ({verifier}) <> $1", before))
        service.process.kill()
        await asyncio.gather(call, service.process.wait(), return_exceptions=True)
        await shop.run("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'boss'")

        (intent,) = await unsettled(shop)
        assert (intent["actor"], intent["sql"]) == ("user:admin", ['ALTER ROLE "boss" PASSWORD <hidden>'])
        assert await shop.value("SELECT pg_xact_status($1::text::xid8)", intent["transaction"]) == "committed"
        assert "new secret" not in await holder.fetchval("SELECT intents::text FROM grantline.intents")
        assert await shop.changes() == []
    (entry,) = await settled(shop)
    assert (entry["kind"], entry["actor"], entry["after"]["sql"]) == ("postgres", "user:admin", intent["sql"])
    assert await shop.admin.client.reason("pg_role:ann", "connect", "pg:shop") == "postgres"


async def test_postgres_does_not_commit_what_the_store_cannot_log(shop):
    async with store_refusing(shop, "intents"):
        await shop.admin("PUT roles/team?dry_run=true", {})
        assert await shop.admin.refused("PUT roles/team", {}, "did not commit") == (503, "store_unavailable")
    assert not await shop.has_role("team")
    assert await shop.changes() == await unsettled(shop) == []


async def test_outcomes_that_the_store_missed_are_logged_later_and_the_last_password_wins(shop):
    await shop.join("ann")
    await shop.join("bob")
    async with store_refusing(shop, "changes"):
        assert await shop.admin.refused("PATCH roles/ann", {"name": "anna"}) == (503, "not_recorded")
        assert await shop.admin.refused("PATCH roles/bob", {"password": "first"}) == (503, "not_recorded")
    await shop.admin("PATCH roles/bob", {"password": "second"})
    assert [entry["kind"] for entry in await settled(shop)] == ["postgres"] * 3
    assert (await shop.ann("GET roles/anna"))["caller_inherits"]
    assert (await shop.bob("GET roles/bob"))["caller_inherits"]


async def test_a_commit_that_never_arrives(shop):
    visitor = Visitor(shop.admin.client.service)
    await visitor.sign_in("admin", ADMIN_PASSWORD)
    async with through_a_proxy(shop) as proxy:
        proxy.freeze_at(b"pg_current_xact_id", b"COMMIT")
        call = asyncio.create_task(shop.admin.refused("PUT roles/team", {}, "may or may not"))
        await until(lambda: proxy.frozen)
        proxy.refuse()
        assert await call == (503, "database_unavailable")
        assert [intent["sql"][0] for intent in await unsettled(shop)] == [TEAM]
        assert "No outcome yet" in await visitor.text("/changes")
        proxy.restore()
        (entry,) = await settled(shop)
    assert (entry["kind"], entry["after"]["outcome"], entry["after"]["sql"][0]) == (
        "postgres_attempts",
        "aborted",
        TEAM,
    )
    assert not await shop.has_role("team")
    page = await visitor.text("/changes", kind="postgres_attempts")
    assert "aborted postgres attempts" in page
    assert "No outcome yet" not in page


async def test_a_commit_whose_answer_is_lost(shop):
    async with through_a_proxy(shop) as proxy:
        proxy.freeze_at(b"pg_current_xact_id", b"COMMIT", b"COMMIT")
        call = asyncio.create_task(shop.admin("PUT roles/cy", {"login": True, "password": PASSWORD}))
        await until(lambda: proxy.frozen)
        proxy.cut()
        proxy.restore()
        done = await call
        assert (await shop.admin("GET roles/cy"))["configured"]
    assert await unsettled(shop) == []
    assert [change["after"]["sql"] for change in await shop.changes() if change["kind"] == "postgres"] == [done["sql"]]


async def test_an_outcome_that_nobody_can_be_asked_for_is_logged_as_unknown(shop):
    async with store_refusing(shop, "changes"):
        await shop.admin.refused("PUT roles/team", {})
    await shop.admin("DELETE")
    (entry,) = await settled(shop)
    assert (entry["kind"], entry["after"]["outcome"]) == ("postgres_attempts", "unknown")
