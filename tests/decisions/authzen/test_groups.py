"""A subject's property lists its groups only where the request says so."""

import pytest

WORLD = """
settings: {unregistered_users: true}
scopes:
  doc: {reads: [read]}
roles:
  reader: {permissions: [read]}
users: {ann: {}}
groups: {staff: {}}
resources: {"doc:1": {}}
grants:
  - {subject: "group:staff", role: reader, resource: "doc:1"}
"""
OPTIONS = {"options": {"groups_property": "teams"}}
READING = {"action": {"name": "read"}, "resource": {"type": "doc", "id": "1"}}


def subject(user="new", **properties):
    return {"subject": {"type": "user", "id": user, "properties": properties}}


@pytest.fixture
async def site(admin):
    await admin.apply(WORLD)
    return admin


async def test_evaluations_and_searches_count_them_only_when_asked_to(site):
    async def answers(**more):
        asked = subject(teams=["staff", "unknown"], groups=["staff"]) | READING | more
        searches = [await site.ok("POST", f"/access/v1/search/{kind}", json=asked) for kind in ("resource", "action")]
        decision = await site.ok("POST", "/access/v1/evaluation", json=asked)
        return [decision["decision"], *(found["results"] for found in searches)]

    assert await answers(**OPTIONS) == [True, [{"type": "doc", "id": "1"}], [{"name": "read"}]]
    assert await answers() == [False, [], []]


async def test_each_subject_of_a_batch_has_its_own(site):
    items = [{}, subject(), subject(teams="staff"), subject(teams=[7]), subject("ann", teams=["staff"])]
    batch = subject(teams=["staff"]) | READING | OPTIONS | {"evaluations": items}
    answers = (await site.ok("POST", "/access/v1/evaluations", json=batch))["evaluations"]
    assert [each["decision"] for each in answers] == [True, False, False, False, True]
    assert ["subject.properties.teams" in str(each) for each in answers] == [False, False, True, True, False]


@pytest.mark.parametrize("route", ["evaluation", "evaluations", "search/resource", "search/action"])
async def test_they_must_be_a_list_from_a_decider(site, route):
    async def status(client, teams):
        asked = subject("ann", teams=teams) | READING | OPTIONS
        return (await client.post(f"/access/v1/{route}", json=asked)).status_code

    ann = await site.as_user("ann")
    assert [await status(ann, []), await status(ann, ["staff"]), await status(site, {})] == [200, 403, 400]
