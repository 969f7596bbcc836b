"""Services, their keys, and the line that tries one."""

import html
import json
import re
import shlex

import pytest

from tests.console.world import Visitor, field_in

NEW = {"id": "billing", "roles": ["grantline.decider"], "with_key": "on"}


def secret(page, label):
    return html.unescape(re.search(rf'aria-label="{label}"[^>]*>([^<]*)<', page.text)[1])


async def test_a_service_from_its_first_key_to_its_end(api, visitors):
    admin = visitors["admin"]
    for user in ("auditor", "owner"):
        assert (await visitors[user].post("/services/new", NEW)).status_code == 403
    assert (await admin.post("/services/new", NEW | {"id": "viewer"})).status_code == 409
    assert (await admin.post("/services/new", NEW | {"roles": ["schema_viewer"]})).status_code == 422
    key = secret(await admin.post("/services/new", NEW), "API key")
    service = api.service.client(key)
    assert (await service.get("/export")).status_code == 403
    listed = await visitors["auditor"].text("/services")
    assert ("user:billing" in listed, "user:auditor" in listed) == (True, False)
    assert (await visitors["viewer"].get("/services/service", id="billing")).status_code == 403

    page = await admin.get("/services/service", id="billing")
    assert key not in page.text
    edit = {"roles": ["grantline.auditor"], "sso": "on", "etag": field_in(page, "etag")}
    assert [(await admin.post("/services/edit", edit, id="billing")).status_code for _ in range(2)] == [303, 412]
    assert "grantline.auditor" in (await service.ok("GET", "/me"))["roles"]
    assert (await api.ok("GET", "/users/billing"))["sso"]
    assert len((await api.ok("GET", "/grants", params={"subject": "user:billing"}))["items"]) == 1

    assert (await visitors["auditor"].post("/services/keys", {}, id="billing")).status_code == 403
    second = api.service.client(secret(await admin.post("/services/keys", {"name": "next"}, id="billing"), "API key"))
    await admin.post("/services/keys/revoke", {"key": field_in(page, "key")}, id="billing")
    assert [(await each.get("/me")).status_code for each in (service, second)] == [401, 200]
    await admin.post("/services/delete", {"etag": (await api.get("/users/billing")).headers["etag"]}, id="billing")
    assert (await second.get("/me")).status_code == 401


@pytest.mark.slow
@pytest.mark.parametrize("preset", [None, "liionsden", "lino", "mathesar", "mattermost"])
async def test_the_line_has_the_public_url_and_an_allowed_question(stores, preset):
    async with stores.new() as store, store.serving(public_url="http://127.0.0.1:8") as service:
        admin = Visitor(service)
        await admin.sign_in("admin")
        await service.client(admin.http.cookies["grantline_session"]).apply({"preset": preset})
        page = await admin.post("/services/new", NEW | ({"user_type": "user"} if preset == "lino" else {}))
        words = shlex.split(secret(page, "curl line"))
        assert words[2] == "http://127.0.0.1:8" + ("/authorize" if preset else "/me")
        if preset:
            answer = await service.client(secret(page, "API key")).ok("POST", "/authorize", json=json.loads(words[-1]))
            assert answer["allowed"]
