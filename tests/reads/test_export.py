"""An export that is read in several pages."""

import pytest

from app.services.reads import exports


@pytest.mark.parametrize("page", [1, 3, 4])
async def test_the_size_of_a_page_never_shows(admin, monkeypatch, page):
    users = ["Zed", "ann", "émile"]
    await admin.apply(
        {
            "scopes": {"note": {"reads": ["read"]}},
            "roles": {"reader": {"permissions": ["read"]}, "Guest": {}},
            "users": {user: {} for user in users},
            "groups": {"all": {"members": [f"user:{user}" for user in users]}},
            "resources": {"note:1": {}, "note:10": {}},
            "grants": [
                {"subject": f"user:{user}", "role": role, "resource": resource}
                for user in users
                for role in ("reader", "Guest")
                for resource in ("note:1", "note:10")
            ],
        }
    )
    whole = await admin.get("/export")
    monkeypatch.setattr(exports, "_PAGE", page)
    assert len(whole.json()["grants"]) == 12
    assert (await admin.get("/export")).text == whole.text
