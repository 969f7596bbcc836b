"""No sequence of calls by a non-admin leaves anyone holding a role that the caller could not grant.

After each call the store is exported, and who holds what is worked out from that. A role that someone gained must
come from one that the caller was allowed `grant:` for there, or, for `grantline.sync`, from one that leads to
no built-in role. The same goes for a grant that is taken away. Each permission that a custom role brings, or
has before or after a change, must be one that the caller could define at its home.

Where users live elsewhere, no such caller comes by another's id either: by a password, a username or a revival.

Where there are relations, only `grantline.sync` changes who is granted one, directly or through groups.
"""

import random
from collections import Counter
from datetime import UTC, datetime
from itertools import product

import pytest

from tests.worlds import seeds

USERS = ["a", "b", "c", "d"]
GROUPS = ["g", "h", "i"]
PLACES = {"team:1": "system", "team:2": "system", "room:1": "team:1", "room:2": "team:2"}
ROLES = [f"r{number}" for number in range(6)]
BUILT_IN = [f"grantline.{name}" for name in ("decider", "auditor", "sync", "user_adder", "user_manager")]
PERMISSIONS = ["room.pin", "room.post", "room.see"]
CUSTOM = ["x@team:1", "y@team:1", "x@team:2", "x@room:1", "x@system"]
STRANGERS = ["new", "far"]
PASSWORD = "a password of the caller's"
SLOTS = ["low", "high", "idle"]
EXPIRIES = ["2080-01-01T00:00:00Z", "2090-01-01T00:00:00Z"]
TIMES = [datetime(year, 6, 1, tzinfo=UTC) for year in (2070, 2085, 2095)]


def world(rng):
    def some(choices, most):
        return rng.sample(choices, rng.randint(0, min(most, len(choices))))

    def scheme():
        return {
            "roles": {scope: {slot: rng.choice(ROLES) for slot in some(SLOTS[:2], 2)} for scope in ("team", "room")}
        }

    roles = {
        name: {"inherits": some(ROLES[:index], 1), "can_grant": some(ROLES[: index + 1], 3)}
        | {"can_define": some(PERMISSIONS, 3)}
        for index, name in enumerate(ROLES)
    }
    roles[rng.choice(ROLES[3:])]["inherits"].append(rng.choice(BUILT_IN))
    grants = {(rng.choice(holders()), rng.choice(ROLES), rng.choice(["system", *PLACES])) for _ in range(8)}
    grants |= {("user:a", "grantline.sync", "system"), ("user:b", "grantline.user_manager", "system")}
    grants |= {(f"user:{user}", rng.choice(ROLES[2:]), rng.choice(["system", "team:1"])) for user in "bcd"}
    grants |= {(rng.choice(holders()), role, rng.choice(at_or_below(role))) for role in CUSTOM[1:] * 2}
    return {
        "scopes": {"team": {}, "room": {"parent": "team", "reads": ["see"], "writes": ["post", "pin"]}},
        "custom_roles": {role: {"permissions": [rng.choice(PERMISSIONS)]} for role in CUSTOM[1:]},
        "roles": roles,
        "schemes": {"system": scheme(), "other": scheme()},
        "user_types": {"plain": {}, "t1": {"role": rng.choice(ROLES)}, "t2": {"role": rng.choice(ROLES)}},
        "users": {user: {"full_name": user} for user in USERS},
        "groups": {group: {} for group in GROUPS},
        "resources": {name: {"parent": parent} for name, parent in PLACES.items()},
        "grants": [
            {"subject": subject, "role": role, "resource": resource}
            | ({"expires_at": rng.choice(EXPIRIES)} if role in ROLES and rng.random() < 0.3 else {})
            for subject, role, resource in sorted(grants)
        ],
    }


def with_relations(document):
    document["scopes"]["team"] = {"relations": {"crew": ["user", "group", "authenticated"]}}
    document["groups"] |= {"g": {"members": ["group:h"]}, "h": {"members": ["user:d"]}}
    document["grants"] += [{"subject": "group:g", "role": "crew", "resource": "team:1"}]
    return document


def relation_call(rng):
    pick = rng.choice
    grant = {"subject": pick(holders()[:4]), "role": "crew", "resource": pick(["team:1", "team:2"])}
    user, group = pick(USERS), pick(GROUPS)
    return pick(
        [
            ("POST", "/grants", {"json": grant}),
            ("DELETE", "/grants", {"params": grant}),
            ("POST", "/apply", {"json": pick([{"grants": [grant]}, {"remove": {"grants": [grant]}}])}),
            ("PUT", f"/users/{user}/groups", {"json": {"groups": rng.sample(GROUPS, pick([0, 1]))}}),
            *[(pick(["PUT", "DELETE"]), f"/groups/{group}/members/user:{user}", {})] * 2,
        ]
    )


