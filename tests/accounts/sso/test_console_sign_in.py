"""Sign in with SSO: the code flow, and the session that it gives."""

import hashlib
from base64 import urlsafe_b64encode

import httpx
import pytest

from app.cli.operations import server
from tests.browser import open_page
from tests.console.world import field_in
from tests.identity_provider import CLIENT_ID
from tests.servers import free_port


async def begin(client, **params):
    response = await client.get("/console/sso", params=params)
    assert response.status_code == 303, response.text
    return httpx.URL(response.headers["location"])


async def sign_in(service, provider, sub, **claims):
    client = service.client()
    return client, await client.get(await provider.approve(await begin(client), sub, **claims))


async def test_one_process_begins_and_another_finishes_with_pkce(admin, provider, store):
    browser = admin.service.client()
    url = await begin(browser, next="/resources")
    assert url.params["redirect_uri"] == f"{admin.service.url}/console/sso/callback"
    back = httpx.URL(await provider.approve(url, "ann", groups=["staff", "board"]))
    async with store.serving(**provider.settings()) as other:
        finished = await browser.get(other.url + back.raw_path.decode())
    assert finished.headers.get("location") == "/console/resources", finished.text
    ((verifier,),) = [form["code_verifier"] for form in provider.asked("/oauth2/token")]
    challenge = urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
    assert (url.params["code_challenge"], url.params["code_challenge_method"]) == (challenge, "S256")
    listed = (await browser.get("/console/resources")).text
    assert ("doc:1" in listed, "doc:2" in listed) == (True, False)


async def test_a_sign_in_needs_its_own_browser_state_nonce_and_an_unused_code(admin, provider):
    browser, other = admin.service.client(), admin.service.client()
    url = await begin(browser, next="//elsewhere.example")
    await begin(other)
    back = httpx.URL(await provider.approve(url, "ann"))
    attempt = {"Cookie": f"grantline_sso={browser.cookies['grantline_sso']}"}
    for client, address in (
        (admin.service.client(), back),
        (other, back),
        (browser, back.copy_set_param("state", "é")),
        (browser, back.copy_set_param("code", "made up")),
        (browser, back.copy_with(params={"error": "access_denied"})),
        (browser, await provider.approve(url.copy_set_param("nonce", "another"), "ann")),
    ):
        refused = await client.get(address)
        assert (refused.status_code, "grantline_session" in client.cookies) == (403, False), address
        assert "Sign in with SSO" in refused.text
    assert (await browser.get(back)).headers["location"] == "/console/"
    assert (await admin.service.client().get(back, headers=attempt)).status_code == 403


async def test_the_session_is_as_limited_as_a_token_and_ends_at_sign_out(admin, provider):
    assert (await sign_in(admin.service, provider, "admin"))[1].status_code == 403
    assert (await (await sign_in(admin.service, provider, "root"))[0].get("/console/users")).status_code == 403
    boss, _ = await sign_in(admin.service, provider, "boss")
    page = await boss.get("/console/profile")
    assert ("Make key" in page.text, "Change password" in page.text) == (False, False)
    form = {"csrf": field_in(page, "csrf"), "new_password": "a new password", "repeated_password": "a new password"}
    for path in ("/profile/keys", "/profile/password", "/users/reset?id=ann"):
        refused = await boss.post(f"/console{path}", data=form)
        assert (refused.status_code, "through the identity provider" in refused.text) == (403, True), path

    session = boss.cookies["grantline_session"]
    assert (await admin.service.client(session).get("/me")).status_code == 401

    async def opens(cookie):
        return (await admin.get("/console/", headers={"Cookie": f"grantline_session={cookie}"})).status_code == 200

    assert [await opens(session), await opens(provider.sign("boss", aud=CLIENT_ID))] == [True, False]
    await boss.post("/console/sign-out", data=form)
    assert not await opens(session)


async def test_an_unregistered_user_can_open_their_pages(admin, provider):
    new, _ = await sign_in(admin.service, provider, "new", groups=["staff"])
    for path in ("/", "/profile", "/users/user?id=new", "/resources", "/?action=read&resource=doc:1"):
        assert (await new.get(f"/console{path}")).status_code == 200, path


async def test_an_admin_sets_sso_on_a_users_page(admin, provider):
    boss, _ = await sign_in(admin.service, provider, "boss")
    page = await boss.get("/console/users/user?id=ann")
    assert 'name="sso"' in page.text
    form = {name: field_in(page, name) for name in ("csrf", "etag")} | {"username": "ann", "flag": "sso", "sso": "on"}
    await boss.post("/console/users/edit?id=ann", data=form)
    assert (await admin.ok("GET", "/users/ann"))["sso"]


async def test_it_is_not_offered_without_a_client(store, provider):
    async with store.serving(**provider.settings(oidc_client_id=None, oidc_client_secret=None)) as service:
        assert "SSO" not in (await service.client().get("/console/sign-in")).text
        assert (await service.client().get("/console/sso")).status_code == 404


@pytest.mark.slow
@pytest.mark.parametrize("prefix", ["", "/authz"])
async def test_in_a_browser(store, provider, prefix, tmp_path, monkeypatch):
    port, listen = free_port(), server.listen
    base = f"http://127.0.0.1:{port}{prefix}"
    monkeypatch.setattr(server, "listen", lambda host, _: listen(host, port))
    async with store.serving(**provider.settings(public_url=base if prefix else None)) as service, open_page() as page:
        await (await service.sign_in()).apply({"users": {"ann": {}}})
        page.on("console", lambda line: "Content Security Policy" in line.text and page.errors.append(line.text))
        await page.goto(f"{base}/console/profile")
        await page.screenshot(path=tmp_path / "sign-in.png")
        await page.get_by_role("link", name="Sign in with SSO").click()
        await page.locator("input[name=sub]").first.fill("ann")
        await page.get_by_role("button", name="Authorize").click()
        await page.get_by_text("Signed in as ann").wait_for()
        await page.screenshot(path=tmp_path / "profile.png")
        assert page.url == f"{base}/console/profile"
        await page.get_by_role("button", name="Sign out").click()
        await page.get_by_role("link", name="Sign in with SSO").wait_for()
        assert page.errors == []
