"""A table of documents with awkward names, a policy that reads each of its types, and what a batch allows of it."""

import random
from datetime import UTC, datetime
from types import SimpleNamespace
from uuid import UUID

import httpx
import pytest
from grantline_client import AsyncClient, Check

OWNER, STATUS = "owner $1 :x", "100% %s status"
KEY = UUID(int=0xABC)
USERS = ("1", "2", "3", "4", "admin", "nobody")
ATTRIBUTES = ("owner", "status", "score", "public", "key", "due", "tags")

POLICY = f"""
version: 1
scopes:
  org: {{reads: [view]}}
  folder: {{parent: org, reads: [open]}}
  doc: {{parent: [folder, system], reads: [read]}}
roles:
  reader: {{permissions: [doc.read]}}
rules:
  own: {{allow: [doc.read], requires: [authenticated], when: resource.owner == subject.number}}
  good:
    allow: [doc.read]
    requires: [authenticated]
    when: "resource.public && resource.score > -0.5 && resource.status.startsWith('5%')"
  keyed:
    allow: [doc.read]
    requires: [authenticated]
    when: "resource.key == '{KEY}' && subject.tag in resource.tags"
  late:
    forbid: [doc.read]
    when: resource.status == 'draft' && timestamp(resource.due) < timestamp('2020-01-01T00:00:00Z')
users:
  "1": {{attributes: {{number: 1, tag: "a'b"}}}}
  "2": {{attributes: {{number: -2, tag: "%s"}}}}
  "3": {{attributes: {{number: 3, tag: "$1"}}}}
  "4": {{attributes: {{number: 4, tag: "$1"}}}}
resources:
  "org:1": {{}}
  "org:2": {{}}
  "folder:1": {{parent: "org:1"}}
  "folder:2": {{parent: "org:1"}}
  "folder:3": {{parent: "org:2"}}
grants:
  - {{subject: "user:1", role: reader, resource: "org:2"}}
  - {{subject: "user:2", role: reader, resource: "folder:1"}}
"""
TABLES = f"""
CREATE SCHEMA "my app";
CREATE TABLE "my app".folder (id int PRIMARY KEY, org int NOT NULL);
INSERT INTO "my app".folder VALUES (1, 1), (2, 1), (3, 2);
CREATE TABLE "my app".doc (
    id int PRIMARY KEY, folder_id int, previous_id int, "{OWNER}" bigint, "{STATUS}" varchar(20),
    score float8, public boolean, key uuid, due timestamptz, tags varchar(9)[]
);
"""


def _rows():
    pick = random.Random(1).choice
    return [
        {
            "id": number,
            "folder": pick([1, 2, 3, None]),
            "previous": pick([None, *range(1, number)]),
            "owner": pick([1, -2, 3, 4, None]),
            "status": pick(["draft", "5% off", "55", None]),
            "score": pick([-1.0, 0.25, None]),
            "public": pick([True, False, None]),
            "key": pick([KEY, UUID(int=1), None]),
            "due": pick([datetime(2019, 1, 1, tzinfo=UTC), datetime(2021, 1, 1, tzinfo=UTC), None]),
            "tags": pick([["a'b"], ["%s", "$1"], [], None]),
        }
        for number in range(1, 151)
    ]


ROWS = _rows()
EVERY = {row["id"] for row in ROWS}
PREVIOUS = {row["id"]: row["previous"] for row in ROWS}


def _check(user, row):
    parent = f"folder:{row['folder']}" if row["folder"] else "system"
    attributes = {name: row[name] for name in ATTRIBUTES}
    return Check(f"user:{user}", "read", f"doc:{row['id']}", parent=parent, attributes=attributes)


@pytest.fixture(scope="module")
async def documents(stores):
    """`allowed` has, for each user, the ids that /authorize/batch allows."""
    async with stores.new() as store, store.serving() as service, stores.new(prepared=False) as database:
        admin = await service.sign_in()
        await admin.apply(POLICY)
        shared = {f"doc:{row['id']}": {"parent": "folder:2"} for row in ROWS[:40] if row["folder"] == 2}
        grants = [{"subject": "user:3", "role": "reader", "resource": name} for name in shared]
        await admin.apply({"resources": shared, "grants": grants})
        async with database.connect() as connection:
            await connection.execute(TABLES)
            await connection.copy_records_to_table("doc", schema_name="my app", records=[[*r.values()] for r in ROWS])
        async with AsyncClient(service.url, admin.bearer, transport=httpx.AsyncHTTPTransport()) as client:
            allowed = {}
            for user in USERS:
                decisions = await client.batch(_check(user, row) for row in ROWS)
                allowed[user] = {row["id"] for row, decision in zip(ROWS, decisions, strict=True) if decision}
            assert len(set(map(frozenset, allowed.values()))) == len(USERS)
            yield SimpleNamespace(
                database=database, client=client, address=(service.url, admin.bearer), allowed=allowed
            )
