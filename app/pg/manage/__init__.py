"""Manages the roles, ownership and privileges of a governed database, as one login role. Start at `session.py`."""
