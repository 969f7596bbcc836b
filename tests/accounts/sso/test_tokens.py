"""Which tokens of the provider are taken, and what its keys and its outages do."""

import asyncio
import json
import time
from base64 import urlsafe_b64encode

import pytest
from joserfc.jwk import ECKey, OctKey, OKPKey, RSAKey

from app.auth import bearers, provider_keys
from app.errors import CannotStart
from app.settings import Settings
from tests.identity_provider import AUDIENCE, CLIENT_ID
from tests.servers import free_port


async def status(client):
    """The same from the quick path and from a route."""
    asked = await client.post("/authorize", json={"subject": "me", "action": "read", "resource": "doc:1"})
    assert (await client.get("/me")).status_code == asked.status_code
    return asked.status_code


def encoded(value):
    return urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")


async def test_a_real_token_stands_for_its_user_and_groups(admin, provider):
    ann = admin.service.client(await provider.issue("ann", groups=["staff"]))
    assert (await ann.ok("GET", "/me"))["id"] == "ann"
    assert await ann.reason("me", "read", "doc:1") == "role"
    assert await admin.reason("user:ann", "read", "doc:1") == "no_grant"


async def test_every_asymmetric_algorithm_and_ordinary_spelling_is_taken(admin, provider, bearer):
    curve, edwards = ECKey.generate_key(auto_kid=True), OKPKey.generate_key(auto_kid=True)
    provider.extra_keys += [curve, edwards]
    for claims in (
        {"key": curve, "header": {"alg": "ES256"}},
        {"key": edwards, "header": {"alg": "Ed25519"}},
        {"header": {"alg": "PS384"}},
        {"header": {"kid": None, "typ": "at+jwt"}},
        {"aud": ["another", AUDIENCE], "groups": "staff", "nbf": time.time() + 5, "exp": time.time() + 60.5},
        {"groups": ["", "\0", "x" * 2000, *(f"group number {n}" for n in range(900))]},
    ):
        assert await status(bearer(**claims)) == 200, claims


async def test_each_kind_of_bad_token_is_refused(admin, provider):
    ours, other = provider.extra_keys[0], RSAKey.generate_key(2048, auto_kid=True)
    head, payload, signature = provider.sign().split(".")
    as_secret = OctKey.import_key(ours.as_dict()["n"])
    bad = {
        "expired": provider.sign(exp=int(time.time()) - 1),
        "no expiry": provider.sign(exp=None),
        "endless": provider.sign(exp=float("inf")),
        "expiry as text": provider.sign(exp="9999999999"),
        "early": provider.sign(nbf=int(time.time()) + 600),
        "another issuer": provider.sign(iss=provider.issuer + "/other"),
        "nearly the issuer": provider.sign(iss=provider.issuer + "/"),
        "no issuer": provider.sign(iss=None),
        "the console's audience": provider.sign(aud=CLIENT_ID),
        "a longer audience": provider.sign(aud=AUDIENCE + "2"),
        "no audience": provider.sign(aud=None),
        "no user": provider.sign(None),
        "a number for a user": provider.sign(7),
        "no id": provider.sign("a\0b"),
        "groups as a map": provider.sign(groups={"staff": True}),
        "too many groups": provider.sign(groups=list(map(str, range(1001)))),
        "a logout": provider.sign(events={}),
        "an unknown key": provider.sign(key=other),
        "another key under our name": provider.sign(key=other, header={"kid": ours.kid}),
        "its own key": provider.sign(key=other, header={"jwk": other.as_dict(private=False)}),
        "symmetric": provider.sign(key=as_secret, header={"alg": "HS256", "kid": ours.kid}),
        "unsigned": f"{encoded({'alg': 'none'})}.{payload}.",
        "stripped": f"{head}.{payload}.",
        "altered": f"{head}.{provider.sign('boss').split('.')[1]}.{signature}",
        "a list for an algorithm": f"{encoded({'alg': ['RS256']})}.{payload}.{signature}",
        "a map for a key id": f"{encoded({'alg': 'RS256', 'kid': {}})}.{payload}.{signature}",
        "an unknown demand": f"{encoded({'alg': 'RS256', 'crit': 5})}.{payload}.{signature}",
        "a list for a header": f"{encoded(['alg'])}.{payload}.{signature}",
        "a list for claims": f"{head}.{encoded([])}.{signature}",
        "no token": "a.b",
    }
    assert {kind: await status(admin.service.client(token)) for kind, token in bad.items()} == dict.fromkeys(bad, 401)


async def test_a_remembered_token_is_verified_once_and_still_expires(admin, provider, bearer, monkeypatch):
    ann, now = bearer(), time.time()
    assert await status(ann) == 200
    monkeypatch.setattr(admin.service.runtime.bearers.provider.tokens, "verify", None)
    assert await status(ann) == 200
    monkeypatch.setattr(time, "time", lambda: now + 3601)
    assert await status(ann) == 401


async def test_only_so_many_are_remembered(admin, provider, monkeypatch):
    tokens, known = [provider.sign(f"u{n}") for n in range(6)], admin.service.runtime.bearers
    monkeypatch.setattr(bearers, "_REMEMBERED_CHARACTERS", 3 * len(tokens[0]))
    for token in tokens:
        await known.verify(token)
    assert [known.recall(token) is not None for token in tokens] == [False] * 3 + [True] * 3
    assert await status(admin.service.client(tokens[0])) == 200


