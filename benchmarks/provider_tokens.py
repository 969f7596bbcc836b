"""What a decision costs with a remembered token of an identity provider, beside one with an API key."""

from collections.abc import Iterator
from functools import partial

import httpx

from app.store.embedded import EmbeddedServer
from benchmarks.grantline import grantline, new_database
from benchmarks.rig import Rig, Row, compared, require_right
from benchmarks.serving import CHECKS, QUESTIONS, SMALL
from tests.identity_provider import AUDIENCE, IdentityProvider

_GROUPS = [f"department-{number}" for number in range(10)]


def provider_token(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    """Each asks about `me`, and holds a role through a group: a stored one with the key, a named one with the token."""
    with (
        IdentityProvider().running() as provider,
        grantline(new_database(server), OIDC_ISSUER=provider.issuer, OIDC_AUDIENCE=AUDIENCE) as service,
    ):
        service.populate(SMALL)
        service.verify(QUESTIONS)
        service.apply(
            {
                "users": {"keyed": {}, "outsider": {}},
                "groups": {group: {"sso": True, "members": ["user:keyed"]} for group in _GROUPS[:3]},
                "grants": [{"subject": f"group:{_GROUPS[0]}", "role": "team_post_all"}],
            }
        )
        bearers = {
            "key": service.admin.post("/users/keyed/keys").json()["key"],
            "token": provider.sign("outsider", groups=_GROUPS),
        }
        checks, loads = [check | {"subject": "me"} for check in CHECKS], {}
        for name, bearer in bearers.items():
            client = httpx.Client(base_url=service.client.base_url, headers={"Authorization": f"Bearer {bearer}"})
            service.client.headers.update(client.headers)
            require_right(
                name, service.allowed(checks), [c["action"] in ("create_post", "upload_file") for c in checks]
            )
            loads[name] = partial(rig.load, client, "/authorize", checks)
        cost = {name: 1e6 / load.rate for name, load in rig.median_loads(loads).items()}
    yield compared("A decision with a provider's token, µs", cost["token"], cost["key"], "API key", 1)
