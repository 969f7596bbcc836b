"""The generated calls of `tests/writes/test_no_one_raises_their_rights.py`, by callers with the provider's tokens."""

import copy
import random
from collections import Counter
from datetime import UTC, datetime

import pytest

from tests.worlds import seeds
from tests.writes.test_no_one_raises_their_rights import (
    BUILT_IN,
    GROUPS,
    PLACES,
    ROLES,
    TIMES,
    USERS,
    Holdings,
    call,
    world,
)

TOKENS_END = datetime(2080, 1, 1, tzinfo=UTC)


def flagged(document, flag):
    return {name for kind in ("users", "groups") for name, entry in document[kind].items() if entry.get(flag)}


class WithToken(Holdings):
    """What one caller's token brings."""

    def __init__(self, document, user, groups):
        super().__init__(document)
        self.trusted = user in flagged(document, "sso")
        joined = copy.deepcopy(document)
        for group in flagged(document, "sso") & set(groups):
            joined["groups"][group].setdefault("members", []).append(f"user:{user}")
        self.joined = Holdings(joined)

    def held(self, user, place, when):
        held = (self.joined if when < TOKENS_END else super()).held(user, place, when)
        return held if self.trusted else held - set(BUILT_IN)

    def could_grant(self, user, role, place, when, permissions=None):
        leads = role in self.roles and not self.reach([role], ("inherits", "can_grant")).isdisjoint(BUILT_IN)
        return (self.trusted or not leads) and super().could_grant(user, role, place, when, permissions)


def sso_call(rng):
    kind, name = rng.choice([("users", rng.choice([*USERS, "new"])), ("groups", rng.choice([*GROUPS, "j"]))])
    entry = {"sso": rng.choice([True, False])}
    grant = {"subject": f"user:{rng.choice(USERS)}", "role": rng.choice(ROLES), "resource": rng.choice(list(PLACES))}
    return rng.choice(
        [
            *[("POST", "/grants", {"json": grant | {"expires_at": TOKENS_END.isoformat()}})] * 4,
            ("PUT", f"/{kind}/{name}", {"json": entry}),
            ("POST", "/apply", {"json": {kind: {name: entry}}}),
            ("PUT", f"/users/{rng.choice(USERS)}", {"json": {"password": "a long enough password"}}),
            ("POST", "/me/keys", {}),
        ]
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(3))
async def test_no_one_gains_a_role_that_the_token_could_not_grant(store, provider, seed):
    rng = random.Random(seed)
    document = world(rng)
    for user in rng.sample(USERS, 2):
        document["users"][user]["sso"] = True
    document["users"]["root"] = {"admin": True}
    for group in GROUPS[:2]:
        document["groups"][group]["sso"] = True
    document["roles"]["giver"] = {"can_grant": ROLES, "can_define": ["room.pin", "room.post", "room.see"]}
    document["grants"] += [{"subject": f"group:{group}", "role": "giver"} for group in GROUPS[1:]]
    async with store.serving(**provider.settings()) as service:
        admin, client = await service.sign_in(), service.client()
        await admin.apply(document)
        before, outcomes = Holdings(await admin.ok("GET", "/export")), Counter()
        for _ in range(200):
            caller, groups = rng.choice([*USERS, "root"]), rng.sample(GROUPS, rng.randint(0, 2))
            method, path, request = sso_call(rng) if rng.random() < 0.25 else call(rng, before.document)
            token = provider.sign(caller, groups=groups, exp=TOKENS_END.timestamp())
            response = await client.request(method, path, headers={"Authorization": f"Bearer {token}"}, **request)
            if response.status_code != 200:
                assert response.status_code in (401, 403, 404, 409, 422), response.text
                outcomes["refused"] += 1
                continue
            story = (caller, groups, method, path, request)
            assert "password" not in str(request), story
            assert path != "/me/keys", story
            after, rights = Holdings(await admin.ok("GET", "/export")), WithToken(before.document, caller, groups)
            assert after.roles == before.roles
            for flag in ("sso", "admin"):
                assert flagged(after.document, flag) <= flagged(before.document, flag), story
            for user in after.document["users"]:
                for when in TIMES:
                    for role, place, _ in after.rights(user, when) - before.rights(user, when):
                        given = (caller, role, place, when, after.permissions(role))
                        assert rights.could_grant(*given), (story, user, role, when)
                        outcomes["by a token's group"] += not before.could_grant(*given)
            for _, role, place in before.grants() - after.grants():
                assert rights.could_grant(caller, role, place, TIMES[0]), story
            before = after
    assert outcomes["by a token's group"] > 0
    assert outcomes["refused"] > 10
