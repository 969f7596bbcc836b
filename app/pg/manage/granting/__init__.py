"""Sets a PostgreSQL role's level or tier, with all that follows from it. Start at `levels.py`."""
