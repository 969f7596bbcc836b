import asyncio
import contextlib
from pathlib import Path

import pytest
from grantline_client import AsyncClient, Client

POLICY = Path(__file__).parents[2] / "examples/notes/policy.yaml"
LOOKUPS = ("resources", "subjects", "actions", "custom_roles")


class Either:
    """Either client behind one awaitable face. The sync one gets a thread, as the service runs in this loop."""

    def __init__(self, client):
        self.client = client

    def __getattr__(self, name):
        method = getattr(self.client, name)

        async def call(*args, **kwargs):
            if isinstance(self.client, Client):
                result = await asyncio.to_thread(method, *args, **kwargs)
                return await asyncio.to_thread(list, result) if name in LOOKUPS else result
            result = method(*args, **kwargs)
            return [item async for item in result] if name in LOOKUPS else await result

        return call


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture(params=[Client, AsyncClient])
async def connect(request):
    async with contextlib.AsyncExitStack() as stack:

        def connect(*args, **kwargs):
            client = request.param(*args, **kwargs)
            if request.param is Client:
                stack.enter_context(client)
            else:
                stack.push_async_callback(client.aclose)
            return Either(client)

        yield connect


@pytest.fixture(scope="module")
async def notes_admin(stores):
    """The admin of a service that holds the example's policy, shared by a module's tests."""
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(POLICY.read_bytes())
        yield admin


@pytest.fixture(scope="module")
async def app_key(notes_admin):
    return (await notes_admin.as_user("notes-app")).bearer
