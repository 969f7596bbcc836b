"""Login roles, groups and their members."""

import asyncio
from urllib.parse import quote

from tests.databases.shop import ORDERS, PASSWORD, causes


async def test_a_new_login_role_is_sent_a_verifier_and_can_connect_and_create(shop):
    admin, password = shop.admin, "\u2168 it's\u00a0a se\u00adcret"
    await shop.run("GRANT CONNECT ON DATABASE shop TO ann; REVOKE ALL ON DATABASE shop FROM PUBLIC")
    # Left to hash a password itself, the server would now store MD5.
    await shop.run("ALTER ROLE boss SET password_encryption = md5")
    made = await admin("PUT roles/cy", {"login": True, "password": password})
    assert made["sql"][0] == 'CREATE ROLE "cy" LOGIN PASSWORD <hidden>'
    assert (await shop.value("SELECT rolpassword FROM pg_authid WHERE rolname = 'cy'")).startswith("SCRAM-SHA-256$")
    async with shop.session("cy", password) as connection:
        assert await connection.execute("CREATE SCHEMA mine") == "CREATE SCHEMA"
    assert (await admin("GET roles/cy"))["configured"]
    assert await admin.refused("PUT roles/cy", {"login": True, "password": "other"}) == (409, "already_exists")
    assert await admin.refused("PUT roles/dee", {"login": True, "password": ""}) == (422, "invalid_request")

    await shop.join("ann")
    await shop.join("zed", "ann")
    new = {"login": True, "password": PASSWORD}
    assert await shop.zed.refused("PUT roles/dee", new, "CREATEROLE") == (403, "postgres_refused")
    await shop.run("ALTER ROLE ann CREATEROLE; GRANT CONNECT ON DATABASE shop TO ann WITH GRANT OPTION")
    assert await shop.ann.refused("PUT roles/dee", new) == (403, "forbidden")
    assert await shop.ann.refused("DELETE roles/cy") == (403, "forbidden")
    (half_applied,) = (await shop.zed("PUT roles/dee", new))["not_applied"]
    assert (half_applied["cause"], half_applied["privileges"]) == ("not_owner", ["CREATE"])


async def test_a_groups_creator_administers_it_and_its_members_do_not(shop):
    admin, ann, bob = shop.admin, shop.ann, shop.bob
    await shop.join("ann")
    await shop.join("bob")
    assert await ann.refused("PUT roles/team", {}, "CREATEROLE") == (403, "postgres_refused")
    await shop.run("ALTER ROLE ann CREATEROLE")
    await ann("PUT roles/team", {})
    team = await ann("GET roles/team")
    assert (team["login"], team["caller_is_admin"], team["caller_can_set"]) == (False, True, True)

    await ann("PUT roles/team/members/bob", {})
    member = {"name": "bob", "grantor": "ann", "admin": False, "inherit": True, "set": True}
    assert (await admin.by("name", "roles/team/members"))["bob"] == member
    assert member in (await admin.by("name", "roles"))["team"]["members"]
    managing = [("PATCH roles/team", {"name": "crew"}), ("DELETE roles/team", None)]
    for route, body in [("PUT roles/team/members/boss", {}), ("DELETE roles/team/members/ann", None), *managing]:
        assert await bob.refused(route, body) == (403, "postgres_refused")

    await ann("PUT roles/team/members/bob", {"admin": True})
    await bob("PUT roles/team/members/boss", {})
    await bob("DELETE roles/team/members/boss")
    for route, body in managing:
        assert await bob.refused(route, body, "CREATEROLE") == (403, "postgres_refused")
    await ann("PUT roles/team/members/bob", {"admin": False})
    assert (await admin.by("name", "roles/team/members"))["bob"] == member

    await ann("PUT roles/inner", {})
    await ann("PUT roles/team/members/inner", {})
    assert await ann.refused("PUT roles/inner/members/team", {}) == (409, "invalid_grant")
    await ann("PUT roles/inner/members/bob", {})
    assert causes((await ann("DELETE roles/team/members/bob"))["remaining"]) == {"group"}
    await ann("PATCH roles/team", {"name": "crew"})
    await ann("DELETE roles/crew")
    assert not await shop.has_role("crew")


