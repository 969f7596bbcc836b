"""What a filter looks like, what it costs, whom it is given to, and when it is refused."""

import pytest

from app.policy import limits
from app.services.decisions import filters
from tests.decisions.filters.tables import Table

WORLD = """
scopes:
  org: {reads: [audit, view]}
  folder: {parent: org, defaults: {secret: false}}
  doc: {parent: folder, reads: [read, peek, match, follow], writes: [edit], from_parent: [secret]}
roles:
  reader: {permissions: [read, peek, follow]}
rules:
  owners: {allow: [read, edit], requires: [authenticated], when: resource.owner_id == subject.id}
  secrets: {forbid: [peek], when: resource.secret}
  patterns: {allow: [match], requires: [authenticated], when: "resource.title.matches('^a')"}
  sources: {forbid: [follow], unless_each: {link: sources, action: view}}
users: {"42": {}, boss: {}, idle: {active: false}, app: {}}
resources:
  "org:1": {}
  "folder:3": {parent: "org:1"}
  "folder:8": {parent: "org:1"}
  "folder:9": {parent: "org:1", attributes: {secret: true}}
  "doc:007": {parent: "folder:9"}
  "doc:5": {parent: "folder:9", links: {sources: ["pg:shop.public.orders"]}}
grants:
  - {subject: "user:42", role: reader, resource: "folder:3"}
  - {subject: "user:42", role: reader, resource: "folder:8"}
  - {subject: "user:42", role: reader, resource: "doc:007"}
  - {subject: "user:boss", role: reader, resource: "org:1"}
  - {subject: "user:app", role: grantline.decider}
"""


def integer(name):
    return {"column": name, "type": "integer"}


TABLE = {
    "id": integer("id"),
    "parent": {"folder": integer("folder_id")},
    "attributes": {"owner_id": integer("owner_id")},
}


@pytest.fixture(scope="module")
async def client(stores):
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(WORLD)
        yield admin


async def ask(client, subject="user:42", action="read", scope="doc", **table):
    body = {"subject": subject, "action": action, "scope": scope, "table": TABLE | table}
    return (await client.post("/authorize/filter", json=body)).json()


async def where(client, *question, **table):
    answer = await ask(client, *question, **table)
    return answer["sql"], answer["parameters"]


async def test_the_usual_filter_is_what_one_would_write_and_reads_no_list(client, monkeypatch):
    monkeypatch.delattr(filters, "read_listing")
    assert await where(client) == ('("folder_id" = ANY ($1::bigint[]) OR "owner_id" = $2::bigint)', [[3, 8], 42])
    assert await where(client, "user:42", "edit", alias="d", first_parameter=4) == ('"d"."owner_id" = $4::bigint', [42])


async def test_a_column_of_ancestors_stands_for_their_containers(client):
    assert await where(client, "user:boss") == ('"folder_id" = ANY ($1::bigint[])', [[3, 8, 9]])
    assert await where(client, "user:boss", ancestors={"org": integer("org_id")}) == ('"org_id" = $1::bigint', [1])


@pytest.mark.parametrize(
    ("question", "kind"),
    [
        (["me"], "always"),
        (["user:admin", "match"], "always"),
        (["user:nobody"], "never"),
        (["user:idle"], "never"),
        (["pg_role:postgres"], "never"),
        (["anonymous", "match"], "never"),
        (["user:42", "fly"], "never"),
        (["user:42", "read", "nothing"], "never"),
    ],
)
async def test_an_answer_that_needs_no_row(client, question, kind):
    answer = await ask(client, *question)
    assert (answer["kind"], answer["sql"], answer["parameters"]) == (kind, str(kind == "always").upper(), [])


async def test_only_a_decider_may_ask_even_about_themselves(client):
    assert (await ask(await client.as_user("42"), "me"))["code"] == "forbidden"
    assert (await ask(await client.as_user("app")))["kind"] == "conditional"


@pytest.mark.parametrize(
    ("question", "table", "code", "words"),
    [
        (["user:42", "audit"], {}, "judged_at_ancestor", "org.audit"),
        (["user:42", "match"], {"attributes": {"title": "title"}}, "cannot_filter", "the rule patterns"),
        (["user:42", "follow"], {}, "cannot_filter", "the rule sources"),
        ([], {"parent": {"foldr": "folder_id"}}, "invalid_request", "folder"),
        ([], {"ancestors": {"doc": "doc_id"}}, "invalid_request", "table.ancestors"),
        ([], {"id": {"column": "id", "type": "number"}}, "invalid_request", "a column of ids"),
        ([], {"alias": "a" * 64}, "invalid_request", "63 bytes"),
        (["user:42", "read", "pg"], {}, "invalid_request", "no table has rows of pg"),
    ],
)
async def test_a_refusal_names_its_cause(client, question, table, code, words):
    problem = await ask(client, *question, **table)
    assert (problem["status"], problem["code"]) == (422, code)
    assert words in problem["detail"]


async def test_too_many_ids_are_refused_with_the_column_that_avoids_them(client, monkeypatch):
    monkeypatch.setattr(limits, "FILTER_IDS", 2)
    problem = await ask(client, "user:boss")
    assert problem["code"] == "filter_too_large"
    assert "`table.ancestors.org`" in problem["detail"]
    assert (await ask(client, "user:boss", ancestors={"org": "org_id"}))["kind"] == "conditional"


async def test_a_row_whose_parent_cannot_be_placed_gets_only_what_rules_give(client, connection):
    rows = [{"resource": "doc:1", "parent": "folder:77", "attributes": {"owner_id": owner}} for owner in (42, 43)]
    table = await Table(connection, {"scopes": {"doc": {"parent": "folder"}}}, "doc", TABLE).create(rows)
    assert await table.passing(await ask(client)) == rows[:1]
    assert await table.passing(await ask(client, "user:boss")) == []


async def test_a_filter_follows_each_write_of_another_process(store, admin):
    await admin.apply(WORLD)
    async with store.serving() as other:
        client = other.client(admin.bearer)
        assert (await where(client, "user:boss", "peek"))[1] == [[3, 8, 9], 9]
        changed = {"folder:4": {"parent": "org:1"}, "folder:9": {"attributes": {"secret": False}}}
        await admin.apply({"resources": changed})
        assert (await where(client, "user:boss", "peek"))[1] == [[3, 4, 8, 9]]
        grant = {"subject": "user:boss", "role": "reader", "resource": "org:1"}
        written = await admin.apply({"remove": {"grants": [grant]}})
        answer = await ask(client, "user:boss", "peek")
        assert (answer["kind"], answer["revision"]) == ("never", written["revision"])


async def test_folders_that_store_nothing_differ_by_the_defaults_above_them(admin):
    await admin.apply("""
        scopes:
          vault: {defaults: {secret: true}}
          folder: {parent: [system, vault], from_parent: [secret], defaults: {secret: false}}
          doc: {parent: folder, reads: [read], from_parent: [secret]}
        rules: {open: {allow: [read], requires: [], when: "!resource.secret"}}
        resources: {"vault:1": {}, "folder:1": {parent: system}, "folder:2": {parent: "vault:1"}}
    """)
    assert await where(admin, "anonymous") == (
        '("folder_id" IS NOT NULL AND ("folder_id" = $1::bigint) IS NOT TRUE)',
        [2],
    )
