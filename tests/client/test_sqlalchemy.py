"""SQLAlchemy's and SQLModel's filters give the rows that a batch allows, in queries of every shape."""

from datetime import datetime
from uuid import UUID

import pytest
import sqlalchemy as sa
from grantline_client.sqlalchemy import ResourceTable
from sqlalchemy import func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.orm import Session, aliased, joinedload, registry, with_loader_criteria
from sqlmodel import Field, Relationship, SQLModel

from tests.client.documents import ATTRIBUTES, EVERY, OWNER, PREVIOUS, STATUS, USERS
from tests.client.documents import documents as documents


class Base(SQLModel, registry=registry(metadata=sa.MetaData(schema="my app"))):
    pass


class Folder(Base, table=True):
    id: int = Field(primary_key=True)
    org: int


class Doc(Base, table=True):
    id: int = Field(primary_key=True)
    folder_id: int | None = Field(foreign_key="folder.id")
    folder: Folder | None = Relationship()
    previous_id: int | None
    owner: int | None = Field(sa_column=sa.Column(OWNER, sa.BigInteger))
    status: str | None = Field(sa_column=sa.Column(STATUS, sa.String(20)))
    score: float | None
    public: bool | None
    key: UUID | None
    due: datetime | None
    tags: list[str] | None = Field(sa_type=sa.ARRAY(sa.String(9)))


COLUMNS = {"id": Doc.id, "parent": {"folder": Doc.folder_id}, "attributes": {n: getattr(Doc, n) for n in ATTRIBUTES}}
DOCS = ResourceTable(**COLUMNS)


@pytest.fixture(scope="module")
async def filters(documents):
    return {user: await documents.client.filter(f"user:{user}", "read", "doc", DOCS) for user in USERS}


@pytest.fixture(params=["asyncpg", "psycopg", "psycopg, sync"])
async def run(request, documents):
    """Gives the set of a statement's first column, and rolls back. `run.cached` counts statements from the cache."""
    url = sa.make_url(documents.database.url).set(drivername=f"postgresql+{request.param.partition(',')[0]}")
    blocking = request.param.endswith(" sync")
    engine = sa.create_engine(url) if blocking else create_async_engine(url)

    async def run(statement):
        if blocking:
            with Session(engine) as session:
                found = session.scalars(statement).all()
        else:
            async with AsyncSession(engine) as session:
                found = (await session.scalars(statement)).all()
        return {getattr(value, "id", value) for value in found}

    @sa.event.listens_for(getattr(engine, "sync_engine", engine), "before_cursor_execute")
    def count(connection, cursor, statement, parameters, context, many):
        run.cached += context.cache_hit == context.dialect.CACHE_HIT

    run.cached = 0
    yield run
    engine.dispose() if blocking else await engine.dispose()


async def test_queries_of_every_shape(documents, filters, run):
    other, ids = aliased(Doc), select(Doc.id)
    inner, cte = select(Doc).subquery(), select(Doc).cte()
    for user, readable in filters.items():
        allowed, ones = documents.allowed[user], documents.allowed["1"]
        follows = {doc for doc in EVERY if PREVIOUS[doc] in allowed}
        joined = ids.join(other, other.id == Doc.previous_id)
        for statement, expected in [
            (select(Doc).where(readable).options(joinedload(Doc.folder)).limit(500), allowed),
            (select(func.count()).select_from(Doc).where(readable), {len(allowed)}),
            (select(other.id).where(readable.on(other)), allowed),
            (select(inner.c.id).where(readable.on(inner)), allowed),
            (select(cte.c.id).where(readable.on(cte)), allowed),
            (select(other).options(with_loader_criteria(Doc, readable, include_aliases=True)), allowed),
            (joined.where(readable.on(other), filters["1"]), follows & ones),
            (ids.where(sa.exists().where(other.id == Doc.previous_id, readable.on(other))), follows),
            (ids.where(Doc.previous_id.in_(ids.where(readable).correlate(None))), follows),
            (ids.where(readable | filters["1"]), allowed | ones),
            (ids.where(~readable), EVERY - allowed),
            (ids.where(readable | ~readable), EVERY),
            (ids.where(readable.is_(False)), EVERY - allowed),
            (ids.where(~sa.or_(readable, filters["1"])), EVERY - allowed - ones),
            (select(Doc.id * sa.cast(readable, sa.Integer)).where(readable.is_(True)), allowed),
            (sa.delete(Doc).where(readable).returning(Doc.id), allowed),
            (sa.update(Doc).where(readable).values(score=1).returning(Doc.id), allowed),
        ]:
            assert await run(statement) == expected, (user, str(statement))