async def test_memberships_differ_from_16_on(shop):
    admin = shop.admin
    await shop.join("ann")
    await admin("PUT roles/team", {})
    await admin("PUT roles/team/members/ann", {"admin": True})
    await shop.ann("PUT roles/team/members/bob", {})
    await shop.run("CREATE ROLE foreign_group")
    revoked = await admin("DELETE roles/team/members/bob")
    is_member = "SELECT pg_has_role('bob', 'team', 'MEMBER')"
    if shop.major < 16:
        assert (revoked["not_applied"], await shop.value(is_member)) == ([], False)
        assert await admin.refused("PUT roles/team/members/bob", {"set": False}, "16") == (422, "invalid_request")
        await admin("PUT roles/pg_read_all_data/members/bob", {})
        await admin("DELETE roles/foreign_group")
        return
    assert (causes(revoked["not_applied"]), await shop.value(is_member)) == ({"other_grantor"}, True)
    assert await admin.refused("DELETE roles/team/members/ann", saying="cascade") == (409, "dependent_objects")
    await admin("DELETE roles/team/members/ann?cascade=true")
    assert not await shop.value(is_member)
    for options in ({"inherit": False, "set": True}, {"inherit": True, "set": False}, {"inherit": False, "set": False}):
        await admin("PUT roles/team/members/bob", options)
        assert options.items() <= (await admin.by("name", "roles/team/members"))["bob"].items()
    assert await admin.refused("PUT roles/pg_read_all_data/members/bob", {}) == (403, "postgres_refused")
    assert await admin.refused("DELETE roles/foreign_group") == (403, "postgres_refused")


async def test_a_renamed_role_keeps_its_collaborators_and_its_password(shop):
    await shop.join("ann")
    await shop.run(
        "UPDATE pg_authid SET rolpassword = 'md5' || md5('x' || rolname) WHERE rolname IN ('ann', 'bob')",
    )
    renamed = await shop.admin("PATCH roles/ann", {"name": "anna"})
    assert renamed["sql"][1] == 'ALTER ROLE "anna" PASSWORD <hidden>'
    assert await shop.ann("GET collaborators/ann") == {"user": "ann", "role": "anna", "configured": True}
    assert len((await shop.admin("PATCH roles/anna", {"name": "annie"}))["sql"]) == 1
    assert (await shop.ann("GET roles/annie"))["caller_inherits"]
    assert causes((await shop.admin("PATCH roles/bob", {"name": "rob"}))["not_applied"]) == {"password_cleared"}
    assert await shop.admin.refused("PATCH roles/boss", {"name": "chief"}) == (409, "registering_role")

    await shop.join("bob", "annie")
    await shop.run("CREATE ROLE gone LOGIN")
    await shop.admin("PUT collaborators/ann", {"role": "gone"})
    await shop.run("DROP ROLE gone")
    await shop.bob("PATCH roles/gone", {"name": "boss"})
    assert (await shop.admin("GET collaborators/ann"))["role"] == "gone"


async def test_a_dropped_role_leaves_its_objects_to_the_heir(shop):
    admin = shop.admin
    await shop.join("ann")
    await admin("PUT tier", {"role": "ann", "tier": "manager"})
    await shop.ann("PUT schemas/hers", {})
    await shop.ann("PUT schemas/hers/tables/notes", {})
    await shop.ann("PUT tier?schema=hers", {"role": "bob", "tier": "viewer"})
    await shop.run("INSERT INTO hers.notes DEFAULT VALUES")
    await admin.client.ok("PUT", "/databases/twin", json=shop.login | {"database": "postgres"})
    await admin.client.ok("PUT", "/databases/twin/collaborators/ann", json={"role": "ann"})

    owned = ["schema hers", "sequence hers.notes_id_seq", "table hers.notes"]
    found = await admin("GET roles/ann/blockers")
    assert (found["owned"], found["blockers"], causes(found["findings"])) == (owned, [], {"default_privileges_dropped"})
    assert await admin.refused("DELETE roles/ann", saying="hers.notes") == (409, "heir_required")
    assert await admin.refused("DELETE roles/ann?heir=ann") == (422, "invalid_request")
    assert await admin.refused("DELETE roles/boss?heir=ann") == (409, "registering_role")
    async with shop.session("ann"):
        dropped = await admin("DELETE roles/ann?heir=bob")
    left_in_twin = (await admin.client.ok("GET", "/databases/twin/collaborators"))["items"]
    await admin.client.ok("DELETE", "/databases/twin")

    assert causes(dropped["remaining"]) == {"open_session", "default_privileges_dropped"}
    assert await shop.owner_of("hers.notes") == "bob"
    assert await shop.really("bob", "SELECT * FROM hers.notes") == "SELECT 1"
    assert not await shop.value("SELECT pg_has_role('boss', 'bob', 'USAGE')")
    assert [each["user"] for each in left_in_twin] == list(await admin.by("user", "collaborators")) == ["admin"]

    await shop.run(f"CREATE ROLE ann LOGIN PASSWORD '{PASSWORD}'")
    assert not (await admin("GET roles/ann"))["configured"]
    await shop.join("ann")
    assert (await shop.ann("GET roles/ann"))["caller_inherits"]


