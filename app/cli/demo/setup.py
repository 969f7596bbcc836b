"""Builds the demo's two databases, from nothing, on its embedded server."""

import secrets
from importlib.resources import files

import asyncpg

from app.store.embedded import EmbeddedServer

STORE = "grantline"
LIBRARY = "library"
CHECKER = "library_checker"
OWNER = "manager"

_ROLES = (STORE, CHECKER, OWNER, "staff", "patron", "clerk", "intern")
# Visitors make and rename roles, so a new start drops all that did not come with the server.
_MADE_ROLES = "SELECT string_agg(quote_ident(rolname), ', ') FROM pg_roles WHERE NOT rolsuper AND rolname !~ '^pg_'"


async def build(server: EmbeddedServer) -> dict[str, str]:
    """Returns each PostgreSQL role's password. None of the roles is a superuser."""
    passwords = {role: secrets.token_hex(16) for role in _ROLES}
    # An example of /docs gives this one. The server has only a socket, in a private folder.
    passwords["clerk"] = "clerk-of-the-demo"
    connection = await asyncpg.connect(server.url())
    try:
        await connection.execute(f"DROP DATABASE IF EXISTS {STORE}")
        await connection.execute(f"DROP DATABASE IF EXISTS {LIBRARY}")
        if made := await connection.fetchval(_MADE_ROLES):
            await connection.execute(f"DROP ROLE {made}")
        for role, password in passwords.items():
            await connection.execute(f"CREATE ROLE {role} LOGIN PASSWORD '{password}'")
        await connection.execute(f"ALTER ROLE {OWNER} CREATEROLE")
        await connection.execute(f"CREATE DATABASE {STORE} OWNER {STORE}")
        await connection.execute(f"CREATE DATABASE {LIBRARY} OWNER {OWNER}")
    finally:
        await connection.close()
    connection = await asyncpg.connect(server.url(LIBRARY))
    try:
        await connection.execute(files(__package__).joinpath("library.sql").read_text("utf-8"))
    finally:
        await connection.close()
    return passwords
