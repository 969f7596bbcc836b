"""What PostgreSQL itself does with a statement, to hold a decision against."""

import asyncpg


async def outcome_of(session, sql):
    """Over a new login, rolled back: the command tag, or the SQLSTATE that stopped the login or the statement."""
    try:
        async with session as connection:
            return await connection.execute(f"BEGIN; {sql}")
    except asyncpg.PostgresError as error:
        return error.sqlstate
