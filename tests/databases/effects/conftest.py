import pytest

from app.pg.pools import Pools
from tests.databases.effects.comparison import counters
from tests.pg.site import ASKER, PASSWORD, Site


@pytest.fixture
async def site(server):
    async with Site(server, Pools()) as made:
        await made.run(f"CREATE ROLE {ASKER} LOGIN PASSWORD '{PASSWORD}'; GRANT CONNECT ON DATABASE site TO {ASKER}")
        yield made


@pytest.fixture
def zed(staff):
    """An admin, who becomes a collaborator under one login role after another."""
    return staff[1]["zed"]


@pytest.fixture(scope="module", autouse=True)
def report():
    counters.clear()
    yield
    print("\n", dict(sorted(counters.items())))