def holders():
    return [*(f"user:{user}" for user in USERS), *(f"group:{group}" for group in GROUPS), "authenticated"]


def home(role):
    return role.partition("@")[2]


def at_or_below(role):
    return [place for place, parent in PLACES.items() if home(role) in (place, parent, "system")]


def custom_call(rng):
    pick = rng.choice
    role, entry = pick(CUSTOM), {"permissions": rng.sample(PERMISSIONS, pick([1, 1, 2]))}
    grant = {"subject": pick(holders()), "role": role, "resource": pick(at_or_below(role) * 3 + list(PLACES))}
    expiring = grant | pick([{}, *({"expires_at": at} for at in EXPIRIES)])
    moved = {pick(["room:1", "room:2"]): {"parent": pick(["team:1", "team:2"])}}
    return pick(
        [
            *[("PUT", f"/custom-roles/{role}", {"json": entry})] * 3,
            *[("POST", "/grants", {"json": expiring})] * 3,
            *[("POST", "/apply", {"json": {"custom_roles": {role: entry}, "grants": [expiring]}})] * 2,
            ("POST", "/apply", {"json": {"custom_roles": {role: entry}, "remove": {"grants": [grant]}}}),
            ("POST", "/apply", {"json": {"resources": moved, "grants": [grant]}}),
            ("DELETE", "/grants", {"params": grant}),
            ("DELETE", f"/custom-roles/{role}", {"params": {"detach": pick([True, False])}}),
        ]
    )


def stranger_call(rng):
    """About an id that may be unregistered, registered or deleted."""
    pick = rng.choice
    user, reviving = pick(STRANGERS), {"params": {"revive": pick([True, False])}}
    grant = {"subject": f"user:{user}", "role": pick(ROLES * 3 + BUILT_IN), "resource": pick(["system", *PLACES])}
    profile = {"username": user, "full_name": "x", "password": PASSWORD}
    claims = [("PUT", f"/users/{user}", {"json": profile} | reviving), ("POST", "/auth/register", {"json": profile})]
    return pick(
        [
            *[("POST", "/grants", {"json": grant})] * 2,
            *[
                (
                    "PUT",
                    f"/users/{pick([user, *USERS])}/groups",
                    {"json": {"groups": rng.sample(GROUPS, pick([0, 1, 2]))}},
                )
            ]
            * 2,
            ("PUT", f"/groups/{pick(GROUPS)}/members/user:{user}", {}),
            ("DELETE", f"/users/{user}", {}),
            ("POST", "/apply", {"json": {"deleted_users": [user]}}),
            *[("PUT", f"/users/{user}", {"json": {}} | reviving)] * 2,
            ("POST", "/apply", {"json": {"grants": [grant]} | pick([{}, {"users": {user: {}}}])} | reviving),
            ("PATCH", "/me", {"json": {"username": pick([user, None])}}),
            pick(claims),
        ]
    )


async def assert_no_id_is_claimed(admin, before, after, caller, request):
    """Returns how many were revived."""
    were, are = (set(each.document.get("deleted_users", ())) for each in (before, after))
    held = before.held(caller, "system", TIMES[0])
    assert not are - were or held & {"grantline.sync", "grantline.user_manager"}
    assert not were - are or ("grantline.sync" in held and request["params"]["revive"])
    assert before.document["users"].keys() - after.document["users"].keys() <= are
    for user in were - are:
        assert user in request["json"].get("users", [user] if "grants" not in request["json"] else [])
    for user in (await admin.ok("GET", "/users"))["items"]:
        assert not (user["has_password"] and user["id"] in STRANGERS + USERS)
    return len(were - are)


