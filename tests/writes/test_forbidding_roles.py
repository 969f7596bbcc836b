"""A role whose holders a rule forbids something, and who may take it away."""

DOCUMENT = {
    "scopes": {"doc": {"reads": ["view"]}},
    "roles": {"blocked": {}, "moderator": {"permissions": ["view"], "can_grant": ["blocked"]}},
    "rules": {"no_entry": {"forbid": ["view"], "holders": ["blocked"]}},
    "users": {"ann": {}, "bob": {}, "eve": {}},
    "groups": {"banned": {"members": ["user:ann"]}},
    "resources": {"doc:1": {}, "doc:2": {}},
    "grants": [
        {"subject": "user:ann", "role": "moderator"},
        {"subject": "user:bob", "role": "moderator"},
        {"subject": "user:eve", "role": "grantline.user_manager"},
        {"subject": "user:ann", "role": "blocked", "resource": "doc:1"},
        {"subject": "group:banned", "role": "blocked", "resource": "doc:2"},
    ],
}
BLOCK = DOCUMENT["grants"][3]


async def test_only_someone_else_lifts_a_block(admin):
    await admin.apply(DOCUMENT)
    answer = await admin.ask("user:ann", "view", "doc:1", explain=True)
    assert answer["reason"] == "forbidden"
    assert "is granted the role blocked at doc:1" in answer["explanation"]["summary"]
    assert answer["explanation"]["fix"] == "To lift it, take blocked from user:ann."
    assert await admin.reason("user:bob", "view", "doc:1") == "role"

    ann, bob, eve = [await admin.as_user(name) for name in ("ann", "bob", "eve")]
    refused = [
        await ann.delete("/grants", params=BLOCK),
        await ann.post("/grants", json=BLOCK | {"expires_at": "2090-01-01T00:00:00Z"}),
        await ann.delete("/groups/banned/members/user:ann"),
        await eve.delete("/users/ann"),
    ]
    assert [response.status_code for response in refused] == [403] * 4
    assert "someone else must take it" in refused[0].text
    await bob.ok("DELETE", "/grants", params=BLOCK)
    assert [await admin.reason("user:ann", "view", doc) for doc in ("doc:1", "doc:2")] == ["role", "forbidden"]


async def test_a_stored_name_is_suggested_only_to_those_who_may_know_it(admin):
    await admin.apply(DOCUMENT)
    grant = BLOCK | {"subject": "user:Eve"}
    assert "did you mean 'user:eve'" in (await admin.post("/grants", json=grant)).text
    refusal = await (await admin.as_user("bob")).post("/grants", json=grant)
    assert (refusal.status_code, "user:eve" in refusal.text) == (422, False)
