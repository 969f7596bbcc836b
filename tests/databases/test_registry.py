"""Databases, collaborators and stored passwords."""

from app.auth.vault import Vault
from app.store import databases
from tests.databases.shop import ORDERS, PASSWORD
from tests.service import SECRET_KEY

VIEW = {"role": "bob", "level": "view"}


async def test_admins_alone_say_who_collaborates(shop):
    admin, ann, zed = shop.admin, shop.ann, shop.zed
    assert await admin.by("user", "collaborators") == {"admin": {"user": "admin", "role": "boss", "configured": True}}
    assert PASSWORD not in (await admin.send("GET")).text
    assert (await ann.client.ok("GET", "/databases"))["items"] == []
    assert await ann.refused("GET") == await zed.refused("GET roles") == (403, "not_collaborator")
    assert await zed.refused(f"PUT privileges?{ORDERS}", VIEW) == (403, "not_collaborator")

    await zed("PUT collaborators/zed", {"role": "boss"})
    await zed(f"PUT privileges?{ORDERS}", VIEW)
    await zed("PUT collaborators/zed", {"role": "bob"})
    assert (await zed("GET"))["caller_role"] == "bob"

    added = await admin("PUT collaborators/ann", {"role": "ann"})
    assert await admin("PUT collaborators/ann", {"role": "ann"}) == added
    assert [each["name"] for each in (await ann.client.ok("GET", "/databases"))["items"]] == ["shop"]
    for route, body in [
        ("PUT collaborators/ann", {"role": "boss"}),
        ("DELETE collaborators/zed", None),
        ("PUT roles/ann/password", {"password": PASSWORD}),
        ("DELETE roles/ann/password", None),
        ("PUT", shop.login),
        ("DELETE", None),
    ]:
        assert await ann.refused(route, body) == (403, "forbidden")
    for action in ("explore", "edit_metadata"):
        assert await ann.client.reason("me", action, "pg:shop") == "postgres"
    await admin("DELETE collaborators/ann")
    assert await ann.client.reason("me", "explore", "pg:shop") == "not_collaborator"

    assert await admin.refused("GET collaborators/ann") == (404, "not_found")
    assert await admin.refused("PUT collaborators/nobody", {"role": "ann"}) == (404, "not_found")
    assert await admin.refused("PUT collaborators/ann", {"role": "nobody"}) == (404, "unknown_role")
    assert await admin.refused("PUT collaborators/ann", {"role": "pg_monitor"}) == (422, "not_a_login_role")
    await admin("DELETE")
    assert await admin.refused("GET roles") == (404, "unknown_database")


async def test_management_needs_a_stored_password_and_decisions_do_not(shop):
    admin, ann = shop.admin, shop.ann
    await admin("PUT collaborators/ann", {"role": "ann"})
    assert await ann.refused("GET schemas", saying="/password") == (409, "role_not_configured")
    assert await admin.refused("PUT roles/ann/password", {"password": "wrong"}) == (422, "login_failed")
    configured = await admin("PUT roles/ann/password", {"password": PASSWORD})
    assert await admin("PUT roles/ann/password", {"password": PASSWORD}) == configured
    assert "sales" in await ann.by("name", "schemas")

    await shop.run("ALTER ROLE ann NOLOGIN")
    assert await ann.refused("GET schemas") == (409, "role_login_failed")
    await shop.run("ALTER ROLE ann LOGIN")

    await admin("DELETE roles/ann/password")
    assert (await admin("GET roles/ann"))["configured"] is False
    assert await ann.refused("GET schemas") == (409, "role_not_configured")
    assert await ann.client.reason("me", "usage", "pg:shop.sales") == "postgres"
    assert await admin.refused("DELETE roles/boss/password") == (409, "registering_role")


async def test_stored_passwords_stay_where_they_were_given(shop):
    async def configured():
        return {user: each["configured"] for user, each in (await shop.admin.by("user", "collaborators")).items()}

    await shop.join("ann")
    await shop.admin("PUT", shop.login | {"user": "bob"})
    assert await configured() == {"admin": True, "ann": True}
    await shop.admin("PUT", shop.login | {"user": "bob", "database": "postgres"})
    assert await configured() == {"admin": False, "ann": False}


