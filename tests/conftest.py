import os

import pytest
from hypothesis import settings

from tests.governed_database import shop as shop
from tests.servers import postgres_server
from tests.service import Stores

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith("GRANTLINE_") and not name.startswith("GRANTLINE_TEST_")]:
    del os.environ[name]


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture(scope="session")
async def stores(postgres):
    return await Stores.on(postgres)


@pytest.fixture
async def store(stores):
    """A new store that holds only the first admin."""
    async with stores.new() as new:
        yield new


@pytest.fixture
async def admin(store):
    """The first admin's client, of a service in this process."""
    async with store.serving() as service:
        yield await service.sign_in()