async def test_a_cached_statement_takes_each_users_values(documents, run):
    other = aliased(Doc)
    for number, owner in enumerate([1, -2, 3, 4]):
        readable = await documents.client.filter(4, "read", "doc", DOCS, subject_attributes={"number": owner})
        owners = select(other.owner).where(other.public.is_(False), other.key.is_(None))
        for statement in (
            select(Doc.owner).where(readable, Doc.public.is_(False), Doc.key.is_(None)),
            owners.where(readable.on(other)),
            owners.options(with_loader_criteria(Doc, readable, include_aliases=True)),
        ):
            assert await run(statement) == {owner}
        assert run.cached == 3 * number


async def test_a_column_may_be_of_a_joined_table_or_an_expression(documents, connect, run):
    attributes = COLUMNS["attributes"] | {"owner": Doc.owner + 0, "status": sa.cast(Doc.status, sa.Text)}
    table = ResourceTable(**COLUMNS | {"ancestors": {"org": Folder.org}, "attributes": attributes})
    readable = await connect(*documents.address).filter(1, "read", "doc", table)
    assert await run(select(Doc.id).outerjoin(Folder).where(readable)) == documents.allowed["1"]
    doc, folder = aliased(Doc), aliased(Folder)
    query = select(doc.id).outerjoin(folder, doc.folder_id == folder.id).where(readable.on(doc).on(folder))
    assert await run(query) == documents.allowed["1"]


async def test_a_query_that_lacks_the_table_fails(filters, run):
    for readable in filters.values():
        with pytest.raises(sa.exc.ProgrammingError, match="FROM-clause"):
            await run(select(aliased(Doc)).where(readable))


def test_a_plain_query_tests_each_row_once(filters):
    readable, other = filters["1"], aliased(Doc)
    for query in (
        select(Doc).where(readable).options(joinedload(Doc.folder)).limit(5),
        select(other).where(sa.and_(other.id > 1, readable.on(other) | other.public)),
        select(func.count()).select_from(select(Doc).where(readable, Doc.id > 1).subquery()),
    ):
        assert 0 < str(query).count("ANY") == str(~readable).count("ANY") / 2


def test_the_wrong_alias_or_database_is_refused(filters):
    with pytest.raises(ValueError, match="no alias of"):
        filters["1"].on(aliased(Folder))
    with pytest.raises(ValueError, match="does not select"):
        filters["1"].on(select(Doc.id).subquery())
    with pytest.raises(sa.exc.CompileError, match="not sqlite"):
        filters["1"].compile(dialect=sqlite.dialect())


class Reversed(sa.TypeDecorator):
    impl = sa.Text

    def process_result_value(self, value, dialect):
        return value[::-1]


@pytest.mark.parametrize(
    "kind",
    [
        *(sa.Numeric(), sa.REAL(), sa.Float(24), sa.CHAR(3), sa.DateTime(), sa.Date(), sa.JSON(), postgresql.CITEXT()),
        *(sa.Enum("a", native_enum=False), sa.Uuid(native_uuid=False), sa.ARRAY(sa.Integer), Reversed(), None),
        *(sa.ARRAY(Reversed()), sa.Text().with_variant(postgresql.CITEXT(), "postgresql")),
    ],
    ids=lambda kind: type(kind).__name__,
)
def test_a_type_that_cannot_be_exact_is_refused_by_name(kind):
    with pytest.raises(TypeError, match="cannot be exact on price"):
        ResourceTable(id=Doc.id, attributes={"x": sa.column("price", kind)})


@pytest.mark.parametrize("column", ["folder_id", Doc.folder], ids=["name", "relationship"])
def test_what_is_no_column_is_refused(column):
    with pytest.raises(TypeError, match="is not a column"):
        ResourceTable(id=Doc.id, parent={"folder": column})
