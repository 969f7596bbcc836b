"""What would happen if a PostgreSQL role ran a statement, worked out from the catalog. Start at `decisions.py`."""
