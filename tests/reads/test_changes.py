"""The audit trail, the watch feed, and the log of rules with `debug`."""

import asyncio
import logging
import signal
import subprocess
from contextlib import AsyncExitStack

from app.services.callers import authenticate
from app.services.paging import cursor_after
from app.services.writes import edits
from tests.servers import free_port
from tests.service import GRANTLINE, Service

DEBUGGED = {
    "scopes": {"note": {"reads": ["read"]}},
    "rules": {"by_code": {"allow": ["read"], "requires": [], "when": "context.codes[context.key]", "debug": True}},
}


async def test_changes_are_filtered_and_paged(admin):
    start = (await admin.ok("GET", "/changes"))["revision"]
    await admin.apply(
        {
            "roles": {"a": {}},
            "users": {"ann": {}, "hr": {}},
            "groups": {"staff": {"members": ["user:ann"]}},
            "grants": [{"subject": "user:ann", "role": "a"}, {"subject": "user:hr", "role": "grantline.user_manager"}],
            "memberships": [{"subject": "user:ann", "slots": ["user"]}],
        }
    )
    written = await admin.ok("PUT", "/roles/a", json={"description": "new"})

    async def changes(**params):
        return (await admin.ok("GET", "/changes", params=params))["items"]

    last, first = await changes(kind="roles", key="a", actor="user:admin", order="newest")
    assert (last["revision"], last["before"], last["after"]) == (written["revision"], {}, {"description": "new"})
    assert first["before"] is None
    assert await changes(since=last["at"]) == [last]
    assert await changes(until=last["at"], kind="roles") == [first]
    everything = await changes(after=start)
    for order, expected in (("oldest", everything), ("newest", everything[::-1])):
        paged, params = [], {"after": start, "limit": 3, "order": order}
        while params.get("cursor", "") is not None:
            page = await admin.ok("GET", "/changes", params=params)
            paged += page["items"]
            params["cursor"] = page["next_cursor"]
        assert paged == expected
    for params in ({"cursor": cursor_after(("1", "x"))}, {"since": "today"}, {"wait": "nan"}, {"key": "\0"}):
        assert (await admin.get("/changes", params=params)).status_code == 422

    # A user manager could revoke none of these one by one.
    hr, runtime = await admin.as_user("hr"), admin.service.runtime
    caller = await authenticate(runtime, runtime.bearers.identify(hr.bearer))
    removed = await edits.commit(runtime, caller, edits.removing("users", ("ann",)))
    kinds = {change["kind"] for change in await changes(actor="user:hr", after=removed.revision - 1)}
    assert kinds >= {"users", "grants", "memberships", "group_members"}
    assert (await hr.get("/changes")).status_code == 403


async def test_watchers_hold_no_connection_and_lose_their_right_at_once(admin):
    grant = {"subject": "user:eve", "role": "grantline.auditor"}
    await admin.apply({"users": {"eve": {}}, "grants": [grant]})
    eve = await admin.as_user("eve")
    watch = {"after": (await admin.ok("GET", "/changes"))["revision"], "kind": "roles", "wait": 30}
    assert (await admin.ok("GET", "/changes", params=watch | {"wait": 0.05}))["items"] == []

    more_than_the_pool = [asyncio.create_task(admin.ok("GET", "/changes", params=watch)) for _ in range(12)]
    eves = asyncio.create_task(eve.get("/changes", params=watch))
    await asyncio.sleep(0.3)
    await admin.ok("DELETE", "/grants", params=grant)
    assert (await eves).status_code == 403
    assert not any(task.done() for task in more_than_the_pool)
    await admin.ok("PUT", "/roles/a", json={})
    for page in await asyncio.gather(*more_than_the_pool):
        assert [change["key"] for change in page["items"]] == [["a"]]


async def test_debug_needs_the_setting_and_logs_no_values(store, admin, caplog):
    caplog.set_level(logging.INFO, "grantline.rules")
    await admin.apply({"scopes": DEBUGGED["scopes"]})
    for response in (
        await admin.put("/rules/by_code", json=DEBUGGED["rules"]["by_code"]),
        await admin.post("/apply", json=DEBUGGED),
        await admin.post("/apply?dry_run=true", json=DEBUGGED),
    ):
        assert response.status_code == 422
        assert "GRANTLINE_DEBUG" in response.text

    async with store.serving(debug=True) as service:
        debugging = service.client(admin.bearer)
        await debugging.ok("PUT", "/rules/by_code", json=DEBUGGED["rules"]["by_code"])
        assert (
            await debugging.reason("anonymous", "read", "note:a\u2028", context={"codes": {}, "key": "hush"})
            == "no_grant"
        )
    assert await admin.reason("anonymous", "read", "note:a", context={"codes": {"a": True}, "key": "a"}) == "rule"
    assert [record.getMessage() for record in caplog.records if record.name == "grantline.rules"] == [
        "rule='by_code' subject='anonymous' permission='note.read' resource='note:a\\u2028' "
        "requires=met when=error decided=false reason=no_grant"
    ]
    assert (await admin.apply(await admin.ok("GET", "/export")))["changes"] == {}


async def test_a_real_process_prints_the_notes_and_ends_a_wait_when_it_stops(store):
    port = free_port()
    async with AsyncExitStack() as stack:
        service = Service(f"http://127.0.0.1:{port}", stack)
        process = service.process = await asyncio.create_subprocess_exec(
            *GRANTLINE, "serve", "--port", str(port), env=store.environment(debug=1), stderr=subprocess.PIPE
        )
        try:
            await service.wait_until_ready()
            admin = await service.sign_in()
            revision = (await admin.apply(DEBUGGED))["revision"]
            await admin.ask("anonymous", "read", "note:a")
            waiting = asyncio.create_task(admin.ok("GET", "/changes", params={"after": revision, "wait": 50}))
            await asyncio.sleep(0.5)
        finally:
            process.send_signal(signal.SIGTERM)
            _, log = await process.communicate()
        assert await waiting == {"items": [], "next_cursor": None, "revision": revision}
    assert b"rule='by_code'" in log