async def test_an_email_address_must_be_verified(store, provider):
    async with store.serving(**provider.settings(oidc_user_claim="email", oidc_groups_claim="teams")) as service:
        await (await service.sign_in()).apply({"users": {"a@example.com": {}}})
        for flag, expected in ((True, 200), ("true", 200), (False, 401), ("false", 401), (1, 401), (None, 401)):
            token = provider.sign(email="a@example.com", email_verified=flag, groups={})
            assert await status(service.client(token)) == expected, flag


async def test_a_new_key_is_taken_at_once_and_a_withdrawn_one_ends_its_tokens(admin, provider):
    old = admin.service.client(await provider.issue("ann"))
    assert await status(old) == 200
    provider.restart()
    assert await status(admin.service.client(await provider.issue("ann"))) == 200
    assert await status(old) == 401


async def test_a_withdrawal_is_noticed_unasked(store, provider, monkeypatch):
    monkeypatch.setattr(provider_keys, "REFRESH_SECONDS", 0.05)
    async with store.serving(**provider.settings()) as service, asyncio.timeout(20):
        await (await service.sign_in()).apply({"users": {"ann": {}}})
        ann = service.client(provider.sign())
        assert await status(ann) == 200
        provider.extra_keys = []
        while (await ann.get("/me")).status_code != 401:  # noqa: ASYNC110
            await asyncio.sleep(0.05)


async def test_unknown_key_ids_cause_one_fetch(admin, provider, bearer, monkeypatch):
    monkeypatch.setattr(provider_keys, "PAUSE_SECONDS", 600)
    assert await status(bearer()) == 200
    before = len(provider.asked("/jwks"))
    for _ in range(2):
        strangers = [bearer(header={"kid": f"key {n}"}) for n in range(20)]
        assert set(await asyncio.gather(*map(status, strangers))) == {401}
    assert len(provider.asked("/jwks")) == before + 1


async def test_known_keys_outlast_an_outage(admin, provider, bearer):
    assert await status(bearer()) == 200
    provider.down = True
    refused = await bearer(header={"kid": "new"}).get("/me")
    assert (refused.status_code, refused.json()["code"]) == (503, "provider_unavailable")
    assert await status(bearer("olga")) == 200


async def test_a_slow_provider_holds_up_neither_the_start_nor_keys(store, provider, monkeypatch):
    monkeypatch.setattr(provider_keys, "TIMEOUT_SECONDS", 60)
    provider.answering.clear()
    async with store.serving(**provider.settings(), max_requests=4) as service:
        admin = await service.sign_in()
        await admin.apply({"users": {"ann": {}}})
        keyed = await admin.as_user("ann")
        waiting = [asyncio.create_task(service.client(provider.sign()).ask("me", "read")) for _ in range(3)]
        assert [await status(keyed), await status(service.client("junk"))] == [200, 401]
        assert not any(task.done() for task in waiting)
        provider.answering.set()
        await asyncio.gather(*waiting)
    assert len(provider.asked("/jwks")) == 1


@pytest.mark.parametrize("fault", ["hangs", "fails", "absent"])
async def test_without_its_keys_a_token_gets_503_until_the_provider_is_back(store, provider, monkeypatch, fault):
    monkeypatch.setattr(provider_keys, "TIMEOUT_SECONDS", 0.2)
    monkeypatch.setattr(provider_keys, "PAUSE_SECONDS", 0)
    issuer = f"http://127.0.0.1:{free_port()}" if fault == "absent" else provider.issuer
    provider.down = fault == "fails"
    if fault == "hangs":
        provider.answering.clear()
    async with store.serving(**provider.settings(oidc_issuer=issuer)) as service:
        await (await service.sign_in()).apply({"users": {"ann": {}}})
        ann = service.client(provider.sign(iss=issuer))
        assert await status(ann) == 503
        page = await service.client().get("/console/sso")
        assert (page.status_code, 'name="password"' in page.text) == (503, True)
        monkeypatch.setattr(provider_keys, "TIMEOUT_SECONDS", 30)
        provider.answering.set()
        provider.down = False
        assert await status(ann) == (503 if fault == "absent" else 200)


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"OIDC_ISSUER": "https://id.example.com"}, "OIDC_AUDIENCE: is required"),
        ({"OIDC_ISSUER": "http://id.example.com", "OIDC_AUDIENCE": "a"}, "OIDC_ISSUER: must look like https"),
        ({"OIDC_CLIENT_ID": "a"}, "OIDC_CLIENT_ID: does nothing without GRANTLINE_OIDC_ISSUER"),
        ({"OIDC_CLIENT_SECRET": "a"}, "without GRANTLINE_OIDC_CLIENT_ID"),
        ({"CORS_ORIGINS": "https://app.example.com/page"}, "CORS_ORIGINS: must be origins"),
    ],
)
def test_settings_that_cannot_work_stop_the_start(monkeypatch, given, told):
    for name, value in given.items():
        monkeypatch.setenv(f"GRANTLINE_{name}", value)
    with pytest.raises(CannotStart, match=told):
        Settings.from_environment()
