import pytest

from tests.policy.filter_conditions import CREATE_TYPES
from tests.servers import BUNDLED_MAJORS, SYSTEM_MAJOR, available_majors, postgres_server
from tests.service import Store


@pytest.fixture(scope="session")
def application_server():
    """Only the system's PostgreSQL has a collation that ignores case."""
    with postgres_server(SYSTEM_MAJOR if SYSTEM_MAJOR in available_majors() else BUNDLED_MAJORS[-1]) as server:
        yield server


@pytest.fixture(scope="session")
async def connection(application_server):
    """To the application's own database."""
    async with Store(application_server.url("postgres")).connect() as connection:
        await connection.execute(f"{CREATE_TYPES} SET jit = off")
        yield connection
