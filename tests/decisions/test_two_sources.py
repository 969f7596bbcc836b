"""One endpoint, answering from the policy and from a live database."""

ORDERS, CARDS = "pg:shop.sales.orders", "pg:shop.sales.cards"


async def test_a_privilege_is_seen_the_moment_that_it_changes(admin, shop):
    clerk = f"pg_role:{shop.clerk}"
    assert await admin.reason(clerk, "select", ORDERS) == "postgres"
    await shop.execute(f"REVOKE USAGE ON SCHEMA sales FROM {shop.clerk}")
    denial = await admin.ask(clerk, "select", ORDERS, explain=True)
    assert (denial["allowed"], denial["reason"]) == (False, "no_schema_usage")
    await shop.execute(denial["explanation"]["fix"])
    assert await admin.reason(clerk, "select", ORDERS) == "postgres"


async def test_a_batch_mixes_both_sources_in_order(admin, shop):
    await admin.apply({"users": {"ann": {}, "gone": {"active": False}}})
    clerk = f"pg_role:{shop.clerk}"
    expected = {
        (clerk, ORDERS): "postgres",
        (clerk, CARDS): "no_privilege",
        ("user:admin", "system"): "admin",
        ("user:admin", ORDERS): "postgres",
        ("user:admin", CARDS): "no_privilege",
        ("user:ann", ORDERS): "not_collaborator",
        ("anonymous", ORDERS): "not_collaborator",
        ("user:gone", ORDERS): "inactive",
        ("user:nobody", ORDERS): "unknown_subject",
        ("pg_role:nobody", ORDERS): "unknown_subject",
        (clerk, "system"): "unknown_subject",
        (clerk, "pg:other.sales.orders"): "unknown_resource",
        (clerk, "pg:shop.sales.nothing"): "unknown_resource",
    }
    checks = [{"subject": subject, "action": "select", "resource": resource} for subject, resource in expected]
    results = (await admin.ok("POST", "/authorize/batch", json={"checks": checks}))["results"]
    assert [result["reason"] for result in results] == list(expected.values())
    assert [result["allowed"] for result in results] == [
        reason in ("postgres", "admin") for reason in expected.values()
    ]


async def test_a_database_that_is_down_is_a_503_and_spoils_only_its_own_items(admin, shop, stores):
    await stores.execute(f"ALTER ROLE {shop.checker} NOLOGIN")
    check = {"subject": f"pg_role:{shop.clerk}", "action": "select", "resource": ORDERS}
    response = await admin.post("/authorize", json=check)
    assert (response.status_code, response.json()["code"]) == (503, "database_unavailable")
    batch = await admin.ok("POST", "/authorize/batch", json={"checks": [check, {"subject": "me", "action": "x"}]})
    assert batch["results"] == [{"allowed": False, "reason": "unavailable"}, {"allowed": True, "reason": "admin"}]


async def test_a_login_is_tried_first_and_its_password_is_never_shown(admin, shop, store):
    before = await admin.ok("PUT", "/databases/shop", json=shop.login)
    refused = await admin.put("/databases/shop", json=shop.login | {"password": "wrong-secret"})
    assert (refused.status_code, refused.json()["code"]) == (422, "login_failed")
    assert "wrong-secret" not in refused.text
    assert await admin.ok("PUT", "/databases/shop", json=shop.login) == before

    assert "checker-secret" not in (await admin.get("/export")).text
    async with store.connect() as connection:
        for table in ("databases", "changes"):
            assert "checker-secret" not in await connection.fetchval(
                f"SELECT json_agg(t)::text FROM grantline.{table} t"
            )


async def test_only_an_admin_registers_a_database(admin, shop):
    await admin.apply({"users": {"app": {}}, "grants": [{"subject": "user:app", "role": "grantline.sync"}]})
    assert (await (await admin.as_user("app")).put("/databases/mine", json=shop.login)).status_code == 403