def call(rng, stored):
    """A random request: method, path and the rest."""
    if rng.random() < 0.35:
        return custom_call(rng)
    pick = rng.choice
    holder, place, group, user = pick(holders()), pick(["system", *PLACES]), pick(GROUPS), pick([*USERS, "new"])
    member = pick(holders()[:-1])
    grant = {"subject": holder, "role": pick(ROLES * 3 + BUILT_IN), "resource": place}
    expiring = grant | pick([{}, {"expires_at": None}, *({"expires_at": at} for at in EXPIRIES)])
    membership = {"subject": holder, "resource": pick(list(PLACES)), "slots": rng.sample(SLOTS, pick([1, 1, 2]))}
    entry = pick([{"user_type": pick(["plain", "t1", "t2", None])}] * 4 + [{"admin": True}, {"full_name": "x"}])
    room, moved = pick(["room:1", "room:2"]), {"parent": pick(["team:1", "team:2"])}
    attached = {"scheme": pick(["other", None])}
    together = {"groups": {group: {"members": [member]}}, "grants": [expiring | {"subject": f"group:{group}"}]}
    old = pick([grant, *(each for each in stored["grants"] if each["role"] in ROLES)])
    removed = pick([{"grants": [old]}, {"memberships": [membership]}, {"members": {group: [member]}}])
    return pick(
        [
            *[("POST", "/apply", {"json": {"grants": [old | {"role": grant["role"]}], "remove": {"grants": [old]}}})]
            * 2,
            ("POST", "/apply", {"json": {"grants": [expiring], "remove": removed}}),
            ("POST", "/apply", {"json": together | {"remove": removed}}),
            *[("POST", "/grants", {"json": expiring})] * 3,
            *[("POST", "/memberships", {"json": membership})] * 2,
            *[("PUT", f"/groups/{group}/members/{member}", {})] * 2,
            ("DELETE", "/grants", {"params": grant}),
            ("PUT", f"/groups/{group}", {"json": {"members": rng.sample(holders()[:-1], 2)}}),
            ("PUT", f"/users/{user}", {"json": entry}),
            ("PATCH", "/me", {"json": entry}),
            ("PATCH", f"/resources/{room}", {"json": moved}),
            ("PATCH", f"/resources/{pick(list(PLACES))}", {"json": attached}),
            ("PUT", f"/roles/{pick(ROLES)}", {"json": {"inherits": BUILT_IN}}),
            ("POST", "/apply", {"json": together}),
            ("POST", "/apply", {"json": {"resources": {room: moved | attached}, "memberships": [membership]}}),
            ("POST", "/apply", {"json": {"users": {user: entry}}}),
        ]
    )


class Holdings:
    """Who holds what, worked out plainly from an export."""

    def __init__(self, document):
        self.related = [grant for grant in document["grants"] if grant["role"] == "crew"]
        self.document = document | {"grants": [grant for grant in document["grants"] if grant["role"] != "crew"]}
        self.roles = document["roles"] | {name: {} for name in BUILT_IN}

    def grants(self):
        return {(grant["subject"], grant["role"], grant["resource"]) for grant in self.document["grants"]}

    def chain(self, place):
        return (
            [place]
            if place == "system"
            else [place, *self.chain(self.document["resources"][place].get("parent", "system"))]
        )

    def reach(self, roles, fields=("inherits",)):
        found = list(roles)
        for role in found:
            found += [other for field in fields for other in self.roles[role].get(field, ()) if other not in found]
        return set(found)

    def stands_for(self, user):
        subjects = [f"user:{user}", "authenticated"]
        for subject in subjects:
            groups = self.document["groups"].items()
            subjects += [f"group:{name}" for name, group in groups if subject in group.get("members", ())]
        return subjects

    def crews(self):
        return {(user, g["resource"]) for user in USERS for g in self.related if g["subject"] in self.stands_for(user)}

    def sources(self, user, when):
        """The roles given to a user directly, each with where."""
        document, subjects = self.document, self.stands_for(user)
        if user not in document["users"]:
            return self.sources("admin", when)  # What every user has.
        live = (
            g for g in document["grants"] if when < datetime.fromisoformat(g.get("expires_at", "9000-01-01T00:00Z"))
        )
        found = {(grant["role"], grant["resource"]) for grant in live if grant["subject"] in subjects}
        for membership in document.get("memberships", ()):
            place = membership["resource"]
            names = [document["resources"][above].get("scheme") for above in self.chain(place)[:-1]] + ["system"]
            named = [
                document["schemes"][name].get("roles", {}).get(place.partition(":")[0], {}) for name in names if name
            ]
            for slot in membership["slots"] if membership["subject"] in subjects else ():
                found |= set([(slots[slot], place) for slots in named if slot in slots][:1])
        role = document["user_types"].get(document["users"][user].get("user_type"), {}).get("role")
        return found | ({(role, "system")} if role else set())

    def held(self, user, place, when):
        return self.reach(role for role, at in self.sources(user, when) if at in self.chain(place) and not home(role))

    def permissions(self, custom_role):
        return set(self.document.get("custom_roles", {}).get(custom_role, {}).get("permissions", ()))

    def rights(self, user, when):
        """As `sources`, with a custom role once for each of its permissions."""
        return {(role, at, each) for role, at in self.sources(user, when) for each in self.permissions(role) or [None]}

    def could_define(self, user, role, permissions, when):
        if "grantline.sync" in self.held(user, "system", TIMES[0]):
            return True
        held = self.held(user, home(role), when)
        return permissions <= {each for other in held for each in self.roles[other].get("can_define", ())}

    def could_grant(self, user, role, place, when, permissions=None):
        if home(role):
            return self.could_define(user, role, permissions or self.permissions(role), when)
        harmless = self.reach([role], ("inherits", "can_grant")).isdisjoint(BUILT_IN)
        if harmless and "grantline.sync" in self.held(user, "system", TIMES[0]):
            return True
        return any(role in self.roles[held].get("can_grant", ()) for held in self.held(user, place, when))


