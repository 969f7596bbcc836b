"""Large documents, policies and pages: what is bounded, and what is done only once."""

import asyncio
import json
import threading
import time

import pytest

from app.errors import InvalidDocument, TooLarge
from app.policy.document import loader
from app.policy.document.models import Document
from app.policy.edits.policy_size import require_within_limits
from app.store.cache import cache, policies
from app.store.change_log import history

NOTES = {"scopes": {"note": {"reads": ["read"]}}, "roles": {"reader": {"permissions": ["note.read"]}}}


def test_aliases_are_bounded_by_the_length_of_the_text():
    def document(users):
        shared = "users:\n a: {attributes: &a {x: [" + "[]," * 4000 + "]}}\n"
        return (shared + "".join(f" u{n}: {{attributes: *a}}\n" for n in range(users))).encode()

    assert len(loader.load_one(document(5)).document.users) == 6
    with pytest.raises(TooLarge, match="6 MiB plus four times"):
        loader.load_one(document(200))


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"groups": {"a": {"members": [1] * 300_000}}}),
        json.dumps({"roles": {f"r{n}": {"permissions": [1] * 300} for n in range(1000)}}),
        json.dumps({"resources": {"note:a": {"links": {f"l{n}": [1] * 500 for n in range(59)}}}}),
        ("grants: [" + "1," * 500 + "]\n---\n") * 100,
    ],
    ids=["one list", "many entries", "nested lists", "many documents"],
)
def test_reading_stops_soon_after_too_many_faults(text):
    with pytest.raises(InvalidDocument, match=r"there are [12]\d,\d{3} faults or more"):
        loader.load(text.encode())


def policy_of(**sections):
    return Document().policy_entries() | sections


@pytest.mark.parametrize(
    "large",
    [
        policy_of(scopes={f"s{n}": {} for n in range(2001)}),
        policy_of(roles={f"r{n}": {} for n in range(40_001)}),
        policy_of(
            scopes={"s": {"reads": [f"a{n}" for n in range(5000)]}},
            rules={f"r{n}": {"forbid": ["s.*"]} for n in range(2001)},
        ),
    ],
    ids=["scopes", "roles", "wildcards"],
)
def test_a_policy_may_stay_past_a_limit_but_not_grow_past_it(large):
    require_within_limits(large, large)
    with pytest.raises(TooLarge, match="a policy has at most"):
        require_within_limits(policy_of(), large)


async def test_a_policy_is_compiled_once_off_the_loop_and_may_outlast_the_store_deadline(store, admin, monkeypatch):
    async with store.serving() as other:
        reader, threads, compile_policy = other.client(admin.bearer), [], policies.compile_policy
        await reader.ok("GET", "/roles")

        def slowly(entries, earlier):
            threads.append(threading.get_ident())
            time.sleep(1.5)
            return compile_policy(entries, earlier=earlier)

        monkeypatch.setattr(policies, "compile_policy", slowly)
        monkeypatch.setattr(cache, "QUICK_SECONDS", 1)
        await admin.apply(NOTES)
        await admin.ok("GET", "/roles/reader")
        assert not threads

        await asyncio.gather(*(reader.ok("GET", "/roles/reader") for _ in range(5)))
        assert len(threads) == 1
        assert threads != [threading.get_ident()]


async def test_the_writer_keeps_the_policy_that_others_read(store, admin):
    await admin.apply({"scopes": {"note": {"defaults": {"a": 1, "b": 2}}}})
    await admin.apply({"scopes": {"note": {"defaults": {"b": 2, "a": 1}}, "page": {}}})
    async with store.serving() as other:
        assert (await other.client(admin.bearer).get("/export")).text == (await admin.get("/export")).text


@pytest.mark.parametrize("order", ["oldest", "newest"])
async def test_a_page_of_large_changes_ends_early_and_loses_none(admin, monkeypatch, order):
    await admin.apply({"users": {f"u{n}": {"attributes": {"note": "x" * 1000}} for n in range(7)}})
    query = {"kind": "users", "order": order}
    whole = (await admin.ok("GET", "/changes", params=query))["items"]

    monkeypatch.setattr(history, "PAGE_BYTES", 2500)
    pages = [await admin.ok("GET", "/changes", params=query)]
    while cursor := pages[-1]["next_cursor"]:
        pages.append(await admin.ok("GET", "/changes", params=query | {"cursor": cursor}))
    assert len(pages) == 3
    assert [item for page in pages for item in page["items"]] == whole


async def test_facts_that_take_several_slices_are_all_written_read_and_removed(admin):
    names = sorted(f"u{n}" for n in range(5001))
    members = [f"user:{name}" for name in names]
    document = {"users": {name: {} for name in names}, "groups": {"all": {"members": members}}}
    await admin.apply(document)
    assert (await admin.apply(document))["changes"] == {}
    assert await admin.ok("GET", "/groups/all") == {"id": "all", "members": members}
    assert (await admin.ok("GET", "/export"))["groups"] == document["groups"]
    await admin.ok("DELETE", "/groups/all")
    await admin.apply({"groups": {"all": {}}})
    assert (await admin.ok("GET", "/groups/all"))["members"] == []