async def test_every_password_is_encrypted_and_can_be_encrypted_anew(shop):
    await shop.join("ann")
    runtime, vault = shop.admin.client.service.runtime, Vault("another key, at least as long as the first")

    async def reseal(old, new):
        async with runtime.store.write() as write:
            return await databases.reseal_passwords(write, lambda sealed: new.seal(old.unseal(sealed)))

    assert await reseal(Vault(SECRET_KEY), vault) == 2
    async with shop.store.connect() as connection:
        stored = await connection.fetchval("SELECT sealed_password FROM grantline.role_passwords")
    assert PASSWORD not in stored
    assert vault.unseal(stored) == PASSWORD
    assert await shop.ann.refused("GET schemas", saying="secret key") == (503, "database_unavailable")
    await reseal(vault, Vault(SECRET_KEY))
    assert "sales" in await shop.ann.by("name", "schemas")
    assert "shop" not in (await shop.admin.client.get("/export")).text


WRITES = [
    ("PUT roles/team", {}),
    ("PUT roles/cy", {"login": True, "password": "cy's secret"}),
    ("PUT roles/team/members/ann", {"admin": True}),
    ("DELETE roles/team/members/ann", None),
    ("PUT schemas/hr", {"owner": "team"}),
    ("PUT schemas/hr/tables/pay", {"owner": "team", "columns": [{"name": "who", "type": "text"}]}),
    (f"PUT privileges?{ORDERS}", {"role": "bob", "level": "edit"}),
    ("PUT tier?schema=hr", {"role": "ann", "tier": "editor"}),
    ("PUT schemas/hr/tables/pay/own-rows", {"column": "who"}),
    ("DELETE schemas/hr/tables/pay/own-rows", None),
    ("PUT owner?schema=sales", {"owner": "team", "contents": True}),
    ("PATCH roles/team", {"name": "crew"}),
    ("DELETE roles/crew?heir=boss", None),
]


def dry(route):
    return f"{route}{'&' if '?' in route else '?'}dry_run=true"


async def test_every_write_can_be_rehearsed_is_logged_and_is_safe_to_repeat(shop):
    await shop.admin("PUT collaborators/rita", {"role": "boss"})
    revision, ran = (await shop.admin.client.ask("me", "x"))["revision"], []
    for route, body in WRITES:
        assert (await shop.rita.refused(route, body))[0] == 403
        rehearsed = await shop.admin(dry(route), body)
        assert (rehearsed["revision"], rehearsed["dry_run"]) == (revision, True)
        done = await shop.admin(route, body)
        assert done["sql"] == rehearsed["sql"] != [], route
        assert done["revision"] == (revision := revision + 1)
        repeated = await shop.admin(route, body)
        assert (repeated["revision"], repeated["sql"]) == (revision, []), route
        ran.append(("user:admin", {"role": "boss", "sql": done["sql"]}))
    log = await shop.changes()
    assert [(change["actor"], change["after"]) for change in log if change["kind"] == "postgres"] == ran
    assert "secret" not in str(log)
    assert "SCRAM" not in str(log)

    for route, body in [
        ("PUT collaborators/ann", {"role": "ann"}),
        ("DELETE collaborators/rita", None),
        ("PUT roles/ann/password", {"password": PASSWORD}),
        ("DELETE roles/cy/password", None),
    ]:
        assert (await shop.admin(dry(route), body))["revision"] == revision
    await shop.admin.client.ok("DELETE", "/databases/shop?dry_run=true")
    await shop.admin.client.ok("PUT", "/databases/twin?dry_run=true", json=shop.login | {"database": "shop"})
    assert await shop.changes() == log

    assert await shop.rita.refused("PUT schemas/mine", {}) == (403, "read_only")
    assert await shop.rita.client.reason("me", "insert", "pg:shop.sales.orders") == "read_only"
    assert await shop.rita.client.reason("me", "select", "pg:shop.sales.orders") == "postgres"
    assert "sales" in await shop.rita.by("name", "schemas")
