"""The service behind a proxy that serves it under a path, and may or may not strip that."""

import re

import pytest

from tests.service import ADMIN_PASSWORD


@pytest.mark.parametrize("prefix", ["/authz", "/auth"])
async def test_links_redirects_and_cookies_follow_the_public_url(store, prefix):
    async with store.serving(public_url=f"https://example.com{prefix}/") as service:
        for kept in ("", prefix):
            await _browse(service.client(), prefix, kept)


async def _browse(client, prefix, kept):
    async def through_proxy(method, path, **request):
        assert path.startswith(prefix + "/")
        return await client.request(method, kept + path.removeprefix(prefix), **request)

    async def redirect(path):
        return (await through_proxy("GET", prefix + path)).headers["Location"].removeprefix(prefix + "/")

    def cookies(response):
        found = [cookie.split("; ") for cookie in response.headers.get_list("Set-Cookie")]
        assert all("Secure" in parts for parts in found)
        return {parts[0]: next(part for part in parts if part.startswith("Path="))[5:] for parts in found}

    assert await redirect("/") == await redirect("/console") == "console/"
    assert await redirect("/console/users") == "console/sign-in?next=%2Fusers"
    for path in ("/docs", "/console/sign-in"):
        page = await through_proxy("GET", prefix + path)
        links = re.findall(r"""(?:href=|src=|action=|url: |origin \+ )["']([^#"']+)""", page.text)
        assert len(links) >= 4
        for link in links:
            assert (await through_proxy("GET", link)).status_code in (200, 303), link

    ((cookie, path),) = cookies(page).items()
    assert path == f"{prefix}/console"
    form = {"username": "admin", "password": ADMIN_PASSWORD}
    csrf = re.search(r'name="csrf" value="(\w+)"', page.text)[1]
    entered = await through_proxy("POST", f"{path}/sign-in", data=form | {"csrf": csrf}, headers={"Cookie": cookie})
    assert entered.headers["Location"] == f"{path}/"
    assert set(cookies(entered).values()) == {path, prefix}

    described = (await through_proxy("GET", f"{prefix}/openapi.json")).json()
    assert described["servers"] == [{"url": prefix}]
    token_url = described["components"]["securitySchemes"]["Password"]["flows"]["password"]["tokenUrl"]
    token = await through_proxy("POST", token_url, data=form)
    assert set(cookies(token).values()) == {prefix}
    assert (await through_proxy("GET", f"{prefix}/me")).status_code == 401
    client.headers["Authorization"] = f"Bearer {token.json()['access_token']}"
    assert await redirect("/roles/?limit=1") == "roles?limit=1"
    assert (await through_proxy("PUT", f"{prefix}/groups/a%2Fb", json={})).is_success
    assert (await through_proxy("GET", f"{prefix}/groups/a%2Fb")).json()["id"] == "a/b"
    assert (await through_proxy("POST", f"{prefix}/authorize", json={"subject": "me", "requires": []})).is_success
    metadata = await client.ok("GET", f"/.well-known/authzen-configuration{prefix}")
    assert metadata["policy_decision_point"] == f"https://example.com{prefix}"
