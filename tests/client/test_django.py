"""Django's filters give the rows that a batch allows, in queries of every shape."""

import asyncio
import contextlib
from urllib.parse import urlsplit

import django
import pytest
from asgiref.sync import sync_to_async
from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import connection, connections, models, transaction
from django.db.models import Count, Exists, OuterRef, Q
from django.db.models.functions import Cast
from grantline_client import Client
from grantline_client.django import ResourceTable

from tests.client.documents import ATTRIBUTES, EVERY, OWNER, PREVIOUS, ROWS, STATUS, USERS
from tests.client.documents import documents as documents

settings.configure(
    DATABASES={"default": {"ENGINE": "django.db.backends.postgresql"}},
    TIME_ZONE=None,
    LOGGING_CONFIG=None,
    INSTALLED_APPS=["tests.client"],
)
django.setup()


class Folder(models.Model):
    id = models.IntegerField(primary_key=True)
    org = models.IntegerField()

    class Meta:
        app_label, db_table = "client", '"my app"."folder"'


class Doc(models.Model):
    id = models.AutoField(primary_key=True)
    folder = models.ForeignKey(Folder, models.DO_NOTHING, null=True)
    previous = models.ForeignKey("self", models.DO_NOTHING, null=True)
    owner = models.BigIntegerField(db_column="owner :x", null=True)
    # Django leaves it to the model to double a percent sign in a name.
    status = models.CharField(db_column=STATUS.replace("%", "%%"), max_length=20, null=True)
    score = models.FloatField(null=True)
    public = models.BooleanField(null=True)
    key = models.UUIDField(null=True)
    due = models.DateTimeField(null=True)
    tags = ArrayField(models.CharField(max_length=9), null=True)

    class Meta:
        app_label, db_table = "client", '"my app"."doc"'


class Odd(models.Model):
    price = models.DecimalField(max_digits=5, decimal_places=2)
    day = models.DateField()
    data = models.JSONField()
    numbers = ArrayField(models.IntegerField())

    class Meta:
        app_label = "client"


COLUMNS = {"parent": {"folder": "folder"}, "attributes": {name: name for name in ATTRIBUTES}}
DOCS = ResourceTable(Doc, **COLUMNS)


@pytest.fixture(autouse=True, scope="module")
async def _database(documents):
    async with documents.database.connect() as direct:  # Django itself refuses a name that has a dollar sign.
        await direct.execute(f'ALTER TABLE "my app".doc RENAME "{OWNER}" TO "owner :x"')
    url = urlsplit(documents.database.url)
    names = {"NAME": url.path[1:], "USER": url.username, "PASSWORD": url.password, "HOST": url.hostname}
    connections.settings["default"].update(names, PORT=url.port, OPTIONS={})


def ids(query):
    return set(query.values_list("id", flat=True))


def check_every_shape(readable, allowed, first, ones):
    docs, follows = Doc.objects, {doc for doc in EVERY if PREVIOUS[doc] in allowed}
    folders = {row["folder"] for row in ROWS if row["id"] in allowed} - {None}
    for query, expected in [
        (docs.filter(readable).select_related("folder").order_by("status"), allowed),
        (docs.exclude(readable), EVERY - allowed),
        (docs.filter(~readable), EVERY - allowed),
        (docs.filter(Q(readable) | ~Q(readable)), EVERY),
        (docs.alias(may=readable).filter(Q(may=True) | Q(may=False)), EVERY),
        (docs.exclude(Q(readable) | Q(first)), EVERY - allowed - ones),
        (docs.filter(readable) | docs.filter(first), allowed | ones),
        (docs.filter(readable.on("previous"), first), follows & ones),
        (docs.exclude(readable.on("previous")), EVERY - follows),
        (docs.filter(readable.on("previous").on("previous")), {doc for doc in EVERY if PREVIOUS[doc] in follows}),
        (docs.filter(previous__in=docs.filter(readable)), follows),
        (docs.filter(Exists(docs.filter(readable, pk=OuterRef("previous")))), follows),
        (Folder.objects.filter(Exists(docs.filter(readable, folder=OuterRef("pk")))), folders),
        (docs.annotate(may=readable).filter(may=False), EVERY - allowed),
    ]:
        assert ids(query) == expected
    assert docs.filter(readable).count() == docs.aggregate(n=Count("pk", filter=Q(readable)))["n"] == len(allowed)
    with transaction.atomic():
        assert docs.filter(readable).update(score=1) == len(allowed)
        transaction.set_rollback(True)


@pytest.mark.parametrize("server_side_binding", [False, True])
async def test_queries_of_every_shape(documents, server_side_binding):
    connections.settings["default"]["OPTIONS"] = {"server_side_binding": server_side_binding}
    attributes = COLUMNS["attributes"] | {"status": Cast("status", models.TextField())}
    joined = ResourceTable(Doc, parent={"folder": "folder_id"}, ancestors={"org": "folder__org"}, attributes=attributes)

    def check():
        with Client(*documents.address) as client, contextlib.closing(connection):
            first = client.filter(1, "read", "doc", joined)
            for user in USERS:
                for table in (DOCS, joined):
                    readable = client.filter(f"user:{user}", "read", "doc", table)
                    check_every_shape(readable, documents.allowed[user], first, documents.allowed["1"])

    await asyncio.to_thread(check)


async def test_the_async_orm(documents):
    readable = await documents.client.filter(2, "read", "doc", DOCS)
    try:
        assert {doc.id async for doc in Doc.objects.filter(readable)} == documents.allowed["2"]
    finally:
        await sync_to_async(connections.close_all)()


async def test_a_plain_query_tests_each_row_once(documents):
    readable = await documents.client.filter(2, "read", "doc", DOCS)
    plain, negated = Doc.objects.filter(Q(readable) | Q(public=True), id__gt=1), Doc.objects.exclude(readable)
    for query in (plain, Doc.objects.filter(previous__in=plain)):
        assert 0 < str(query.query).count("ANY") == str(negated.query).count("ANY") / 2


async def test_a_query_of_another_model_is_refused(documents):
    readable = await documents.client.filter(2, "read", "doc", DOCS)
    with pytest.raises(TypeError, match="is for Doc"):
        Folder.objects.filter(readable)
    with pytest.raises(TypeError, match="is for Doc"):
        Doc.objects.filter(readable.on("folder"))
    with pytest.raises(TypeError, match="several values"):
        Folder.objects.filter(readable.on("doc"))


@pytest.mark.parametrize("name", ["price", "day", "data", "numbers"])
def test_a_type_that_cannot_be_exact_is_refused_by_name(name):
    with pytest.raises(TypeError, match=f"cannot be exact on Odd.{name}"):
        ResourceTable(Odd, attributes={"x": name})