async def test_what_blocks_a_drop_is_said_beforehand(shop):
    await shop.outside.execute("CREATE DATABASE other OWNER ann STRATEGY file_copy")
    async with shop.session("ann", database="other") as connection:
        await connection.execute("CREATE TABLE kept ()")
    await shop.run("GRANT SELECT ON sales.orders TO bob WITH GRANT OPTION")
    await shop.run_as("bob", "GRANT SELECT ON sales.orders TO ann")

    await shop.run("GRANT CREATE ON DATABASE other TO bob")
    assert "database other" in (await shop.admin("GET roles/bob/blockers"))["blockers"][0]["detail"]
    blockers = (await shop.admin("GET roles/ann/blockers"))["blockers"]
    assert [blocker["database"] for blocker in blockers] == ["other", None, "shop"]
    assert await shop.admin.refused("DELETE roles/ann?heir=boss", saying="'other'") == (409, "role_in_use")
    await shop.outside.execute("DROP DATABASE other WITH (FORCE)")
    assert await shop.admin.refused("DELETE roles/ann", saying="only 'bob'") == (409, "role_in_use")
    await shop.become_superuser()
    await shop.admin("DELETE roles/ann")
    assert not await shop.has_role("ann")


async def test_a_table_made_during_a_drop_is_not_destroyed(shop):
    await shop.run(
        """GRANT CREATE ON SCHEMA sales TO ann;
        CREATE FUNCTION public.pause() RETURNS event_trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_advisory_xact_lock(1); END';
        CREATE EVENT TRIGGER pause ON ddl_command_start WHEN TAG IN ('DROP OWNED') EXECUTE FUNCTION public.pause();
        SELECT pg_advisory_lock(1)"""
    )
    dropping = asyncio.create_task(shop.admin.refused("DELETE roles/ann?heir=boss"))
    await shop.until_blocked(dropping)
    await shop.run_as("ann", "CREATE TABLE sales.late ()")
    await shop.run("SELECT pg_advisory_unlock(1)")
    assert await dropping == (409, "role_in_use")
    assert await shop.owner_of("sales.late") == "ann"


async def test_an_awkward_name_is_text_or_is_refused(shop):
    admin = shop.admin
    for name in ['a"; DROP TABLE sales.orders;--', "Mixed.Case/%2F", "current_user", "PUBLIC", "é" * 31 + "'", "$1\n"]:
        part = quote(name, safe="")
        await admin(f"PUT roles/{part}", {})
        await admin(f"PUT schemas/{part}", {"owner": name})
        await admin(f"PUT schemas/{part}/tables/{part}", {"owner": name, "columns": [{"name": name, "type": "text"}]})
        await admin(f"PUT schemas/{part}/tables/{part}/own-rows", {"column": name})
        await admin(f"PUT privileges?{ORDERS}", {"role": name, "level": "view"})
        holders = await admin.by("role", f"privileges?{ORDERS}")
        assert holders[name]["direct"]
        assert None not in holders
        await admin(f"PUT tier?schema={part}", {"role": "ann", "tier": "viewer"})
        await admin(f"DELETE roles/{part}?heir=boss")
        assert (await admin.by("name", f"schemas/{part}/tables"))[name]["owner"] == "boss"

    for name in ("public", "none"):
        assert await admin.refused(f"PUT roles/{name}", {}, "reserved") == (422, "invalid_request")
        for route, body in [
            (f"PUT privileges?{ORDERS}", {"role": name, "level": "view"}),
            ("PUT tier", {"role": name, "tier": "viewer"}),
            ("PUT schemas/sales/tables/new", {"owner": name}),
            (f"PUT owner?{ORDERS}", {"owner": name}),
            (f"PUT roles/ann/members/{name}", {}),
            (f"DELETE roles/ann?heir={name}", None),
        ]:
            assert await admin.refused(route, body) == (404, "unknown_role")
    await admin(f"PUT roles/{'x' * 63}", {})
    assert await admin.refused(f"DELETE roles/{'x' * 64}", saying="64 bytes") == (422, "invalid_request")
    assert await admin.refused("GET privileges?schema=a%00") == (422, "invalid_request")
    assert await admin.refused("PUT schemas/pg_mine", {}) == (422, "invalid_request")
    assert await shop.has_role("x" * 63)
    assert await shop.value("SELECT count(*) FROM sales.orders") == 2


async def test_a_list_comes_in_pages(shop):
    names, cursor = [], ""
    while cursor is not None:
        page = await shop.admin(f"GET roles?limit=7&cursor={cursor}")
        names += [role["name"] for role in page["items"]]
        cursor = page["next_cursor"]
    assert names == await shop.value("SELECT array_agg(rolname::text ORDER BY rolname) FROM pg_roles")
