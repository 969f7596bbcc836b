"""A governed database behind PgBouncer in transaction mode, on a server connection that another client uses too."""

import contextlib
from urllib.parse import urlsplit

import asyncpg
import pytest

from app.pg.session_settings import SETTINGS
from tests.databases.shop import ORDERS, PASSWORD
from tests.pgbouncer import behind_pgbouncer
from tests.service import Store

pytestmark = pytest.mark.slow

ONE = "default_pool_size = 1"
STATE = """
SELECT pg_catalog.pg_backend_pid()::pg_catalog.text, session_user::pg_catalog.text, current_user::pg_catalog.text
UNION ALL SELECT name, setting, source FROM pg_catalog.pg_settings WHERE name <> 'application_name'
UNION ALL SELECT name, '', '' FROM pg_catalog.pg_prepared_statements"""
DECOYS = """
CREATE SCHEMA decoy AUTHORIZATION boss;
CREATE FUNCTION decoy.current_database() RETURNS name RETURN 'postgres';
CREATE FUNCTION decoy.set_config(text, text, bool) RETURNS text RETURN '';
CREATE TABLE decoy.pg_settings (); CREATE TABLE decoy.pg_roles (); CREATE ROLE outsider ROLE boss"""
LEFT_BEHIND = """
CREATE TEMP TABLE pg_class (); PREPARE __asyncpg_stmt_1__ AS SELECT 1;
SET search_path = decoy, pg_catalog; SET standard_conforming_strings = off; SET row_security = off;
SET default_transaction_read_only = on; SET default_transaction_isolation = serializable; SET array_nulls = off;
SET quote_all_identifiers = on; SET client_min_messages = error; SET jit = on;"""


@contextlib.asynccontextmanager
async def pooled(shop, more):
    """Registers the database by way of PgBouncer, and yields another client of the same pool."""
    store = Store(f"postgresql://postgres:{shop.server.password}@127.0.0.1:{shop.server.port}/postgres")
    async with behind_pgbouncer(store, more, [("boss", PASSWORD), ("ann", PASSWORD)]) as front:
        login = shop.login | {"port": urlsplit(front.url).port}
        await shop.admin("PUT", login)
        other = await asyncpg.connect(**login, database="shop", statement_cache_size=0)
        try:
            yield other
        finally:
            other.terminate()


async def reason(shop, action="insert"):
    return await shop.admin.client.reason("pg_role:bob", action, "pg:shop.sales.orders")


async def works(shop):
    await shop.admin(f"PUT privileges?{ORDERS}", {"role": "bob", "level": "edit"})
    assert await shop.really("bob", "INSERT INTO sales.orders DEFAULT VALUES") == "INSERT 0 1"
    assert await reason(shop) == "postgres"
    asked = {"subject": "pg_role:bob", "action": "select", "scope": "pg", "within": "pg:shop.sales"}
    found = await shop.admin.client.ok("POST", "/authorize/resources", json=asked)
    assert found["items"] == ["pg:shop.sales.orders"]
    for _ in range(5):
        for statement, expected in (("REVOKE {} FROM bob", "no_privilege"), ("GRANT {} TO bob", "postgres")):
            await shop.run(statement.format("SELECT ON sales.orders"))
            assert await reason(shop, "select") == expected
    await shop.admin("PUT roles/back%5Cslash", {})
    await shop.admin("PUT tier?schema=sales", {"role": "back\\slash", "tier": "viewer"})
    await shop.admin("DELETE roles/back%5Cslash?heir=boss")


@pytest.mark.parametrize("more", ["", f"ignore_startup_parameters = {','.join(list(SETTINGS)[4:])},search_path"])
async def test_it_works_whatever_is_ignored_at_startup(shop, more):
    async with pooled(shop, more):
        await works(shop)
        await shop.join("ann")
        assert "sales" in await shop.ann.by("name", "schemas")


@pytest.mark.parametrize("identity", ["", "SET ROLE outsider", "SET SESSION AUTHORIZATION outsider"])
async def test_nothing_passes_between_us_and_another_client(shop, identity):
    await shop.run(DECOYS)
    if "AUTHORIZATION" in identity:
        await shop.become_superuser()
    async with pooled(shop, ONE) as other:
        if identity:
            await other.execute(LEFT_BEHIND + identity)
        before = await other.fetch(STATE)
        await works(shop)
        assert set(await other.fetch(STATE)) == set(before)


async def test_what_is_read_only_stays_so_whatever_another_client_set(shop):
    await shop.admin(f"PUT privileges?{ORDERS}", {"role": "bob", "level": "edit"})
    await shop.outside.execute("ALTER SYSTEM SET default_transaction_read_only = on")
    try:
        await shop.run("SET default_transaction_read_only = off")
        await shop.outside.execute("SET default_transaction_read_only = off; SELECT pg_reload_conf(), pg_sleep(0.1)")
        async with pooled(shop, ONE) as other:
            await other.execute("SET default_transaction_read_only = off")
            assert await reason(shop) == "read_only"
            assert await shop.admin.refused("PUT roles/staff", {}) == (409, "database_read_only")
    finally:
        await shop.outside.execute("ALTER SYSTEM RESET default_transaction_read_only")
        await shop.outside.execute("SELECT pg_reload_conf(), pg_sleep(0.1)")


async def test_a_pooler_that_logs_in_as_another_role_lends_nobody_its_rights(shop):
    await shop.join("ann")
    async with pooled(shop, f"[databases]\nshop = host=127.0.0.1 port={shop.server.port} user=postgres"):
        assert await reason(shop) == "no_privilege"
        await shop.admin("PUT roles/ann/password", {"password": PASSWORD})
        for user in (shop.admin, shop.ann):
            refused = await user.refused(f"PUT privileges?{ORDERS}", {"role": "ann", "level": "view"}, saying="pooler")
            assert refused == (409, "role_login_failed")
        assert await shop.really("ann", "TABLE sales.orders") == "42501"
