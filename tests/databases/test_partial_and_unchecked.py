"""What an answer says beside allow and deny, by every way of asking."""

import pytest
from grantline_client import AsyncClient, Check, PartialItem

from tests.cli.commands import run
from tests.console.world import Visitor

pytestmark = pytest.mark.slow

ORDERS = "pg:shop.sales.orders"


async def test_lookups_list_partial_answers_on_request(shop):
    await shop.run("""
        GRANT SELECT ON sales.orders TO ann; ALTER TABLE sales.orders ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON sales.orders USING (clerk = current_user)
    """)
    api = shop.admin.client
    who = {"action": "select", "resource": ORDERS}
    plain = await api.ok("POST", "/authorize/subjects", json=who)
    assert "partial" not in plain
    wider = await api.ok("POST", "/authorize/subjects", json=who | {"include_partial": True})
    assert wider["partial"]["pg_role:ann"] == ["rows"]
    assert set(wider["items"]) - set(plain["items"]) == wider["partial"].keys()
    assert "pg_role:boss" in plain["items"]
    assert "pg_role:bob" not in wider["items"]

    async with AsyncClient(api.service.url, api.bearer) as client:
        found = [name async for name in client.resources("pg_role:ann", "select", "pg", include_partial=True)]
        assert [(name, name.limits) for name in found] == [(ORDERS, ("rows",))]
        assert [name async for name in client.actions("pg_role:ann", ORDERS, include_partial=True)] == [
            "select",
            "view",
        ]
        everyone = client.subjects("select", ORDERS, include_partial=True, page_size=1)
        marked = {name: isinstance(name, PartialItem) async for name in everyone}
        assert marked == {name: name in wider["partial"] for name in wider["items"]}


async def test_an_unchecked_function_is_named(shop):
    await shop.run("""
        CREATE FUNCTION sales."<b>"(n int) RETURNS int LANGUAGE plpgsql AS 'BEGIN EXECUTE ''SELECT''; RETURN n; END';
        CREATE VIEW sales.v AS SELECT sales."<b>"(1); GRANT SELECT ON sales.v, sales.orders TO ann
    """)
    api, question, name = shop.admin.client, ("pg_role:ann", "select", "pg:shop.sales.v"), 'sales."<b>"(integer)'
    assert (await api.ask(*question))["unchecked"] == [name]
    assert "unchecked" not in await api.ask("pg_role:ann", "select", ORDERS)
    async with AsyncClient(api.service.url, api.bearer) as client:
        decisions = await client.batch([Check(*question), Check("pg_role:ann", "select", ORDERS)])
        assert [(each.allowed, each.unchecked) for each in decisions] == [(True, (name,)), (True, ())]
    assert f"\nunchecked: {name}\n" in (await run("check", *question, url=api.service.url, token=api.bearer)).out

    visitor = Visitor(api.service)
    await visitor.sign_in("admin")
    page = await visitor.get("/", **dict(zip(("subject", "action", "resource"), question, strict=True)))
    assert "can still fail in <code>sales.&#34;&lt;b&gt;&#34;(integer)</code>" in page.text
