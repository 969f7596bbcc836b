"""A registered database, as a fixture."""

import itertools
from types import SimpleNamespace

import pytest

_numbers = itertools.count()


@pytest.fixture
async def shop(stores, admin):
    """A governed database, registered as `shop` through a role with no special rights. Roles get unique names."""
    number = next(_numbers)
    name, checker, clerk = (f"{stem}_{number}" for stem in ("shop", "checker", "clerk"))
    await stores.execute(f"CREATE ROLE {checker} LOGIN PASSWORD 'checker-secret'; CREATE ROLE {clerk} LOGIN")
    await stores.execute(f"CREATE DATABASE {name}")
    await stores.execute(
        f"""CREATE SCHEMA sales; CREATE TABLE sales.orders (id int); CREATE TABLE sales.cards (id int);
        GRANT USAGE ON SCHEMA sales TO {clerk}, {checker}; GRANT SELECT ON sales.orders TO {clerk}, {checker}""",
        name,
    )
    login = {
        "host": "127.0.0.1",
        "port": stores.postgres.port,
        "database": name,
        "user": checker,
        "password": "checker-secret",
    }
    await admin.ok("PUT", "/databases/shop", json=login)
    yield SimpleNamespace(
        name=name, checker=checker, clerk=clerk, login=login, execute=lambda sql: stores.execute(sql, name)
    )
    await stores.execute(f"DROP DATABASE {name} WITH (FORCE)")
