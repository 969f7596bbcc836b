"""Lookups over relations agree with `/authorize`, and read no more than they need."""

import pytest

from app.services.decisions import lookup_pager
from app.store.facts import relation_walks
from tests.console.world import PASSWORD, Visitor, make_passwords_last
from tests.decisions.test_lookups import allowed, listed
from tests.naive import scope_of
from tests.worlds import seeds
from tests.worlds_with_relations import GRANTED_TO, RELATIONS, RelationsGenerator

KINDS = ["tag", "team", "team#crew", "team#chief", "folder#reader", "doc#open"]


def named_by(grants):
    sides = {grant["resource"] for grant in grants}
    sides |= {
        grant["subject"].partition("#")[0] for grant in grants if scope_of(grant["subject"]) not in ("user", "group")
    }
    return {name for name in sides if ":" in name and not name.endswith(":*")}


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(4))
async def test_lookups_agree_with_authorize(admin, seed, monkeypatch):
    world, found = RelationsGenerator(seed), 0
    await admin.apply(world.document, restore=True)
    document = world.document
    for turn, (check, _) in enumerate(world.checks(40)):
        scope, extra = scope_of(check["resource"]), check.get("extra_grants", [])
        if scope not in GRANTED_TO or check.get("action") not in GRANTED_TO[scope]:
            continue
        monkeypatch.setattr(relation_walks, "MOST_REACHED", 10_000 if turn % 7 else 1)
        limit = world.pick([2, 100, 100])

        async def agree(lookup, field, names, check=check, limit=limit, **more):
            asked = {key: value for key, value in check.items() if key != field}
            expected = await allowed(admin, check, field, sorted(names))
            assert await listed(admin, lookup, **asked, **more, limit=limit) == expected, (check, more)
            return len(expected)

        places = {*document["resources"], *named_by(extra)}
        found += await agree("resources", "resource", {r for r in places if scope_of(r) == scope}, scope=scope)
        asked = {key: value for key, value in check.items() if key not in ("action", "attributes", "links")}
        actions = await listed(admin, "actions", **asked)
        assert [name for name in actions if name in RELATIONS] == await allowed(admin, asked, "action", RELATIONS)

        check.pop("groups", None)
        users = {"anonymous", "user:admin", *(f"user:{user}" for user in document["users"])}
        found += await agree("subjects", "subject", users)
        for of in KINDS:
            kind, mark, relation = of.partition("#")
            names = places | named_by(document["grants"]) | {check["resource"] if mark else f"{kind}:*"}
            found += await agree(
                "subjects", "subject", {n + mark + relation for n in names if scope_of(n) == kind}, of=of
            )
    assert found


DRIVE = {
    "scopes": {
        "team": {"relations": {"member": ["user", "team#member"]}},
        "bot": {},
        "folder": {"reads": ["viewer"], "relations": {"viewer": ["user", "authenticated", "team#member"]}},
        "doc": {
            "reads": ["read"],
            "relations": {
                "folders": ["folder"],
                "owner": ["user", "bot", "bot:*"],
                "blocked": ["user"],
                "read": "(owner or viewer from folders) but not blocked",
                "purge": "viewer from folders and owner",
            },
        },
    },
    "settings": {"unregistered_users": True},
}


def grant(subject, role, resource):
    return {"subject": subject, "role": role, "resource": resource}


SMALL = DRIVE | {
    "grants": [
        grant("user:ann", "member", "team:core"),
        grant("team:core#member", "member", "team:all"),
        grant("team:all#member", "viewer", "folder:a"),
        grant("authenticated", "viewer", "folder:open"),
        grant("folder:a", "folders", "doc:1"),
        grant("folder:open", "folders", "doc:2"),
        grant("user:bob", "blocked", "doc:2"),
        grant("bot:b", "owner", "doc:1"),
        grant("bot:*", "owner", "doc:3"),
    ]
}


async def test_a_list_judges_little_more_than_it_holds(admin, monkeypatch):
    docs, people = [f"doc:{n:04}" for n in range(1500)], [f"user:u{n:04}" for n in range(1500)]
    grants = [grant(f"folder:{n % 300}", "folders", doc) for n, doc in enumerate(docs)]
    grants += [grant(user, "member", f"team:{n % 2}") for n, user in enumerate(people)]
    grants += [grant("team:0#member", "viewer", f"folder:{n}") for n in range(0, 300, 2)]
    grants += [grant("user:ann", "viewer", "folder:7"), grant(people[0], "owner", docs[4])]
    await admin.apply(DRIVE | {"grants": grants})
    judged, judge = [], lookup_pager.LookupPager._judge

    def counting(pager, checks, *rest):
        judged.extend(checks)
        return judge(pager, checks, *rest)

    monkeypatch.setattr(lookup_pager.LookupPager, "_judge", counting)
    for kind, question, expected in [
        ("resources", {"subject": "user:ann", "action": "read", "scope": "doc"}, docs[7::300]),
        ("resources", {"subject": people[2], "action": "read", "scope": "doc"}, docs[::2]),
        ("resources", {"subject": people[0], "action": "purge", "scope": "doc"}, [docs[4]]),
        ("subjects", {"action": "read", "resource": docs[7]}, ["user:admin", "user:ann"]),
        ("subjects", {"action": "read", "resource": docs[8]}, ["user:admin", *people[::2]]),
    ]:
        judged.clear()
        assert await listed(admin, kind, **question, limit=1000) == expected
        assert len(judged) <= len(expected) + 2