@pytest.fixture
async def admin(store):
    async with store.serving(self_registration=True) as service:
        yield await service.sign_in()


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "elsewhere"), [*product(seeds(3), [False]), *product(seeds(2), [True])])
async def test_no_one_gains_a_role_that_the_caller_could_not_grant(admin, seed, elsewhere):
    rng = random.Random(seed)
    await admin.apply(world(rng) | {"settings": {"unregistered_users": elsewhere}})
    callers = {user: await admin.as_user(user) for user in USERS}
    before, outcomes = Holdings(await admin.ok("GET", "/export")), Counter()
    for _ in range(230 + 200 * elsewhere):
        caller, (method, path, request) = rng.choice(USERS), call(rng, before.document)
        if elsewhere and rng.random() < 0.45:
            method, path, request = stranger_call(rng)
        response = await callers[caller].request(method, path, **request)
        assert response.status_code in (200, 403, 409, 422, *[404, 429] * elsewhere), response.text
        outcomes[response.status_code] += 1
        if response.status_code != 200:
            continue
        after = Holdings(await admin.ok("GET", "/export"))
        assert after.roles == before.roles
        if elsewhere:
            outcomes["revived"] += await assert_no_id_is_claimed(admin, before, after, caller, request)
        assert [name for name, user in after.document["users"].items() if user.get("admin")] == ["admin"]
        for user in after.document["users"]:
            for when in TIMES:
                for role, place, permission in after.rights(user, when) - before.rights(user, when):
                    outcomes["custom gain" if permission else "gain"] += 1
                    # What a redefinition drops is taken, not given, so the right to it need not last.
                    assert before.could_grant(caller, role, place, when, after.permissions(role)), (
                        caller,
                        path,
                        request,
                        user,
                        role,
                    )
        for role in CUSTOM:
            if (old := before.permissions(role)) != (new := after.permissions(role)):
                assert before.could_define(caller, role, old | new, TIMES[0]), (caller, path, request)
        for _, role, place in after.grants():
            assert not home(role) or (after.permissions(role) and home(role) in after.chain(place)), (path, request)
        deleted = {f"user:{user}" for user in after.document.get("deleted_users", ())}
        for role, place in {grant[1:] for grant in before.grants() - after.grants() if grant[0] not in deleted}:
            outcomes["loss"] += 1
            assert before.could_grant(caller, role, place, TIMES[0]), (caller, path, request)
        before = after
    assert await admin.ok("GET", "/export") == before.document
    assert outcomes["gain"] > 10
    assert outcomes["custom gain"] > 10
    assert outcomes["loss"] > 0
    assert outcomes["revived"] or not elsewhere
    assert outcomes[403] > 10


@pytest.mark.parametrize("seed", seeds(2))
async def test_only_sync_changes_who_is_granted_a_relation(admin, seed):
    rng = random.Random(seed)
    document = with_relations(world(rng))
    # Everyone may give what the groups hold besides, so that only the relation stands in their way.
    document["roles"]["r0"]["can_grant"] = ["r0"]
    document["grants"] = [g for g in document["grants"] if not g["subject"].startswith("group:") or g["role"] == "crew"]
    document["grants"] += [{"subject": s, "role": "r0", "resource": "system"} for s in ("group:g", "authenticated")]
    await admin.apply(document)
    callers = {user: await admin.as_user(user) for user in USERS}
    before, changed = Holdings(await admin.ok("GET", "/export")), 0
    for _ in range(200):
        caller = rng.choice(USERS)
        method, path, request = relation_call(rng) if rng.random() < 0.6 else call(rng, before.document)
        if (await callers[caller].request(method, path, **request)).status_code == 200:
            after = Holdings(await admin.ok("GET", "/export"))
            if (after.related, after.crews()) != (before.related, before.crews()):
                changed += 1
                assert "grantline.sync" in before.held(caller, "system", TIMES[0]), (caller, path, request)
            before = after
    assert changed > 3
