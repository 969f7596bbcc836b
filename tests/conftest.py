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


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="Also run the tests that are marked slow.")


def _leaves_out_slow(config):
    chosen = config.option.all or config.option.markexpr or config.option.keyword or config.option.file_or_dir
    return not chosen


def pytest_collection_modifyitems(config, items):
    if _leaves_out_slow(config):
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_unconfigure(config):
    if _leaves_out_slow(config) and not hasattr(config, "workerinput"):
        print("The slow fault, fuzz and browser tests were left out. Run them too with: ./scripts/test --all")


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