async def test_wildcards_and_extra_grants_in_lookups_and_in_tests(admin):
    extra = {"extra_grants": [grant("user:cy", "owner", "doc:9")]}
    cases = [
        ({"resource": "doc:1", "of": "team#member"}, ["team:all#member", "team:core#member"]),
        ({"resource": "doc:1", "of": "bot"}, ["bot:b"]),
        ({"resource": "doc:3", "of": "bot"}, ["bot:*", "bot:b"]),
        ({"resource": "doc:2"}, ["authenticated", "user:ann"]),
        ({"resource": "doc:9"} | extra, ["user:cy"]),
        ({"subject": "user:cy", "scope": "doc"} | extra, ["doc:2", "doc:9"]),
        ({"subject": "team:core#member", "scope": "doc"}, ["doc:1"]),
        ({"subject": "bot:new", "scope": "doc"}, ["doc:3"]),
    ]
    tests = [question | {"action": "read", "expect": expected} for question, expected in cases]
    tests.append({"action": "read", "resource": "doc:3", "of": "bot", "expect": ["bot:*"]})

    async def problems(document):
        return {result["problem"] for result in (await admin.ok("POST", "/test", json=document))["tests"]}

    assert await problems(SMALL | {"tests": tests}) == {None}
    await admin.apply(SMALL)
    assert (
        await problems({"tests": tests})
        == await problems({"tests": tests, "users": {"new": {"active": False}}})
        == {None}
    )
    for question, expected in cases:
        items = await listed(admin, "resources" if "scope" in question else "subjects", action="read", **question)
        assert [item for item in items if item != "user:admin"] == expected

    ann, mine = await admin.as_user("ann"), {"subject": "me", "action": "read", "scope": "doc"}
    assert await listed(ann, "resources", **mine) == ["doc:1", "doc:2"]
    assert (await ann.post("/authorize/resources", json=mine | extra)).status_code == 403
    mistyped = mine | {"scope": "bot", "extra_grants": [grant("user:cy", "onwer", "doc:9")]}
    assert (await admin.post("/authorize/resources", json=mistyped)).status_code == 422


async def test_authzen_knows_subjects_of_other_types(admin):
    await admin.apply(SMALL)
    read, doc = {"action": {"name": "read"}}, {"resource": {"type": "doc", "id": "1"}}
    subjects = [("user", "ann"), ("bot", "b"), ("team", "core#member"), ("bot", "c"), ("team", "core"), ("group", "x")]
    items = [{"subject": {"type": kind, "id": name}} for kind, name in subjects]
    answer = await admin.ok("POST", "/access/v1/evaluations", json=read | doc | {"evaluations": items})
    assert [item["decision"] for item in answer["evaluations"]] == [True] * 3 + [False] * 3

    async def search(kind, body):
        return (await admin.ok("POST", f"/access/v1/search/{kind}", json=body))["results"]

    assert await search("subject", read | doc | {"subject": {"type": "bot"}}) == [{"type": "bot", "id": "b"}]
    assert [doc["id"] for doc in await search("resource", read | items[1] | {"resource": {"type": "doc"}})] == [
        "1",
        "3",
    ]
    assert await search("action", doc | items[1]) == [{"name": "owner"}, {"name": "read"}]


async def test_the_console_shows_what_a_relation_lets_one_read(store, admin):
    await admin.apply(SMALL)
    await admin.ok("PATCH", "/users/ann", json={"password": PASSWORD})
    await make_passwords_last(store)
    ann = Visitor(admin.service)
    await ann.sign_in("ann")
    tree = await ann.text("/resources")
    assert [name for name in ("doc:1", "doc:2", "doc:3", "folder:a", "team:core") if name in tree] == [
        "doc:1",
        "doc:2",
        "folder:a",
    ]
    assert [(await ann.get("/resources/resource", name=name)).status_code for name in ("doc:1", "doc:3")] == [200, 404]
