import pytest

from app.pg.pools import Pools
from tests.pg.site import ASKER, PASSWORD, Site
from tests.servers import available_majors, postgres_server


@pytest.fixture(scope="package", params=available_majors(), ids="pg{}".format)
def server(request):
    with postgres_server(request.param) as running:
        running.major = request.param
        yield running


@pytest.fixture
async def pools():
    opened = Pools()
    yield opened
    await opened.close()


@pytest.fixture
async def site(server, pools):
    """A new database. Its roles are dropped with it, so every test may use the same names."""
    async with Site(server, pools) as made:
        await made.run(f"CREATE ROLE {ASKER} LOGIN PASSWORD '{PASSWORD}'; GRANT CONNECT ON DATABASE site TO {ASKER}")
        yield made


@pytest.fixture
async def library(site):
    """The table `lib.books` of two rows, owned by `owner`, in a schema that `ann` and `bob` may use."""
    await site.add_logins("owner", "ann", "bob")
    await site.run("""
        CREATE ROLE staff;
        CREATE SCHEMA lib;
        GRANT USAGE ON SCHEMA lib TO owner, ann, bob, staff;
        CREATE TABLE lib.books (id serial, title text, holder text);
        INSERT INTO lib.books (title, holder) VALUES ('Emma', 'ann'), ('Kim', 'bob');
        ALTER TABLE lib.books OWNER TO owner;
    """)
    return site
