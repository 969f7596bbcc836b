import contextlib

import pytest

from tests.databases.shop import Shop
from tests.servers import available_majors, postgres_server


@pytest.fixture(scope="session")
def governed_servers():
    """One server a version, started on first use."""
    started = {}
    with contextlib.ExitStack() as stack:

        def server_of(major):
            if major not in started:
                started[major] = stack.enter_context(postgres_server(major))
                started[major].major = major
            return started[major]

        yield server_of


@pytest.fixture(params=available_majors(), ids="pg{}".format)
def server(request, governed_servers):
    return governed_servers(request.param)


@pytest.fixture(scope="session")
async def staff(stores):
    """One store and service for all of these tests, and a client for each of its users."""
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(
            {
                "user_types": {"reader": {"readonly": True}},
                "users": {"ann": {}, "bob": {}, "rita": {"user_type": "reader"}, "zed": {"admin": True}},
            }
        )
        yield store, {"admin": admin} | {user: await admin.as_user(user) for user in ("ann", "bob", "rita", "zed")}


@pytest.fixture
async def shop(server, staff):
    async with Shop(server, *staff) as made:
        yield made
