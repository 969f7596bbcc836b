"""Pages of the listed origins may ask about `me`, and nothing else."""

import pytest

ALLOWED = "access-control-allow-origin"
PREFLIGHT = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization,content-type"}
ORIGIN = "https://app.example.com"


@pytest.mark.parametrize("prefix", ["", "/authz"])
async def test_a_listed_origin_may_ask(store, prefix):
    origins = "http://localhost:3000, HTTPS://App.example.com:443/"
    async with store.serving(cors_origins=origins, public_url=f"http://127.0.0.1{prefix}") as service:
        admin, stranger = await service.sign_in(), service.client()

        async def preflight(path, origin=ORIGIN):
            return await stranger.options(prefix + path, headers=PREFLIGHT | {"Origin": origin})

        allowed = await preflight("/authorize")
        assert (allowed.status_code, allowed.headers[ALLOWED]) == (200, ORIGIN)
        assert "access-control-allow-credentials" not in allowed.headers
        for client, status in ((admin, 200), (stranger, 401)):
            check = {"subject": "me", "action": "read", "resource": "system"}
            answer = await client.post(f"{prefix}/authorize", json=check, headers={"Origin": ORIGIN})
            assert (answer.status_code, answer.headers[ALLOWED]) == (status, ORIGIN)
        assert ALLOWED not in (await preflight("/authorize", ORIGIN + ".evil.example")).headers
        for path in ("/auth/token", "/apply", "/console/sign-in"):
            assert ALLOWED not in (await preflight(path)).headers


async def test_no_origin_is_listed_by_default(admin):
    assert ALLOWED not in (await admin.get("/me", headers={"Origin": ORIGIN})).headers
