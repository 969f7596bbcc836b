"""pytest fixtures: a real Grantline, and a clean world for each test.

Put `pytest_plugins = ["grantline_client.testing"]` in your top `conftest.py`, and define `grantline_policy`.
"""

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pytest

from . import _test_service
from ._client import AsyncClient, Client
from ._exceptions import GrantlineError
from ._test_service import Access as Access

PolicySource = Mapping[str, Any] | str | bytes | os.PathLike[str]
"""A document as a mapping or as text, or the path of its file."""

_TURN_SECONDS = 3600


@pytest.fixture
def grantline_policy() -> PolicySource | list[PolicySource]:
    """Override this with the document that each test starts from, or with a list of them."""
    return []


@pytest.fixture(scope="session")
def grantline_service() -> Iterator[Access]:
    """The service that GRANTLINE_TEST_URL names, or else one that is started for this run and removed after it."""
    if url := os.environ.get("GRANTLINE_TEST_URL", "").strip():
        if not (token := os.environ.get("GRANTLINE_TEST_TOKEN", "").strip()):
            pytest.fail("GRANTLINE_TEST_URL needs GRANTLINE_TEST_TOKEN, an admin's API key", pytrace=False)
        yield Access(url, token, shared=True)
    else:
        with _test_service.started() as access:
            yield access


@pytest.fixture
def grantline_world(
    grantline_service: Access,
    grantline_policy: PolicySource | list[PolicySource],
    tmp_path_factory: pytest.TempPathFactory,
    monkeypatch: pytest.MonkeyPatch,
) -> Iterator[Access]:
    """Empties the store and applies the policy. GRANTLINE_URL and GRANTLINE_TOKEN lead there during the test."""
    sources = grantline_policy if isinstance(grantline_policy, list) else [grantline_policy]
    documents = [Path(source).read_bytes() if isinstance(source, os.PathLike) else source for source in sources]
    with _turn(grantline_service, tmp_path_factory):
        try:
            world = _test_service.reset(grantline_service)
            with Client(world.url, world.token, transport=_test_service.transport(world)) as client:
                for document in documents:
                    client.apply(document)
        except GrantlineError as error:
            raise pytest.fail.Exception(f"Grantline gave this test no clean world: {error}", pytrace=False) from None
        monkeypatch.setenv("GRANTLINE_URL", world.url)
        monkeypatch.setenv("GRANTLINE_TOKEN", world.token)
        yield world


@pytest.fixture
def grantline(grantline_world: Access) -> Iterator[Client]:
    """An admin's client of the clean world."""
    world = grantline_world
    with Client(world.url, world.token, transport=_test_service.transport(world)) as client:
        yield client


@pytest.fixture
def async_grantline(grantline_world: Access) -> AsyncClient:
    """The same for asyncio. It keeps no connection open, so it suits any plugin's event loop and needs no closing."""
    world = grantline_world
    return AsyncClient(world.url, world.token, transport=_test_service.async_transport(world))


@contextmanager
def _turn(service: Access, folders: pytest.TempPathFactory) -> Iterator[None]:
    """The workers of xdist take turns at a service that they share. SQLite's is the one portable lock on a file."""
    if not (service.shared and "PYTEST_XDIST_WORKER" in os.environ):
        yield
        return
    with closing(sqlite3.connect(folders.getbasetemp().parent / "grantline.lock", _TURN_SECONDS)) as lock:
        lock.execute("BEGIN EXCLUSIVE")
        yield
