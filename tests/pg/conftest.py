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
