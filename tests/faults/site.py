"""A small world in which a lost row would turn a denial into an allow."""

WORLD = {
    "scopes": {"note": {"reads": ["read"]}},
    "roles": {"reader": {"permissions": ["read"]}},
    "rules": {"sealed": {"forbid": ["read"], "when": "has(resource.sealed)"}},
    "users": {"ann": {}, "bob": {}},
    "resources": {"note:open": {}, "note:sealed": {"attributes": {"sealed": True}}},
    "grants": [{"subject": "user:ann", "role": "reader"}],
}
BOBS_GRANT = {"subject": "user:bob", "role": "reader"}


def reading(user, note="open", **fields):
    return {"subject": f"user:{user}", "action": "read", "resource": f"note:{note}"} | fields


async def outcome(client, check):
    """The reason of the decision, or the status of the refusal."""
    response = await client.post("/authorize", json=check)
    return response.json()["reason"] if response.is_success else response.status_code
