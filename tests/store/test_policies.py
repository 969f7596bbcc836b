"""A process follows edits of the policy by the entries that the change log names, or else reads them all."""

import pytest

from app.store.cache import policies

POLICY = {
    "scopes": {"note": {"reads": ["read"]}},
    "roles": {"base": {}, "heir": {"inherits": ["base"]}, "spare": {}},
    "users": {"ann": {}},
    "resources": {"note:1": {}},
    "grants": [{"subject": "user:ann", "role": "heir"}],
}
ANN_READS = {"subject": "user:ann", "action": "read", "resource": "note:1"}
CHANGED = {"added", "base", "spare", "require_user_type"}
ALL = {"note", "added", "base", "heir", "require_user_type"}


@pytest.mark.parametrize(
    ("damage", "searched", "expected"),
    [
        ("SELECT $1::bigint", 100, CHANGED),
        ("SELECT $1::bigint", 5, ALL),
        ("DELETE FROM grantline.revisions WHERE revision <= $1", 100, ALL),
        ("DELETE FROM grantline.changes WHERE revision = $1 + 1", 100, ALL),
        ("UPDATE grantline.revisions SET stamp = gen_random_uuid() WHERE revision = $1", 100, ALL),
    ],
    ids=["whole log", "long log", "pruned", "gap", "another history"],
)
async def test_another_process_reads_only_the_changed_entries_if_it_can(
    store, admin, monkeypatch, damage, searched, expected
):
    async with store.serving() as other:
        await admin.apply(POLICY)
        reader, read, compile_rows = other.client(admin.bearer), set(), policies._compile
        before = await reader.ok("POST", "/authorize", json=ANN_READS)
        assert not before["allowed"]

        def recording(rows, *rest):
            rows = list(rows)
            read.update(name for _, name, _ in rows)
            return compile_rows(rows, *rest)

        monkeypatch.setattr(policies, "_compile", recording)
        monkeypatch.setattr(policies, "_SEARCHED", searched)
        await admin.apply({"roles": {"base": {"permissions": ["read"]}, "added": {}}, "users": {"bob": {}}})
        await admin.apply({"settings": {"require_user_type": False}})
        assert (await admin.request("DELETE", "/roles/spare")).is_success
        async with store.connect() as connection:
            await connection.execute(damage, before["revision"])

        assert (await reader.ok("POST", "/authorize", json=ANN_READS))["allowed"]
        assert read == expected
        assert (await reader.get("/export")).text == (await admin.get("/export")).text
