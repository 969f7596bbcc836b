"""A snapshot of a governed database's catalog: its objects, PostgreSQL roles and stored expressions."""
